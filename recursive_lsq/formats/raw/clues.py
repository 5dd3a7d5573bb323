"""What each kind of frame tells of a stream's date, and of whose measurements it holds."""

import contextlib
import copy
import datetime as dt
import re
from collections.abc import Iterable

from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import Calendar, from_date
from recursive_lsq.formats.raw.fixes import read_fix
from recursive_lsq.formats.raw.framing import (
    NMEA,
    RTCM,
    UBX,
    is_sbf,
    rtcm_payload,
    rtcm_type,
    ubx_payload,
    ubx_type,
)
from recursive_lsq.formats.raw.origin import Origin
from recursive_lsq.formats.rtcm import observations as rtcm_observations
from recursive_lsq.formats.rtcm import orbits as rtcm_orbits
from recursive_lsq.formats.rtcm import ssr
from recursive_lsq.formats.rtcm import stations as rtcm_stations
from recursive_lsq.formats.rtcm.epochs import epoch_time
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
    kind = ubx_type(frame) if frame[0] == UBX else 0
    ubx.refuse_old(kind)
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
        return rtcm_orbits.read_leap_seconds(payload) is not None
    rtcm_observations.refuse_ambiguous(number)
    return number in rtcm_stations.DESCRIPTIONS


def look_for_week(frames: Iterable[bytes], calendar: Calendar) -> None:
    """If the orbits in waiting frames will move the stream to another week, move it before it starts."""
    trial = copy.deepcopy(calendar)
    for frame in frames:
        number, payload = rtcm_type(frame) if frame[0] == RTCM else 0, rtcm_payload(frame)
        with contextlib.suppress(BadFrame):
            if number in rtcm_observations.OBSERVATIONS:
                epoch_time(rtcm_observations.read_header(number, payload), trial, None)
            elif number in rtcm_orbits.EPHEMERIDES:
                rtcm_orbits.read_ephemeris(number, payload).inform(trial, None)
    if trial.remark != calendar.remark:
        calendar.time, calendar.remark, calendar.by_clock = trial.time, trial.remark, False


def look_for_origin(frame: bytes, origin: Origin) -> None:
    """Tell `origin` what a frame says of the stations and of the receiver itself."""
    if frame[0] == RTCM:
        number, payload = rtcm_type(frame), rtcm_payload(frame)
        if number in rtcm_observations.OBSERVATIONS:
            seconds = rtcm_observations.read_header(number, payload).seconds
            origin.note_observations(number, seconds, rtcm_stations.station_id(payload))
        elif number in rtcm_stations.DESCRIPTIONS:
            fields = rtcm_stations.read_description(number, payload)
            computed = rtcm_stations.is_computed(number, payload)
            origin.note_description(rtcm_stations.station_id(payload), fields, computed)
    elif fix := read_fix(frame):
        origin.note_fix(fix)
    elif is_sbf(frame) and (tow := sbf.measurement_tow(frame)) is not None:
        origin.note_observations(0, tow, None)
    elif frame[0] == UBX:
        kind, payload = ubx_type(frame), ubx_payload(frame)
        if kind == ubx.RAWX and (time := ubx.rawx_time(payload)):
            origin.note_observations(0, time[1], None)
        elif (got := ubx.read_receipt(kind, payload)) and got.number in rtcm_observations.OBSERVATIONS:
            origin.note_receipt(got.station_id)


def _rmc_date(sentence: bytes) -> float | None:
    if not (match := _RMC.match(sentence)):
        return None
    hour, day, month, year = map(int, match.groups())
    try:
        return from_date(dt.date(2000 + year, month, day), hour * 3600)
    except ValueError:
        return None
