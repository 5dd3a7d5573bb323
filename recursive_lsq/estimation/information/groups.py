"""A caller's observations as arrays: aligned by their labels, with the missing ones set aside."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays, labels
from recursive_lsq.estimation.arrays import Array

Group = tuple[Array, Array, Array]  # design, observations, and their covariance or its diagonal
Missing = Literal["raise", "skip"]

_FLOAT = np.dtype(np.float64)


def group_of(
    design: ArrayLike,
    observations: ArrayLike,
    covariance: ArrayLike,
    names: tuple[str, ...],
    missing: Missing = "raise",
) -> tuple[Group, tuple[int, ...]]:
    """Observation equations with their shapes checked, and the rows that are missing.

    Harmless numbers stand in for what those rows lack.
    """
    if (
        type(design) is type(observations) is type(covariance) is np.ndarray
        and design.dtype is observations.dtype is covariance.dtype is _FLOAT
        and observations.shape == covariance.shape == design.shape[:1]
        and design.shape[1:] == (len(names),)
        and missing == "raise"
    ):  # a filter's usual case, in which the calls below would take a tenth of the time
        return (design.copy(), observations.copy(), covariance.copy()), ()
    design, observations, covariance = labels.aligned_group(design, observations, covariance, names)
    rows = arrays.matrix(design, "design", len(names))
    values = arrays.vector(observations, "observations", len(rows), repeat=False)
    spread = arrays.covariance_of(covariance, "covariance", len(rows))
    if missing == "raise" and not any(map(arrays.has_mask, (design, observations, covariance))):
        return (rows, values, spread), ()
    lacking = np.asarray(_gaps(design, rows, missing).any(axis=1))
    absent = set_aside(observations, values, covariance, spread, missing, lacking)
    rows[lacking] = 0.0
    return (rows, values, spread), absent


def set_aside(
    observations: Any,
    values: Array,
    covariance: Any,
    spread: Array,
    missing: Missing,
    lacking: NDArray[np.bool_] | bool = False,
) -> tuple[int, ...]:
    """Find the missing observations, and give them a value and a variance in `values` and `spread`."""
    if missing not in ("raise", "skip"):
        raise InputError(f"missing must be 'raise' or 'skip', not {missing!r}")
    vague = _gaps(covariance, spread, missing)
    gaps = _gaps(observations, values, missing) | (vague if vague.ndim == 1 else vague.diagonal()) | lacking
    absent = np.flatnonzero(gaps)
    values[absent] = spread[absent] = spread[..., absent] = 0.0
    spread[(absent,) * spread.ndim] = 1.0
    return tuple(absent.tolist())


def _gaps(given: Any, array: Array, missing: Missing) -> NDArray[np.bool_]:
    """Which entries of `array`, in which masked ones have become NaN, count as missing."""
    gaps: NDArray[np.bool_] = np.isnan(array)
    if missing == "skip" or not gaps.any():
        return gaps
    mask = arrays.mask_of(given)
    return gaps & (mask.reshape(array.shape) if mask.size == array.size else mask.all())
