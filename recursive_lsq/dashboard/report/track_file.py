"""A true track, or a true point, as a CSV file."""

from collections.abc import Callable, Iterable, Iterator

from recursive_lsq.errors import InputError
from recursive_lsq.formats.csv.cells import is_missing
from recursive_lsq.formats.csv.table import CsvTable, NoHeaderError
from recursive_lsq.formats.spelling import plain
from recursive_lsq.gnss.core.time import WEEK_S, from_calendar, from_utc

# Each column's own name, and the others that it goes by.
_COLUMNS = {
    **{
        axis: (f"{axis}_m", f"ecef_{axis}", f"ecef_{axis}_m", f"{axis}_ecef", f"{axis}_ecef_m")
        for axis in "xyz"
    },
    "lat": ("lat_deg", "latitude", "latitude_deg", "latitude_degrees"),
    "lon": ("lon_deg", "long", "lng", "longitude", "longitude_deg", "longitude_degrees"),
    "height": ("height_m", "h", "h_m", "ellipsoidal_height", "alt", "alt_m", "altitude", "altitude_m"),
    "gps_seconds": (),
    "week": ("gps_week",),
    "tow": ("tow_s", "gps_tow", "sow"),
    "gps_time": ("gpst",),
    "utc": ("utc_time", "time_utc"),
    "time": ("datetime", "timestamp"),
}
_ECEF, _GEODETIC = ("x", "y", "z"), ("lat", "lon")
_TIME_FORMS = "gps_seconds, or week and tow, or a date and time under utc or gps_time"


def _found(headings: list[str]) -> dict[str, str]:
    by_plain = {plain(heading): heading for heading in headings}
    return {
        name: by_plain[plain(spelling)]
        for name, others in _COLUMNS.items()
        for spelling in reversed((name, *others))
        if plain(spelling) in by_plain
    }


def _is_header(headings: list[str]) -> bool:
    return any(_found(headings).keys() >= set(needed) for needed in (_ECEF, _GEODETIC))


class TrackFile:
    """Iterating gives each row's line, GPS seconds (None if the file has no times) and coordinates."""

    def __init__(self, lines: Iterable[str], decimal: str | None, date_order: str | None) -> None:
        try:
            self._table = table = CsvTable(lines, _is_header, decimal=decimal, date_order=date_order)
        except NoHeaderError as error:
            seen = f" (found: {', '.join(error.headings)[:120]!r})" if error.headings else ""
            raise InputError(f"it needs columns headed x, y and z, or lat, lon and height{seen}") from None
        self._columns = {name: table.column(heading) for name, heading in _found(table.headings).items()}
        self.is_ecef = self._columns.keys() >= set(_ECEF)
        self._coordinates = self._present(*_ECEF if self.is_ecef else (*_GEODETIC, "height"))
        self.has_height = len(self._coordinates) == 3
        self._number = table.numbers(*self._coordinates, *self._present("gps_seconds", "tow"))
        self._time = self._time_reader()

    def __iter__(self) -> Iterator[tuple[int, float | None, list[float]]]:
        for row, (line, written) in enumerate(self._table):
            try:
                cells = self._table.fitted(written)
                if any(is_missing(cells[column]) for column in self._coordinates):
                    continue  # a gap in the truth
                if row and self._time is None:
                    raise InputError(f"a track needs times: {_TIME_FORMS}")
                coordinates = [self._table.read(self._number, cells, column) for column in self._coordinates]
                yield line, self._time(cells) if self._time else None, coordinates
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None

    def _present(self, *names: str) -> list[int]:
        return [self._columns[name] for name in names if name in self._columns]

    def _time_reader(self) -> Callable[[list[str]], float] | None:
        def number(cells: list[str], name: str) -> float:
            return self._table.read(self._number, cells, self._columns[name])

        if "gps_seconds" in self._columns:
            return lambda cells: number(cells, "gps_seconds")
        if len(self._present("week", "tow")) == 2:
            return lambda cells: number(cells, "week") * WEEK_S + number(cells, "tow")
        for name, scale in (("gps_time", "gps"), ("utc", "utc"), ("time", None)):
            if name in self._columns:
                return self._calendar_reader(self._columns[name], scale)
        return None

    def _calendar_reader(self, column: int, scale: str | None) -> Callable[[list[str]], float]:
        times = self._table.times(column)

        def gps_seconds(cells: list[str]) -> float:
            minute, second, stated = self._table.read(times, cells, column)
            meant = "gps" if scale == "gps" else stated or scale
            if meant is None:
                raise InputError(f"{cells[column]!r} may be GPS time or UTC: head its column gps_time or utc")
            week, tow = from_calendar(minute.year, minute.month, minute.day, minute.hour, minute.minute)
            week, tow = from_utc(week, tow) if meant == "utc" else (week, tow)
            return week * WEEK_S + tow + second

        return gps_seconds
