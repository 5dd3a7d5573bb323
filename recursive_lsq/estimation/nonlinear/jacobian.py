"""A function's value and derivatives, given or numerical."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array

Function = Callable[[Array], ArrayLike]

NUMERICAL_NOISE = 1e-9  # relative error to allow for in a numerical Jacobian, when judging its rank
_FIRST_STEP = 1e-2  # of a value's size, or of 1
_SHRINK = 4.0
_STEPS = 24  # down to the last digit
_ENOUGH = 1e-12  # relative error at which to stop
_FAIR = 1e-6  # the same, once the error has stopped falling
_PROBE = 2.0**-26  # the relative step that shows how large a term is
_ROUNDINGS = 100  # so many may add up in one value
_EPSILON = float(np.finfo(np.float64).eps)


def evaluate(function: Function, x: Array, name: str, size: int | None = None) -> Array:
    """The function's values, which may be NaN: a search may step outside its domain."""
    with np.errstate(all="ignore"):
        return arrays.vector(function(x.copy()), f"the result of {name}", size, repeat=False)


def linearise(
    function: Function, jacobian: Function | None, x: Array, name: str, size: int | None = None
) -> tuple[Array, Array]:
    values = arrays.bounded(evaluate(function, x, name, size), f"{name}(x)")
    if jacobian is None:
        matrix = _differences(function, x, values, name)
    else:
        matrix = arrays.matrix(jacobian(x.copy()), f"the Jacobian of {name}", len(x), len(values))
    return values, arrays.bounded(matrix, f"the Jacobian of {name} at ")


def _differences(function: Function, x: Array, values: Array, name: str) -> Array:
    """A value near zero may be the difference of large terms, so its rounding is judged by their size."""
    terms = np.abs(values)
    for j in np.flatnonzero(x).tolist():
        change = np.abs(_shifted(function, x, j, _PROBE * x[j], name, len(values)) - values)
        terms += np.where(np.isfinite(change), change, 0.0) / _PROBE
    matrix, largest = np.zeros((len(values), len(x))), float(np.abs(x).max(initial=0.0))
    for j in range(len(x)):
        size = max(abs(x[j]), 1.0)
        matrix[:, j] = slopes = _derivative(function, x, j, size, values, terms, name)
        # A coordinate that happens to be near zero deserves the steps of the others.
        felt = np.abs(slopes) > 0
        wider = min(largest, float((terms[felt] / np.abs(slopes[felt])).min(initial=np.inf)))
        if felt.any() and wider > _SHRINK**2 * size:
            again = _derivative(function, x, j, wider, values, terms, name)
            agree = np.abs(again - slopes) <= _FAIR * (np.abs(slopes) + terms / wider)
            matrix[agree, j] = again[agree]
    return matrix


def _derivative(
    function: Function, x: Array, j: int, size: float, values: Array, terms: Array, name: str
) -> Array:
    """Central differences over shrinking steps, extrapolated (Richardson); each entry keeps its best.

    No fixed step suits both a coordinate of 5,000 km in a network of 100 m and a rate of 1e-9.
    """
    best, least = np.full(len(values), np.nan), np.full(len(values), np.inf)
    done = np.zeros(len(values), bool)
    last_slope = last_bend = last_estimate = best.copy()
    step = 2.0 ** round(math.log2(_FIRST_STEP * size))  # a power of 2, so x ± step is exact
    for _ in range(_STEPS):
        above, below = (_shifted(function, x, j, shift, name, len(values)) for shift in (step, -step))
        with np.errstate(all="ignore"):
            slope, bend = (above - below) / (2 * step), above + below - 2 * values
            estimate = slope + (slope - last_slope) / (_SHRINK**2 - 1)
            rounding = _EPSILON * np.abs(values) / step
            # Both sides of a narrow peak look flat from afar; the second difference gives that away.
            unresolved = np.abs(bend - last_bend / _SHRINK**2) / step
            error = np.abs(estimate - last_estimate) / _SHRINK**4 + unresolved + rounding
            better = (error < least) & ~done
        best[better], least[better] = estimate[better], error[better]
        # Past its best step an entry is final: at tiny steps, roundings can agree by chance.
        done |= (rounding * _SHRINK >= least) | (least <= np.where(better, _ENOUGH, _FAIR) * np.abs(best))
        done |= ~better & (error * step <= _ROUNDINGS * _EPSILON * terms)
        if done.all():
            break
        last_slope, last_bend, last_estimate, step = slope, bend, estimate, step / _SHRINK
    return best


def _shifted(function: Function, x: Array, j: int, shift: float, name: str, size: int) -> Array:
    moved = x.copy()
    moved[j] += shift
    try:
        return evaluate(function, moved, name, size)
    except (ValueError, ArithmeticError):  # the math module's way of saying NaN
        return np.full(size, np.nan)
