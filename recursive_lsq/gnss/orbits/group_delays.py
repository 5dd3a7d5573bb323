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

FIRST_BEIDOU_3 = 19  # from here on all are BeiDou-3; lower numbers pass to it as BeiDou-2 retires
# Sigmas (m) of what the broadcast values leave out.
_DEFINED_M = 0.1  # the broadcast delay is this signal's own
_SIBLING_M = 0.35  # it is that of another signal in the band
_GUESSED_M = 1.0  # it is scaled from another band; or GLONASS, whose channels each have their own
_UNCORRECTED_M = 1.5  # L5's own correction is only in CNAV
_UNKNOWN_M = 4.0
_P_CODES = (ord("P") - 64, ord("W") - 64, ord("Y") - 64)
_B2I_CODES = (0, ord("I") - 64, ord("Q") - 64, ord("X") - 64)  # band 7's others are BeiDou-3's B2b


@leaf
def may_be_beidou_2(sat: int, signal: int) -> bool:
    """Whether the second generation of BeiDou has such a satellite and signal: B1I, B2I or B3I."""
    system, number = divmod(sat, SYSTEM_STRIDE)
    band, attribute = divmod(signal, BAND_STRIDE)
    old_signal = band == 2 or band == 6 or (band == 7 and attribute in _B2I_CODES)
    return system == BEIDOU and number < FIRST_BEIDOU_3 and old_signal


@leaf
def is_beidou_2(orbit: Any, signal: int) -> bool:
    """Whether a signal is of the second generation, which has delays of its own in a receiver.

    Both generations send B1I and B3I. There the message tells: BeiDou-3 has no B2I, and repeats TGD1 as TGD2.
    """
    repeated = orbit.tgd[0] == orbit.tgd[1] and orbit.tgd[0] != 0
    return may_be_beidou_2(orbit.sat, signal) and (signal // BAND_STRIDE == 7 or not repeated)


@leaf
def group_delay(orbit: Any, signal: int, dispersion: float) -> tuple[float, float]:
    """The delay (m) and its sigma. `dispersion` is the square of L1's frequency over the signal's."""
    system = orbit.sat // SYSTEM_STRIDE
    band, attribute = divmod(signal, BAND_STRIDE)
    first, second = SPEED_OF_LIGHT_MPS * orbit.tgd[0], SPEED_OF_LIGHT_MPS * orbit.tgd[1]
    if system == GLONASS:
        return 0.0, _GUESSED_M if band <= 2 else _UNKNOWN_M
    if system == BEIDOU:
        if band == 6:
            return 0.0, _SIBLING_M
        if band <= 2:
            return first, _SIBLING_M if band == 2 else _GUESSED_M
        return (second, _SIBLING_M) if may_be_beidou_2(orbit.sat, signal) else (0.0, _UNKNOWN_M)
    if system == GALILEO:
        e1 = first if orbit.fnav else second
        if band == 7 and not orbit.fnav:
            return dispersion * second, _DEFINED_M
        sigma = _DEFINED_M if band <= 5 else _UNKNOWN_M if band == 6 else _SIBLING_M
        return e1 + (dispersion - 1) * first, sigma
    if band <= 2:
        return dispersion * first, _DEFINED_M if attribute in _P_CODES else _SIBLING_M
    return first, _UNCORRECTED_M if band == 5 else _UNKNOWN_M
