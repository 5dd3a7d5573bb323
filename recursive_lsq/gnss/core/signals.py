"""Names of satellites and signals, the integers that stand for them in arrays, and carrier frequencies."""

import functools
import re

import numpy as np

from recursive_lsq.errors import InputError

SPEED_OF_LIGHT_MPS = 299792458.0

# RINEX letters. L is for low orbits, and any other transmitter whose state comes with its observations.
SYSTEMS = "GRECJSIL"
GPS, GLONASS, GALILEO, BEIDOU, QZSS, SBAS, NAVIC, LOW_ORBIT = range(len(SYSTEMS))
SYSTEM_STRIDE = 100000  # satellite id = system * SYSTEM_STRIDE + number
BAND_STRIDE = 32  # signal id = RINEX band * BAND_STRIDE + attribute (A is 1; 0 where unknown)

_BANDS_MHZ = {
    GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    SBAS: {1: 1575.42, 5: 1176.45},
    NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
# By system and band; NaN where there is no such band. GLONASS bands 1 and 2 are at channel 0.
BAND_HZ = np.array(
    [[_BANDS_MHZ.get(system, {}).get(band, np.nan) * 1e6 for band in range(10)] for system in range(8)]
).round()
GLONASS_CHANNEL_STEP_HZ = np.array([0.0, 562500.0, 437500.0, 0, 0, 0, 0, 0, 0, 0])  # by band

_SATELLITE = re.compile(rf"([{SYSTEMS}]) ?([0-9]{{1,5}})")
_SIGNAL = re.compile(r"([1-9])([A-Z]?)")


@functools.lru_cache(maxsize=4096)
def satellite_id(name: str) -> int:
    """The integer for a RINEX name such as G05."""
    match = _SATELLITE.fullmatch(name)
    if not match or not int(match[2]):
        raise InputError(f"{name[:20]!r} is no satellite: give a letter of {SYSTEMS} and a number, as in G05")
    return SYSTEMS.index(match[1]) * SYSTEM_STRIDE + int(match[2])


@functools.lru_cache(maxsize=4096)
def satellite_name(satellite: int) -> str:
    system, number = divmod(satellite, SYSTEM_STRIDE)
    return f"{SYSTEMS[system]}{number:02d}"


@functools.lru_cache(maxsize=512)
def signal_id(name: str) -> int:
    """The integer for a RINEX 3 band and attribute such as 1C."""
    match = _SIGNAL.fullmatch(name)
    if not match:
        raise InputError(f"{name[:20]!r} is no signal: give the RINEX 3 band and attribute, as in 1C")
    return int(match[1]) * BAND_STRIDE + (ord(match[2]) - 64 if match[2] else 0)


@functools.lru_cache(maxsize=512)
def signal_name(signal: int) -> str:
    band, attribute = divmod(signal, BAND_STRIDE)
    return f"{band}{chr(64 + attribute) if attribute else ''}"


def carrier_hz(satellite: int, signal: int, channel: int | None = None) -> float:
    """The carrier frequency; NaN for an unknown band, or a GLONASS FDMA band without its channel."""
    system, band = satellite // SYSTEM_STRIDE, signal // BAND_STRIDE
    if system == GLONASS and band in (1, 2):
        if channel is None:
            return float("nan")
        return float(BAND_HZ[system, band] + channel * GLONASS_CHANNEL_STEP_HZ[band])
    return float(BAND_HZ[system, band])
