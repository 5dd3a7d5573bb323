"""What is remembered of a receiver's signals from one epoch to the next."""

from collections import Counter
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.observations import SLIP, Epoch
from recursive_lsq.gnss.core.signals import (
    BAND_HZ,
    BAND_STRIDE,
    GLONASS_CHANNEL_STEP_HZ,
    SYSTEM_STRIDE,
    signal_id,
)
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.streams.messages.inputs import MAX_OBSERVATIONS

# What a caller knows of a signal's unbroken tracking. `state` is anything that shifts the phase by changing.
LOCK = np.dtype([("least_ms", np.int32), ("most_ms", np.int32), ("state", np.int8)])
FOREVER_MS = 2**31 - 1
_REMEMBERED = np.dtype([("key", "<i4"), ("least_ms", "<i4"), ("state", "i1")])
_SIGNAL_STRIDE = 10 * BAND_STRIDE
_MEMORY_MS = 600_000  # a signal that has been missing for longer counts as a new one
_CLOCK_STEP_MS = 5  # by which a receiver's time tags may run ahead of its lock times


class Tracked(NamedTuple):
    observations: NDArray[np.void]  # of OBSERVATION
    locks: NDArray[np.void]  # of LOCK, one for each


def signal_table(names: str, size: int) -> NDArray[np.int16]:
    """Signal ids by a format's own numbers, from text such as `2:1C 3:1P`; 0 where there is none."""
    table = np.zeros(size, np.int16)
    for item in names.split():
        number, name = item.split(":")
        table[int(number)] = signal_id(name)
    return table


def frequencies_hz(rows: NDArray[np.void], channels: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """Carrier frequencies, given each row's GLONASS channel: 0 for other systems, NaN where unknown."""
    band = rows["signal"] // BAND_STRIDE
    step = GLONASS_CHANNEL_STEP_HZ[band]
    frequencies: NDArray[np.float64] = BAND_HZ[rows["sat"] // SYSTEM_STRIDE, band]
    return frequencies + np.where(step > 0, step * channels, 0.0)


class Locks(msgspec.Struct):
    """Turns lock times into slip flags.

    A phase is continuous if its lock time has not fallen, and surely reaches back to when the signal was last
    given (RTCM 10403.3, the rule for DF402). So a lost message does not cost its signals their ambiguities.
    """

    time: float | None = None
    previous: bytes = b""  # of _REMEMBERED in the order of keys: the signals that last had a phase
    missing_ms: bytes = b""  # an int32 for each of them: how long before `time` that was

    def epoch(self, week: int, tow: float, tracked: Tracked, skipped: Counter[str]) -> Epoch | None:
        """The epoch, in order of satellite and signal. Of a signal given twice, the first row counts."""
        rows, locks = tracked
        measured = ~(
            np.isnan(rows["pseudorange_m"]) & np.isnan(rows["doppler_hz"]) & np.isnan(rows["phase_cycles"])
        )
        usable = np.flatnonzero(measured & (rows["signal"] > 0))
        if unknown := int(np.count_nonzero(measured)) - len(usable):
            skipped["measurement(s) of an unknown satellite or signal"] += unknown
        keys, first = np.unique((rows["sat"] * _SIGNAL_STRIDE + rows["signal"])[usable], return_index=True)
        if not len(keys):
            return None
        chosen = usable[first[:MAX_OBSERVATIONS]]
        rows, locks = rows.take(chosen), locks.take(chosen)
        with_phase = np.flatnonzero(~np.isnan(rows["phase_cycles"]))
        slipped = self._slipped(week * WEEK_S + tow, keys, with_phase, locks.take(with_phase))
        rows["flags"][with_phase[slipped]] |= SLIP
        return Epoch(week, tow, rows)

    def _slipped(
        self, time: float, all_keys: NDArray[np.int32], with_phase: NDArray[np.intp], locks: NDArray[np.void]
    ) -> NDArray[np.bool_]:
        keys, before = all_keys[with_phase], np.frombuffer(self.previous, _REMEMBERED)
        slipped: NDArray[np.bool_] = np.full(len(keys), self.time is not None)
        remembered, missing_ms = np.empty(len(keys), _REMEMBERED), np.zeros(len(keys), "<i4")
        remembered["key"] = keys
        remembered["least_ms"] = locks["least_ms"]
        remembered["state"] = locks["state"]
        if self.time is not None and len(before):
            gap_ms = np.full(len(before), round(abs(time - self.time) * 1000))
            if self.missing_ms:
                gap_ms += np.frombuffer(self.missing_ms, "<i4")
            index = np.searchsorted(before["key"], keys)
            same = before.take(index, mode="clip")
            slipped = (
                (same["key"] != keys)
                | (same["state"] != locks["state"])
                | (same["least_ms"] > locks["most_ms"])
                | (locks["least_ms"] < gap_ms.take(index, mode="clip") - _CLOCK_STEP_MS)
            )
            # A signal that is given without its phase has lost it, whatever its lock time says later.
            absent = all_keys.take(np.searchsorted(all_keys, before["key"]), mode="clip") != before["key"]
            if len(kept := np.flatnonzero(absent & (gap_ms < _MEMORY_MS))[:MAX_OBSERVATIONS]):
                remembered = np.frombuffer(remembered.tobytes() + before.take(kept).tobytes(), _REMEMBERED)
                order = np.argsort(remembered["key"])
                remembered = remembered.take(order)
                missing_ms = np.concatenate([missing_ms, gap_ms[kept]])[order].astype("<i4")
        self.time, self.previous, self.missing_ms = time, remembered.tobytes(), missing_ms.tobytes()
        return slipped
