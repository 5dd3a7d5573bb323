"""Nonlinear models, each of which can write itself as linear equations about a point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.estimation import arrays, labels
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.equations import Equations, refuse_missing
from recursive_lsq.estimation.information.groups import Missing, set_aside
from recursive_lsq.estimation.nonlinear.jacobian import Function, evaluate, linearise

Condition = Callable[[Array, Array], ArrayLike]
ConditionJacobian = Callable[[Array, Array], tuple[ArrayLike, ArrayLike]]
Difference = Callable[[Array, Array], ArrayLike]


class Observations(NamedTuple):
    """A caller's observations, checked. Harmless numbers stand in for the `missing` ones."""

    values: Array
    covariance: Array
    missing: tuple[int, ...]
    rows: labels.Labels | None

    @classmethod
    def of(cls, observations: ArrayLike, covariance: ArrayLike, missing: Missing) -> "Observations":
        rows, values = labels.row_labels(observations), arrays.vector(observations, "observations")
        covariance = labels.by_observation(covariance, "covariance", rows)
        spread = arrays.covariance_of(covariance, "covariance", len(values))
        absent = set_aside(observations, values, covariance, spread, missing)
        refuse_missing(values, "observations")
        return cls(arrays.bounded(values, "observations"), spread, absent, rows)


@dataclass
class Explicit:
    """`E{observations} = function(x)`. `difference` subtracts the second from the first."""

    function: Function
    jacobian: Function | None
    observations: Observations
    names: tuple[str, ...]
    difference: Difference | None

    def linearise(self, x: Array, adjusted: Array) -> Equations:
        observed, covariance, missing, _ = self.observations
        jacobian = self.jacobian and self._derivatives
        values, design = linearise(self._predicted, jacobian, x, "model", len(observed))
        return Equations(design, observed - values + design @ x, observed, covariance).lacking(missing)

    def misfit(self, x: Array, equations: Equations) -> Array:
        """The whitened residuals at `x`."""
        residuals = self.observations.values - self._predicted(x)
        with np.errstate(all="ignore"):
            return (
                equations.faults * residuals if equations.faults.ndim == 1 else equations.faults @ residuals
            )

    def _predicted(self, x: Array) -> Array:
        """The model, on the branch nearest to the observations: so it has no jump where an angle wraps."""
        observed, _, missing, rows = self.observations
        values = evaluate(
            lambda at: labels.by_observation(self.function(at), "the result of model", rows, (0,)),
            x,
            "model",
            len(observed),
        )
        if (difference := self.difference) is not None:
            values = observed - evaluate(
                lambda at: difference(observed.copy(), at), values, "residual", len(values)
            )
        values[list(missing)] = 0.0
        return values

    def _derivatives(self, x: Array) -> Array:
        assert self.jacobian is not None
        name, (observed, _, missing, rows) = "the Jacobian of model", self.observations
        given = labels.by_state(self.jacobian(x), name, self.names, (1,))
        matrix = arrays.matrix(labels.by_observation(given, name, rows, (0,)), name, len(x), len(observed))
        matrix[list(missing)] = 0.0
        return matrix


@dataclass
class Implicit:
    """`function(x, E{observations}) = 0`."""

    function: Condition
    jacobian: ConditionJacobian | None
    observations: Observations

    def linearise(self, x: Array, adjusted: Array) -> Equations:
        """`f + Fₓ (x' - x) + Fₗ (observations - e - adjusted) = 0`, about the adjusted observations."""
        observed, covariance, missing, _ = self.observations
        given = self.jacobian and self.jacobian(x.copy(), adjusted.copy())
        misclosures, by_state = linearise(
            lambda at: self.function(at, adjusted.copy()), given and (lambda _: given[0]), x, "condition"
        )
        _, mixing = linearise(
            lambda at: self.function(x.copy(), at), given and (lambda _: given[1]), adjusted, "condition"
        )
        values = misclosures - by_state @ x + mixing @ (observed - adjusted)
        return Equations(-by_state, values, observed, covariance, mixing).lacking(missing)
