"""One step of Rauch, Tung and Striebel's backward pass."""

import numpy as np

from recursive_lsq.compiled.records import Floats
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.estimation.covariance.prediction import Transition

_EXACT = 1e-100  # a state with a smaller sigma is known exactly, and its variance may have lost its digits


def dense(transition: Transition, states: int) -> tuple[Floats, Floats]:
    """`F` and `Q`, for a transition from that many states."""
    steps = transition.steps
    coupled = len(transition.coupling)
    matrix = np.zeros((len(steps), states))
    matrix[np.arange(len(steps)), np.maximum(steps["source"], 0)] = steps["scale"]
    matrix[:coupled, :coupled] += transition.coupling
    noise = np.diag(steps["variance"])
    noise[:coupled, :coupled] += transition.shared_noise
    return matrix, noise


def smooth(
    x: Floats, covariance: Floats, transition: Transition, later_x: Floats, later_covariance: Floats
) -> tuple[Floats, Floats]:
    """The smoothed state and covariance, from the filtered ones and the smoothed ones after `transition`.

    The gain is `G = P Fᵀ (F P Fᵀ + Q)⁻¹`. The covariance is formed as a sum of squares, so it stays definite.
    """
    matrix, noise = dense(transition, len(x))
    before = covariance[: len(x), : len(x)]
    after = later_covariance[: len(later_x), : len(later_x)]
    moved = matrix @ before
    predicted = moved @ matrix.T + noise
    scale = np.sqrt(np.diag(predicted))
    scale[scale < _EXACT] = 1.0
    correlation = predicted / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1 + 1e-13)
    gain = np.linalg.solve(correlation, moved / scale[:, None]).T / scale
    smoothed = x + gain @ (later_x - matrix @ x - transition.steps["shift"])
    rest = np.eye(len(x)) - gain @ matrix
    spread = rest @ before @ rest.T + gain @ (noise + after) @ gain.T
    return smoothed, with_padding((spread + spread.T) / 2)
