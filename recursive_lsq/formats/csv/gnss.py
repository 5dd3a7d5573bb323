"""Rows of GNSS observations, one signal each, as epochs."""

import functools
import re
from collections.abc import Callable
from typing import Any

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.formats.csv.cells import is_missing, is_number
from recursive_lsq.formats.csv.table import CsvTable
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.formats.spelling import plain, suggestion
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import satellite_id, signal_id
from recursive_lsq.gnss.core.time import WEEK_S, from_calendar, from_utc, normalise
from recursive_lsq.streams.messages.inputs import MAX_OBSERVATIONS, EpochMessage, Observation, to_epoch

# Each column's own name, and the others that it goes by.
COLUMNS = {
    "week": ("gps_week",),
    "tow": ("tow_s", "gps_tow", "sow", "seconds_of_week", "time_of_week"),
    "gps_time": ("gpst",),
    "utc": ("utc_time", "time_utc"),
    "time": ("datetime", "timestamp", "date"),
    "sat": ("satellite", "sv", "prn", "sat_id", "svid"),
    "system": ("constellation", "gnss"),
    "signal": (),
    "pseudorange_m": ("pseudorange", "pr", "pr_m"),
    "doppler_hz": ("doppler",),
    "phase_cycles": ("phase", "carrier_phase", "carrier_phase_cycles"),
    "cn0_dbhz": ("cn0", "cno", "snr"),
    "pseudorange_sigma_m": ("pseudorange_sigma",),
    "doppler_sigma_hz": ("doppler_sigma",),
    "phase_sigma_cycles": ("phase_sigma",),
    "frequency_hz": ("frequency",),
    "slip": (),
    "half_cycle": (),
    "sat_x_m": (), "sat_y_m": (), "sat_z_m": (),
    "sat_vx_mps": (), "sat_vy_mps": (), "sat_vz_mps": (),
    "sat_clock_m": (), "sat_clock_drift_mps": (),
}  # fmt: skip
_TIMES = ("gps_time", "utc", "time")
_FLAGS = ("slip", "half_cycle")
_NUMBERS = [
    name for name in COLUMNS if name not in ("week", "tow", *_TIMES, "sat", "system", "signal", *_FLAGS)
]
_MEASUREMENTS = ("pseudorange_m", "doppler_hz")
_VECTORS = {
    "sat_position_m": ("sat_x_m", "sat_y_m", "sat_z_m"),
    "sat_velocity_mps": ("sat_vx_mps", "sat_vy_mps", "sat_vz_mps"),
}
_SYSTEMS = {
    "gps": "G", "glonass": "R", "glo": "R", "galileo": "E", "gal": "E", "beidou": "C", "bds": "C",
    "qzss": "J", "qzs": "J", "sbas": "S", "navic": "I", "irnss": "I",
}  # fmt: skip
_TRUTHS = {
    "1": True,
    "true": True,
    "yes": True,
    "y": True,
    "0": False,
    "false": False,
    "no": False,
    "n": False,
}
# By the end of a column's name.
_UNITS = {
    "m": "m",
    "mps": "m/s|mps",
    "hz": "hz",
    "cycles": "cyc(?:les?)?",
    "dbhz": "db(?:[- ]?hz)?",
    "s": "s",
}
_LAST_WEEK = 9999


def find_columns(headings: list[str], options: InputConfig) -> dict[str, str]:
    """The heading of each column that the table has."""
    by_plain = {plain(heading): heading for heading in headings}
    found = {}
    for name, others in COLUMNS.items():
        if spelt := next((each for each in map(plain, (name, *others)) if each in by_plain), None):
            found[name] = by_plain[spelt]
    for name, heading in options.columns.items():
        if name not in COLUMNS:
            raise InputError(f"[input.columns] has the unknown key {name!r}: {suggestion(name, COLUMNS)}")
        found = {key: value for key, value in found.items() if plain(value) != plain(heading)} | {
            name: heading
        }
    return found | ({"time": options.time} if options.time else {})


def is_gnss_header(headings: list[str], options: InputConfig) -> bool:
    present = set(map(plain, headings))
    found = {name for name, heading in find_columns(headings, options).items() if plain(heading) in present}
    return "sat" in found and not found.isdisjoint(_MEASUREMENTS)


class GnssRows:
    """Rows that follow each other with one time make one epoch."""

    max_rows = MAX_OBSERVATIONS

    def __init__(self, table: CsvTable, options: InputConfig) -> None:
        self._table = table
        self._columns = {
            name: table.column(each) for name, each in find_columns(table.headings, options).items()
        }
        self.unused = [
            each for i, each in enumerate(table.headings) if each and i not in self._columns.values()
        ]
        self._numeric = {name: self._columns[name] for name in _NUMBERS if name in self._columns}
        self._weekly = "week" in self._columns and "tow" in self._columns
        if self._weekly:
            self._time_columns = [self._columns["week"], self._columns["tow"]]
        elif (name := next((each for each in _TIMES if each in self._columns), None)) is not None:
            self._time_columns = [self._columns[name]]
            self._scale = {"gps_time": "gps", "utc": "utc"}.get(name, options.time_scale)
            self._times = table.times(self._columns[name])
        else:
            raise InputError("GNSS observations need week and tow columns, or one headed gps_time or utc")
        self._number = table.numbers(*self._numeric.values(), *self._time_columns)
        self._readers = {name: self._with_unit(_UNITS[name.rpartition("_")[2]]) for name in self._numeric}
        self._seconds = self._with_unit(_UNITS["s"])
        self._latest: tuple[list[str], tuple[int, float]] = ([], (0, 0.0))

    def _with_unit(self, unit: str) -> Callable[[str], float]:
        """A reader of numbers that may be followed by their column's own unit."""
        suffix = re.compile(rf"(?<=[\d.,])\s*(?:{unit})$", re.IGNORECASE)
        return lambda cell: self._number(cell if cell[-1:].isdigit() else suffix.sub("", cell))

    def time(self, cells: list[str]) -> tuple[int, float]:
        texts = [cells[column] for column in self._time_columns]
        if texts != self._latest[0]:
            if self._weekly:
                week, tow = (self._table.read(self._seconds, cells, column) for column in self._time_columns)
            else:
                week, tow = self._table.read(self._calendar_time, cells, self._time_columns[0])
            if week != int(week) or not 0 <= week < _LAST_WEEK or not 0 <= tow <= WEEK_S:
                raise InputError(
                    f"{' '.join(texts)[:60]!r} is no GPS time: weeks are whole, and have {WEEK_S} s"
                )
            self._latest = texts, normalise(int(week), tow)
        return self._latest[1]

    def _calendar_time(self, cell: str) -> tuple[int, float]:
        if is_number(cell):
            raise InputError(f"{cell[:40]!r} is no date and time: give those, or week and tow columns")
        minute, second, stated = self._times(cell)
        # ISO 8601 has no letter for GPS time, so a Z under a heading or option that says "GPS" is a habit.
        scale = "gps" if self._scale == "gps" else stated or self._scale
        if scale is None:
            raise InputError(f"{cell!r} may be GPS time or UTC, 18 s apart: give --time-scale gps or utc")
        week, tow = from_calendar(minute.year, minute.month, minute.day, minute.hour, minute.minute)
        week, tow = from_utc(week, tow) if scale == "utc" else (week, tow)
        return normalise(week, tow + second)

    def row(self, cells: list[str]) -> Observation | None:
        """None where nothing was measured."""
        given = {
            name: cells[column] for name, column in self._columns.items() if not is_missing(cells[column])
        }
        fields: dict[str, Any] = {
            name: value
            for name, column in self._numeric.items()
            if name in given
            and ((value := self._table.read(self._readers[name], cells, column)) or name.startswith("sat_"))
        }
        if not fields.keys() & {*_MEASUREMENTS, "phase_cycles"}:
            return None
        for vector, names in _VECTORS.items():
            if parts := [fields.pop(name) for name in names if name in fields]:
                if len(parts) < len(names):
                    raise InputError(f"give all of {', '.join(names)}, or none")
                fields[vector] = parts
        fields |= {name: _truth(given[name]) for name in _FLAGS if name in given}
        fields["sat"] = _satellite(given.get("sat", ""), given.get("system", ""))
        fields["signal"] = _signal(given.get("signal", ""), fields["sat"][0])
        try:
            return msgspec.convert(fields, Observation)
        except msgspec.ValidationError as error:
            raise InputError(str(error).replace("`$.", "`")) from None

    def message(self, time: tuple[int, float], rows: list[Observation]) -> Epoch:
        return to_epoch(EpochMessage(week=time[0], tow=time[1], observations=rows))


@functools.lru_cache(maxsize=1024)
def _satellite(name: str, system: str) -> str:
    if match := re.fullmatch(r"([a-z]*)[ _-]*(\d{1,5})(?:[.,]0)?", name.lower(), re.ASCII):
        if not (word := match[1] or system.lower()):
            raise InputError(f"satellite {name!r} has no system: write it as in G05, or add a system column")
        name = f"{_SYSTEMS.get(word, word.upper())}{int(match[2]):02d}"
    satellite_id(name)
    return name


@functools.lru_cache(maxsize=1024)
def _signal(name: str, system: str) -> str:
    """Also takes a RINEX type, such as C1C or L1C. Without one, the system's first open signal."""
    name = re.sub(r"^[CL](?=\d)", "", name.upper()) or ("2I" if system == "C" else "1C")
    signal_id(name)
    return "2I" if (system, name) == ("C", "1I") else name


def _truth(cell: str) -> bool:
    if (truth := _TRUTHS.get(cell.lower())) is None:
        raise InputError(f"{cell[:40]!r} is neither true nor false")
    return truth
