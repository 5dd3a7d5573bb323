"""The SBF blocks that pass on navigation bits as the satellites sent them."""

import struct

from recursive_lsq.formats.raw.bits import BadFrame, Bits
from recursive_lsq.formats.raw.subframes import Subframe
from recursive_lsq.formats.sbf.blocks import BODY_START, SATELLITES, require
from recursive_lsq.gnss.core.time import leap_seconds

GPS_CA, GALILEO_FNAV, GALILEO_INAV, GALILEO_CNAV, GLONASS_CA, BEIDOU, QZSS_CA = (
    4017, 4022, 4023, 4024, 4026, 4047, 4066,
)  # fmt: skip
# By block number: the system, and the number of 32-bit words.
BLOCKS = {
    GPS_CA: ("G", 10),
    QZSS_CA: ("J", 10),
    GLONASS_CA: ("R", 3),
    GALILEO_FNAV: ("E", 8),
    GALILEO_INAV: ("E", 8),
    GALILEO_CNAV: ("E", 16),
    BEIDOU: ("C", 10),
}

_HEADER = struct.Struct("<BBxxBx")  # SVID, whether the checksum held, and the GLONASS channel plus 8
_E5A_SIGNAL = 3  # as a Subframe names it
_EVEN_HALF_BITS, _ODD_HALF_BITS = 114, 120
_GLONASS_FRAME_S = 30
_GLONASS_MARGIN_S = 10  # puts the ephemeris, in a frame's first 8 s, well inside one count of frames


def read_page(block: bytes) -> bytes | None:
    """The Galileo C/NAV page in a GALRawCNAV block."""
    words = _read_words(GALILEO_CNAV, block)
    return None if words is None else _packed(words)


def read_subframe(number: int, block: bytes, week: int, tow: float) -> Subframe | None:
    """The bits of any other of BLOCKS, in the words of a Subframe. None for a satellite without a name."""
    if (words := _read_words(number, block)) is None:
        return None
    svid, _, channel = _HEADER.unpack_from(block, BODY_START)
    if number == GALILEO_INAV:  # each half page starts on a word of its own there
        bits = Bits.of(_packed(words))
        even, odd = bits.field(0, _EVEN_HALF_BITS), bits.field(_EVEN_HALF_BITS, _ODD_HALF_BITS)
        page = even << 256 - _EVEN_HALF_BITS | odd << 128 - _ODD_HALF_BITS
        words = struct.unpack(">8I", page.to_bytes(32))
    elif number == BEIDOU:
        bits = Bits.of(_packed(words))
        words = tuple(bits.field(start, 30) for start in range(0, 300, 30))
    elif number == GLONASS_CA:  # strings of one frame go together
        frame = int(tow - leap_seconds(week, tow) + _GLONASS_MARGIN_S) // _GLONASS_FRAME_S
        words = (*words, frame % 256)
    return Subframe(SATELLITES[svid], _E5A_SIGNAL if number == GALILEO_FNAV else 0, channel - 1, words)


def _read_words(number: int, block: bytes) -> tuple[int, ...] | None:
    system, count = BLOCKS[number]
    start = BODY_START + _HEADER.size
    require(block, start + 4 * count)
    svid, checksum_held, _ = _HEADER.unpack_from(block, BODY_START)
    if not SATELLITES.get(svid, "").startswith(system):
        return None
    if not checksum_held:
        raise BadFrame("navigation subframe(s) with wrong parity")
    return struct.unpack_from(f"<{count}I", block, start)


def _packed(words: tuple[int, ...]) -> bytes:
    return struct.pack(f">{len(words)}I", *words)
