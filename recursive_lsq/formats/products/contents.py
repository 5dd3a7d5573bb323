"""What the readers of product files return, and the fields that they have in common."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, SYSTEMS
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, WEEK_S, from_calendar, from_utc
from recursive_lsq.gnss.precise.products import MAX_INTERVAL_S, Antenna, SignalBiases

# `broken` marks a manoeuvre or a clock jump since the previous sample. Times are GPS seconds since 1980.
_COMMON: list[Any] = [("time", "f8"), ("sat", "i4"), ("broken", "?"), ("predicted", "?")]
ORBIT_ROW = np.dtype([*_COMMON, ("position_m", "f8", (3,)), ("sigma_m", "f8")])
CLOCK_ROW = np.dtype([*_COMMON, ("offset_s", "f8")])
MAX_CLOCK_OFFSET_S = 0.1

TimeScale = Callable[[float], float]

_SATELLITE = re.compile(rb"([GRECJSI ])([ 0-9][0-9])")
_TAI_OFFSET_S = 19
_OFFSETS_S = {
    **dict.fromkeys(("", "CCC", "G", "GPS", "E", "GAL", "J", "QZS", "I", "IRN"), 0),
    **dict.fromkeys(("C", "BDT", "BDS"), BEIDOU_OFFSET_S),
    "TAI": -_TAI_OFFSET_S,
}


@dataclass
class Contents:
    """One file's products. The rows are in order of time, and then of satellite."""

    orbits: NDArray[np.void] = field(default_factory=lambda: np.empty(0, ORBIT_ROW))
    clocks: NDArray[np.void] = field(default_factory=lambda: np.empty(0, CLOCK_ROW))
    biases: list[SignalBiases] = field(default_factory=list)
    satellite_antennas: list[Antenna] = field(default_factory=list)
    receiver_antennas: set[str] = field(default_factory=set)  # their keys; they are read on demand
    antenna_model: str = ""  # with which the orbits were computed
    notes: list[str] = field(default_factory=list)


def in_order(rows: NDArray[np.void]) -> NDArray[np.void]:
    """Rows sorted by time and satellite. Of repeated ones, the first is kept."""
    time_steps, sat_steps = np.diff(rows["time"]), np.diff(rows["sat"])
    if ((time_steps > 0) | ((time_steps == 0) & (sat_steps > 0))).all():
        return rows
    rows = rows.take(np.lexsort((rows["sat"], rows["time"])))
    new = (np.diff(rows["time"]) != 0) | (np.diff(rows["sat"]) != 0)
    return rows if new.all() else rows[np.concatenate([[True], new])]


def sample_interval(rows: NDArray[np.void]) -> float:
    """The usual spacing (s) of sorted rows' times."""
    steps = np.diff(rows["time"])
    steps = np.sort(steps[steps > 0])
    return min(float(steps[(len(steps) - 1) // 2]), MAX_INTERVAL_S) if len(steps) else MAX_INTERVAL_S


def satellite_of(name: bytes) -> int:
    """The identifier of a three-character name. A blank system letter means GPS, as in old files."""
    match = _SATELLITE.fullmatch(name.upper())
    if not match or not int(match[2]):
        raise ValueError(f"{quoted(name)} is no satellite")
    return SYSTEMS.index(match[1].decode().strip() or "G") * SYSTEM_STRIDE + int(match[2])


def calendar_seconds(text: bytes) -> float:
    """Seconds since 1980 of a year, month, day, hour, minute and second, in their own time scale."""
    try:
        *whole, last = text.split()
        year, month, day, hour, minute = map(int, whole)
        second = float(last)
        if 1970 <= year <= 2170 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 61:
            week, tow = from_calendar(year, month, day, hour, minute, second)
            return week * WEEK_S + tow
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{quoted(text)} is no date and time")


def sample_time(text: bytes, scale: TimeScale) -> float:
    """GPS seconds since 1980 of a sample's date and time."""
    if (time := scale(calendar_seconds(text))) < 0:
        raise ValueError(f"{quoted(text)} is before GPS time began")
    return time


def time_scale(name: bytes, line: int) -> TimeScale:
    """The function that turns seconds since 1980 in the named time system into GPS time."""
    system = name.strip().upper().decode("ascii", "replace")
    if system == "UTC":
        return _from_utc
    if system not in _OFFSETS_S:
        raise InputError(f"line {line}: time system {quoted(name)} is not read: use a product in GPS time")
    offset = _OFFSETS_S[system]
    return lambda seconds: seconds + offset


def _from_utc(seconds: float) -> float:
    week, tow = from_utc(0, seconds)
    return week * WEEK_S + tow


def quoted(text: bytes) -> str:
    """A field, as an error shows it."""
    return repr(text.strip()[:40].decode("ascii", "replace"))
