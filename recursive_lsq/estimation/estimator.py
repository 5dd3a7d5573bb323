"""The recursive least-squares estimator."""

import copy
import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array, Selection
from recursive_lsq.estimation.distributions import noncentrality
from recursive_lsq.estimation.information import storage
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.equations import Equations, group_of
from recursive_lsq.estimation.information.gaussian import Gaussian, LinearMap, root_of
from recursive_lsq.estimation.information.rows import Track, track_rows
from recursive_lsq.estimation.nonlinear.iteration import (
    Condition,
    ConditionJacobian,
    Explicit,
    Implicit,
    Iteration,
)
from recursive_lsq.estimation.nonlinear.jacobian import Function
from recursive_lsq.estimation.results.estimate import Estimate, ModelTest, model_test
from recursive_lsq.estimation.results.smoother import (
    Elimination,
    Observed,
    SmootherHistory,
    StateChange,
    smooth,
)
from recursive_lsq.estimation.results.update import (
    Levels,
    Recent,
    Update,
    adapt,
    general_update,
    linear_update,
)


class _SavedEstimator(msgspec.Struct):
    version: int
    names: tuple[str, ...]
    levels: Levels
    test_window: int
    recent: Recent
    information: storage.SavedInformation


class Estimator:
    """Least squares, one group of observations at a time. A call that raises leaves it as it was.

    `states` is their number or their names. Without `state` and `covariance` there is no prior at all; in a
    prior, a variance of 0 fixes a state and `inf` says nothing about it. Wherever a covariance is taken, it
    may be a matrix, a list of variances or one variance for all.

    `alpha` is each test's false-alarm rate, `power` the chance of finding a minimal detectable bias, and
    `test_window` the number of updates in `Update.window_test`. `smoothing` keeps a history for `smooth`.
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
    ) -> None:
        noncentrality(alpha, power)
        if test_window < 1:
            raise InputError(f"test_window must be 1 or more, not {test_window}")
        self._names = arrays.names_of(states)
        self._levels = Levels(float(alpha), float(power))
        self._window = int(test_window)
        self._noise: tuple[object, Array] | None = None
        self._recent: Recent = ()
        self._history = SmootherHistory() if smoothing else None
        self._information = Information.empty(len(self._names))
        if state is not None or covariance is not None:
            self._information = Information.of(Gaussian.prior(len(self._names), state, covariance))

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def estimate(self) -> Estimate:
        """The solution as it stands."""
        information = self._information
        return Estimate(self._names, information, information.wrss, information.redundancy)

    def predict(
        self,
        transition: ArrayLike | None = None,
        process_noise: ArrayLike = 0.0,
        offset: ArrayLike | None = None,
    ) -> None:
        """The time update `x' = transition x + offset + noise`. Either matrix may be singular."""
        size, before = len(self._names), self._information
        matrix = np.eye(size) if transition is None else arrays.matrix(transition, "transition", size, size)
        shift = np.zeros(size) if offset is None else arrays.vector(offset, "offset", size)
        noise = self._noise_root(arrays.covariance_of(process_noise, "process_noise", size))
        self._information = before.predict(matrix, noise, shift)
        if self._history is not None:
            self._record(before, LinearMap.of(matrix, shift, noise))

    def update(
        self,
        design: ArrayLike,
        observations: ArrayLike,
        covariance: ArrayLike = 1.0,
        *,
        exclude: bool | int = False,
    ) -> Update:
        """The measurement update with `E{observations} = design x`.

        With `exclude`, identified outliers are left out until the rest pass; a number is the most to leave.
        """
        names, before, levels = self._names, self._information, self._levels
        update = linear_update(names, levels, before, group_of(design, observations, covariance, len(names)))
        if exclude and not update.passed:
            without = update._equations.without
            update = adapt(update, lambda out: general_update(names, levels, before, without(out)), exclude)
        return self._accept(update)

    def update_nonlinear(
        self,
        model: Function,
        observations: ArrayLike,
        covariance: ArrayLike = 1.0,
        *,
        jacobian: Function | None = None,
        start: ArrayLike | None = None,
        constraint: Function | None = None,
        max_iterations: int = 100,
        exclude: bool | int = False,
    ) -> Update:
        """The iterated update with `E{observations} = model(x)` and, optionally, `constraint(x) = 0`.

        It starts from `start`, or else the present estimate, and raises ConvergenceError if it does not
        converge. Without `jacobian` the derivatives are numerical.
        """
        explicit = Explicit(model, jacobian, *_observed(observations, covariance))
        return self._iterate(explicit, constraint, start, max_iterations, exclude)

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
    ) -> Update:
        """As `update_nonlinear`, for the Gauss-Helmert model `condition(x, E{observations}) = 0`.

        `jacobian(x, observations)` gives two matrices: the derivatives by the states and by the observations.
        """
        implicit = Implicit(condition, jacobian, *_observed(observations, covariance))
        return self._iterate(implicit, constraint, start, max_iterations, exclude)

    def update_rows(
        self,
        design: ArrayLike,
        observations: ArrayLike,
        variances: ArrayLike = 1.0,
        *,
        forgetting: float = 1.0,
        covariances: bool = False,
    ) -> Track:
        """`forget` and `update` for each row in turn, keeping every state and, if asked, every covariance.

        The rows take no part in `Update.window_test`.
        """
        if self._history is not None:
            raise InputError("update_rows keeps no history for smoothing: call update for each row")
        rows = arrays.matrix(design, "design", len(self._names))
        diagonal = arrays.vector(variances, "variances", len(rows))
        columns = Equations.of(rows, observations, diagonal, len(self._names)).columns
        self._information, track = track_rows(self._information, columns, _weight(forgetting), covariances)
        return track

    def constrain(self, constraints: ArrayLike, values: ArrayLike = 0.0) -> ModelTest | None:
        """Impose `constraints x = values` exactly. Returns their test against what was known, if anything."""
        matrix = arrays.bounded(arrays.matrix(constraints, "constraints", len(self._names)), "constraints")
        targets = arrays.bounded(arrays.vector(values, "values", len(matrix)), "values")
        self._information, statistic, dof = self._information.constrain(matrix, targets)
        return model_test(statistic, dof, self._levels.alpha)

    def retract(self, design: ArrayLike, observations: ArrayLike, covariance: ArrayLike = 1.0) -> None:
        """Take out observations that were added since the last `predict` or `forget`."""
        equations = Equations.of(design, observations, covariance, len(self._names))
        self._information = self._information.retract(equations.columns, equations.count)

    def forget(self, factor: float) -> None:
        """Multiply the weight of all that went before, the residual sum and the redundancy by `factor`."""
        before = self._information
        if _weight(factor) == 1:
            return
        self._information = before.forget(float(factor))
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
            theirs = theirs.transform(LinearMap(identity[:, positions], noise))
        self._information, statistic, dof = merged._information.merge(theirs)
        self._names, self._history = merged._names, merged._history
        return model_test(statistic, dof, self._levels.alpha)

    def add_states(
        self, states: int | Sequence[str], state: ArrayLike | None = None, covariance: ArrayLike | None = None
    ) -> None:
        """Append states, with a prior or without, that are uncorrelated with the present ones."""
        new, size = arrays.names_of(states, self._names), len(self._names)
        prior = Gaussian.prior(len(new), state, covariance)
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

    def copy(self) -> "Estimator":
        """An independent copy. It costs next to nothing, so try an update on one before you keep it."""
        return copy.copy(self)

    def to_bytes(self) -> bytes:
        """All that `from_bytes` needs to go on bit for bit. The history for smoothing is left out."""
        information = storage.SavedInformation.of(self._information)
        return msgspec.msgpack.encode(
            _SavedEstimator(
                storage.VERSION, self._names, self._levels, self._window, self._recent, information
            )
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Estimator":
        saved = storage.decode(data, _SavedEstimator, "estimator")
        alpha, power = saved.levels
        estimator = cls(saved.names, alpha=alpha, power=power, test_window=saved.test_window)
        estimator._recent = saved.recent
        estimator._information = saved.information.restore(len(saved.names))
        return estimator

    def _noise_root(self, covariance: Array) -> Array:
        """The process noise is mostly the same from step to step, so its root is kept."""
        key = covariance.shape, covariance.tobytes()
        if self._noise is None or self._noise[0] != key:
            root, rank = root_of(covariance, "process_noise")
            self._noise = key, np.ascontiguousarray(root[:, :rank])
        return self._noise[1]

    def _accept(self, update: Update) -> Update:
        self._information = update._after
        self._recent = update._recent = (*self._recent, (update._statistic, update._dof))[-self._window :]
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
    ) -> Update:
        if start is None and self._information.defect:
            raise InputError("the states are not yet estimable, so the iteration needs a start")
        first = self.estimate.state if start is None else arrays.vector(start, "start", len(self._names))
        arrays.bounded(first, "start")
        iteration = Iteration(model, constraint, first, limit, self._names, self._information, self._levels)
        return self._accept(adapt(iteration.run(), iteration.run, exclude))

    def _change(self, names: tuple[str, ...], change: LinearMap) -> StateChange:
        before = self._information
        self._information, self._names = before.transform(change), names
        return self._record(before, change)

    def _record(self, before: Information, change: LinearMap) -> StateChange:
        step = StateChange(before, change, self._information.origin)
        if self._history is not None:
            self._history = self._history.pushed(step)
        return step


def _observed(observations: ArrayLike, covariance: ArrayLike) -> tuple[Array, Array]:
    values = arrays.bounded(arrays.vector(observations, "observations"), "observations")
    return values, arrays.covariance_of(covariance, "covariance", len(values))


def _weight(factor: float) -> float:
    if not 0 < factor <= 1:
        raise InputError(f"a forgetting factor must be above 0 and at most 1, not {factor}")
    return float(factor)
