"""A GNSS stream: epochs in, the receiver filter's results out."""

from collections.abc import Iterator

import msgspec

from recursive_lsq.estimation.distributions import chi2_critical
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.core.time import utc_text
from recursive_lsq.gnss.receiver import Receiver, State, Step
from recursive_lsq.gnss.smoother import History
from recursive_lsq.streams.gnss import residuals as receiver_residuals
from recursive_lsq.streams.gnss import saved as receiver_saved
from recursive_lsq.streams.gnss import solution as receiver_outputs
from recursive_lsq.streams.gnss.saved import Totals
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.messages.outputs import ModelTest, Output, Residuals, Solution

_WINDOW = 10  # epochs in the windowed model test
_UNKNOWNS = 8  # position, velocity, clock and drift, which a start determines
_COMPONENTS_EVERY = 10  # epochs between reports of the variance components, which change slowly


class ReceiverStream:
    def __init__(
        self, name: str, config: GnssConfig, smoothing: bool = False, state: State | None = None
    ) -> None:
        self.name, self.config = name, config
        self._receiver = Receiver(config, state)
        self._totals = Totals()
        self._history = History() if smoothing else None
        self._solutions: list[Solution] = []

    def add_ephemeris(self, message: EphemerisMessage) -> None:
        self._receiver.add_navigation([*message.kepler, *message.glonass], message.ionosphere)
        if self._history:
            self._history.interrupt()

    def add_base(self, base: BaseEpoch) -> list[Output]:
        """The filter does not use a base yet."""
        return []

    def add_corrections(self, message: object) -> list[Output]:
        """The filter does not use corrections yet."""
        return []

    def restart(self) -> None:
        """Forget the estimate, so that the next epoch may have any time. The ephemerides stay."""
        self._receiver.restart()
        self._totals = Totals()
        if self._history:
            self._history.interrupt()

    def step(self, message: Epoch, number: int, residuals: bool) -> list[Output]:
        """The solution numbered `number`, then its residuals if asked for, then events."""
        if self._history:
            self._history.note(self._receiver, message)
        step = self._receiver.step(message)
        excluded = [
            receiver_outputs.observation_name(sat, signal, kind) for sat, signal, kind, _ in step.excluded
        ]
        solution = self._solution(message, number, step, excluded)
        outputs: list[Output] = [solution]
        if residuals:
            tests = Residuals(
                stream=self.name,
                epoch=number,
                observations=receiver_residuals.observation_tests(step, self.config.alpha),
            )
            if step.update and number % _COMPONENTS_EVERY == 0:
                tests.variance_components = receiver_residuals.variance_components(step.update.memory)
            outputs.append(tests)
        outputs += receiver_outputs.events(solution, step, self._totals.excluded)
        self._totals.excluded = excluded
        if self._history:
            self._solutions.append(solution)
        return outputs

    def _solution(self, epoch: Epoch, number: int, step: Step, excluded: list[str]) -> Solution:
        totals, update = self._totals, step.update
        test = window_test = None
        if update is not None:
            determined = _UNKNOWNS if step.fresh else 0
            statistic, dof = update.test
            test = self._test(statistic, dof - determined)
            statistic, dof = update.kept_test
            dof = max(dof - determined, 0)
            totals.wrss += statistic
            totals.redundancy += dof
            totals.window = [*totals.window[1 - _WINDOW :], (statistic, dof)]
            statistics, dofs = zip(*totals.window, strict=True)
            window_test = self._test(sum(statistics), sum(dofs))
        solution = Solution(
            stream=self.name,
            epoch=number,
            status=step.status,
            names=receiver_outputs.STATE_NAMES.copy(),
            x=None,
            covariance=None,
            wrss=totals.wrss,
            redundancy=totals.redundancy,
            variance_factor=totals.wrss / totals.redundancy if totals.redundancy else None,
            test=test,
            window_test=window_test,
            excluded=excluded,
            reason=step.reason or msgspec.UNSET,
            week=epoch.week,
            tow=epoch.tow,
            utc=utc_text(epoch.week, epoch.tow),
            satellites_seen=len(step.sky.satellites),
            satellites_used=step.used,
        )
        if update is not None:
            receiver_outputs.describe_state(solution, update.memory)
            receiver_outputs.describe_reliability(solution, update, self.config.alpha)
        return solution

    def _test(self, statistic: float, dof: int) -> ModelTest | None:
        if dof <= 0:
            return None
        critical = chi2_critical(self.config.alpha, dof)
        return ModelTest(statistic, dof, critical, statistic <= critical)

    def smoothed(self) -> Iterator[Solution]:
        """Statuses, tests and DOPs stay the filter's. Its protection levels do not apply, and go."""
        if self._history is None:
            raise ValueError("the stream was made without smoothing")
        solutions = []
        for filtered, memory in zip(
            reversed(self._solutions), self._history.backwards(self._receiver), strict=True
        ):
            solution = msgspec.structs.replace(
                filtered, horizontal_protection_m=msgspec.UNSET, vertical_protection_m=msgspec.UNSET
            )
            if memory is not None:
                receiver_outputs.describe_state(solution, memory)
            solutions.append(solution)
        return reversed(solutions)

    def to_bytes(self) -> bytes:
        return receiver_saved.to_bytes(self._receiver.state, self._totals, self.config)

    @classmethod
    def from_bytes(cls, data: bytes, name: str, config: GnssConfig) -> "ReceiverStream":
        state, totals = receiver_saved.from_bytes(data, config)
        stream = cls(name, config, state=state)
        stream._totals = totals
        return stream
