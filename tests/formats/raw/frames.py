"""Frames made to order, and ways to compare what decoders make of them."""

import datetime as dt
import random
import struct
import subprocess

import msgspec
import numpy as np
import pyrtcm
import pyubx2

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from tests.support import program

DATE, WEEK, TOW = dt.date(2024, 5, 15), 2314, 302400  # Wednesday noon
HIROSHIMA = ("rtcm-hiroshima", "20221213-010900.rtcm")
ROLLOVER = ("rtcm-week-rollover", "week-rollover-STR17.rtcm3")
WALK = ("ubx-walk", "gnss_1730.ubx")


def bits(*fields):
    """A text of 0 and 1 from (value, width) pairs."""
    return "".join(f"{value % (1 << width):0{width}b}" for value, width in fields)


def noise(rng, width):
    return bits((rng.getrandbits(width), width))


def put(text, start, width, value):
    return text[:start] + bits((value, width)) + text[start + width :]


def rtcm(text):
    payload = int(text + "0" * (-len(text) % 8), 2).to_bytes(-(-len(text) // 8))
    body = b"\xd3" + len(payload).to_bytes(2) + payload
    return body + pyrtcm.calc_crc24q(body).to_bytes(3)


def ubx(kind, payload):
    body = kind.to_bytes(2) + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + pyubx2.calc_checksum(body)


def nmea(body):
    return b"$%b*%02X\r\n" % (body.encode(), np.bitwise_xor.reduce(list(body.encode())))


def msm(number, time_ms, more=False, sats=(5,), signals=(2,), lock=None, channel=15, rng=None, station=0):
    """With `rng`, cells are sparse and fields random. Without, every range is 70 ms plus `number` bits."""
    fine, rates = number % 10 >= 6, number % 2
    cells = range(len(sats) * len(signals))
    absent = rng.sample(cells, len(cells) // 3) if rng else ()
    mask = "".join("0" if cell in absent else "1" for cell in cells)
    text = bits((number, 12), (station, 12), (time_ms, 30), (more, 1), (0, 18))
    text += bits((sum(1 << 64 - n for n in sats), 64), (sum(1 << 32 - n for n in signals), 32)) + mask
    for value, width in [(70, 8), *[(channel, 4)] * rates, (0, 10), *[(100, 14)] * rates]:
        text += "".join(noise(rng, width) if rng and width > 8 else bits((value, width)) for _ in sats)
    widths = [20, 24, 10, 1, 10] if fine else [15, 22, 4, 1, 6]
    longest = 704 if fine else 15
    values = [number, 0, longest if lock is None else lock, 0, 40 << 4 * fine, 0]
    for value, width in zip(values, widths + [15] * rates, strict=False):
        text += "".join(noise(rng, width) if rng else bits((value, width)) for _ in range(mask.count("1")))
    return rtcm(text)


def glonass_ms(tow, weekday=True):
    """MSM's GLONASS time field for a GPS time after 2016."""
    day, seconds = divmod((tow - 18 + 10800) % 604800, 86400)
    return (day if weekday else 7) << 27 | seconds * 1000


def legacy(number, time_ms, more=False, sats=(5,), phase=0, lock=127, rng=None):
    glonass, dual = number > 1004, number in (1004, 1012)
    text = bits((number, 12), (0, 12), (time_ms, 27 if glonass else 30), (more, 1), (len(sats), 5), (0, 4))
    for sat in sats:
        some = (rng or random.Random(0)).randrange
        text += bits((sat, 6), (0, 1), *[(sat % 14, 5)] * glonass, (some(14_000_000), 24 + glonass))
        text += bits((some(-9999, 9999) if rng else phase, 20), (lock, 7), (35, 7) if glonass else (70, 8))
        text += bits((some(100, 220), 8))
        if dual:
            text += bits((0 if glonass else 3, 2), (some(-999, 999), 14), (some(-9999, 9999), 20), (lock, 7))
            text += bits((some(100, 220), 8))
    return rtcm(text)


def gps_orbit(sat=5, week=WEEK, toe=TOW, health=0):
    text = bits((1019, 12), (sat, 6), (week, 10)) + "0" * 460
    text = put(put(text, 56, 16, toe // 16), 288, 16, toe // 16)
    return rtcm(put(put(text, 256, 32, 5153 << 19), 480, 6, health))


def galileo_orbit(sat=5, week=WEEK, toe=TOW):
    text = bits((1046, 12), (sat, 6), (week - 1024, 12)) + "0" * 474
    return rtcm(put(put(put(text, 62, 14, toe // 60), 294, 14, toe // 60), 262, 32, 5440 << 19))


def rawx(tow, week=WEEK, signals=((0, 5, 0),), lock=64500, status=7, frequency=0, range_m=2.1e7, leaps=18):
    """`signals` are (gnssId, svId, sigId)."""
    payload = struct.pack("<dHbBBB2x", tow, week, leaps, len(signals), 1, 1)
    for signal in signals:
        payload += struct.pack(
            "<ddf4BH5Bx", range_m, 1.1e8, -500, *signal, frequency, lock, 40, 5, 2, 6, status
        )
    return ubx(0x0215, payload)


def station_position(position_m, station=0, number=1005, computed=False):
    x, y, z = (round(each * 10000) for each in position_m)
    text = bits((number, 12), (station, 12), (computed, 10), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38))
    return rtcm(text + bits((15000, 16)) * (number == 1006))


def nav_pvt(lat_deg, lon_deg, fix_type=3, rtk=False):
    fields = fix_type, 1 | rtk << 7, round(lon_deg * 1e7), round(lat_deg * 1e7)
    return ubx(0x0107, struct.pack("<20xBB2xii60x", *fields))


def novatel(number, body, unicore=False):
    if unicore:
        header = b"\xaa\x44\xb5\0" + struct.pack("<HH16x", number, len(body))
    else:
        header = b"\xaa\x44\x12\x1c" + struct.pack("<H2xH18x", number, len(body))
    crc = 0
    for byte in header + body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    return header + body + crc.to_bytes(4, "little")


def sfrbx(gnss, sv, words, frequency=0):
    return ubx(0x0213, struct.pack(f"<8B{len(words)}I", gnss, sv, 0, frequency, len(words), 0, 2, 0, *words))


def decode(data, date=None, now=None, **options):
    decoder = RawDecoder(date, **options)
    return decoder.feed(data, now) + decoder.flush()


def encoded(messages):
    return [encode_message(message) for message in messages]


def epochs(messages):
    return [message for message in messages if isinstance(message, Epoch)]


def times(messages):
    return [(epoch.week, epoch.tow) for epoch in epochs(messages)]


def orbits(messages):
    return [o for m in messages if isinstance(m, EphemerisMessage) for o in (*m.kepler, *m.glonass)]


def ionosphere(messages):
    return [model for m in messages if isinstance(m, EphemerisMessage) for model in m.ionosphere]


def convbin(folder, data, format, date=DATE):
    """What RTKLIB makes of the bytes, read back from its RINEX: epochs, and ephemeris messages."""
    source, observations, navigation = folder / "source", folder / "rtklib.obs", folder / "rtklib.nav"
    source.write_bytes(data)
    command = [
        program("convbin"),
        "-r",
        format,
        "-tr",
        f"{date:%Y/%m/%d}",
        "12:00:00",
        "-od",
        "-os",
        "-f",
        "7",
    ]
    subprocess.run([*command, "-o", observations, "-n", navigation, source], check=True, capture_output=True)
    return [list(open_inputs([path])) if path.exists() else [] for path in (observations, navigation)]


def assert_same_observations(ours, theirs, by_band=False):
    """All of theirs must be among ours, to RINEX's three decimals. Returns the count of values compared."""
    count = 0
    for mine, other in zip(ours, theirs, strict=True):
        assert (mine.week, round(mine.tow, 6)) == (other.week, round(other.tow, 6))
        keys = [
            (e.observations["sat"] * 512 + (e.observations["signal"] | 31 * by_band)).tolist()
            for e in (mine, other)
        ]
        rows = mine.observations[[keys[0].index(key) for key in keys[1]]]
        for name in ("pseudorange_m", "doppler_hz", "phase_cycles", "cn0_dbhz"):
            given = ~np.isnan(other.observations[name])
            # RTKLIB keeps Doppler in single precision.
            tolerance = (
                6e-4 + 2e-7 * np.abs(rows[name][given]) * (name == "doppler_hz") + 6e-4 * (name == "cn0_dbhz")
            )
            assert (np.abs(rows[name][given] - other.observations[name][given]) <= tolerance).all(), name
            count += given.sum()
    return count


def assert_same_orbits(ours, theirs, ignore=()):
    """All of theirs must be among ours, to RINEX's twelve digits. Returns their systems' letters."""

    def key(orbit):
        return orbit.sat, getattr(orbit, "source", ""), orbit.week, orbit.toe_s

    by_key = {key(orbit): orbit for orbit in ours}
    for other in theirs:
        for name, value in msgspec.structs.asdict(other).items():
            if name not in ("sat", "source", "sent_s", *ignore):
                mine = getattr(by_key[key(other)], name)
                np.testing.assert_allclose(mine, value, rtol=1e-11, err_msg=f"{key(other)} {name}")
    return "".join(sorted({orbit.sat[0] for orbit in theirs}))
