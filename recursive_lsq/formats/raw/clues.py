"""What each kind of frame tells of a stream's date."""

import datetime as dt
import re

from recursive_lsq.formats.raw.calendar import Calendar, from_date
from recursive_lsq.formats.raw.framing import (
    NMEA,
    RTCM,
    is_sbf,
    rtcm_payload,
    rtcm_type,
    ubx_payload,
    ubx_type,
)
from recursive_lsq.formats.rtcm import observations as rtcm_observations
from recursive_lsq.formats.rtcm import orbits as rtcm_orbits
from recursive_lsq.formats.rtcm import ssr
from recursive_lsq.formats.rtcm import stations as rtcm_stations
from recursive_lsq.formats.sbf import decoder as sbf
from recursive_lsq.formats.ubx import messages as ubx
from recursive_lsq.gnss.core.time import WEEK_S

_RMC = re.compile(rb"\$..RMC,(\d\d)[^,]*,A,(?:[^,]*,){6}(\d\d)(\d\d)(\d\d),")  # hour, day, month, year


def look_for_date(frame: bytes, calendar: Calendar, now: float | None) -> bool:
    """Tell the calendar what a frame says of the date. Returns whether the frame has more to decode."""
    if is_sbf(frame):
        return sbf.note_date(frame, calendar)
    if frame[0] == NMEA:
        calendar.time = _rmc_date(frame)
        return False
    if frame[0] == RTCM:
        return _look_for_rtcm_date(rtcm_type(frame), rtcm_payload(frame), calendar, now)
    kind = ubx_type(frame)
    if kind == ubx.NAV_PVT:
        calendar.time = ubx.read_pvt_date(ubx_payload(frame))
    elif kind == ubx.RAWX and (time := ubx.rawx_time(ubx_payload(frame))):
        calendar.time = time[0] * WEEK_S + time[1]
        return True
    return kind == ubx.SFRBX


def _look_for_rtcm_date(number: int, payload: bytes, calendar: Calendar, now: float | None) -> bool:
    if number in rtcm_observations.OBSERVATIONS:
        header = rtcm_observations.read_header(number, payload)
        if not header.glonass:
            calendar.note_epoch(header.seconds, now)
        return True
    if number in rtcm_orbits.EPHEMERIDES:
        broadcast = rtcm_orbits.read_ephemeris(number, payload)
        if stated := broadcast.stated_time():
            broadcast.orbit(Calendar(stated[0]))  # an empty or impossible orbit is no clue
            calendar.note_orbit(*stated, now)
        return True
    if number in ssr.NUMBERS:
        return ssr.note_date(payload, calendar, now)
    if number == rtcm_orbits.SYSTEM_PARAMETERS:
        calendar.time = rtcm_orbits.read_date(payload)
    rtcm_observations.refuse_ambiguous(number)
    return number in rtcm_stations.DESCRIPTIONS


def _rmc_date(sentence: bytes) -> float | None:
    if not (match := _RMC.match(sentence)):
        return None
    hour, day, month, year = map(int, match.groups())
    try:
        return from_date(dt.date(2000 + year, month, day), hour * 3600)
    except ValueError:
        return None
