"""What a replay came to, in words."""

import datetime as dt
import math
import re
from collections import Counter

from msgspec import UNSET

from recursive_lsq.formats.files.inputs import Inputs
from recursive_lsq.gnss.core.time import WEEK_S, to_calendar
from recursive_lsq.streams.messages.outputs import Event, Output, Solution

# Events that are about the input, which whoever made the files should hear of.
_WARNINGS = (
    "refused",
    "duplicate",
    "late",
    "wild_time",
    "time_reset",
    "internal_error",
    "doppler_sign",
    "receiver_fix",
    "time_tags",
)
# Events whose every different message is a line of the summary.
_REPEATED_LINES = ("base", "products")
_MAX_REPEATED = 8  # of each kind
_MAX_REASONS = 100
_NUMBER = re.compile(r"\d[\d.]*")
_NEARLY_ALL = 0.9
_SHOWN_STATES = 12


class Summary:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._statuses: Counter[str] = Counter()
        self._events: Counter[str] = Counter()
        self._first_warnings: dict[str, str] = {}
        self._reasons: Counter[str] = Counter()
        self._fixes: Counter[str] = Counter()
        self._fix_reasons: Counter[str] = Counter()
        self._repeated: dict[str, list[str]] = {kind: [] for kind in _REPEATED_LINES}
        self._unused_systems: dict[str, str] = {}  # why, by name
        self._used_systems: set[str] = set()
        self._first: Solution | None = None
        self._last: Solution | None = None
        self._last_solved: Solution | None = None

    @property
    def epochs(self) -> int:
        return self._statuses.total()

    def add(self, output: Output) -> None:
        if isinstance(output, Solution):
            self._statuses[output.status] += 1
            self._first, self._last = self._first or output, output
            if output.x is not None:
                self._last_solved = output
            elif output.reason:
                _count_reason(self._reasons, output.reason)
            if output.fix:
                self._fixes[output.fix] += 1
            if output.fix_reason:
                _count_reason(self._fix_reasons, output.fix_reason)
        elif isinstance(output, Event):
            self._events[output.kind] += 1
            if output.kind in _WARNINGS and output.kind not in self._first_warnings:
                self._first_warnings[output.kind] = f"{self._inputs.place}: {output.kind}: {output.message}"
            said = self._repeated.get(output.kind)
            if said is not None and output.message not in said and len(said) < _MAX_REPEATED:
                said.append(output.message)
            if output.kind == "unused_system":
                self._unused_systems[output.message.partition(" ")[0]] = output.message
            elif output.kind == "system_used":  # as when a raw log's orbits have arrived
                self._used_systems.add(output.message.partition(" ")[0])

    def lines(self) -> list[str]:
        if self._first is None or self._last is None:
            return []
        span = f" from {self._first.utc} to {self._last.utc}" if self._first.utc and self._last.utc else ""
        lines = [f"{self.epochs} epoch{'s' * (self.epochs != 1)}{span}: {_counts(self._statuses)}"]
        lines += self._fix_lines()
        lines += [f"{kind}: {message}" for kind in _REPEATED_LINES for message in self._repeated[kind]]
        caveats = dict.fromkeys(text for each in self._inputs.measurements for text in each.caveats)
        lines += [f"note: {text}" for text in caveats]
        if self._events:
            lines.append(f"events: {_counts(self._events)}")
        return lines + ([_estimate(self._last_solved)] if self._last_solved else [])

    def _fix_lines(self) -> list[str]:
        """Nothing for a receiver that was never meant to have corrections."""
        if not self._fix_reasons and self._fixes.keys() <= {"single"}:
            return []
        shares = (f"{count} {fix} ({count / self.epochs:.1%})" for fix, count in self._fixes.most_common())
        lines = [f"fix: {', '.join(shares) or 'none'}"]
        for reason, count in self._fix_reasons.most_common(1):
            lines.append(f"no better fix in {count} epoch{'s' * (count != 1)}: {reason}")
        return lines

    def warnings(self) -> list[str]:
        warnings = self._inputs.notes()
        warnings += [why for name, why in self._unused_systems.items() if name not in self._used_systems]
        for kind, text in self._first_warnings.items():
            warnings.append(text + (f" (and {more} more)" if (more := self._events[kind] - 1) else ""))
        waiting = self._statuses["waiting"]
        if waiting > self.epochs / 2 and self._reasons and self.failure() is None:
            warnings.append(f"{waiting} of {self.epochs} epochs have no solution: {self._reason()}")
        return warnings

    def failure(self) -> str | None:
        """Why nothing came of the replay. Linear rows that are still too few are a result, not a failure."""
        if self._first is None or self._last is None:
            return f"no epoch was solved: {next(iter(self._first_warnings.values()), 'the input has none')}"
        if self._events["receiver_fix"] > _NEARLY_ALL * (self.epochs - self._statuses["waiting"]):
            return self._first_warnings["receiver_fix"]
        if self._last_solved is not None or self._first.week is UNSET:
            return None
        return f"no epoch has a solution: {self._reason()}{self._navigation(self._first, self._last)}"

    def _reason(self) -> str:
        return self._reasons.most_common(1)[0][0] if self._reasons else "there are too few observations"

    def _navigation(self, first: Solution, last: Solution) -> str:
        start, end = ((each.week or 0) * WEEK_S + (each.tow or 0.0) for each in (first, last))
        files = [each for each in self._inputs.navigation if each.end < math.inf]
        if any(each.start <= end and start <= each.end for each in files):
            return ""
        if files:
            covered = (
                f"{_clock(min(each.start for each in files))} to {_clock(max(each.end for each in files))}"
            )
            return (
                f". The navigation files have no ephemerides for {_clock(start)}; they cover {covered}: "
                "give that day's"
            )
        if "ephemeri" in self._reason():
            return f". Add a navigation file for {_clock(start)}"
        return ""


def _count_reason(reasons: Counter[str], reason: str) -> None:
    """Reasons that differ only in their numbers count as the first of them."""
    if reason not in reasons:
        words = _NUMBER.sub("", reason)
        reason = next((known for known in reasons if _NUMBER.sub("", known) == words), reason)
    if reason in reasons or len(reasons) < _MAX_REASONS:
        reasons[reason] += 1


def _clock(seconds: float) -> dt.datetime:
    return to_calendar(0, round(seconds))


def _counts(counter: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counter.most_common())


def _estimate(solution: Solution) -> str:
    if solution.lat_deg is not UNSET:
        degrees, metres = (".9f", ".3f") if solution.fix in ("float", "fixed", "precise") else (".7f", ".2f")
        return (
            f"last position: {solution.lat_deg:{degrees}}, {solution.lon_deg:{degrees}}, "
            f"{solution.height_m:{metres}} m; "
            f"95% ellipse {solution.ellipse_major_m:{metres}} by {solution.ellipse_minor_m:{metres}} m"
        )
    variances = (row[i] for i, row in enumerate(solution.covariance or []))
    states = [
        f"{name} = {value:.10g} +/- {math.sqrt(max(variance, 0)):.3g}"
        for name, value, variance in zip(solution.names, solution.x or [], variances, strict=False)
    ]
    factor = "" if solution.variance_factor is None else f"; variance factor {solution.variance_factor:.4g}"
    return (
        f"last estimate: {', '.join(states[:_SHOWN_STATES])}{', ...' * (len(states) > _SHOWN_STATES)}{factor}"
    )
