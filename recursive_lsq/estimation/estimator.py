"""The recursive least-squares estimator."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array, Selection
from recursive_lsq.estimation.base import Recursive
from recursive_lsq.estimation.distributions import noncentrality
from recursive_lsq.estimation.information import storage, time_update
from recursive_lsq.estimation.information.core import Information, log_density
from recursive_lsq.estimation.information.equations import Equations
from recursive_lsq.estimation.information.gaussian import Gaussian, LinearMap, root_of
from recursive_lsq.estimation.information.groups import Group, Missing
from recursive_lsq.estimation.information.retraction import retract
from recursive_lsq.estimation.information.rows import Track, track_rows
from recursive_lsq.estimation.information.storage import SavedEstimator, SavedInformation
from recursive_lsq.estimation.labels import by_state
from recursive_lsq.estimation.nonlinear.iteration import MAX_ITERATIONS, Iteration
from recursive_lsq.estimation.nonlinear.jacobian import Function
from recursive_lsq.estimation.nonlinear.models import (
    Condition,
    ConditionJacobian,
    Difference,
    Explicit,
    Implicit,
    Observations,
)
from recursive_lsq.estimation.results.estimate import Estimate
from recursive_lsq.estimation.results.exclusion import Refit, Suspects, adapt
from recursive_lsq.estimation.results.smoother import (
    Elimination,
    Observed,
    SmootherHistory,
    StateChange,
    smooth,
)
from recursive_lsq.estimation.results.testing import Levels, ModelTest
from recursive_lsq.estimation.results.update import Recent, Update, general_update, linear_update, refitted


class Estimator(Recursive):
    """Least squares, one group of observations at a time. A call that raises leaves it as it was.

    `states` is their number or their names. Without `state` and `covariance` there is no prior at all; in a
    prior, a variance of 0 fixes a state and `inf` says nothing about it. Wherever a covariance is taken, it
    may be a matrix, a list of variances or one variance for all.

    `alpha` is each test's false-alarm rate, `power` the chance of finding a minimal detectable bias, and
    `test_window` the number of updates in `Update.window_test`. `smoothing` keeps a history for `smooth`.
    With `estimated`, the variances need only be right up to one factor, and the tests are F and Pope's tau.
    """

    def __init__(
        self,
        states: int | Sequence[str],
        state: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        *,
        alpha: float = 0.001,
        power: float = 0.8,
        test_window: int = 10,
        smoothing: bool = False,
        estimated: bool = False,
    ) -> None:
        noncentrality(alpha, power)
        if test_window < 1:
            raise InputError(f"test_window must be 1 or more, not {test_window}")
        self._names = arrays.names_of(states)
        self._levels = Levels(float(alpha), float(power), bool(estimated))
        self._window = int(test_window)
        self._noise: tuple[object, Array] | None = None
        self._recent: Recent = ()
        self._observations = self._outliers = 0  # so far; the outliers as the tests saw them
        self._log_likelihood = self._log_jacobian = 0.0  # the latter is owed to the next update
        self._older: Information | None = None  # what was known just after the last predict or forget
        self._history = SmootherHistory() if smoothing else None
        self._information = Information.empty(len(self._names))
        if state is not None or covariance is not None:
            self._information = Information.prior(Gaussian.prior(self._names, state, covariance))

    @property
    def estimate(self) -> Estimate:
        """The solution as it stands."""
        information = self._information
        return Estimate(self._names, information, information.wrss, information.redundancy)

    @property
    def log_likelihood(self) -> float:
        """The sum of the updates' log-likelihoods. Without a prior, Durbin and Koopman's diffuse one."""
        return self._log_likelihood

    def predict(
        self,
        transition: ArrayLike | None = None,
        process_noise: ArrayLike = 0.0,
        offset: ArrayLike | None = None,
    ) -> None:
        """The time update `x' = transition x + offset + noise`. Either matrix may be singular."""
        names, size, before = self._names, len(self._names), self._information
        if type(transition) is not np.ndarray:
            transition = by_state(transition, "transition", names)
        matrix = np.eye(size) if transition is None else arrays.matrix(transition, "transition", size, size)
        shift = (
            np.zeros(size)
            if offset is None
            else arrays.vector(by_state(offset, "offset", names), "offset", size)
        )
        noise = self._noise_root(process_noise)
        self._information = time_update.predict(before, matrix, noise, shift)
        if transition is not None or offset is not None or noise.size:
            self._older = self._information
        if before.rank < size:
            self._owe_jacobian(before)
        if self._history is not None:
            self._record(before, LinearMap.of(matrix, shift, noise))

    def update_nonlinear(
        self,
        model: Function,
        observations: ArrayLike,
        covariance: ArrayLike = 1.0,
        *,
        jacobian: Function | None = None,
        start: ArrayLike | None = None,
        constraint: Function | None = None,
        max_iterations: int = MAX_ITERATIONS,
        exclude: bool | int = False,
        missing: Missing = "raise",
        residual: Difference | None = None,
        iterate: bool = True,
    ) -> Update:
        """The iterated update with `E{observations} = model(x)` and, optionally, `constraint(x) = 0`.

        It starts from `start`, or else the present estimate, and raises ConvergenceError if it does not
        converge. Without `jacobian` the derivatives are numerical. `residual(observed, modelled)` takes the
        place of their difference, as angles need. `iterate=False` is one extended Kalman step.
        """
        explicit = Explicit(
            model, jacobian, Observations.of(observations, covariance, missing), self._names, residual
        )
        return self._iterate(explicit, constraint, start, max_iterations, exclude, iterate)

    def update_implicit(
        self,
        condition: Condition,
        observations: ArrayLike,
        covariance: ArrayLike = 1.0,
        *,
        jacobian: ConditionJacobian | None = None,
        start: ArrayLike | None = None,
        constraint: Function | None = None,
        max_iterations: int = 100,
        exclude: bool | int = False,
        missing: Missing = "raise",
    ) -> Update:
        """As `update_nonlinear`, for the Gauss-Helmert model `condition(x, E{observations}) = 0`.

        `jacobian(x, observations)` gives two matrices: the derivatives by the states and by the observations.
        """
        implicit = Implicit(condition, jacobian, Observations.of(observations, covariance, missing))
        return self._iterate(implicit, constraint, start, max_iterations, exclude, iterate=True)

    def update_rows(
        self,
        design: ArrayLike,
        observations: ArrayLike,
        variances: ArrayLike = 1.0,
        *,
        forgetting: float = 1.0,
        covariances: bool = False,
        missing: Missing = "raise",
    ) -> Track:
        """`forget` and `update` for each row in turn, keeping every state and, if asked, every covariance.

        The rows take no part in `Update.window_test`. At a missing one, there is only the forgetting.
        """
        if self._history is not None:
            raise InputError("update_rows keeps no history for smoothing: call update for each row")
        if arrays.numbers(variances, "variances").ndim > 1:
            variances = arrays.vector(variances, "variances")
        equations = Equations.of(design, observations, variances, self._names, missing)
        self._information, track = track_rows(self._information, equations, _weight(forgetting), covariances)
        if equations.count:
            track.log_likelihoods[np.argmax(equations.faults > 0)] += self._log_jacobian
            self._log_likelihood, self._log_jacobian = (
                self._log_likelihood + float(track.log_likelihoods.sum()),
                0.0,
            )
        self._observations += equations.count
        if forgetting < 1:
            self._older = self._information
        return track

    def constrain(self, constraints: ArrayLike, values: ArrayLike = 0.0) -> ModelTest | None:
        """Impose `constraints x = values` exactly. Returns their test against what was known, if anything."""
        given = by_state(constraints, "constraints", self._names, (1,))
        matrix = arrays.bounded(arrays.matrix(given, "constraints", len(self._names)), "constraints")
        targets = arrays.bounded(arrays.vector(values, "values", len(matrix)), "values")
        before = self._information
        self._information, statistic, dof = before.constrain(matrix, targets)
        return self._levels.test(statistic, dof, before.wrss, before.redundancy)

    def retract(self, design: ArrayLike, observations: ArrayLike, covariance: ArrayLike = 1.0) -> None:
        """Take out observations that were added since the last `predict` or `forget`."""
        equations, before = Equations.of(design, observations, covariance, self._names), self._information
        self._information = after = retract(before, equations.columns, equations.count, self._older)
        squares = before.wrss - after.wrss
        self._log_likelihood -= log_density(after, before, squares, equations.count) + equations.log_whitening

    def forget(self, factor: float) -> None:
        """Multiply the weight of all that went before, the residual sum and the redundancy by `factor`."""
        before = self._information
        if _weight(factor) == 1:
            return
        self._information = self._older = before.forget(float(factor))
        if self._history is not None:
            # Forgetting is a random walk whose steps have the covariance (1 / factor - 1) P.
            walk = LinearMap.of(np.eye(before.size), root=before.gaussian.root * math.sqrt(1 / factor - 1))
            self._record(before, walk)

    def merge(self, other: "Estimator") -> ModelTest | None:
        """Add what an independent estimator knows, matching states by name and adding any that are new.

        Returns the test that the two agree, if they have anything in common.
        """
        merged, theirs = self.copy(), other._information
        if new := [name for name in other._names if name not in self._names]:
            merged.add_states(new)
        if other._names != merged._names:
            identity, positions = np.eye(len(merged._names)), arrays.select(other._names, merged._names)
            unknown = np.delete(identity, positions, axis=1)
            noise = Gaussian(np.zeros(len(identity)), unknown[:, :0], unknown)
            theirs = time_update.change_states(theirs, LinearMap(identity[:, positions], noise))
        ours = merged._information
        after, statistic, dof = ours.merge(theirs)
        self._information, self._names, self._history = after, merged._names, merged._history
        self._older = merged._older if other._older is None else after
        self._observations += other._observations
        self._log_likelihood += other._log_likelihood + other._information.log_determinant
        self._log_likelihood += log_density(ours, after, statistic, 0)
        return self._levels.test(statistic, dof, ours.wrss + theirs.wrss, ours.redundancy + theirs.redundancy)

    def add_states(
        self, states: int | Sequence[str], state: ArrayLike | None = None, covariance: ArrayLike | None = None
    ) -> None:
        """Append states, with a prior or without, that are uncorrelated with the present ones."""
        new, size = arrays.names_of(states, self._names), len(self._names)
        prior = Gaussian.prior(new, state, covariance)
        identity = np.eye(size + len(new))
        self._change(self._names + new, LinearMap(identity[:, :size], prior.times(identity[:, size:])))

    def remove_states(self, states: Selection) -> Elimination:
        """Eliminate states, keeping what their observations say of the others (partial reduction)."""
        names = self._names
        kept = np.delete(np.arange(len(names)), arrays.select(states, names))
        step = self._change(tuple(names[i] for i in kept), LinearMap.of(np.eye(len(names))[kept]))
        return Elimination(names, self._names, step)

    def smooth(self) -> list[Estimate]:
        """For each update so far, the estimate of the states at that time from all observations."""
        if self._history is None:
            raise InputError("there is no history to smooth: make the Estimator with smoothing=True")
        return smooth(self._history, self._information)

    def to_bytes(self) -> bytes:
        """All that `from_bytes` needs to go on bit for bit. The history for smoothing is left out."""
        saved = SavedEstimator(
            version=storage.VERSION,
            names=self._names,
            levels=(self._levels.alpha, self._levels.power),
            test_window=self._window,
            recent=[each[:2] for each in self._recent],
            information=SavedInformation.of(self._information),
            estimated=self._levels.estimated,
            before_recent=[(wrss, float(redundancy)) for _, _, wrss, redundancy in self._recent],
            counts=(self._observations, self._outliers),
            log_likelihood=(self._log_likelihood, self._log_jacobian),
            older=None if self._older is None else SavedInformation.of(self._older),
        )
        return msgspec.msgpack.encode(saved)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Estimator":
        saved = storage.decode(data, SavedEstimator, "estimator")
        (alpha, power), size = saved.levels, len(saved.names)
        estimator = cls(
            saved.names, alpha=alpha, power=power, test_window=saved.test_window, estimated=saved.estimated
        )
        earlier = saved.before_recent or [(0.0, 0.0)] * len(saved.recent)
        estimator._recent = tuple(a + b for a, b in zip(saved.recent, earlier, strict=False))
        estimator._information = information = saved.information.restore(size)
        estimator._observations, estimator._outliers = saved.counts or (round(information.redundancy), 0)
        estimator._log_likelihood, estimator._log_jacobian = saved.log_likelihood
        estimator._older = saved.older and saved.older.restore(size)
        return estimator

    def _update(self, group: Group, missing: tuple[int, ...], exclude: bool | int) -> Update:
        names, before, levels = self._names, self._information, self._levels
        if missing:
            update = general_update(names, levels, before, Equations.observed(group).lacking(missing))
        else:
            update = linear_update(names, levels, before, group)
        if exclude and not update.passed:
            update = self._adapt(update, partial(refitted, update), exclude, linear=True)
        return self._accept(update)

    def _noise_root(self, process_noise: ArrayLike) -> Array:
        """The process noise is mostly the same from step to step, so its root is kept."""
        given: Any = process_noise
        if type(given) is not np.ndarray or given.dtype.hasobject:
            given = arrays.numbers(by_state(given, "process_noise", self._names), "process_noise")
        key = len(self._names), given.shape, given.dtype, given.tobytes()
        if self._noise is None or self._noise[0] != key:
            covariance = arrays.covariance_of(given, "process_noise", len(self._names))
            root, rank = root_of(covariance, "process_noise")
            self._noise = key, np.ascontiguousarray(root[:, :rank])
        return self._noise[1]

    def _owe_jacobian(self, before: Information) -> None:
        """The diffuse likelihood measures the undetermined states as they were at the first observation."""
        if before.defect and self._observations:
            self._log_jacobian += self._information.log_jacobian

    def _accept(self, update: Update) -> Update:
        before, self._information = self._information, update._after
        latest = update._statistic, update._dof, before.wrss, before.redundancy
        self._recent = update._recent = (*self._recent, latest)[-self._window :]
        self._observations += update._rows
        self._outliers += update._outliers
        if self._log_jacobian and update._rows:
            update.log_likelihood, self._log_jacobian = update.log_likelihood + self._log_jacobian, 0.0
        self._log_likelihood += update.log_likelihood
        if self._history is not None:
            self._history = self._history.pushed(Observed(self._names))
        return update

    def _iterate(
        self,
        model: Explicit | Implicit,
        constraint: Function | None,
        start: ArrayLike | None,
        limit: int,
        exclude: bool | int,
        iterate: bool,
    ) -> Update:
        if start is None and self._information.defect:
            raise InputError("the states are not yet estimable, so the iteration needs a start")
        start = by_state(start, "start", self._names)
        first = self.estimate.state if start is None else arrays.vector(start, "start", len(self._names))
        arrays.bounded(first, "start")
        iteration = Iteration(model, constraint, first, limit, self._names, self._information, self._levels)
        solve = iteration.run if iterate else iteration.single_step
        return self._accept(self._adapt(solve(), solve, exclude, linear=not iterate))

    def _adapt(self, first: Update, refit: Refit, exclude: bool | int, linear: bool) -> Update:
        return adapt(first, refit, exclude, Suspects(self._observations, self._outliers), linear)

    def _change(self, names: tuple[str, ...], change: LinearMap) -> StateChange:
        before = self._information
        self._information, self._names = time_update.change_states(before, change), names
        self._older = self._older and time_update.change_states(self._older, change)
        self._owe_jacobian(before)
        return self._record(before, change)

    def _record(self, before: Information, change: LinearMap) -> StateChange:
        step = StateChange(before, change, self._information.origin, self._information.reach)
        if self._history is not None:
            self._history = self._history.pushed(step)
        return step


def _weight(factor: float) -> float:
    if not 0 < factor <= 1:
        raise InputError(f"a forgetting factor must be above 0 and at most 1, not {factor}")
    return float(factor)
