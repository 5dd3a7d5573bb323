"""A log's lines as epochs."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.formats.android.measurements import SECOND_NS, Observation, Unusable, observe
from recursive_lsq.formats.android.rows import HEADER, RAW, Columns, Row
from recursive_lsq.formats.files.skipped import Skipped
from recursive_lsq.gnss.core.observations import OBSERVATION, SLIP, Epoch
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.streams.messages.inputs import MAX_OBSERVATIONS, Message

_MAX_CLOCK_ERROR_NS = 1_000_000
_WEEKS = range(1800, 10000)  # from 2014, before the first phone with raw measurements
_RAW_FIELDS = 29  # in the oldest logs
_OTHER_RECORD = re.compile(r"[\s\"']*(#|,|[A-Za-z]+[\"' ]*,)")


def looks_android(head: str) -> bool:
    """Whether the start of a text file has GnssLogger's `Raw` header, or one of its lines."""
    return any(
        HEADER.match(line) or ((raw := RAW.match(line)) and line.count(raw[1]) >= _RAW_FIELDS - 1)
        for line in head.splitlines()
    )


class AndroidReader:
    """Reads one log.

    The phone corrects its estimate of GPS time every epoch, but not its Doppler and phase. To keep the three
    on one clock, the first estimate is kept until the clock is discontinuous or a millisecond off.
    """

    def __init__(self) -> None:
        self._skipped = Skipped()
        self._bias_ns = 0
        self._discontinuities: int | None = None
        self._with_phase: set[tuple[int, int]] | None = None  # the signals of the last epoch
        self._epochs = 0

    def read(self, lines: Iterable[str]) -> Iterator[Message]:
        for _, rows in itertools.groupby(self._rows(lines), lambda numbered: numbered[1].time_ns):
            if epoch := self._epoch(rows):
                self._epochs += 1
                yield epoch

    def notes(self) -> list[str]:
        advice = "no usable Raw lines: log with GnssLogger's measurements switched on, under open sky"
        return self._skipped.notes() + ([] if self._epochs else [advice])

    def _rows(self, lines: Iterable[str]) -> Iterator[tuple[int, Row]]:
        columns = Columns()
        for number, line in enumerate(lines, 1):
            try:
                if header := HEADER.match(line):
                    columns = Columns(header)
                elif raw := RAW.match(line):
                    yield number, columns.read(line.rstrip("\r\n"), raw[1])
                elif line.count(",") >= _RAW_FIELDS - 1 and not _OTHER_RECORD.match(line):
                    raise ValueError(f"it begins with {line.partition(',')[0][:30]!r}")
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
            except ValueError as error:
                self._skipped.add("unreadable Raw line(s)", number, str(error))

    def _epoch(self, rows: Iterable[tuple[int, Row]]) -> Epoch | None:
        observations: dict[tuple[int, int], Observation] = {}
        gps_ns = None
        for number, row in rows:
            try:
                gps_ns = gps_ns or self._gps_ns(row)
                observation = observe(row, gps_ns)
                if observation[:2] in observations or len(observations) >= MAX_OBSERVATIONS:
                    raise Unusable("repeated measurement(s)")
                observations[observation[:2]] = observation
            except Unusable as cause:
                self._skipped.add(str(cause), number)
        if gps_ns is None or not observations:
            return None
        week, tow_ns = divmod(gps_ns, WEEK_S * SECOND_NS)
        epoch = Epoch(week, tow_ns / SECOND_NS, np.array(sorted(observations.values()), OBSERVATION))
        self._flag_new_phases(epoch)
        return epoch

    def _gps_ns(self, row: Row) -> int:
        bias_ns = row.full_bias_ns
        if bias_ns is None or (row.time_ns - bias_ns) // (WEEK_S * SECOND_NS) not in _WEEKS:
            raise Unusable("measurement(s) from before the phone knew GPS time")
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
