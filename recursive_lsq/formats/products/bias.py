"""Bias-SINEX: the satellites' code and phase biases.

An observation is its true value plus its bias. Differential code biases become observable-specific ones under
the IGS convention that the ionosphere-free combination of the clock's two signals has none.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.formats.files.text import byte_lines
from recursive_lsq.formats.products.contents import Contents, quoted, satellite_of, time_scale
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, carrier_hz, satellite_name, signal_id
from recursive_lsq.gnss.core.time import DAY_S, WEEK_S, from_calendar
from recursive_lsq.gnss.precise.products import MAX_BIAS_M, MAX_SIGNALS, OPEN_END_S, SignalBiases

_RECORD = re.compile(
    rb"\s*(?P<kind>OSB|DSB|DCB)\s+(?:[A-Z](?:\d{3})?\s+)?(?P<sat>[A-Z]\d\d)\s+(?P<first>[CL][1-9][A-Z])\s+"
    rb"(?:(?P<second>[CL][1-9][A-Z])\s+)?(?P<start>\d{2,4}:\d{3}:\d{5})\s+(?P<end>\d{2,4}:\d{3}:\d{5})\s+"
    rb"(?P<unit>ns|cyc)\s+(?P<value>[-+.\dE]+)(?:\s+\S+\s+(?P<slope>[-+.\dE]+))?(?!\S)",
    re.IGNORECASE,
)
# Biases of stations, and between systems, are not the satellites'.
_NOT_OF_A_SATELLITE = re.compile(rb"\s*(ISB\s|(OSB|DSB|DCB)(\s+[A-Z]\d{0,3}){0,2}\s+\w{4,9}\s+[CL]\d)")
_CLOCK_SIGNALS = {
    "G": [("1W", "2W")],
    "R": [("1P", "2P"), ("1C", "2C")],
    "E": [("1C", "5Q"), ("1X", "5X")],
    "C": [("2I", "6I")],
    "J": [("1C", "2L"), ("1X", "2X")],
}


@dataclass
class _Group:
    """The biases (m) of one satellite that share their period."""

    line: int
    code: dict[str, float] = field(default_factory=dict)
    phase: dict[str, float] = field(default_factory=dict)
    differences: dict[tuple[str, str], float] = field(default_factory=dict)


def read_biases(blocks: Iterable[bytes], product: str) -> Contents:
    """The satellites' biases, in order of the time from which they hold."""
    return _BiasReader().read(blocks, product)


class _BiasReader:
    def __init__(self) -> None:
        self._skipped = Skipped()
        self._groups: dict[tuple[float, float, int], _Group] = {}
        self._scale = time_scale(b"G", 0)
        self._antennas_applied = False

    def read(self, blocks: Iterable[bytes], product: str) -> Contents:
        inside = False
        held: tuple[int, bytes] | None = None  # a record counts once a line follows, as it may be cut short
        for number, line in enumerate(byte_lines(blocks), 1):
            if held is not None:
                self._record(*held)
            held, text = None, line[:200].strip()
            if text.startswith((b"+", b"-")):
                inside = text.startswith(b"+BIAS/SOLUTION")
            elif not inside:
                self._keyword(number, text.split())
            elif text and not text.startswith((b"*", b"%")):
                held = number, text
        biases = self._biases(product)
        notes = self._skipped.notes()
        if not biases:
            raise InputError("; ".join(["the Bias-SINEX file holds no usable bias of a satellite", *notes]))
        if inside:
            notes.append("it ends among its biases, so it may have been cut short")
        return Contents(biases=biases, notes=notes)

    def _keyword(self, number: int, words: list[bytes]) -> None:
        if len(words) != 2:
            return
        if words[0] == b"TIME_SYSTEM":
            self._scale = time_scale(words[1], number)
        elif words[0] == b"APC_MODEL":
            self._antennas_applied = words[1].upper() != b"NONE"
        elif words[0].endswith(b"SATELLITE_ANTENNA_PCC_APPLIED_TO_MW_LC"):
            self._antennas_applied = words[1].upper() == b"YES"

    def _record(self, number: int, text: bytes) -> None:
        try:
            if record := _RECORD.match(text.upper()):
                self._add(number, record)
            elif not _NOT_OF_A_SATELLITE.match(text):
                raise ValueError(f"{quoted(text)} is no bias")
        except ValueError as error:
            self._skipped.add("unusable record(s)", number, str(error))

    def _add(self, number: int, record: re.Match[bytes]) -> None:
        sat, signal = satellite_of(record["sat"]), record["first"][1:].decode()
        if record["slope"] and float(record["slope"]):
            raise ValueError("biases with a slope are not read")
        per_second = 1e9 if record["unit"] == b"NS" else carrier_hz(sat, signal_id(signal))
        metres = float(record["value"]) * SPEED_OF_LIGHT_MPS / per_second
        if not abs(metres) <= MAX_BIAS_M / MAX_SIGNALS:  # so that sums of differences stay in bounds
            raise ValueError(f"{quoted(record['value'])} {quoted(record['unit'])} is no possible bias")
        if (record["kind"] == b"OSB") != (record["second"] is None):
            raise ValueError("an OSB names one observable, and a DSB two")
        period = self._time(record["start"], -OPEN_END_S), self._time(record["end"], OPEN_END_S)
        group = self._groups.setdefault((*period, sat), _Group(number))
        if record["second"] is None:
            (group.code if record["first"].startswith(b"C") else group.phase)[signal] = metres
        elif record["first"].startswith(b"C") and record["second"].startswith(b"C"):
            group.differences[signal, record["second"][1:].decode()] = metres

    def _time(self, text: bytes, open_end: float) -> float:
        year, day, second = map(int, text.split(b":"))
        if not day:
            return open_end
        if year < 100:
            year += 2000 if year <= 50 else 1900
        if day > 366 or second > DAY_S or year < 1980:
            raise ValueError(f"{quoted(text)} is no year, day and second")
        week, tow = from_calendar(year, 1, 1)
        return min(self._scale(week * WEEK_S + tow + (day - 1) * DAY_S + second), OPEN_END_S)

    def _biases(self, product: str) -> list[SignalBiases]:
        biases = []
        for (start, end, sat), group in sorted(self._groups.items()):
            code = _observable_specific(sat, group.differences) | group.code
            if group.differences and not code:
                self._skipped.add("set(s) of differential biases without the clock's two signals", group.line)
            if code or group.phase:
                biases.append(
                    SignalBiases(
                        product=product,
                        sat=satellite_name(sat),
                        valid_from_s=start,
                        valid_until_s=end,
                        code_m=_rounded(code),
                        phase_m=_rounded(group.phase),
                        antennas_applied=self._antennas_applied,
                    )
                )
        return biases


def _rounded(biases: dict[str, float]) -> dict[str, float]:
    possible = [signal for signal in sorted(biases) if abs(biases[signal]) <= MAX_BIAS_M]
    return {signal: round(biases[signal], 6) for signal in possible[:MAX_SIGNALS]}


def _observable_specific(sat: int, differences: dict[tuple[str, str], float]) -> dict[str, float]:
    """The bias of each signal that the differences tie to a pair of the clock's signals."""
    links: dict[str, dict[str, float]] = defaultdict(dict)
    for (first, second), metres in differences.items():
        links[first][second], links[second][first] = -metres, metres
    biases: dict[str, float] = {}
    for first, second in _CLOCK_SIGNALS.get(satellite_name(sat)[0], []):
        relative, reached = {first: 0.0}, [first]
        for signal in reached:
            for other, step in links[signal].items():
                if other not in relative:
                    relative[other] = relative[signal] + step
                    reached.append(other)
        if second in relative:
            ratio = (carrier_hz(sat, signal_id(first), 0) / carrier_hz(sat, signal_id(second), 0)) ** 2
            shift = relative[second] / (ratio - 1)
            biases = {signal: metres + shift for signal, metres in relative.items()} | biases
    return biases
