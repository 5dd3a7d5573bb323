"""A linear message's numbers as arrays, within the stated limits. Errors use the message's own names."""

import math
from collections.abc import Sized
from typing import Any

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.groups import Group, Missing
from recursive_lsq.streams.messages import linear as limits
from recursive_lsq.streams.messages.linear import Constraints, LinearMessage, Prior


def state_names(message: LinearMessage, configured: list[str] | None) -> tuple[str, ...]:
    """The states of a stream that begins with this message."""
    given = configured if message.names is None else message.names
    size = len(message.A[0]) if message.A else len(given or ())
    if size == 0:
        raise InputError("A has no columns: a stream's first message needs a row of A, or names")
    if size > limits.MAX_STATES:
        raise InputError(f"A has {size} columns, but the limit is {limits.MAX_STATES} states")
    if given is not None and len(given) != size:
        raise InputError(f"names has {len(given)} entries, but A has {size} columns")
    return arrays.names_of(size if given is None else given)


def group(message: LinearMessage, size: int, missing: Missing) -> Group:
    """The observations, with NaN for those that are missing."""
    count = len(message.A)
    _at_most(message.A, "A", min(limits.MAX_ROWS, limits.MAX_DESIGN_NUMBERS // size))
    gaps = [row for row, value in enumerate(message.y) if value is None or math.isnan(value)]
    if gaps and missing == "raise":
        raise InputError(
            f"y[{gaps[0]}] is {'null' if message.y[gaps[0]] is None else 'nan'} but must be a finite number. "
            'To leave out such rows, set missing = "skip" in [linear]'
        )
    values = [0.0 if value is None or math.isnan(value) else value for value in message.y]
    design, observations = _equations(message.A, values, "", size)
    observations[gaps] = np.nan
    if message.covariance is not None:
        if message.variances is not None:
            raise InputError("give variances or covariance, not both")
        _at_most(message.covariance, "covariance", limits.MAX_CORRELATED_ROWS)
        covariance = _matrix(message.covariance, "covariance", count, count, limits.MAX_VARIANCE)
        _check_variances(covariance.diagonal(), "the diagonal of covariance")
        return design, observations, covariance
    if message.variances is None:
        return design, observations, np.ones(count)
    variances = arrays.vector(message.variances, "variances", count)
    _check_variances(variances, "variances")
    return design, observations, variances


def constraints(given: Constraints, size: int) -> tuple[Array, Array]:
    _at_most(given.A, "constraints.A", limits.MAX_STATES)
    return _equations(given.A, given.y, "constraints.", size)


def transition(given: list[list[float]], size: int) -> Array:
    return _matrix(given, "transition", size, size, limits.MAX_VALUE)


def process_noise(given: limits.ProcessNoise, size: int) -> Array:
    numbers: Any = given
    covariance = arrays.covariance_of(numbers, "process_noise", size)
    return arrays.bounded(covariance, "process_noise", limits.MAX_VARIANCE)


def prior(given: Prior, size: int) -> tuple[Array, Array]:
    state = arrays.bounded(arrays.vector(given.x, "prior.x", size), "prior.x", limits.MAX_VALUE)
    if given.covariance is not None and given.variances is None:
        return state, _matrix(given.covariance, "prior.covariance", size, size, limits.MAX_VARIANCE)
    if given.variances is None or given.covariance is not None:
        raise InputError("prior needs either variances or covariance")
    variances = arrays.vector([np.inf if v is None else v for v in given.variances], "prior.variances", size)
    good = (variances >= 0) & ((variances <= limits.MAX_VARIANCE) | (variances == np.inf))
    arrays.require(good, variances, "prior.variances", f"from 0 to {limits.MAX_VARIANCE:g}, or null")
    return state, variances


def _equations(rows: list[list[float]], values: list[float], prefix: str, size: int) -> tuple[Array, Array]:
    design = _matrix(rows, f"{prefix}A", len(rows), size, limits.MAX_VALUE)
    if len(values) != len(rows):
        raise InputError(f"{prefix}y has {len(values)} values, but {prefix}A has {len(rows)} rows")
    return design, arrays.bounded(arrays.vector(values, f"{prefix}y"), f"{prefix}y", limits.MAX_VALUE)


def _matrix(rows: list[list[float]], name: str, height: int, width: int, limit: float) -> Array:
    if len(rows) != height:
        raise InputError(f"{name} has {len(rows)} rows but needs {height}")
    for index, row in enumerate(rows):
        if len(row) != width:
            raise InputError(f"{name}[{index}] has {len(row)} columns but needs {width}")
    return arrays.bounded(arrays.numbers(rows, name).reshape(height, width), name, limit)


def _check_variances(variances: Array, name: str) -> None:
    good = (variances >= limits.MIN_VARIANCE) & (variances <= limits.MAX_VARIANCE)
    if not good.all():
        arrays.require(variances != 0, variances, name, "positive: send exact equations as constraints")
        expected = f"a positive variance, from {limits.MIN_VARIANCE:g} to {limits.MAX_VARIANCE:g}"
        arrays.require(good, variances, name, expected)


def _at_most(rows: Sized, name: str, limit: int) -> None:
    if len(rows) > limit:
        raise InputError(f"{name} has {len(rows)} rows, but the limit is {limit}: send several messages")
