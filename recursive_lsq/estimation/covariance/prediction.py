"""The time update `x' = F x + u`, `P' = F P Fᵀ + Q`, for a state vector that may grow, shrink and be
reordered."""

from typing import NamedTuple

import numpy as np

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.estimation.covariance.lanes import LANES, load, splat, store
from recursive_lsq.estimation.covariance.padded import add_row, blank_covariance, padded_zeros


class StateStep:
    """One state after the update: `scale x[source] + shift`, plus noise of its own."""

    source: int  # negative for a new state, whose scale must be 0
    scale: float
    shift: float
    variance: float


class Transition(NamedTuple):
    """A step for each state. The leading states may also drive each other, and share noise."""

    steps: Table[StateStep]
    coupling: Floats  # square; added to the leading corner of F
    shared_noise: Floats  # of the same size; added to that of Q


def predict(x: Floats, covariance: Floats, transition: Transition) -> tuple[Floats, Floats]:
    """The predicted state and its covariance."""
    return _predict(x, covariance, transition.steps, transition.coupling, transition.shared_noise)


@kernel
def _predict(
    x: Floats, covariance: Floats, steps: Table[StateStep], coupling: Floats, shared_noise: Floats
) -> tuple[Floats, Floats]:
    size = len(steps)
    predicted = blank_covariance(size)
    _scale_uncoupled(covariance, steps, len(coupling), predicted, padded_zeros(1, size))
    _move_coupled(covariance, steps, coupling, predicted, padded_zeros(len(coupling), len(x)))
    moved = np.empty(size)
    for i in range(size):
        moved[i] = steps[i].scale * x[max(steps[i].source, 0)] + steps[i].shift
        predicted[i, i] += steps[i].variance
    for i in range(len(coupling)):
        for j in range(len(coupling)):
            moved[i] += coupling[i, j] * x[j]
            predicted[i, j] += shared_noise[max(i, j), min(i, j)]
    return moved, predicted


@leaf
def _scale_uncoupled(old: Floats, steps: Table[StateStep], first: int, new: Floats, scales: Floats) -> None:
    """Write `F P Fᵀ` among the states from `first` on. `scales` is a padded row of zeros."""
    size = len(steps)
    in_place = True  # as in most epochs
    for i in range(first, size):
        scales[0, i] = steps[i].scale
        in_place = in_place and (steps[i].source == i or steps[i].scale == 0) and i < len(old)
    for i in range(first, size):
        scale = scales[0, i]
        if in_place:
            for j in range(first - first % LANES, size, LANES):
                store(new, i, j, load(old, i, j) * (splat(scale) * load(scales, 0, j)))
        elif scale != 0:
            source = steps[i].source
            for j in range(first, size):
                new[i, j] = old[source, max(steps[j].source, 0)] * (scale * scales[0, j])


@leaf
def _move_coupled(old: Floats, steps: Table[StateStep], coupling: Floats, new: Floats, moved: Floats) -> None:
    """Write the leading rows and columns of `F P Fᵀ`.

    `moved` is padded zeros, to hold those rows of `F P`.
    """
    coupled = len(coupling)
    for i in range(coupled):
        source = max(steps[i].source, 0)
        add_row(moved, i, steps[i].scale, old, source)
        for k in range(coupled):
            if coupling[i, k] != 0:
                add_row(moved, i, coupling[i, k], old, k)
        for j in range(i + 1):
            new[i, j] = steps[i].scale * moved[j, source]
        for k in range(coupled):
            if coupling[i, k] != 0:
                for j in range(i + 1):
                    new[i, j] += coupling[i, k] * moved[j, k]
        for j in range(i):
            new[j, i] = new[i, j]
    for j in range(coupled, len(steps)):
        source = max(steps[j].source, 0)
        for i in range(coupled):
            new[i, j] = new[j, i] = moved[i, source] * steps[j].scale
