"""The demo's drive and its faults, and the score of the service that is not told of them."""

import math
from collections import deque
from dataclasses import dataclass

from msgspec.structs import replace

from recursive_lsq.dashboard.report.figures import RunFigures
from recursive_lsq.dashboard.report.truth import TrueTrack
from recursive_lsq.dashboard.samples import Sample, Sampler
from recursive_lsq.simulation import BaseStation, ClockJump, Outage, Outlier, Reflection, Scenario, simulate
from recursive_lsq.simulation.scenario import ActiveFault, Fault, TrueState
from recursive_lsq.streams.messages.outputs import Event, Solution

EPOCHS_A_SECOND = 5  # a receiver at 1 Hz, played faster so that the car gets somewhere
_ROUND_S = 100
_RECENT_EPOCHS = 200
_ROUND: tuple[tuple[Fault, str], ...] = (
    (Outlier(start_s=8, duration_s=5, size_m=60), "60 m error on the pseudorange of {}"),
    (Reflection(start_s=28, duration_s=8, size_m=40, count=2), "40 m reflections on {}"),
    (ClockJump(start_s=48), "1 ms jump of the receiver's clock"),
    (Outlier(start_s=64, duration_s=4, size_m=0, rate_mps=3), "3 m/s error on the Doppler of {}"),
    (Outage(start_s=82, duration_s=3), "3 s under a bridge, with no signal"),
)
_BASE_START_S = 4  # so that the first fixes are single ones
# For longer than the filter uses old corrections, so that the fix steps down and up again.
_BASE_OUTAGE = Outage(start_s=12, duration_s=66, silent=True)
_BASE_ROUND_S = 300
_DESCRIPTIONS = {fault.start_s: text for fault, text in _ROUND}


class Drive:
    """A simulated drive with a base station, which takes `duration_s` to play."""

    def __init__(self, duration_s: float) -> None:
        self.epochs = math.ceil(duration_s * EPOCHS_A_SECOND)
        faults = tuple(
            replace(fault, start_s=start)
            for fault, _ in _ROUND
            for start in range(int(fault.start_s), self.epochs, _ROUND_S)
        )
        outages = tuple(
            replace(_BASE_OUTAGE, start_s=start)
            for start in range(int(_BASE_OUTAGE.start_s), self.epochs, _BASE_ROUND_S)
        )
        base = BaseStation(name="BASE", distance_m=800, start_s=_BASE_START_S, faults=outages)
        self.messages = simulate(
            Scenario.with_base(base, duration_s=self.epochs, systems="GEC", faults=faults)
        )


@dataclass
class Injected:
    epoch: int
    fault: ActiveFault
    description: str
    answer: str | None = None  # how the service showed that it had noticed
    missed: bool = False


class Scoreboard:
    """Holds what the simulator did against what the service published."""

    def __init__(self) -> None:
        self.summary = RunFigures()
        self.recent: deque[Sample] = deque(maxlen=_RECENT_EPOCHS)
        self.injected: list[Injected] = []
        self.fix_changes: list[tuple[int, str]] = []  # the epoch, and the kind of fix with its reason
        self._sampler = Sampler()
        self._unanswered: deque[TrueState] = deque()
        self._open: Injected | None = None
        self._events: deque[Event] = deque(maxlen=8)

    @property
    def epochs(self) -> int:
        return self.recent[-1].epoch if self.recent else 0

    def sent(self, truth: TrueState) -> None:
        self._unanswered.append(truth)

    def solved(self, solution: Solution) -> None:
        if solution.epoch <= self.epochs or not self._unanswered:
            return
        truth = self._unanswered.popleft()
        sample = self._sampler.sample(solution)
        if sample.position:
            sample.error = TrueTrack(truth.position_m).error(truth.gps_seconds, *sample.position)
        if not self.recent or sample.fix != self.recent[-1].fix:
            integers = f"{sample.ambiguities} integers" if sample.fix == "fixed" else None
            detail = integers or solution.reason or solution.fix_reason
            self.fix_changes.append((solution.epoch, f"{sample.fix}: {detail}" if detail else sample.fix))
        self.summary.add(sample)
        self.recent.append(sample)
        self._follow_faults(solution.epoch, truth)
        if self._open and not self._open.answer:
            self._open.answer = _answer(self._open.fault, solution)
        self._match_events()

    def happened(self, event: Event) -> None:
        self._events.append(event)
        self._match_events()

    def _follow_faults(self, epoch: int, truth: TrueState) -> None:
        """The faults come one at a time. One that ends unnoticed was missed."""
        description = _DESCRIPTIONS.get((epoch - 1) % _ROUND_S)
        if description and truth.faults:
            fault = truth.faults[0]
            self._open = Injected(epoch, fault, description.format(" and ".join(fault.sats)))
            self.injected.append(self._open)
        elif self._open and self._open.fault not in truth.faults:
            self._open.missed = self._open.answer is None
            self._open = None

    def _match_events(self) -> None:
        """A fault that no solution shows, as a clock jump, has an event before or after its solution."""
        injected = self._open
        for event in self._events:
            if injected and event.epoch >= injected.epoch and _concerns(event, injected.fault):
                injected.answer = injected.answer or event.message


def _concerns(event: Event, fault: ActiveFault) -> bool:
    return bool(_of_satellites(event.observations, fault)) if fault.sats else event.kind == fault.kind


def _of_satellites(observations: list[str], fault: ActiveFault) -> list[str]:
    return [name for name in observations if name.partition(" ")[0] in fault.sats]


def _answer(fault: ActiveFault, solution: Solution) -> str | None:
    if fault.kind == "outage":
        return "coasting on the motion model" if solution.status == "coasting" else None
    excluded = _of_satellites(solution.excluded, fault)
    if not excluded or solution.test is None:
        return None
    test = f"test {solution.test.statistic:,.0f} against {solution.test.critical:.0f}"
    return f"{test}; excluded {', '.join(excluded)}"
