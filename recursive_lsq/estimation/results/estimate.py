"""An estimate of the states, and what can be asked of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array, Selection
from recursive_lsq.estimation.distributions import check_probability, chi2_critical
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.gaussian import Gaussian, LinearMap, row_lengths
from recursive_lsq.estimation.labels import by_state
from recursive_lsq.estimation.lazy import lazy
from recursive_lsq.estimation.nonlinear.jacobian import linearise
from recursive_lsq.estimation.results.testing import ModelTest, f_critical

ESTIMABLE = 1e-8  # a function is estimable if its terms along the null space cancel to this share


class NotEstimableError(InputError):
    """The observations so far do not determine what was asked for."""


@dataclass(frozen=True)
class Ellipse:
    """Semi-axes, and the major one's angle from the first state's axis towards the second's, 0 to 180."""

    major: float
    minor: float
    angle_deg: float


@dataclass(frozen=True)
class Ellipsoid:
    """Semi-axes, longest first, and a unit vector along each in the rows of `directions`."""

    semi_axes: Array
    directions: Array


class Estimate:
    """The least-squares solution at one moment. It does not change when its estimator moves on."""

    def __init__(
        self,
        names: tuple[str, ...],
        source: Gaussian | Information,
        wrss: float,
        redundancy: float,
        datum_freedom: Array | None = None,
    ) -> None:
        self.names, self.wrss, self.redundancy = names, wrss, redundancy
        self._source, self._datum_freedom = source, datum_freedom

    def __repr__(self) -> str:
        states = dict(zip(self.names, self.state.tolist(), strict=True)) if self.estimable else None
        return f"{type(self).__name__}(state={states}, wrss={self.wrss:g}, redundancy={self.redundancy:g})"

    @property
    def estimable(self) -> bool:
        """Whether every state is determined. Until then `state` and `covariance` raise NotEstimableError."""
        return not self._gaussian.diffuse.size

    @property
    def defect(self) -> int:
        """The number of independent directions in which the states are undetermined."""
        return int(self._gaussian.diffuse.shape[1])

    @lazy
    def null_space(self) -> Array:
        """An orthonormal basis, in columns, of the directions that the observations leave open."""
        return np.asarray(np.linalg.qr(self._freedom).Q, np.float64)

    @lazy
    def state(self) -> Array:
        return self._determined().mean.copy()

    @lazy
    def covariance(self) -> Array:
        """For the variances as given; times `variance_factor`, it is the a posteriori covariance."""
        root = self._determined().root
        covariance: Array = root.dot(root.T)
        return covariance

    @lazy
    def sigmas(self) -> Array:
        return row_lengths(self._determined().root)

    @property
    def variance_factor(self) -> float | None:
        """The weighted residual sum over the redundancy; None without redundancy."""
        return self.wrss / self.redundancy if self.redundancy > 0 else None

    def variance_factor_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Lower and upper confidence limits of the variance factor, from the χ² law of the residual sum."""
        check_probability("level", level)
        self._estimated_factor()
        lower, upper = (chi2_critical(tail, self.redundancy) for tail in ((1 - level) / 2, (1 + level) / 2))
        return self.wrss / lower, self.wrss / upper if upper else math.inf

    def is_estimable(self, functions: ArrayLike) -> NDArray[np.bool_]:
        """For each row `f` of `functions`, whether `f x` is determined."""
        diffuse = self._gaussian.times(self._functions(functions, "functions"), ESTIMABLE).diffuse
        return np.logical_not(diffuse.any(axis=1))

    def select(self, states: Selection) -> "Estimate":
        """The estimate of some of the states, given by name or number."""
        chosen = arrays.select(states, self.names)
        return self.propagate(np.eye(len(self.names))[chosen], names=[self.names[i] for i in chosen])

    def propagate(
        self,
        function: ArrayLike | Callable[[Array], ArrayLike],
        *,
        jacobian: Callable[[Array], ArrayLike] | None = None,
        names: Sequence[str] | None = None,
    ) -> "Estimate":
        """The estimate of derived quantities: a matrix times the states or, to first order, a function."""
        if callable(function):
            mean, matrix = linearise(function, jacobian, self.state, "function")
            derived = self._gaussian.times(matrix)._replace(mean=mean)
        else:
            derived = self._gaussian.times(self._functions(function, "function"), ESTIMABLE)
        labels = arrays.names_of(len(derived.mean) if names is None else names)
        if len(labels) != len(derived.mean):
            raise InputError(f"names has {len(labels)} entries but needs {len(derived.mean)}")
        return Estimate(labels, compact(derived), self.wrss, self.redundancy)

    def to_datum(self, constraints: ArrayLike, values: ArrayLike = 0.0) -> "Estimate":
        """The solution in the datum `constraints x = values`, one row for each direction of `null_space`.

        This is an S-transformation: it changes no residual, and the result can go on to another datum.
        """
        matrix = self._functions(constraints, "constraints")
        targets = arrays.bounded(arrays.vector(values, "values", len(matrix)), "values")
        shift = _datum_shift(self.null_space, matrix)
        change = LinearMap.of(np.eye(len(self.names)) - shift @ matrix, shift @ targets)
        fixed = change.apply(self._gaussian._replace(diffuse=self._freedom[:, :0]))
        return Estimate(self.names, fixed, self.wrss, self.redundancy, self._freedom)

    def minimum_norm(self, over: Selection | None = None, about: ArrayLike = 0.0) -> "Estimate":
        """The solution that is nearest to `about`, judged on the states in `over` (all by default)."""
        centre = arrays.bounded(
            arrays.vector(by_state(about, "about", self.names), "about", len(self.names)), "about"
        )
        constraints = np.zeros(self.null_space.T.shape)
        chosen = slice(None) if over is None else arrays.select(over, self.names)
        constraints[:, chosen] = self.null_space.T[:, chosen]
        return self.to_datum(constraints, constraints @ centre)

    def intervals(self, level: float = 0.95, *, estimated: bool = False) -> Array:
        """Lower and upper limits, a row for each state. `estimated` uses the estimated variance factor."""
        half = self.sigmas * self._reach(level, 1, estimated)
        return np.column_stack((self.state - half, self.state + half))

    def ellipse(self, states: Selection = (0, 1), level: float = 0.95, *, estimated: bool = False) -> Ellipse:
        """The confidence ellipse of two states. `estimated` uses the estimated variance factor."""
        if (count := len(arrays.select(states, self.names))) != 2:
            raise InputError(f"an ellipse needs 2 states, not {count}")
        region = self.ellipsoid(states, level, estimated=estimated)
        (major, minor), (along_first, along_second) = region.semi_axes.tolist(), region.directions[0]
        return Ellipse(major, minor, math.degrees(math.atan2(along_second, along_first)) % 180 % 180)

    def ellipsoid(
        self, states: Selection = (0, 1, 2), level: float = 0.95, *, estimated: bool = False
    ) -> Ellipsoid:
        """The confidence ellipsoid of three states, or of any other number."""
        root = self.select(states)._determined().root
        axes, sigmas, _ = np.linalg.svd(np.hstack((root, np.zeros((len(root), len(root))))))
        signs = [math.copysign(1.0, max(axis, key=abs)) for axis in axes.T]
        return Ellipsoid(sigmas * self._reach(level, len(root), estimated), (axes * signs).T)

    def multipliers(self, constraints: ArrayLike, values: ArrayLike = 0.0) -> Array:
        """The Lagrange multipliers `k = (C P Cᵀ)⁻¹ (C x - c)` that imposing `C x = c` would have.

        The state would move by `-P Cᵀ k`, and `-2 k` is the derivative of the residual sum by `c`.
        Constraints that only choose a datum get 0, and so do those that follow from the others.
        """
        matrix = self._functions(constraints, "constraints")
        targets = arrays.bounded(arrays.vector(values, "values", len(matrix)), "values")
        derived = Information.of(self._gaussian.times(matrix, ESTIMABLE))
        derived.constrain(np.eye(len(matrix)), targets)  # refuses constraints that contradict each other
        columns = derived.columns()
        multipliers: Array = columns[:-1] @ (columns[-1] - (targets - derived.origin) @ columns[:-1])
        return multipliers

    def test_hypothesis(
        self, functions: ArrayLike, values: ArrayLike = 0.0, *, alpha: float = 0.05, estimated: bool = False
    ) -> ModelTest:
        """Test `functions x = values`: by chi-square or, with the `estimated` variance factor, by F."""
        derived = self.propagate(self._functions(functions, "functions"))._determined()
        size = len(derived.mean)
        targets = arrays.bounded(arrays.vector(values, "values", size), "values")
        _, statistic, dof = Information.of(derived).constrain(np.eye(size), targets)
        if not dof:
            raise InputError("the hypothesis cannot be tested: the constraints make it true")
        if not estimated:
            return ModelTest(statistic, dof, chi2_critical(alpha, dof))
        scale = dof * self._estimated_factor()
        ratio = statistic / scale if scale else math.inf if statistic else 0.0
        return ModelTest(ratio, dof, f_critical(alpha, dof, self.redundancy))

    @lazy
    def _gaussian(self) -> Gaussian:
        return self._source.gaussian if isinstance(self._source, Information) else self._source

    @property
    def _freedom(self) -> Array:
        return self._gaussian.diffuse if self._datum_freedom is None else self._datum_freedom

    def _reach(self, level: float, dof: int, estimated: bool) -> float:
        """The radius, in sigmas, of a confidence region in `dof` dimensions."""
        check_probability("level", level)
        if estimated:
            return math.sqrt(self._estimated_factor() * dof * f_critical(1 - level, dof, self.redundancy))
        return math.sqrt(chi2_critical(1 - level, dof))

    def _estimated_factor(self) -> float:
        if self.variance_factor is None:
            raise NotEstimableError("the variance factor cannot be estimated without redundancy")
        return self.variance_factor

    def _functions(self, functions: ArrayLike, name: str) -> Array:
        return arrays.bounded(
            arrays.matrix(by_state(functions, name, self.names, (1,)), name, len(self.names)), name
        )

    def _determined(self) -> Gaussian:
        if self._gaussian.diffuse.size:
            raise NotEstimableError(
                f"{describe_defect(self)}: add observations or constraints, or choose a datum"
            )
        return self._gaussian


def describe_defect(estimate: Estimate, shown: int = 5) -> str:
    open_states = [estimate.names[i] for i in np.flatnonzero(estimate._gaussian.diffuse.any(axis=1))]
    listed = ", ".join(open_states[:shown]) + (", ..." if len(open_states) > shown else "")
    return f"not yet estimable, with a rank defect of {estimate.defect} in {listed}"


def compact(gaussian: Gaussian) -> Gaussian:
    """The same distribution, with independent diffuse directions and a root no wider than it is high."""
    if gaussian.diffuse.size:
        return Information.of(gaussian).gaussian
    if gaussian.root.shape[1] > len(gaussian.root):
        return gaussian._replace(root=np.asarray(np.linalg.qr(gaussian.root.T, mode="r")).T)
    return gaussian


def s_transformation(null_space: ArrayLike, constraints: ArrayLike) -> Array:
    """`S = I - H (C H)⁻¹ C`, which takes a solution in any datum to the datum `C x = 0`: `S x`, `S P Sᵀ`."""
    given = arrays.bounded(np.atleast_1d(arrays.numbers(null_space, "null_space")), "null_space")
    basis = np.asarray(np.linalg.qr(given.reshape(len(given), -1)).Q, np.float64)
    matrix = arrays.bounded(arrays.matrix(constraints, "constraints", len(basis)), "constraints")
    return np.eye(len(basis)) - _datum_shift(basis, matrix) @ matrix


def _datum_shift(null_space: Array, constraints: Array) -> Array:
    """`H (C H)⁻¹`: the move along the orthonormal null space `H` that changes `C x` by one unit."""
    defect = null_space.shape[1]
    if len(constraints) != defect:
        raise InputError(f"a datum needs as many constraints as the defect, {defect}, not {len(constraints)}")
    grip = constraints @ null_space
    lengths = np.maximum(row_lengths(constraints), 1 / arrays.LARGEST)
    if (np.linalg.svd(grip / lengths[:, None], compute_uv=False) <= ESTIMABLE).any():
        raise NotEstimableError("this datum leaves a direction open: it must fix every one of `null_space`")
    return np.asarray(np.linalg.solve(grip.T, null_space.T).T, np.float64)
