"""Nonlinear and implicit models: the same update, linearised again until it stands still."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.equations import Equations
from recursive_lsq.estimation.nonlinear.jacobian import NUMERICAL_NOISE, Function, evaluate, linearise
from recursive_lsq.estimation.results.update import Levels, Update, general_update

Condition = Callable[[Array, Array], ArrayLike]
ConditionJacobian = Callable[[Array, Array], tuple[ArrayLike, ArrayLike]]

CONVERGED = 1e-8  # length of the last step over that of the residuals, both whitened (Bates and Watts)
STALLED = 1e-5  # the same, once steps have stopped shrinking: the Jacobian's own error then drives them
RESOLUTION = 1e-14  # relative change of the whitened model that is only rounding
HALVINGS = 40


class ConvergenceError(InputError):
    """An iteration did not converge. `state` is where it stopped; the estimator is as it was before."""

    def __init__(self, message: str, state: Array | None = None) -> None:
        super().__init__(message)
        self.state = state


@dataclass
class Explicit:
    """`E{observations} = function(x)`."""

    function: Function
    jacobian: Function | None
    observations: Array
    covariance: Array

    def linearise(self, x: Array, adjusted: Array) -> Equations:
        values, design = linearise(self.function, self.jacobian, x, "model", len(self.observations))
        return Equations(design, self.observations - values + design @ x, self.observations, self.covariance)

    def misfit(self, x: Array, equations: Equations) -> Array:
        """The whitened residuals at `x`."""
        residuals = self.observations - evaluate(self.function, x, "model", len(self.observations))
        return equations.faults * residuals if equations.faults.ndim == 1 else equations.faults @ residuals


@dataclass
class Implicit:
    """`function(x, E{observations}) = 0`."""

    function: Condition
    jacobian: ConditionJacobian | None
    observations: Array
    covariance: Array

    def linearise(self, x: Array, adjusted: Array) -> Equations:
        """`f + Fₓ (x' - x) + Fₗ (observations - e - adjusted) = 0`, about the adjusted observations."""
        given = self.jacobian and self.jacobian(x.copy(), adjusted.copy())
        misclosures, by_state = linearise(
            lambda at: self.function(at, adjusted.copy()), given and (lambda _: given[0]), x, "condition"
        )
        _, mixing = linearise(
            lambda at: self.function(x.copy(), at), given and (lambda _: given[1]), adjusted, "condition"
        )
        values = misclosures - by_state @ x + mixing @ (self.observations - adjusted)
        return Equations(-by_state, values, self.observations, self.covariance, mixing)


@dataclass
class Iteration:
    """Gauss-Newton from `start`, each time from the same `prior`. An open datum stays nearest to `start`."""

    model: Explicit | Implicit
    constraint: Function | None
    start: Array
    limit: int
    names: tuple[str, ...]
    prior: Information
    levels: Levels

    def __post_init__(self) -> None:
        prior = self.prior
        if self.limit < 1:
            raise InputError(f"max_iterations must be 1 or more, not {self.limit}")
        if self.model.jacobian is None or self.constraint is not None:
            self.prior = prior.replace(prior.wrss, prior.redundancy, max(prior.noise, NUMERICAL_NOISE))
        self.start = prior.nearest(self.start)

    def run(self, excluded: tuple[int, ...] = ()) -> Update:
        x, adjusted, last_length = self.start, self.model.observations, math.inf
        for iteration in range(1, self.limit + 1):
            try:
                update = self._linear_update(x, adjusted, excluded)
                target = update.state if update.estimable else update.minimum_norm(about=self.start).state
            except InputError as error:
                if iteration == 1:
                    raise
                raise ConvergenceError(f"no convergence: at iteration {iteration}, {error}", x) from error
            length, resolution = self._step_length(update, x, target, adjusted)
            share = STALLED if length >= last_length else CONVERGED
            if length <= share * math.sqrt(update._statistic) + resolution:
                update.iterations = iteration
                return update
            x, adjusted, last_length = self._advance(update, x, target, resolution), update.adjusted, length
        raise ConvergenceError(
            f"no convergence in {self.limit} iterations: the last step was {last_length:.3g} sigma. "
            "Give a better start, or check the model and its Jacobian",
            x,
        )

    def _linear_update(self, x: Array, adjusted: Array, excluded: tuple[int, ...]) -> Update:
        before, squares, dof = self.prior, 0.0, 0
        if self.constraint is not None:
            values, matrix = linearise(self.constraint, None, x, "constraint")
            before, squares, dof = before.constrain(matrix, matrix @ x - values)
        equations = self.model.linearise(x, adjusted).without(excluded)
        update = general_update(self.names, self.levels, before, equations)
        update.excluded = excluded
        update._statistic += squares
        update._dof += dof
        return update

    def _step_length(self, update: Update, x: Array, target: Array, adjusted: Array) -> tuple[float, float]:
        """How far this iteration moves the whitened model, and how much of that rounding could explain."""
        equations = update._equations
        design = np.hstack((self.prior.columns()[:-1], equations.columns[:-1]))
        moved = float(np.linalg.norm((target - x) @ design))
        terms = float(np.linalg.norm(np.abs(target) @ np.abs(design)))
        observed = np.abs(equations.observations)
        if equations.faults.ndim == 1:
            terms += float(np.linalg.norm(equations.faults * observed))
        else:
            terms += float(np.linalg.norm(np.abs(equations.faults) @ observed))
        if equations.mixing is not None:
            # Each observation on its own scale: its errors also move along the conditions' surface.
            sigmas = np.sqrt(equations.full_covariance().diagonal())
            free = sigmas > 0
            moved += float(np.linalg.norm((update.adjusted - adjusted)[free] / sigmas[free]))
            terms += float(np.linalg.norm(observed[free] / sigmas[free]))
        # The model need not feel a step that a constraint forces, but that is no convergence.
        extent = max(np.abs(target).max(initial=0), np.abs(self.start).max(initial=0))
        if self.constraint is not None and (np.abs(target - x) > STALLED * extent).any():
            moved = max(moved, math.sqrt(update._statistic) + terms)
        return moved, RESOLUTION * terms

    def _advance(self, update: Update, x: Array, target: Array, resolution: float) -> Array:
        """The step to `target`, halved while it makes an explicit model fit worse."""
        model, prior = self.model, self.prior.columns()
        if not isinstance(model, Explicit) or self.constraint is not None:
            return target

        def misfit(at: Array) -> float:
            try:
                residuals = model.misfit(at, update._equations)
            except (ValueError, ArithmeticError):  # outside the model's domain
                return math.inf
            return math.hypot(*residuals, *(prior[-1] - (at - self.prior.origin) @ prior[:-1]))

        allowed = misfit(x) + resolution
        for _ in range(HALVINGS):
            if misfit(target) <= allowed:
                return target
            target = (x + target) / 2
        raise ConvergenceError("no convergence: no step improves the fit. Check the model's Jacobian", x)
