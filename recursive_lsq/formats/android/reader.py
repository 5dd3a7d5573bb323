"""A log's lines as epochs."""

import math
import re
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.formats.advice import leap_seconds_note
from recursive_lsq.formats.android.measurements import (
    SECOND_NS,
    Observation,
    Unusable,
    observe,
    satellite_state,
    stated_leap_seconds,
)
from recursive_lsq.formats.android.rows import HEADER, RAW, TABLE_HEADER, Columns, RawMeasurement
from recursive_lsq.formats.files.pauses import EpochGrouper, Pause
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.gnss.core.observations import OBSERVATION, SATELLITE_STATE_COLUMNS, SLIP, Epoch
from recursive_lsq.gnss.core.time import WEEK_S, utc_text
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar
from recursive_lsq.streams.messages.inputs import MAX_OBSERVATIONS, EphemerisMessage, Message

_MAX_CLOCK_ERROR_NS = 1_000_000
_WEEKS = range(1800, 10000)  # from 2014, before the first phone with raw measurements
_ERA_WEEKS = 1024  # after which the satellites' count of weeks starts again
_GPS = 1  # its ConstellationType
_RAW_FIELDS = 29  # in the oldest logs
_DIGIT = re.compile(r"\d")
_OTHER_RECORD = re.compile(r"[\s\"']*(#|,|[A-Za-z]+[\"' ]*,)")


def looks_android(head: str) -> bool:
    """Whether the start of a text file has one of GnssLogger's `Raw` lines, or their headings."""
    return any(
        HEADER.match(line)
        or TABLE_HEADER.match(line)
        or ((raw := RAW.match(line)) and line.count(raw[1]) >= _RAW_FIELDS - 1)
        for line in head.splitlines()
    )


class AndroidReader:
    """Reads one log.

    The phone corrects its estimate of GPS time every epoch, but not its Doppler and phase. To keep the three
    on one clock, the first estimate is kept until the clock is discontinuous or a millisecond off.
    """

    def __init__(self) -> None:
        self._skipped = Skipped()
        self._grouper = EpochGrouper()
        self._bias_ns = 0
        self._discontinuities: int | None = None
        self._with_phase: set[tuple[int, int]] | None = None  # the signals of the last epoch
        self._epochs = 0
        self._notes: dict[str, str] = {}  # by subject
        self._klobuchar: tuple[float, ...] = ()

    def read(self, lines: Iterable[str | Pause]) -> Iterator[Message]:
        given: tuple[float, ...] = ()
        for rows in self._grouper.groups(self._rows(lines)):
            if epoch := self._epoch(rows):
                self._epochs += 1
                if self._klobuchar != given:
                    yield from _ionosphere(given := self._klobuchar)
                yield epoch

    def notes(self) -> list[str]:
        advice = "no usable Raw lines: log with GnssLogger's measurements switched on, under open sky"
        notes = [*self._notes.values(), *self._grouper.notes, *self._skipped.notes()]
        return notes if self._epochs else [*notes, advice]

    def _rows(self, lines: Iterable[str | Pause]) -> Iterator[tuple[int, int, RawMeasurement] | Pause]:
        columns, table, number = Columns(), None, 0
        for line in lines:
            if isinstance(line, Pause):
                yield line
                continue
            number += 1
            try:
                if header := HEADER.match(line):
                    columns, table = Columns(header), None
                elif raw := RAW.match(line):
                    row = columns.read(line.rstrip("\r\n"), raw[1])
                    yield number, row.time_ns, row
                elif header := TABLE_HEADER.match(line):
                    columns, table = Columns(header), header
                elif table and _DIGIT.search(line) and not line.lstrip().startswith("#"):
                    row = columns.read(line.rstrip("\r\n"), table[1])
                    yield number, row.time_ns, row
                elif line.count(",") >= _RAW_FIELDS - 1 and not _OTHER_RECORD.match(line):
                    raise ValueError(f"it begins with {line.partition(',')[0][:30]!r}")
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
            except ValueError as error:
                self._skipped.add("unreadable Raw line(s)", number, str(error))

    def _epoch(self, rows: Iterable[tuple[int, int, RawMeasurement]]) -> Epoch | None:
        observations: dict[tuple[int, int], Observation] = {}
        states: dict[tuple[int, int], list[float]] = {}
        gps_ns = leaps = None
        for number, _, row in rows:
            try:
                gps_ns = gps_ns or self._gps_ns(row)
                observation = observe(row, gps_ns)
                if observation[:2] in observations or len(observations) >= MAX_OBSERVATIONS:
                    raise Unusable("repeated measurement(s)")
                observations[observation[:2]] = observation
                if state := satellite_state(row):
                    states[observation[:2]] = state
                if row.constellation == _GPS and any(row.klobuchar):
                    self._klobuchar = row.klobuchar
                leaps = leaps or stated_leap_seconds(row, gps_ns)
            except Unusable as cause:
                self._skipped.add(str(cause), number)
        if gps_ns is None or not observations:
            return None
        week, tow_ns = divmod(gps_ns, WEEK_S * SECOND_NS)
        epoch = Epoch(week, tow_ns / SECOND_NS, np.array(sorted(observations.values()), OBSERVATION))
        if states:
            absent = [math.nan] * SATELLITE_STATE_COLUMNS
            epoch.satellite_states = np.array([states.get(signal, absent) for signal in sorted(observations)])
        if leaps is not None:
            epoch.leap_seconds, self._notes["leap seconds"] = leaps, leap_seconds_note(leaps)
        self._flag_new_phases(epoch)
        return epoch

    def _gps_ns(self, row: RawMeasurement) -> int:
        bias_ns = row.full_bias_ns
        week = 0 if bias_ns is None else (row.time_ns - bias_ns) // (WEEK_S * SECOND_NS)
        if bias_ns is None or not _WEEKS.start - _ERA_WEEKS <= week < _WEEKS.stop:
            raise Unusable("measurement(s) from before the phone knew GPS time")
        if week not in _WEEKS:
            bias_ns -= _ERA_WEEKS * WEEK_S * SECOND_NS
            logged, meant = (
                utc_text(0, (row.time_ns - ns) / SECOND_NS)[:10] for ns in (row.full_bias_ns or 0, bias_ns)
            )
            self._notes.setdefault(
                "week",
                f"FullBiasNanos gives {logged}, so the phone has missed a GPS week rollover: "
                f"{_ERA_WEEKS} weeks were added, to give {meant}. If that is wrong, correct FullBiasNanos",
            )
        if row.discontinuities != self._discontinuities or abs(bias_ns - self._bias_ns) > _MAX_CLOCK_ERROR_NS:
            self._bias_ns, self._discontinuities = bias_ns, row.discontinuities
            if self._with_phase:
                self._with_phase.clear()
        return row.time_ns - self._bias_ns

    def _flag_new_phases(self, epoch: Epoch) -> None:
        """A phase is continuous only if the last epoch had it too, on the same clock."""
        rows = epoch.observations
        indices = np.flatnonzero(~np.isnan(rows["phase_cycles"]))
        signals = list(zip(rows["sat"][indices].tolist(), rows["signal"][indices].tolist(), strict=True))
        if self._with_phase is not None:
            rows["flags"][indices[[signal not in self._with_phase for signal in signals]]] |= SLIP
        self._with_phase = set(signals)


def _ionosphere(values: tuple[float, ...]) -> list[EphemerisMessage]:
    """GPS's coefficients, unless they are impossible."""
    try:
        model = msgspec.convert({"system": "G", "alpha": values[:4], "beta": values[4:]}, Klobuchar)
    except msgspec.ValidationError:
        return []
    return [EphemerisMessage(ionosphere=[model])]
