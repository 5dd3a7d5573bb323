"""The content of HAS message type 1: masks, and corrections of orbits, clocks and biases.

HAS adds all its corrections, so no sign changes here.
"""

from typing import Any, NamedTuple

import msgspec

from recursive_lsq.formats.raw.bit_reader import BitReader
from recursive_lsq.formats.raw.bits import BadFrame, Bits
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, carrier_hz, satellite_id, signal_id
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.ssr_message import (
    ClockCorrection,
    CodeBiases,
    CorrectionsMessage,
    OrbitCorrection,
    PhaseBias,
    PhaseBiases,
)

_HOUR_S = 3600
_MASK_LIFE_S = 1800  # after this, its number may stand for another mask
_EARLY_S = 5  # a receiver may stamp a page with the time at which it began
_VALIDITY_S = (5, 10, 15, 20, 30, 60, 90, 120, 180, 240, 300, 600, 900, 1800, 3600)
_IOD_SETS = 32
_DO_NOT_USE = 4095  # in place of a clock correction
_NOT_AVAILABLE = -4096
_RESERVED = "HAS message(s) with reserved values"


class _HasSystem(NamedTuple):
    letter: str
    issue_bits: int
    signals: str  # in the order of the signal mask; a dash where there is none


_SYSTEMS = {
    0: _HasSystem("G", 8, "1C - - 1S 1L 1X 2S 2L 2X 2P - 5I 5Q 5X - -"),
    2: _HasSystem("E", 10, "1B 1C 1X 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6B 6C 6X -"),
}


class SystemMask(msgspec.Struct, array_like=True):
    """The satellites of one system that are corrected, in the order of sending, each with its signals."""

    gnss: int
    signals: dict[str, list[str]]


class Mask(msgspec.Struct, array_like=True):
    time: float  # GPS seconds since 1980
    systems: list[SystemMask]

    def satellites(self) -> list[tuple[str, list[str]]]:
        return [each for system in self.systems for each in system.signals.items()]


def read_message(
    data: bytes, received: float, masks: dict[int, Mask], source: str
) -> list[CorrectionsMessage]:
    """One message for each block, since each has its own validity. A mask in `data` is put into `masks`.

    `received` is in GPS seconds since 1980. Corrections whose mask has not come yet give nothing.
    """
    bits = BitReader(Bits.of(data))
    time_of_hour, has_mask, blocks = bits.unsigned(12), bits.unsigned(1), bits.mask(len(_BLOCKS))
    bits.unsigned(4)
    mask_id, iod_set = bits.unsigned(5), bits.unsigned(5)
    if time_of_hour >= _HOUR_S:
        raise BadFrame(_RESERVED)
    latest = int(received) + _EARLY_S
    time = latest - (latest - time_of_hour) % _HOUR_S
    if has_mask:
        masks.pop(mask_id, None)  # the old one must go even if the new one cannot be read
        masks[mask_id] = Mask(time, [_system_mask(bits) for _ in range(bits.unsigned(4))])
        bits.unsigned(6)
    mask = masks.get(mask_id)
    if mask is None or abs(time - mask.time) > _MASK_LIFE_S:
        return []
    messages = []
    for block in blocks:
        validity = bits.unsigned(4)
        if validity >= len(_VALIDITY_S):
            raise BadFrame(_RESERVED)
        message = CorrectionsMessage(
            source=source,
            week=time // WEEK_S,
            tow=float(time % WEEK_S),
            iod_ssr=mask_id * _IOD_SETS + iod_set,
            valid_s=float(_VALIDITY_S[validity]),
            reference="phase_centre",
            **_BLOCKS[block](bits, mask),
        )
        messages.append(message)
    return messages


def _system_mask(bits: BitReader) -> SystemMask:
    gnss = bits.unsigned(4)
    if gnss not in _SYSTEMS:
        raise BadFrame(_RESERVED)
    system = _SYSTEMS[gnss]
    sats = [f"{system.letter}{place + 1:02d}" for place in bits.mask(40)]
    signals = [system.signals.split()[place] for place in bits.mask(16)]
    if bits.unsigned(1):  # a cell mask follows
        cells = {sat: [signals[place] for place in bits.mask(len(signals))] for sat in sats}
    else:
        cells = dict.fromkeys(sats, signals)
    if bits.unsigned(3):  # another navigation message than LNAV or I/NAV
        raise BadFrame(_RESERVED)
    return SystemMask(gnss, cells)


def _orbits(bits: BitReader, mask: Mask) -> dict[str, Any]:
    orbits = {}
    for system in mask.systems:
        for sat in system.signals:
            iode = bits.unsigned(_SYSTEMS[system.gnss].issue_bits)
            radial, along, cross = bits.scaled(13, 400), bits.scaled(12, 125), bits.scaled(12, 125)
            if radial is not None and along is not None and cross is not None:
                orbits[sat] = OrbitCorrection(sat=sat, iode=iode, offset_m=(radial, along, cross))
    return {"orbits": tuple(orbits.values())}


def _all_clocks(bits: BitReader, mask: Mask) -> dict[str, Any]:
    multipliers = [bits.unsigned(2) + 1 for _ in mask.systems]
    counts: dict[str, tuple[int, int]] = {}
    for system, multiplier in zip(mask.systems, multipliers, strict=True):
        counts |= {sat: (bits.signed(13), multiplier) for sat in system.signals}
    return _clocks(counts)


def _some_clocks(bits: BitReader, mask: Mask) -> dict[str, Any]:
    systems = {system.gnss: list(system.signals) for system in mask.systems}
    counts: dict[str, tuple[int, int]] = {}
    for _ in range(bits.unsigned(4)):
        sats, multiplier = systems.get(bits.unsigned(4)), bits.unsigned(2) + 1
        if sats is None:
            raise BadFrame("HAS message(s) that contradict their mask")
        counts |= {sats[place]: (bits.signed(13), multiplier) for place in bits.mask(len(sats))}
    return _clocks(counts)


def _clocks(counts: dict[str, tuple[int, int]]) -> dict[str, Any]:
    clocks = tuple(
        ClockCorrection(sat=sat, c0_m=count * multiplier / 400)
        for sat, (count, multiplier) in counts.items()
        if count not in (_DO_NOT_USE, _NOT_AVAILABLE)
    )
    withdrawn = tuple(sat for sat, (count, _) in counts.items() if count == _DO_NOT_USE)
    return {"clocks": clocks, "withdrawn": withdrawn}


def _code_biases(bits: BitReader, mask: Mask) -> dict[str, Any]:
    entries = {}
    for sat, signals in mask.satellites():
        given = [(signal, bits.scaled(11, 50)) for signal in signals]
        biases_m = {signal: bias for signal, bias in given if signal != "-" and bias is not None}
        entries[sat] = CodeBiases(sat=sat, biases_m=biases_m)
    return {"code_biases": tuple(entries.values())}


def _phase_biases(bits: BitReader, mask: Mask) -> dict[str, Any]:
    entries = {}
    for sat, signals in mask.satellites():
        biases = {}
        for signal in signals:
            cycles, discontinuity = bits.scaled(11, 100), bits.unsigned(2)
            if signal != "-" and cycles is not None:
                bias_m = cycles * SPEED_OF_LIGHT_MPS / carrier_hz(satellite_id(sat), signal_id(signal))
                biases[signal] = PhaseBias(
                    bias_m=bias_m, discontinuity=discontinuity, integer=True, wide_lane_integer=True
                )
        entries[sat] = PhaseBiases(sat=sat, biases=biases)
    return {"phase_biases": tuple(entries.values())}


# In the order of the header's flags. Each returns its fields of a CorrectionsMessage.
_BLOCKS = (_orbits, _all_clocks, _some_clocks, _code_biases, _phase_biases)
