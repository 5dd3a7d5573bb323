"""What correction streams do not state, or get wrong, told from their values."""

import statistics
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.signals import BAND_HZ, GALILEO, GPS, SPEED_OF_LIGHT_MPS, satellite_id
from recursive_lsq.gnss.precise.ssr.satellite import SatelliteCorrections

# Broadcast orbits are those of the antenna, which lies 0.7 to 2.5 m below the centre of mass on most
# satellites. Corrections to the phase centre have a median radial part near zero.
_CENTRE_OF_MASS_RADIAL_M = 0.45
# The two signals between which a broadcast record's first group delay stands, each with its stand-ins.
_DELAY_SIGNALS = {
    "G": (("1W", "1P", "1C"), ("2W", "2P", "2L", "2X", "2S"), BAND_HZ[GPS, 1] / BAND_HZ[GPS, 2]),
    "E": (("1C", "1X", "1B"), ("5Q", "5X", "5I"), BAND_HZ[GALILEO, 1] / BAND_HZ[GALILEO, 5]),
}
_LEAST_SATELLITES = 4
_LEAST_SPREAD_M = 0.3  # of the group delays: the biases agree with them to about half of this
_CLEAR_CORRELATION = 0.8


def gives_centre_of_mass(satellites: Mapping[str, SatelliteCorrections]) -> bool:
    """Whether the orbit corrections lead to the centre of mass, and not to the antenna phase centre."""
    radial_m = [each.orbit.value.offset_m[0] for each in satellites.values() if each.orbit]
    return bool(radial_m) and statistics.median(radial_m) > _CENTRE_OF_MASS_RADIAL_M


def code_bias_sign(satellites: Mapping[str, SatelliteCorrections], table: NDArray[np.void]) -> int | None:
    """1 if the code biases are to be added, as the standards say; -1 if they are reversed; None if unclear.

    Some providers have sent the delays themselves. The difference of a satellite's biases on two bands must
    undo the one that its broadcast group delay gives, (f1² / f2² - 1) c TGD, up to a constant of the system.
    """
    delays_s = dict(zip(table["sat"].tolist(), table["tgd"][:, 0].tolist(), strict=True))
    samples: dict[str, list[tuple[float, float]]] = {}
    for sat, each in satellites.items():
        if each.code is None or sat[0] not in _DELAY_SIGNALS or satellite_id(sat) not in delays_s:
            continue
        *bands, ratio = _DELAY_SIGNALS[sat[0]]
        biases_m = each.code.value.biases_m
        first, second = ([biases_m[signal] for signal in band if signal in biases_m] for band in bands)
        if first and second:
            delay_m = (ratio**2 - 1) * SPEED_OF_LIGHT_MPS * delays_s[satellite_id(sat)]
            samples.setdefault(sat[0], []).append((delay_m, second[0] - first[0]))
    centred = [np.array(pairs) - np.mean(pairs, axis=0) for pairs in samples.values()]
    if sum(len(each) - 1 for each in centred) < _LEAST_SATELLITES - 1:
        return None
    delay, bias = np.concatenate(centred).T
    if min(delay.std(), bias.std()) < _LEAST_SPREAD_M:
        return None
    correlation = np.mean(delay * bias) / (delay.std() * bias.std())
    return None if abs(correlation) < _CLEAR_CORRELATION else -1 if correlation > 0 else 1
