"""Taking equations out of what is known."""

import math

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.core import Information, moved, triangulate
from recursive_lsq.estimation.information.gaussian import CANCELLED, row_lengths

ALL_TAKEN = 1e-10  # a retraction that leaves less than this share of some information leaves none
OVERDRAWN = 1e-6  # one that takes this much more than there is names equations that were never added


def retract(before: Information, columns: Array, count: int, older: Information | None) -> Information:
    """Take whitened equations out again. What is left must still hold all of `older`."""
    after = _without(before, columns, count)
    if after is None:
        raise InputError("these observations cannot be retracted: the estimate does not contain them")
    if older is not None:
        newer = after.replace(after.wrss - older.wrss, after.redundancy - older.redundancy, after.noise)
        if _without(newer, moved(older.columns(), -older.origin), older.rank, before.wrss) is None:
            raise InputError(
                "these observations cannot be retracted: they were not added since the last predict or "
                "forget. Keep a copy() of the estimator from before them, and go on from that"
            )
    return after


def _without(before: Information, columns: Array, count: int, wrss: float = 0.0) -> Information | None:
    """With `V = R⁻ᵀ Aᵀ`, the normals left are `Rᵀ (I - V Vᵀ) R`. None if that takes more than there is.

    `wrss` is a residual sum whose rounding is in that of `before`.
    """
    mean, root, _ = before.gaussian
    design = columns[:-1]
    residuals, spread = columns[-1] - mean @ design, root.T @ design
    shares, directions = np.linalg.eigh(np.eye(before.rank) - spread @ spread.T)
    kept, pulls = shares > ALL_TAKEN, -(spread @ residuals) @ directions
    scales, directions = np.sqrt(shares[kept]), directions[:, kept]
    shift = pulls[kept] / scales
    taken = float(residuals @ residuals + shift @ shift)
    redundancy = before.redundancy - count + int((~kept).sum())
    rounding = OVERDRAWN * max(before.wrss, wrss)
    rounding += CANCELLED * float(columns[-1] @ columns[-1])
    if (
        redundancy < -OVERDRAWN
        or (shares < -OVERDRAWN).any()
        or taken > before.wrss + rounding
        or (np.abs(pulls[~kept]) > math.sqrt(rounding)).any()
        or before.gaussian.times(design.T, OVERDRAWN).diffuse.size
    ):
        return None
    rows = before.factor[before.determined]
    remaining = rows.T @ (directions * scales)
    remaining[-1] += shift
    factor, _ = triangulate(remaining)
    after = before.with_factor(factor, before.subspace)
    after.wrss, after.redundancy = max(before.wrss - taken, 0.0) if redundancy else 0.0, max(redundancy, 0)
    if len(scales) < len(factor):
        after.noise = max(before.noise, ALL_TAKEN)
        after.settle(sizes=row_lengths(rows.T[:-1]))
        after.faint = None
    return after
