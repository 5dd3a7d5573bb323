"""The noise of a linear state-space model, by maximum likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays, labels
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.estimator import Estimator
from recursive_lsq.estimation.information.gaussian import root_of
from recursive_lsq.estimation.information.groups import Missing
from recursive_lsq.estimation.nonlinear.iteration import ConvergenceError
from recursive_lsq.estimation.results.estimate import NotEstimableError

CONVERGED = 1e-6  # the gain in log-likelihood of a whole further search
SEARCHES = 12
SMALLEST = 1e-8  # of an observation's sigma, relative to its start: the filter takes no exact observations
OFF_ZERO = 1e-3  # where a sigma near zero starts again, relative to its last start: 0 is a stationary point


@dataclass(frozen=True)
class NoiseFit:
    """The most likely covariances, and the estimator after all observations under them."""

    process_noise: Array
    covariance: Array
    log_likelihood: float
    estimator: Estimator


class _Family(NamedTuple):
    """Covariances as a function of parameters that are free of bounds, and of about the size 1."""

    start: Array
    covariance: Callable[[Array], Array]


def fit_noise(
    base: Estimator,
    design: ArrayLike,
    observations: ArrayLike,
    covariance: ArrayLike = 1.0,
    *,
    transition: ArrayLike | None = None,
    process_noise: ArrayLike = 1.0,
    missing: Missing = "raise",
) -> NoiseFit:
    """Fit the observations' covariance and the process noise, starting from the values given.

    Each epoch is `predict(transition, process_noise)` and `update(design, observations[epoch], covariance)`
    on a copy of `base`, which holds the prior, if any. Either matrix may be a stack, with one for each epoch.

    The form of a start says what is fitted. One variance stays one for all. In a list each variance is free,
    and in a matrix each entry is, but a variance of 0 stays 0. A stack of matrices gets a factor for each.
    """
    from scipy.optimize import minimize  # here, as scipy is slow to import

    names, values = base.names, arrays.numbers(observations, "observations")
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"observations has shape {values.shape} but needs a value or a row for each epoch")
    gaps = np.isnan(values) & (missing == "skip" or arrays.mask_of(observations))
    arrays.require(np.isfinite(values) | gaps, values, "observations", 'finite, or NaN with missing="skip"')
    values, gaps = values.reshape(len(values), -1), gaps.reshape(len(values), -1)
    design = labels.by_state(design, "design", names, (1,))
    designs = _for_each_epoch(design, "design", len(values), (values.shape[1], len(names)))
    transition = (
        np.eye(len(names)) if transition is None else labels.by_state(transition, "transition", names)
    )
    transitions = _for_each_epoch(transition, "transition", len(values), (len(names), len(names)))
    process = _family(
        labels.by_state(process_noise, "process_noise", names), "process_noise", len(names), 0.0
    )
    observed = _family(covariance, "covariance", values.shape[1], SMALLEST)
    modes: list[Missing] = ["skip" if row.any() else "raise" for row in gaps]

    def run(parameters: Array, estimator: Estimator) -> NoiseFit:
        noise = process.covariance(parameters[: len(process.start)])
        spread = observed.covariance(parameters[len(process.start) :])
        diagonal = spread if np.triu(spread, 1).any() else spread.diagonal().copy()
        for matrix, rows, row, mode in zip(transitions, designs, values, modes, strict=True):
            estimator.predict(matrix, noise)
            estimator.update(rows, row, diagonal, missing=mode)
        return NoiseFit(noise, spread, estimator.log_likelihood - base.log_likelihood, estimator)

    plain = base.copy()
    plain._history = None

    def cost(relative: Array, scales: Array) -> float:
        try:
            return -run(relative * scales, plain.copy()).log_likelihood / len(values)
        except InputError:  # a search may try a covariance that is singular or out of range
            return math.inf

    parameters = np.concatenate((process.start, observed.start))
    first, before = run(parameters, plain.copy()).estimator.estimate, base.estimate
    squares, redundancy = first.wrss - before.wrss, first.redundancy - before.redundancy
    if redundancy < len(parameters) or squares <= 0:
        raise NotEstimableError(
            f"{len(parameters)} variances cannot be estimated: the redundancy is {redundancy:g}, "
            f"and the residual sum {squares:g}"
        )
    parameters = parameters * math.sqrt(squares / redundancy)
    scales, least = np.full(len(parameters), math.sqrt(squares / redundancy)), math.inf
    # Each search measures the parameters by where the last one ended, so a start may be decades off.
    for _ in range(SEARCHES):
        with np.errstate(all="ignore"):
            found = minimize(cost, parameters / scales, (scales,), "BFGS", options={"gtol": 1e-6})
        gain, parameters = (least - float(found.fun)) * len(values), found.x * scales
        if gain <= CONVERGED:
            return run(parameters, base.copy())
        least, scales = float(found.fun), np.maximum(np.abs(parameters), OFF_ZERO * scales)
        parameters = np.copysign(scales, parameters)
    raise ConvergenceError(
        "the likelihood has no maximum within reach: the model may fit some observations exactly", parameters
    )


def _for_each_epoch(value: ArrayLike, name: str, epochs: int, shape: tuple[int, int]) -> list[Array]:
    array = arrays.numbers(value, name)
    if array.shape == (epochs, *shape) or (shape[0] == 1 and array.shape == (epochs, shape[1])):
        return list(array.reshape(epochs, *shape))
    return [arrays.matrix(array, name, shape[1], shape[0])] * epochs


def _family(start: ArrayLike, name: str, size: int, smallest: float) -> _Family:
    given = arrays.numbers(start, name)
    if given.ndim == 2:
        return _full_family(arrays.covariance_of(given, name, size), name, smallest)
    if given.ndim == 3:
        parts = np.array([arrays.covariance_of(part, name, size) for part in given])
    else:
        variances = arrays.covariance_of(given, name, size)
        parts = np.array([np.diag(row) for row in (np.diag(variances) if given.ndim else [variances])])
    parts = parts[[root_of(part, name)[1] > 0 for part in parts]]
    return _Family(
        np.ones(len(parts)), lambda sigmas: np.tensordot(np.square(sigmas) + smallest**2, parts, 1)
    )


def _full_family(start: Array, name: str, smallest: float) -> _Family:
    """`G L Lᵀ Gᵀ`, with `G` the start's root and `L` a free lower triangle: a singular start stays so."""
    root, rank = root_of(start, name)
    places = np.tril_indices(rank)

    def covariance(entries: Array) -> Array:
        triangle = np.zeros((rank, rank))
        triangle[places] = entries
        fitted = root[:, :rank] @ triangle
        return fitted @ fitted.T + smallest**2 * start

    return _Family(np.eye(rank)[places], covariance)
