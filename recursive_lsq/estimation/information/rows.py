"""Many single observations in one call, keeping every estimate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.core import Information, log_density
from recursive_lsq.estimation.information.equations import Equations
from recursive_lsq.estimation.information.givens import rotate_columns
from recursive_lsq.estimation.information.kernels import LOG_2PI, back_substitute, log_pivots, settle, solve


@dataclass(frozen=True)
class Track:
    """The estimate after each row. NaN stands for what was not yet estimable."""

    states: Array
    covariances: Array | None
    recursive_residuals: Array
    """Each predicted residual over its sigma: independent and standard normal while the model holds."""
    wrss: Array
    log_likelihoods: Array
    """The log density of each observation, given those before it."""


def track_rows(
    information: Information, equations: Equations, forgetting: float, covariances: bool
) -> tuple[Information, Track]:
    """Absorb whitened equations one at a time: compiled while all states are determined, else in Python."""
    columns, present = equations.columns, equations.faults > 0
    size, count = information.size, columns.shape[1]
    track = Track(
        np.full((count, size), np.nan),
        np.full((count, size, size), np.nan) if covariances else None,
        np.full(count, np.nan),
        np.empty(count),
        np.empty(count),
    )
    done = 0
    while done < count:
        if not information.defect:
            information, done = _compiled_rows(information, columns, present, done, forgetting, track)
        if done < count:
            information = _one_row(information, columns[:, done], int(present[done]), done, forgetting, track)
            done += 1
    track.recursive_residuals[~present], track.log_likelihoods[~present] = np.nan, 0.0
    track.log_likelihoods[present] += np.log(equations.faults[present])
    return information, track


def _one_row(
    before: Information, row: Array, count: int, index: int, forgetting: float, track: Track
) -> Information:
    if forgetting < 1:
        before = before.forget(forgetting)
    after, squares, dof = before.absorb(row[:, None], count)
    track.wrss[index] = after.wrss
    track.log_likelihoods[index] = log_density(before, after, after.wrss - before.wrss, count)
    if dof:
        predicted = row[-1] - row[:-1] @ before.gaussian.mean
        track.recursive_residuals[index] = math.copysign(math.sqrt(squares), predicted)
    if not after.defect:
        track.states[index], root, _ = after.gaussian
        if track.covariances is not None:
            track.covariances[index] = root @ root.T
    return after


def _compiled_rows(
    before: Information,
    columns: Array,
    present: NDArray[np.bool_],
    first: int,
    forgetting: float,
    track: Track,
) -> tuple[Information, int]:
    after, subspace = before.draft(1), before.subspace
    size, left = after.rank, columns.shape[1] - first
    states = np.empty((left, size))
    roots = np.empty((0 if track.covariances is None else left, size, size))
    residuals, wrss = track.recursive_residuals[first:], track.wrss[first:]
    wrss[0] = before.wrss
    rows = before.reduce(columns[:, first:])
    out = states, roots, residuals, wrss, track.log_likelihoods[first:]
    after.faded = before.faded or forgetting < 1
    after.reach = np.maximum(before.reach, np.abs(columns[:-1]).max(axis=1))
    count = _rotate_all(after.factor, after.low, rows, forgetting, after.tolerance, after.excitation, out)
    if not count:
        return before, first
    states, roots = states[:count], roots[:count]
    if subspace is not None:
        states, roots = subspace.offset + states @ subspace.basis.T, subspace.basis @ roots
    track.states[first : first + count] = states + before.origin
    if track.covariances is not None:
        track.covariances[first : first + count] = roots @ roots.transpose(0, 2, 1)
    after.wrss = float(wrss[count - 1])
    used = present[first : first + count]
    if forgetting < 1:
        weights = forgetting ** np.arange(count - 1.0, -1, -1)
        after.redundancy = after.redundancy * forgetting**count + float(weights[used].sum())
    else:
        after.redundancy += int(used.sum())
    return after, first + count


@kernel
def _rotate_all(
    factor: Array,
    low: Array,
    columns: Array,
    forgetting: float,
    noise: float,
    excitation: float,
    out: tuple[Array, Array, Array, Array, Array],
) -> int:
    """Returns the number of rows done: it stops where forgetting would leave a state undetermined."""
    states, roots, residuals, wrss, log_likelihoods = out
    size = factor.shape[0]
    faded, zeros = np.empty((size, size + 1)), np.zeros(size)
    total, scale = wrss[0], math.sqrt(forgetting)
    for i in range(columns.shape[1]):
        if forgetting < 1.0:
            _scale(factor, scale, faded)
            if settle(faded, zeros, zeros, noise)[0] < size:
                return i
            _scale(factor, scale, factor)
            _scale(low, 0.0, low)
        log_before = log_pivots(factor)
        square, residuals[i] = rotate_columns(factor, low, columns, i, i + 1, excitation)
        log_likelihoods[i] = -(LOG_2PI + square) / 2 + log_before - log_pivots(factor)
        total = wrss[i] = total * forgetting + square
        if len(roots):
            solve(factor, states[i], roots[i])
        else:
            back_substitute(factor, states[i])
    return int(columns.shape[1])


@kernel
def _scale(source: Array, scale: float, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j] * scale
