"""Condition equations: the implicit model without states."""

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.estimation import arrays, labels
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.estimator import Estimator
from recursive_lsq.estimation.information.groups import Missing
from recursive_lsq.estimation.nonlinear.jacobian import Function, linearise
from recursive_lsq.estimation.results.update import Update


def adjust_conditions(
    conditions: ArrayLike | Function,
    observations: ArrayLike,
    covariance: ArrayLike = 1.0,
    *,
    values: ArrayLike = 0.0,
    jacobian: Function | None = None,
    alpha: float = 0.001,
    power: float = 0.8,
    max_iterations: int = 100,
    exclude: bool | int = False,
    estimated: bool = False,
    missing: Missing = "raise",
) -> Update:
    """Adjust observations so that `conditions @ adjusted`, or `conditions(adjusted)`, equals `values`.

    A condition that follows from the others is passed over, and refused if it contradicts them.
    """
    observed = arrays.vector(observations, "observations")
    if callable(conditions):
        function = conditions
    else:
        given = labels.by_observation(conditions, "conditions", labels.row_labels(observations), (1,))
        matrix = arrays.bounded(arrays.matrix(given, "conditions", len(observed)), "conditions")
        function, jacobian = matrix.dot, lambda _: matrix

    def misclosures(_: Array, adjusted: Array) -> Array:
        results = arrays.vector(function(adjusted), "the result of conditions")
        return results - arrays.vector(values, "values", len(results))

    def derivatives(_: Array, adjusted: Array) -> tuple[Array, Array]:
        results, by_observation = linearise(function, jacobian, adjusted, "conditions")
        return np.zeros((len(results), 0)), by_observation

    return Estimator(0, alpha=alpha, power=power, estimated=estimated).update_implicit(
        misclosures,
        observations,
        covariance,
        jacobian=derivatives,
        max_iterations=max_iterations,
        exclude=exclude,
        missing=missing,
    )
