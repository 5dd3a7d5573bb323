"""Dating a stream whose messages give only a time of week or of day.

Times here are GPS seconds since 1980. They choose weeks and days, and never enter a range.
"""

import datetime as dt

import msgspec

from recursive_lsq.gnss.core.time import (
    DAY_S,
    GLONASS_OFFSET_S,
    GPS_EPOCH,
    WEEK_S,
    from_utc,
    newer_leap_seconds,
)

SHORT_WEEKS = 1024  # GPS and QZSS count weeks in ten bits
_UTC_WEEKS = 256  # and the week of a leap second in eight
CURRENT_S = 4 * 3600  # an orbit this near to an epoch is the one being broadcast, not a leftover
_LIVE_S = 30  # an epoch this near to the wall clock was measured just now
_EARLIEST_ORBIT_S = 7500  # how long before its reference time an orbit may go on the air
_DISSENTERS = 3  # satellites that must agree to move a stream to another week
_ERA_MIDDLE_S = 2.5 * SHORT_WEEKS * WEEK_S  # of the era from April 2019 to November 2038
_UNIX_GPS_EPOCH_S = (GPS_EPOCH - dt.date(1970, 1, 1)).days * DAY_S


def nearest(value: float, period: float, reference: float) -> float:
    """`value` plus the whole periods that bring it nearest to `reference`."""
    return value + period * round((reference - value) / period)


def from_utc_seconds(seconds: float, leaps: int | None = None) -> float:
    """GPS time of a UTC reading, given as seconds since 6 January 1980 without the leap seconds."""
    week, tow = from_utc(0, seconds, leaps)
    return week * WEEK_S + tow


def from_unix(seconds: float) -> float:
    return from_utc_seconds(seconds - _UNIX_GPS_EPOCH_S)


def from_date(date: dt.date, seconds: float = DAY_S / 2) -> float:
    return from_utc_seconds((date - GPS_EPOCH).days * DAY_S + seconds)


def from_glonass(seconds: float, period: float, reference: float, leaps: int | None = None) -> float:
    """The GPS time nearest to `reference` of a GLONASS time of day or of week."""
    return from_utc_seconds(nearest(seconds - GLONASS_OFFSET_S, period, reference), leaps)


def _date_text(time: float) -> str:
    return (GPS_EPOCH + dt.timedelta(seconds=time)).isoformat()


class UtcParameters(msgspec.Struct, array_like=True):
    """What GPS, QZSS and Galileo broadcast of leap seconds (IS-GPS-200, 20.3.3.5.2.4)."""

    leaps: int  # GPS time less UTC
    week: int  # of the latest or the next leap second, modulo 256
    day: int  # at whose end it falls, from 1 for Sunday
    future_leaps: int  # from then on

    def leaps_at(self, time: float) -> int:
        change = nearest(self.week * WEEK_S + self.day * DAY_S + self.leaps, _UTC_WEEKS * WEEK_S, time)
        return self.future_leaps if time >= change else self.leaps


class Calendar(msgspec.Struct):
    """Where a stream stands in time. `now` is always the wall clock, and None unless the input is live."""

    time: float | None = None  # None while the week is unknown
    exact: bool = False  # `time` is that of an epoch, not just near it
    live: bool = False  # the last epoch agreed with the wall clock
    remark: str = ""  # what the user should know about the dates
    by_clock: bool = False  # nothing but the wall clock has given the week
    stated_leaps: int | None = None  # GPS time less UTC, as the receiver last gave it
    utc: UtcParameters | None = None  # as the satellites last gave them
    # Satellites whose orbits are whole weeks off, and by how many: the likelier reading first.
    shifts: dict[str, list[int]] = {}
    # Clues, while the week is unknown:
    tow: float | None = None  # of the last epoch
    orbit_time: float | None = None  # of the last orbit with a full week
    short_orbit_time: float | None = None  # of the last orbit with a ten-bit week, in the likeliest era

    @property
    def reference(self) -> float:
        assert self.time is not None
        return self.time

    @property
    def leaps(self) -> int | None:
        """GPS time less UTC, where the data know of a leap second that the table lacks."""
        if self.time is None:
            return None
        for count in (self.stated_leaps, self.utc.leaps_at(self.time) if self.utc else None):
            if count is not None and (newer := newer_leap_seconds(0, self.time, count)) is not None:
                return newer
        return None

    def note_epoch(self, tow: float, now: float | None) -> None:
        self.tow = tow
        if now is not None and abs(nearest(tow, WEEK_S, now) - now) < _LIVE_S:
            self.time, self.by_clock = now, True
        else:
            self._compare_clues(now)

    def note_orbit(self, time: float, weeks: int, now: float | None) -> None:
        """An orbit's reference time, whose week is known modulo `weeks`."""
        if weeks > SHORT_WEEKS:
            self.orbit_time = time
        else:
            era = SHORT_WEEKS * WEEK_S
            middle = _ERA_MIDDLE_S if now is None else now + WEEK_S - era / 2
            time = self.short_orbit_time = nearest(time, era, middle)
        if now is not None and abs(time - now) < CURRENT_S:
            self.time = now
        else:
            self._compare_clues(now)

    def _compare_clues(self, now: float | None) -> None:
        time = self.orbit_time or (self.short_orbit_time if now is not None else None)
        # Both must lie on one side of the week's end: across it, senders differ on which week they give.
        if time is not None and self.tow is not None and abs(time % WEEK_S - self.tow) < CURRENT_S:
            self.time = time

    def guess(self, now: float | None) -> None:
        """Settle for the best clue so far, if there is any."""
        self.time = self.orbit_time or self.short_orbit_time
        if self.time is None:
            self.time, self.by_clock = now, now is not None
        elif self.tow is not None and abs(self.time % WEEK_S - self.tow) > WEEK_S - CURRENT_S:
            self.time += self.tow - self.time % WEEK_S  # an orbit gives the week in which it is sent
        if self.time is not None and self.orbit_time is None:
            source = "GPS weeks that repeat every 19.6 years" if self.short_orbit_time else "the wall clock"
            self.remark = f"dated to the week of {_date_text(self.time)} by {source}: if wrong, give --date"

    def locate(self, tow: float, now: float | None) -> float:
        """The time of an epoch."""
        # A live stream may have been silent for days, and a wall clock that dated one may have been mended.
        tolerance_s = CURRENT_S if self.by_clock else _LIVE_S if self.live else 0
        if now is not None and abs(nearest(tow, WEEK_S, now) - now) < tolerance_s:
            return nearest(tow, WEEK_S, now)
        return nearest(tow, WEEK_S, self.reference)

    def place(self, tow: float, now: float | None) -> float:
        """The time of an epoch, which moves the stream on."""
        time = self.locate(tow, now)
        self.move_to(time, now)
        return time

    def move_to(self, time: float, now: float | None) -> None:
        if self.by_clock and self.remark and abs(time - self.reference) > WEEK_S / 2:
            self.remark = f"the wall clock changed, so the stream was moved to {_date_text(time)}"
        self.time, self.exact = time, True
        self.live = now is not None and abs(time - now) < CURRENT_S

    def note_utc(self, utc: UtcParameters) -> None:
        """A satellite that is out of service may send zeros or noise in their place."""
        if utc.leaps > 0 and abs(utc.future_leaps - utc.leaps) <= 1 and 1 <= utc.day <= 7:
            self.utc = utc

    def follow_orbit(self, sat: str, stated_time: float, weeks: int, now: float | None) -> None:
        """Learn from an orbit's reference time, as its message states it with a week modulo `weeks`."""
        if now is not None and abs(nearest(stated_time, weeks * WEEK_S, now) - now) < CURRENT_S:
            self.by_clock = False
            if abs(self.reference - now) > CURRENT_S and (self.live or not self.exact):
                self.time, self.exact = now, False  # no epochs have kept the calendar going
        time = nearest(stated_time, weeks * WEEK_S, self.reference)
        if self.exact:
            self._check_week(sat, time)
        elif 0 < (ahead_s := nearest(time, WEEK_S, self.reference) - self.reference) < DAY_S:
            self.time = self.reference + ahead_s

    def _check_week(self, sat: str, orbit_time: float) -> None:
        """Move to another week once several satellites' orbits show that this one is wrong."""
        shifts = self._shifts(orbit_time)
        if shifts == [0]:
            self.shifts.clear()
            self.by_clock = False
        if not shifts or 0 in shifts:
            return
        self.shifts[sat] = shifts
        agreeing = [each for each in self.shifts.values() if set(each) & set(shifts)]
        if len(agreeing) >= _DISSENTERS:
            before = self.reference
            self.time = before + WEEK_S * min(agreeing, key=len)[0]
            self.live = self.by_clock = False
            self.shifts.clear()
            self.remark = (
                f"the ephemerides are of {_date_text(self.time)}, so the stream was moved there from "
                f"{_date_text(before)}: check --date"
            )

    def _shifts(self, orbit_time: float) -> list[int]:
        """By how many weeks the stream may be off, if the orbit is a current one.

        Satellites give the week in which they send, and some receivers that of the reference time. So near
        the week's end there are two readings.
        """
        shift = round((orbit_time - self.reference) / WEEK_S)
        if abs(orbit_time - shift * WEEK_S - self.reference) > CURRENT_S:
            return []
        if (if_sent_now := int(orbit_time // WEEK_S - self.reference // WEEK_S)) != shift:
            return [if_sent_now, shift]
        return [shift, shift + 1] if orbit_time % WEEK_S < _EARLIEST_ORBIT_S else [shift]
