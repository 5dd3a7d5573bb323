"""GPS time, and its relation to calendars and UTC.

A time is a GPS week and seconds of that week. One float of seconds since 1980 resolves only 0.2 µs,
so it serves for ordering and for choosing an ephemeris, never for a range.
"""

import bisect
import datetime as dt
import functools

WEEK_S = 604800
DAY_S = 86400
GPS_EPOCH = dt.date(1980, 1, 6)
BEIDOU_OFFSET_S = 14  # GPS time less BeiDou time
BEIDOU_FIRST_WEEK = 1356  # the GPS week of BeiDou week 0
GALILEO_FIRST_WEEK = 1024  # the GPS week of Galileo week 0
GLONASS_OFFSET_S = 10800  # GLONASS time less UTC

# (year, month) on whose first day GPS time less UTC grew by a second; IERS Bulletin C.
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC = [(dt.date(year, month, 1) - GPS_EPOCH).days * DAY_S for year, month in _LEAP_MONTHS]
# The GPS time at which each inserted second begins.
_LEAPS_GPS = [seconds + earlier for earlier, seconds in enumerate(_LEAPS_UTC)]
_TABLE_COMPLETE_UNTIL_S = (dt.date(2026, 6, 30) - GPS_EPOCH).days * DAY_S
_MAX_NEW_LEAPS = 5


def normalise(week: int, tow: float) -> tuple[int, float]:
    """The same instant with the seconds inside the week."""
    weeks, tow = divmod(tow, WEEK_S)
    return (week + int(weeks), tow) if tow < WEEK_S else (week + int(weeks) + 1, 0.0)


def from_calendar(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
) -> tuple[int, float]:
    """Week and seconds of a calendar reading, in the reading's own time scale."""
    week, weekday = divmod((dt.date(year, month, day) - GPS_EPOCH).days, 7)
    return normalise(week, float(weekday * DAY_S + hour * 3600 + minute * 60) + second)


def to_calendar(week: int, tow: float) -> dt.datetime:
    """The calendar reading of a week and seconds, in their own time scale, to the microsecond."""
    return dt.datetime(1980, 1, 6) + dt.timedelta(weeks=week, seconds=tow)


def leap_seconds(week: int, tow: float) -> int:
    """GPS time less UTC at a GPS time."""
    return bisect.bisect_right(_LEAPS_GPS, week * WEEK_S + tow)


def newer_leap_seconds(week: int, tow: float, stated: int) -> int | None:
    """The count that a receiver or a file states, if it tells of a leap second that the table lacks.

    Returns None if the table agrees, or if the count is stale or absurd, as those of many senders are.
    """
    time, added = week * WEEK_S + tow, stated - len(_LEAPS_GPS)
    if time < _LEAPS_GPS[-1] or not 0 < abs(added) <= _MAX_NEW_LEAPS:
        return None
    # A lower count is an old one, unless there has been time for a leap second to be taken out.
    return stated if added > 0 or (added == -1 and time > _TABLE_COMPLETE_UNTIL_S) else None


def from_utc(week: int, tow: float, leaps: int | None = None) -> tuple[int, float]:
    """GPS time of a UTC reading that `from_calendar` turned into week and seconds.

    `leaps` is GPS time less UTC; by default the table gives it.
    """
    if leaps is None:
        leaps = bisect.bisect_right(_LEAPS_UTC, week * WEEK_S + tow)
    return normalise(week, tow + leaps)


def utc_text(week: int, tow: float, leaps: int | None = None) -> str:
    """ISO 8601 UTC of a GPS time, to the millisecond. A leap second reads 23:59:60.

    `leaps` is GPS time less UTC; by default the table gives it.
    """
    seconds, milliseconds = divmod(week * WEEK_S * 1000 + round(tow * 1000), 1000)
    inserted = False
    if leaps is None:
        leaps = bisect.bisect_right(_LEAPS_GPS, seconds)
        inserted = leaps > 0 and seconds == _LEAPS_GPS[leaps - 1]
    days, rest = divmod(seconds - leaps, DAY_S)
    fields = _date_text(days), rest // 3600, rest // 60 % 60, rest % 60 + inserted, milliseconds
    return "%sT%02d:%02d:%02d.%03dZ" % fields  # noqa: UP031  twice as quick as four format specifiers


@functools.lru_cache(maxsize=8)
def _date_text(days: int) -> str:
    return (GPS_EPOCH + dt.timedelta(days=days)).isoformat()
