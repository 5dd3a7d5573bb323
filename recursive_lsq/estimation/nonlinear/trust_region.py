"""Levenberg and Marquardt's step within a trust region, for starts that are far from the solution."""

import math
from collections.abc import Callable

import numpy as np

from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.gaussian import row_lengths

POOR, GOOD = 0.25, 0.75  # shares of the predicted improvement at which the region shrinks and grows
TRIALS = 60  # each at most half as long as the one before
PROBE = 0.1  # the share of a step at which the model's curvature along it is measured
BENT = 0.75  # a step is too long if the correction for that curvature is more than this share of it
SINGULAR = 1e-15  # a relative singular value that is only rounding

_Residuals = Callable[[Array], Array]


class TrustRegion:
    """Each state is measured by the longest that its column of the Jacobian has been (Moré).

    Steps follow the model's curvature (Transtrum and Sethna's geodesic acceleration). That takes them along
    narrow valleys, and keeps them off the plateaus where a state has no effect any more.
    """

    def __init__(self) -> None:
        self._scales: Array | float = 0.0
        self._radius = math.inf

    def step(
        self, misfit: _Residuals, design: Array, full_step: Array, rank: int, rounding: float
    ) -> Array | None:
        """A step that shortens `misfit(step)`, whose derivative is `-design`; None if there is none.

        `full_step` is that of Gauss and Newton, `rank` that of `design`, and `rounding` the noise in the
        misfit's length.
        """
        self._scales = np.maximum(self._scales, row_lengths(design.T))
        scales = np.where(self._scales > 0, self._scales, 1.0)
        left, values, right = np.linalg.svd(design / scales, full_matrices=False)
        values[values <= SINGULAR * values.max(initial=0)] = math.inf
        residuals = misfit(np.zeros(len(scales)))
        length, along = _length(residuals), residuals @ left
        for _ in range(TRIALS):
            full = _length(full_step * scales) <= self._radius
            gains = 1 / (values + (0.0 if full else _damping(values, along, self._radius)) / values)
            if full:
                gains[rank:] = 0.0
            step: Array = full_step if full else (gains * along) @ right / scales
            size, predicted = _length(step * scales), _length(residuals - design @ step)
            with np.errstate(all="ignore"):
                bend = (misfit(PROBE * step) - residuals + PROBE * design @ step) / PROBE**2
                correction = (gains * (bend @ left)) @ right
            if _length(bend) * PROBE**2 <= rounding:
                correction = np.zeros(len(scales))
            if 4 * _length(correction) <= BENT * size:
                step = np.asarray(step + correction / scales, np.float64)
                reached = _length(misfit(step))
                gained, expected = length - reached + rounding, length - predicted
                if gained < POOR * expected:
                    self._radius = size / 2
                elif gained > GOOD * expected:
                    self._radius = max(self._radius, 3 * size)
                if gained >= 0:
                    return step
            self._radius = size / 2
        return None


def _length(vector: Array) -> float:
    """Infinite outside the model's domain."""
    length = math.hypot(*vector.tolist())
    return math.inf if math.isnan(length) else length


def _damping(values: Array, along: Array, radius: float) -> float:
    """The λ at which the step `along / (values + λ / values)` is about `radius` long, by Hebden's method."""
    used = np.isfinite(values)
    squares, pulls, damping = np.square(values[used]), values[used] * along[used], 0.0
    for _ in range(TRIALS):
        step = pulls / (squares + damping)
        length = _length(step)
        if length <= 1.1 * radius or radius == 0:
            break
        damping += (length / radius - 1) / float(np.square(step / length) @ (1 / (squares + damping)))
    return damping
