"""The store of state-space corrections."""

from recursive_lsq.gnss.precise.ssr.store import CorrectionStore

__all__ = ["CorrectionStore"]
