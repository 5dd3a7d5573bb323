"""The time update's arithmetic: a dense core, and states beyond it that each follow one source."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import inner, leaf
from recursive_lsq.estimation.covariance.lanes import LANES, load, splat, store
from recursive_lsq.estimation.covariance.padded import add_row, padded_zeros
from recursive_lsq.gnss.layout import CORE, Array, Memory


class Transition(NamedTuple):
    """`x' = F x + u`. Past the core, each state is `scale` times its source, plus noise of its own."""

    core: Array  # F of the core states
    core_noise: Array
    sources: NDArray[np.int64]  # negative for a new state
    scale: Array
    variance: Array  # of the independent noise in each state, the core's too
    shift: Array  # known part of u


@inner
def blank_transition(sources: NDArray[np.int64]) -> Transition:
    n = len(sources)
    return Transition(
        np.zeros((CORE, CORE)), np.zeros((CORE, CORE)), sources, np.zeros(n), np.zeros(n), np.zeros(n)
    )


@inner
def predict(old: Memory, transition: Transition, new: Memory) -> None:
    """Write `F x + shift` and `F P Fᵀ + Q`, the latter over zeros."""
    n, scales = len(new.x), padded_zeros(1, len(new.x))
    in_place = True  # as in most epochs
    for i in range(CORE, n):
        scales[0, i] = transition.scale[i]
        in_place = in_place and transition.sources[i] == i
    _scale_rest(old, transition, new, scales, in_place)
    _move_core(old, transition, new, padded_zeros(CORE, len(old.x)))
    for i in range(n):
        new.x[i] += transition.shift[i]
        new.covariance[i, i] += transition.variance[i]


@leaf
def _scale_rest(old: Memory, transition: Transition, new: Memory, scales: Array, in_place: bool) -> None:
    n, sources = len(new.x), transition.sources
    for i in range(CORE, n):
        source, own = max(sources[i], 0), scales[0, i]
        new.x[i] = own * old.x[source]
        if in_place:
            for j in range(CORE - CORE % LANES, n, LANES):
                store(new.covariance, i, j, load(old.covariance, i, j) * (splat(own) * load(scales, 0, j)))
        else:
            for j in range(CORE, n):
                new.covariance[i, j] = old.covariance[source, max(sources[j], 0)] * (own * scales[0, j])


@leaf
def _move_core(old: Memory, transition: Transition, new: Memory, moved: Array) -> None:
    """`moved` is zeros, to hold the core's rows of `F P`."""
    core, covariance = transition.core, new.covariance
    for i in range(CORE):
        new.x[i] = 0.0
        for k in range(CORE):
            if core[i, k] != 0:
                new.x[i] += core[i, k] * old.x[k]
                add_row(moved, i, core[i, k], old.covariance, k)
        for j in range(i + 1):
            covariance[i, j] = transition.core_noise[i, j]
        for k in range(CORE):
            if core[i, k] != 0:
                for j in range(i + 1):
                    covariance[i, j] += core[i, k] * moved[j, k]
        for j in range(i):
            covariance[j, i] = covariance[i, j]
    for j in range(CORE, len(new.x)):
        source, scale = max(transition.sources[j], 0), transition.scale[j]
        for i in range(CORE):
            covariance[i, j] = covariance[j, i] = moved[i, source] * scale
