"""A GNSS stream: epochs in, the receiver filter's results out."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import msgspec

from recursive_lsq.estimation.distributions import chi2_critical
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.core.time import utc_text
from recursive_lsq.gnss.filter.position import STATE_NAMES
from recursive_lsq.gnss.filter.receiver import EpochResult, Receiver, ReceiverState
from recursive_lsq.gnss.filter.smoother import ForwardPass
from recursive_lsq.gnss.integrity.protection import detectable_w
from recursive_lsq.gnss.integrity.status import overall_tests
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING, Tuning
from recursive_lsq.streams.gnss import events, residuals, saved, solutions
from recursive_lsq.streams.gnss.gain import Gain, gain_of
from recursive_lsq.streams.gnss.saved import Totals
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from recursive_lsq.streams.messages.outputs import ModelTest, Output, Residuals, Solution

_Result = TypeVar("_Result", EpochResult, None)

_WINDOW = 10  # epochs in the windowed model test
_UNKNOWNS = 8  # position, velocity, clock and drift, which a start determines
_SURVEY_EVERY = (
    10  # epochs between reports of what changes slowly: the variance components, and unused systems
)


class ReceiverStream:
    def __init__(
        self,
        name: str,
        config: GnssConfig,
        smoothing: bool = False,
        state: ReceiverState | None = None,
        tuning: Tuning = DEFAULT_TUNING,
    ) -> None:
        self.name = name
        self.config = config
        self.keeps_gain = False  # set this before an epoch whose `gain` is wanted
        self._receiver = Receiver(config, state, tuning)
        self._totals = Totals()
        self._forward = ForwardPass() if smoothing else None
        self._solutions: list[Solution] = []
        self._last: EpochResult | None = None

    def add_ephemeris(self, message: EphemerisMessage) -> None:
        self._tell(
            lambda receiver: receiver.add_navigation([*message.kepler, *message.glonass], message.ionosphere)
        )

    def add_base(self, base: BaseEpoch) -> list[Output]:
        self._tell(lambda receiver: receiver.add_base(base.epoch))
        return []

    def add_corrections(self, message: object) -> list[Output]:
        self._tell(lambda receiver: receiver.add_corrections(message))
        return []

    def restart(self) -> None:
        """Forget the estimate, so that the next epoch may have any time. The ephemerides stay."""
        self._tell(Receiver.restart)
        self._totals = Totals()

    def _tell(self, given: Callable[[Receiver], _Result]) -> _Result:
        """All input passes here, so that the smoother can give it again."""
        if self._forward is None:
            return given(self._receiver)
        self._forward.note(self._receiver, given)
        try:
            return given(self._receiver)
        except Exception:
            self._forward.forget_last()
            raise

    def step(self, message: Epoch, number: int, with_residuals: bool) -> list[Output]:
        """The solution numbered `number`, then its residuals if asked for, then events."""
        result = self._tell(lambda receiver: receiver.step(message))
        totals, settings = self._totals, self._receiver.settings
        solution = self._solution(message, number, result)
        outputs: list[Output] = [solution]
        surveying = number % _SURVEY_EVERY == 0
        if with_residuals:
            tests = Residuals(
                stream=self.name, epoch=number, observations=residuals.observation_tests(result, settings)
            )
            if result.filtered and surveying:
                tests.variance_components = residuals.variance_components(result.filtered.state, settings)
            outputs.append(tests)
        if result.filtered and (surveying or result.fresh):
            notices, totals.unused_systems = events.system_notices(result, totals.unused_systems)
            result.notices += notices
        outputs += events.events_of(solution, result, totals.excluded)
        totals.excluded = solution.excluded
        if self._forward:
            self._solutions.append(solution)
        self._last = result if self.keeps_gain else None
        return outputs

    def gain(self) -> Gain | None:
        """Of the last epoch, if `keeps_gain` was set and there is an estimate."""
        return None if self._last is None else gain_of(self._last)

    def _solution(self, epoch: Epoch, number: int, result: EpochResult) -> Solution:
        totals, filtered = self._totals, result.filtered
        test = window_test = None
        excluded = []
        if filtered is not None:
            determined = _UNKNOWNS if result.fresh else 0
            overall, kept = overall_tests(filtered.updated.verdicts)
            test = self._test(overall.statistic, overall.dof - determined)
            dof = max(kept.dof - determined, 0)
            totals.wrss += kept.statistic
            totals.redundancy += dof
            totals.window = [*totals.window[1 - _WINDOW :], (kept.statistic, dof)]
            statistics, dofs = zip(*totals.window, strict=True)
            window_test = self._test(sum(statistics), sum(dofs))
            excluded = [
                solutions.observation_name(e.sat, e.signal, e.measure) for e in filtered.usage.exclusions
            ]
        solution = Solution(
            stream=self.name,
            epoch=number,
            status=result.judgement.status,
            names=STATE_NAMES.copy(),
            x=None,
            covariance=None,
            wrss=totals.wrss,
            redundancy=totals.redundancy,
            variance_factor=totals.wrss / totals.redundancy if totals.redundancy else None,
            test=test,
            window_test=window_test,
            excluded=excluded,
            reason=result.judgement.reason or msgspec.UNSET,
            week=epoch.week,
            tow=epoch.tow,
            utc=utc_text(epoch.week, epoch.tow, epoch.leap_seconds),
            satellites_seen=len(result.sky.satellites),
            satellites_used=filtered.usage.counts.used if filtered else 0,
        )
        if filtered and result.position and result.choice:
            solutions.describe_position(solution, result.position)
            solutions.describe_source(solution, result.choice)
            detectable = detectable_w(
                self._receiver.settings.critical.w, max(filtered.surroundings.excess_kurtosis)
            )
            solutions.describe_reliability(solution, filtered.usage, result.position, detectable)
        return solution

    def _test(self, statistic: float, dof: int) -> ModelTest | None:
        if dof <= 0:
            return None
        critical = chi2_critical(self.config.alpha, dof)
        return ModelTest(statistic, dof, critical, statistic <= critical)

    def smoothed(self) -> Iterator[Solution]:
        """Statuses, tests and DOPs stay the filter's. Its protection levels do not apply, and go."""
        if self._forward is None:
            raise ValueError("the stream was made without smoothing")
        smoothed = []
        for filtered, position in zip(
            reversed(self._solutions), self._forward.backwards(self._receiver), strict=True
        ):
            solution = msgspec.structs.replace(
                filtered, horizontal_protection_m=msgspec.UNSET, vertical_protection_m=msgspec.UNSET
            )
            if position is not None:
                solutions.describe_position(solution, position)
            smoothed.append(solution)
        return reversed(smoothed)

    def to_bytes(self) -> bytes:
        return saved.to_bytes(self._receiver.state, self._totals, self.config)

    @classmethod
    def from_bytes(cls, data: bytes, name: str, config: GnssConfig) -> "ReceiverStream":
        state, totals = saved.from_bytes(data, config)
        stream = cls(name, config, state=state)
        stream._totals = totals
        return stream
