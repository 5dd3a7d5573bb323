"""Nonlinear and implicit models: the same update, linearised again until it stands still."""

import math
from dataclasses import dataclass

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.gaussian import Subspace
from recursive_lsq.estimation.nonlinear.jacobian import NUMERICAL_NOISE, Function, linearise
from recursive_lsq.estimation.nonlinear.models import Explicit, Implicit
from recursive_lsq.estimation.nonlinear.trust_region import TrustRegion
from recursive_lsq.estimation.results.estimate import describe_defect
from recursive_lsq.estimation.results.testing import Levels
from recursive_lsq.estimation.results.update import Update, general_update

MAX_ITERATIONS = 300  # by default: a far start may take hundreds, along a curved valley
CONVERGED = 1e-8  # length of the last step over that of the residuals, both whitened (Bates and Watts)
STALLED = 1e-5  # the same, once steps have stopped shrinking: the Jacobian's own error then drives them
RESOLUTION = 1e-14  # relative change of the whitened model that is only rounding
AGREEMENT = 1e-4  # relative difference between the residuals' length at a solution and its linear prediction
NUDGE = 1e-3  # relative move by which to see whether a rank defect belongs to one point only


class ConvergenceError(InputError):
    """An iteration did not converge. `state` is where it stopped; the estimator is as it was before."""

    def __init__(self, message: str, state: Array | None = None) -> None:
        super().__init__(message)
        self.state = state


@dataclass
class Iteration:
    """Gauss-Newton from `start`, each time from the same `prior`. An open datum stays nearest to `start`.

    An explicit model without constraints keeps its steps within a trust region.
    """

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

    def single_step(self, excluded: tuple[int, ...] = ()) -> Update:
        """The extended Kalman filter's update: linearised once, at the start."""
        return self._linear_update(self.start, self.model.observations.values, excluded)

    def run(self, excluded: tuple[int, ...] = ()) -> Update:
        x, adjusted, last_length = self.start, self.model.observations.values, math.inf
        region, least_defect, nudged = TrustRegion(), len(x), False
        for iteration in range(1, self.limit + 1):
            try:
                update = self._linear_update(x, adjusted, excluded)
                target = update.state if update.estimable else update.minimum_norm(about=self.start).state
            except InputError as error:
                if iteration == 1:
                    raise
                raise ConvergenceError(f"no convergence: at iteration {iteration}, {error}", x) from error
            least_defect = min(least_defect, update.defect)
            length, resolution = self._step_length(update, x, target, adjusted)
            share = STALLED if length >= last_length else CONVERGED
            settled = length <= share * math.sqrt(update._statistic) + resolution
            if settled and self._fits_as_predicted(update, target, resolution):
                if (
                    update.defect
                    and not nudged
                    and (beside := self._beside(update, target, excluded)) is not None
                ):
                    x, nudged = beside, True
                    continue
                if update.defect > least_defect and math.sqrt(update._statistic) > resolution:
                    raise ConvergenceError(
                        "no convergence: the iteration came to rest where the model no longer depends on "
                        f"some states ({describe_defect(update)}). Give a better start",
                        x,
                    )
                update.iterations = iteration
                return update
            # Where only the datum still moves, the fit gives the trust region nothing to judge by.
            only_datum = settled and update.defect
            x = target if only_datum else self._advance(update, x, target, resolution, region)
            last_length = length
            adjusted = self.model.observations.values - update._residuals
        advice = "Give a better start, or check the model and its Jacobian"
        raise ConvergenceError(
            f"no convergence in {self.limit} iterations: the last step was {last_length:.3g} sigma. "
            + (advice if self.limit > 1 else "For one step of an extended Kalman filter, pass iterate=False"),
            x,
        )

    def _linear_update(self, x: Array, adjusted: Array, excluded: tuple[int, ...]) -> Update:
        before, squares, dof = self.prior.about(x) if self.prior.defect else self.prior, 0.0, 0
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
        terms = float(np.linalg.norm(np.minimum(np.abs(x), np.abs(target)) @ np.abs(design)))
        observed = np.abs(equations.observations)
        if equations.faults.ndim == 1:
            terms += float(np.linalg.norm(equations.faults * observed))
        else:
            terms += float(np.linalg.norm(np.abs(equations.faults) @ observed))
        if equations.mixing is not None:
            # Each observation on its own scale: its errors also move along the conditions' surface.
            sigmas = np.sqrt(equations.full_covariance().diagonal())
            free = sigmas > 0
            moved += float(
                np.linalg.norm((equations.observations - update._residuals - adjusted)[free] / sigmas[free])
            )
            terms += float(np.linalg.norm(observed[free] / sigmas[free]))
        # The model need not feel a step that a constraint forces, but that is no convergence.
        extent = max(np.abs(target).max(initial=0), np.abs(self.start).max(initial=0))
        if self.constraint is not None and (np.abs(target - x) > STALLED * extent).any():
            moved = max(moved, math.sqrt(update._statistic) + terms)
        return moved, RESOLUTION * terms

    def _fits_as_predicted(self, update: Update, target: Array, resolution: float) -> bool:
        """A step that the linearised model does not feel may still be one that the real model does."""
        if not isinstance(self.model, Explicit) or self.constraint is not None:
            return True
        predicted = math.sqrt(update._statistic)
        reached = math.hypot(*self._misfit(self.model, update, target).tolist())
        return reached <= (1 + AGREEMENT) * predicted + max(AGREEMENT, 10 * resolution)

    def _beside(self, update: Update, target: Array, excluded: tuple[int, ...]) -> Array | None:
        """A point nearby at which more states are determined, if there is one: `target` may be a saddle."""
        if not isinstance(self.model, Explicit) or self.constraint is not None:
            return None
        weights = np.sqrt(np.arange(2.0, update.defect + 2))  # unequal, so that no symmetry is kept
        direction = update.null_space @ weights
        beside: Array = target + NUDGE * max(float(np.abs(direction) @ np.abs(target)), 1.0) * direction
        try:
            there = self._linear_update(beside, self.model.observations.values, excluded)
        except (ValueError, ArithmeticError):  # outside the model's domain
            return None
        return beside if there.defect < update.defect else None

    def _misfit(self, model: Explicit, update: Update, at: Array) -> Array:
        """The whitened residuals of the prior and the observations; NaN outside the model's domain."""
        prior = self.prior.columns()
        try:
            residuals = model.misfit(at, update._equations)
        except (ValueError, ArithmeticError):
            residuals = np.full(update._equations.columns.shape[1], np.nan)
        return np.concatenate((prior[-1] - (at - self.prior.origin) @ prior[:-1], residuals))

    def _advance(
        self, update: Update, x: Array, target: Array, rounding: float, region: TrustRegion
    ) -> Array:
        """The step to `target`, or as much of a step as an explicit model can be trusted for."""
        model = self.model
        if not isinstance(model, Explicit) or self.constraint is not None:
            return target
        free, _, basis = self.prior.subspace or Subspace.whole(len(x))
        design = np.hstack((self.prior.columns()[:-1], update._equations.columns[:-1])).T @ basis
        step = region.step(
            lambda step: self._misfit(model, update, x + basis @ step),
            design,
            (target - x)[free],
            update._after.rank,
            rounding,
        )
        if step is None:
            raise ConvergenceError("no convergence: no step improves the fit. Check the model's Jacobian", x)
        return x + basis @ step
