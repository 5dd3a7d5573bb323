"""A linear stream: messages in, the estimator's results out."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec import UNSET

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.estimator import Estimator
from recursive_lsq.estimation.information import storage
from recursive_lsq.estimation.results import testing
from recursive_lsq.estimation.results.estimate import Estimate, describe_defect
from recursive_lsq.estimation.results.update import Update
from recursive_lsq.estimation.window import SlidingWindow
from recursive_lsq.streams.linear import checks as checked
from recursive_lsq.streams.linear.config import LinearConfig
from recursive_lsq.streams.messages.linear import LinearMessage, Prior
from recursive_lsq.streams.messages.outputs import (
    Event,
    ModelTest,
    Output,
    Residual,
    Residuals,
    Solution,
    Status,
)

VERSION = 1
MAX_WINDOW_NUMBERS = 2_000_000  # window × states × (states + 1): a window then holds under 100 MB

_Solver = Estimator | SlidingWindow


class _SavedLinearStream(msgspec.Struct):
    version: int
    windowed: bool
    solver: bytes | None
    prior: Prior | None


class LinearStream:
    def __init__(self, name: str, config: LinearConfig, smoothing: bool = False) -> None:
        self.name, self.config = name, config
        self._solver: _Solver | None = None
        self._prior: Prior | None = None
        self._solutions: list[Solution] | None = [] if smoothing else None

    def step(self, message: LinearMessage, number: int, residuals: bool) -> list[Output]:
        """The solution numbered `number`, then its residuals if asked for, then events.

        Raises InputError with the state untouched. The caller has checked the order of times.
        """
        if message.time is not None and not math.isfinite(message.time):
            raise InputError(f"time is {message.time} but must be a finite number")
        prior = self._prior if self._solver else message.prior or self.config.prior
        solver = self._solver.copy() if self._solver else self._start(message, prior)
        if message.prior not in (None, prior):
            raise InputError("prior belongs in a stream's first message: send later knowledge as rows of A")
        if message.names is not None and tuple(message.names) != solver.names:
            raise InputError(f"names differ from this stream's, which are {', '.join(solver.names)}")
        # Overflow is caught where it would show, in the solution.
        with np.errstate(all="ignore"):
            update, constraint_tests = self._apply(solver, message)
            solution = self._solution(update, message, number)
            outputs: list[Output] = [solution]
            if residuals:
                outputs.append(Residuals(stream=self.name, epoch=number, observations=_residuals(update)))
            for kind, text, rows in _findings(update, constraint_tests):
                outputs.append(
                    Event(stream=self.name, epoch=number, kind=kind, message=text, observations=rows)
                )
        self._solver, self._prior = solver, prior
        if self._solutions is not None:
            self._solutions.append(solution)
        return outputs

    def smoothed(self) -> Iterator[Solution]:
        """Each solution with its state from all epochs or, with a window, from the one centred on it."""
        solutions = self._solutions or []
        if isinstance(self._solver, SlidingWindow):
            full = min(self.config.window, len(solutions)) - 1
            for index, solution in enumerate(solutions):
                centred = solutions[min(max(index + self.config.window // 2, full), len(solutions) - 1)]
                yield solution if centred.x is None else _with_state(solution, centred.x, centred.covariance)
        elif self._solver is not None and solutions:
            with np.errstate(all="ignore"):
                estimates = self._solver.smooth()
                usable = [smoothed.estimable and _finite(smoothed) for smoothed in estimates]
            for solution, smoothed, good in zip(solutions, estimates, usable, strict=True):
                yield _with_state(solution, *_numbers(smoothed)) if good else solution

    def to_bytes(self) -> bytes:
        solver = self._solver.to_bytes() if self._solver else None
        windowed = isinstance(self._solver, SlidingWindow)
        return msgspec.msgpack.encode(_SavedLinearStream(VERSION, windowed, solver, self._prior))

    @classmethod
    def from_bytes(cls, data: bytes, name: str, config: LinearConfig) -> "LinearStream":
        saved = storage.decode(data, _SavedLinearStream, "linear stream", VERSION)
        stream = cls(name, config)
        if saved.solver is not None:
            stream._solver = (SlidingWindow if saved.windowed else Estimator).from_bytes(saved.solver)
        stream._prior = saved.prior
        return stream

    def _start(self, message: LinearMessage, prior: Prior | None) -> _Solver:
        config = self.config
        names = checked.state_names(message, config.names)
        size = len(names)
        longest = MAX_WINDOW_NUMBERS // (size * (size + 1))
        if config.window > longest:
            raise InputError(
                f"window is {config.window}, but the limit for {size} states is {longest} epochs"
            )
        state, covariance = checked.prior(prior, size) if prior else (None, None)
        try:
            estimator = Estimator(
                names,
                state,
                covariance,
                alpha=config.alpha,
                power=config.power,
                test_window=config.test_window,
                estimated=config.estimated,
                smoothing=self._solutions is not None,
            )
        except InputError as error:
            raise InputError(f"prior.{error}" if prior else str(error)) from None
        return SlidingWindow(estimator, config.window) if config.window else estimator

    def _apply(self, solver: _Solver, message: LinearMessage) -> tuple[Update, list[testing.ModelTest]]:
        """Time update, forgetting, constraints, then the observations."""
        config, size = self.config, len(solver.names)
        group = checked.group(message, size, config.missing)
        transition = config.transition if message.transition is None else message.transition
        noise = config.process_noise if message.process_noise is None else message.process_noise
        if transition is not None or noise is not None:
            if isinstance(solver, SlidingWindow):
                raise InputError("transition and process_noise cannot be used in a stream that has a window")
            solver.predict(
                None if transition is None else checked.transition(transition, size),
                0.0 if noise is None else checked.process_noise(noise, size),
            )
        if isinstance(solver, Estimator):
            solver.forget(config.forgetting)
        tests = [
            solver.constrain(*checked.constraints(constraints, size))
            for constraints in (config.constraints, message.constraints)
            if constraints is not None
        ]
        update = solver.update(
            *group, exclude=config.exclude and config.max_exclusions, missing=config.missing
        )
        return update, [test for test in tests if test is not None]

    def _solution(self, update: Update, message: LinearMessage, number: int) -> Solution:
        status, reason = self._status(update, len(message.y))
        x, covariance = _numbers(update) if update.estimable else (None, None)
        test, window_test = update.test, update.window_test
        sums = [update.wrss, update.variance_factor or 0.0, *(t.statistic for t in (test, window_test) if t)]
        if not math.isfinite(sum(sums)):
            raise InputError("the residual sum overflows: y is absurdly far from the estimate")
        return Solution(
            stream=self.name,
            epoch=number,
            status=status,
            names=list(update.names),
            x=x,
            covariance=covariance,
            wrss=update.wrss,
            redundancy=round(update.redundancy),
            variance_factor=update.variance_factor,
            test=_test(test),
            window_test=_test(window_test),
            excluded=[str(row) for row in update.excluded],
            reason=reason or UNSET,
            time=UNSET if message.time is None else message.time,
            log_likelihood=float(update.log_likelihood) if math.isfinite(update.log_likelihood) else UNSET,
        )

    def _status(self, update: Update, rows: int) -> tuple[Status, str | None]:
        if not update.estimable:
            return "waiting", describe_defect(update)
        if len(update.excluded) + len(update.missing) == rows:
            lacking = "every row is missing" if rows else "the message has no rows"
            return "coasting", "every row was excluded" if update.excluded else lacking
        if update.too_many_outliers:
            advice = "the variances may be too small; if they are only relative, set estimated = true"
            return "unreliable", f"most rows look like outliers: {advice}"
        if self.config.exclude and not update.passed:
            return "unreliable", "the overall model test fails, and no further row can be excluded"
        return "adapted" if update.excluded else "ok", None


def compile_kernels() -> None:
    """Compile, or load from the cache, every kernel that a linear stream can need."""
    stream = LinearStream("warm-up", LinearConfig(process_noise=1.0))
    for number, rows in enumerate((1, 2, 2), 1):
        stream.step(LinearMessage(A=np.eye(2)[:rows].tolist(), y=[0.0] * rows), number, residuals=True)
    vague = Estimator(2, [0.0, 0.0], [1.0, np.inf])
    vague.predict(process_noise=1e20)  # the time update of a vague estimate has kernels of its own


def _finite(result: Estimate) -> bool:
    return bool(np.isfinite(result.state).all() and np.isfinite(result.covariance).all())


def _numbers(result: Estimate) -> tuple[list[float], list[list[float]]]:
    if not _finite(result):
        raise InputError("the solution overflows: rescale A and y")
    return result.state.tolist(), result.covariance.tolist()


def _with_state(solution: Solution, x: list[float], covariance: list[list[float]] | None) -> Solution:
    if solution.status == "waiting":
        solution = msgspec.structs.replace(solution, status="ok", reason=UNSET)
    return msgspec.structs.replace(solution, x=x, covariance=covariance)


def _test(test: testing.ModelTest | None) -> ModelTest | None:
    return None if test is None else ModelTest(test.statistic, test.dof, test.critical, test.passed)


def _residuals(update: Update) -> list[Residual]:
    columns = (update.predicted_residuals, update.predicted_sigmas, update.w, update.mdb)
    residuals = []
    reasons = dict.fromkeys(update.excluded, "outlier") | dict.fromkeys(update.missing, "missing")
    for row, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        predicted, sigma, w, mdb = (value if math.isfinite(value) else None for value in values)
        used, reason = row not in reasons, reasons.get(row)
        residuals.append(
            Residual(name=str(row), used=used, reason=reason, predicted=predicted, sigma=sigma, w=w, mdb=mdb)
        )
    return residuals


def _findings(
    update: Update, constraint_tests: list[testing.ModelTest]
) -> Iterator[tuple[str, str, list[str]]]:
    """The kind, text and rows of each event."""
    for test in constraint_tests:
        if not test.passed:
            yield "constraint_failed", f"the constraints contradict the estimate: {_verdict(test)}", []
    if update.excluded:
        found = ", ".join(f"row {row} (w = {update.w[row]:.3g})" for row in update.excluded)
        yield "outlier", f"excluded {found}", [str(row) for row in update.excluded]
    if not update.passed and (update.test is None or update.test.passed):
        yield "test_failed", "a row fails Pope's tau test", []
    elif not update.passed and update.test is not None:
        still = "fails, also after the exclusions" if update.excluded else "fails"
        yield "test_failed", f"the overall model test {still}: {_verdict(update.test)}", []


def _verdict(test: testing.ModelTest) -> str:
    return f"{test.statistic:.4g} is above {test.critical:.4g}, at {test.dof} degrees of freedom"
