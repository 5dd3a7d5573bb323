"""A simulated GPS receiver's output as RTCM 3: its date, ephemerides (1019), position (1005) and MSM7."""

import datetime as dt
import math

from recursive_lsq.formats.rtcm.orbits import date_frame
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import satellite_name
from recursive_lsq.gnss.core.time import GPS_EPOCH
from recursive_lsq.simulation import simulate
from tests.formats.raw.frames import bits, rtcm

LIGHT_MPS = 299792458.0
MILLISECOND_M = LIGHT_MPS / 1000
L1_M = LIGHT_MPS / 1575.42e6


def rtcm_epochs(scenario, station_m=None):
    """The bytes of each epoch, with all that goes before it."""
    pieces = []
    before = date_frame(GPS_EPOCH + dt.timedelta(weeks=scenario.week, seconds=scenario.tow))
    for message, _ in simulate(scenario):
        if isinstance(message, Epoch):
            pieces.append(before + (station(station_m) if station_m else b"") + msm7(message))
            before = b""
        else:
            before += b"".join(ephemeris(orbit) for orbit in message.kepler if orbit.sat[0] == "G")
    return pieces


def station(position_m):
    x, y, z = ((round(value * 1e4), 38) for value in position_m)
    return rtcm(bits((1005, 12), (0, 12), (0, 6), (0b1000, 4), x, (0, 2), y, (0, 2), z))


def ephemeris(o):
    def scaled(value, power, width):
        return round(value * 2**power), width

    def angle(value, power, width):
        return scaled(value / math.pi, power, width)

    return rtcm(
        bits(
            (1019, 12), (int(o.sat[1:]), 6), (o.week, 10), (0, 4), (0, 2), angle(o.i_dot_radps, 43, 14),
            (1, 8), scaled(o.toc_s, -4, 16), scaled(o.af2_sps2, 55, 8), scaled(o.af1_sps, 43, 16),
            scaled(o.af0_s, 31, 22), (1, 10), scaled(o.crs_m, 5, 16), angle(o.delta_n_radps, 43, 16),
            angle(o.m0_rad, 31, 32), scaled(o.cuc_rad, 29, 16), scaled(o.eccentricity, 33, 32),
            scaled(o.cus_rad, 29, 16), scaled(o.sqrt_a_sqrtm, 19, 32), scaled(o.toe_s, -4, 16),
            scaled(o.cic_rad, 29, 16), angle(o.omega0_rad, 31, 32), scaled(o.cis_rad, 29, 16),
            angle(o.i0_rad, 31, 32), scaled(o.crc_m, 5, 16), angle(o.omega_rad, 31, 32),
            angle(o.omega_dot_radps, 43, 24), scaled(o.tgd_s, 31, 8), (0, 6), (0, 2),
        )
    )  # fmt: skip


def msm7(epoch):
    """The pseudorange, Doppler and strength of each satellite's L1 C/A."""
    rows = sorted(epoch.observations, key=lambda row: row["sat"])
    mask = sum(1 << 64 - int(satellite_name(int(row["sat"]))[1:]) for row in rows)
    ranges_ms = [row["pseudorange_m"] / MILLISECOND_M for row in rows]
    rates_mps = [-row["doppler_hz"] * L1_M for row in rows]
    rough = [round(value * 1024) for value in ranges_ms]
    count = len(rows)
    columns = [
        ([value >> 10 for value in rough], 8),
        ([0] * count, 4),
        (rough, 10),
        (map(round, rates_mps), 14),
        ([round((exact - value / 1024) * 2**29) for exact, value in zip(ranges_ms, rough, strict=True)], 20),
        ([1 << 23] * count, 24),  # no phase
        ([704] * count, 10),
        ([0] * count, 1),
        ([round(row["cn0_dbhz"] * 16) for row in rows], 10),
        ([round((rate - round(rate)) * 1e4) for rate in rates_mps], 15),
    ]
    header = bits((1077, 12), (0, 12), (round(epoch.tow * 1000), 30), (0, 19), (mask, 64), (1 << 30, 32))
    cells = "".join(bits((value, width)) for values, width in columns for value in values)
    return rtcm(header + "1" * count + cells)
