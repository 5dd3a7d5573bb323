"""The offline report: one self-contained page of a run."""
