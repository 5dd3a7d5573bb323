"""RTCM 3 ephemerides, and the date in message 1013."""

import datetime as dt

from recursive_lsq.formats.raw.bits import Bits, Layout
from recursive_lsq.formats.raw.calendar import from_date
from recursive_lsq.formats.raw.framing import rtcm_frame
from recursive_lsq.formats.raw.orbits import Broadcast
from recursive_lsq.gnss.core.time import DAY_S

SYSTEM_PARAMETERS = 1013

_GALILEO = (
    "sat:6 week:12 iode:10 accuracy:8 i_dot:s14 toc:14 af2:s6 af1:s21 af0:s31 crs:s16 delta_n:s16 m0:s32 "
    "cuc:s16 e:32 cus:s16 sqrt_a:32 toe:14 cic:s16 omega0:s32 cis:s16 i0:s32 crc:s16 omega:s32 omega_dot:s24 "
    "tgd:s10 "
)
_GPS_ORBIT = (
    "crs:s16 delta_n:s16 m0:s32 cuc:s16 e:32 cus:s16 sqrt_a:32 toe:16 cic:s16 omega0:s32 cis:s16 i0:s32 "
    "crc:s16 omega:s32 omega_dot:s24"
)
_GPS = (
    f"sat:6 week:10 accuracy:4 _:2 i_dot:s14 iode:8 toc:16 af2:s8 af1:s16 af0:s22 _:10 {_GPS_ORBIT} "
    "tgd:s8 health:6"
)
_QZSS = (
    f"sat:4 toc:16 af2:s8 af1:s16 af0:s22 iode:8 {_GPS_ORBIT} i_dot:s14 _:2 week:10 accuracy:4 "
    "health:6 tgd:s8"
)
_BEIDOU = (
    "sat:6 week:13 accuracy:4 i_dot:s14 iode:5 toc:17 af2:s11 af1:s22 af0:s24 _:5 crs:s18 delta_n:s16 m0:s32 "
    "cuc:s18 e:32 cus:s18 sqrt_a:32 toe:17 cic:s18 omega0:s32 cis:s18 i0:s32 crc:s18 omega:s32 omega_dot:s24 "
    "tgd:s10 tgd2:s10 health:1"
)
_GLONASS = (
    "sat:6 channel:5 _:4 hour:5 _:7 bn:1 _:1 tb:7 vx:m24 x:m27 ax:m5 vy:m24 y:m27 ay:m5 vz:m24 z:m27 az:m5 "
    "_:1 gamma:m11 _:2 ln:1 tau:m22 _:15 day:11 _:2 has_cycle:1 _:43 cycle:5"
)
EPHEMERIDES = {
    1019: ("G", "LNAV", Layout(_GPS)),
    1020: ("R", "FDMA", Layout(_GLONASS)),
    1042: ("C", "D1D2", Layout(_BEIDOU)),
    1044: ("J", "LNAV", Layout(_QZSS)),
    1045: ("E", "FNAV", Layout(_GALILEO + "e5a_hs:2 e5a_dvs:1")),
    1046: ("E", "INAV", Layout(_GALILEO + "tgd2:s10 e5b_hs:2 e5b_dvs:1 e1_hs:2 e1_dvs:1")),
}
_DATE = Layout("_:24 day:16 second:17")
_UNKNOWN_LEAP_SECONDS = 255
_MJD_ORIGIN = dt.date(1858, 11, 17)
_MJD_OF_2000 = 51544


def read_ephemeris(number: int, payload: bytes) -> Broadcast:
    system, source, layout = EPHEMERIDES[number]
    fields = layout.unpack(Bits.of(payload), 12)
    return Broadcast(f"{system}{fields['sat']:02d}", source, fields)


def read_date(payload: bytes) -> float | None:
    """The GPS time in a message 1013, if its sender filled it in."""
    fields = _DATE.unpack(Bits.of(payload))
    if not fields["day"] or fields["second"] > DAY_S:
        return None
    day = _MJD_OF_2000 + (fields["day"] - _MJD_OF_2000) % 2**16  # the field runs over in 2038
    return from_date(_MJD_ORIGIN + dt.timedelta(days=day), fields["second"])


def read_leap_seconds(payload: bytes) -> int | None:
    """GPS time less UTC in a message 1013, if its sender filled it in."""
    count = Bits.of(payload).field(_DATE.size + 5, 8)
    return None if count == _UNKNOWN_LEAP_SECONDS else count


def date_frame(date: dt.date) -> bytes:
    """A message 1013 that says noon of that day, for a decoder that cannot be told the date otherwise."""
    day = (date - _MJD_ORIGIN).days % 2**16
    bits = SYSTEM_PARAMETERS << 60 | day << 32 | DAY_S // 2 << 15 | _UNKNOWN_LEAP_SECONDS << 2
    return rtcm_frame(bits.to_bytes(9))
