"""Each signal's delay in the satellite against the broadcast clock, and how well it is known."""

from typing import Any

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.core.signals import (
    BAND_STRIDE,
    BEIDOU,
    GALILEO,
    GLONASS,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
)

FIRST_BEIDOU_3 = 19  # the two generations differ in their signals, and in a receiver's delays
# Sigmas (m) of what the broadcast values leave out.
_DEFINED_M = 0.1  # the broadcast delay is this signal's own
_SIBLING_M = 0.35  # it is that of another signal in the band
_GUESSED_M = 1.0  # it is scaled from another band; or GLONASS, whose channels each have their own
_UNCORRECTED_M = 1.5  # L5's own correction is only in CNAV
_UNKNOWN_M = 4.0
_P_CODES = (ord("P") - 64, ord("W") - 64, ord("Y") - 64)


@leaf
def group_delay(orbit: Any, signal: int, dispersion: float) -> tuple[float, float]:
    """The delay (m) and its sigma. `dispersion` is the square of L1's frequency over the signal's."""
    system, number = divmod(orbit.sat, SYSTEM_STRIDE)
    band, attribute = divmod(signal, BAND_STRIDE)
    first, second = SPEED_OF_LIGHT_MPS * orbit.tgd[0], SPEED_OF_LIGHT_MPS * orbit.tgd[1]
    if system == GLONASS:
        return 0.0, _GUESSED_M if band <= 2 else _UNKNOWN_M
    if system == BEIDOU:
        if band == 6:
            return 0.0, _SIBLING_M
        if band <= 2:
            return first, _SIBLING_M if band == 2 else _GUESSED_M
        return (second, _SIBLING_M) if number < FIRST_BEIDOU_3 else (0.0, _UNKNOWN_M)
    if system == GALILEO:
        e1 = first if orbit.fnav else second
        if band == 7 and not orbit.fnav:
            return dispersion * second, _DEFINED_M
        sigma = _DEFINED_M if band <= 5 else _UNKNOWN_M if band == 6 else _SIBLING_M
        return e1 + (dispersion - 1) * first, sigma
    if band <= 2:
        return dispersion * first, _DEFINED_M if attribute in _P_CODES else _SIBLING_M
    return first, _UNCORRECTED_M if band == 5 else _UNKNOWN_M
