"""Noticing that a live source's bytes have stopped giving epochs."""

import re
from collections.abc import Callable

from recursive_lsq.feed.outgoing import OutgoingMessage
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch

# Input has lapsed after so much of it, or so long a time of it, without an epoch.
LAPSE_BYTES, LAPSE_S = 1 << 14, 10.0
FIRST_LAPSE_BYTES, FIRST_LAPSE_S = 1 << 16, 75.0  # before the first, which may wait a minute for its week
_INTERVALS = 3  # a slow source is given this many of its own
_SENTENCE = re.compile(rb"\$[GB][A-Z]{4},")
_MANY_SENTENCES = 10
_REMEDY = (
    "it must send RTCM MSM, UBX-RXM-RAWX or SBF MeasEpoch."
    " A receiver that restarts forgets settings that were not saved"
)


class EpochWatch:
    """`report` is told when the epochs lapse and when they return. `notes` says why none has come yet."""

    def __init__(self, report: Callable[[str], None], notes: Callable[[], list[str]]) -> None:
        self._report, self._notes = report, notes
        self._has_epochs = False
        self._limit_bytes, self._limit_s = FIRST_LAPSE_BYTES, FIRST_LAPSE_S
        self._bytes = self._sentences = 0  # since the last epoch
        self._since: float | None = None
        self.lapse = ""  # what was reported, while it lasts

    def observe(self, data: bytes, messages: list[OutgoingMessage], now: float) -> None:
        """Take some bytes, the messages that they completed, and the time of their arrival in seconds."""
        self._since = now if self._since is None else self._since
        decoded = [each.message for each in messages if each.message is not None]
        if any(isinstance(message, Epoch | BaseEpoch) for message in decoded):
            self._note_epoch(now - self._since)
            self._since, self._bytes, self._sentences = now, 0, 0
            return
        if decoded and not self._has_epochs:  # a source of orbits, corrections or linear rows
            self._since, self._bytes, self._sentences = now, 0, 0
            return
        self._bytes += len(data)
        self._sentences += len(_SENTENCE.findall(data))
        overdue = self._bytes >= self._limit_bytes or (
            self._bytes > len(data) and now - self._since > self._limit_s
        )
        if overdue and not self.lapse:
            self.lapse = self._cause()
            self._report(self.lapse)

    def _note_epoch(self, interval_s: float) -> None:
        is_regular = self._has_epochs and not self.lapse
        if self.lapse:
            self._report("observations are coming" + " again" * self._has_epochs)
        self._limit_bytes = max(LAPSE_BYTES, _INTERVALS * self._bytes * is_regular)
        self._limit_s = max(LAPSE_S, _INTERVALS * interval_s) if is_regular else self._limit_s
        self._has_epochs, self.lapse = True, ""

    def _cause(self) -> str:
        if not self._has_epochs:
            return "; ".join(self._notes()) or "waiting for the data to give their week"
        if self._sentences >= _MANY_SENTENCES:
            return f"the observations have stopped, and the receiver sends only NMEA: {_REMEDY}"
        return f"the observations have stopped, though bytes keep coming: {_REMEDY}"
