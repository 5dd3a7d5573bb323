"""What all SBF blocks share: the header with its checksum and time, and the numbering of satellites."""

import binascii
import struct

from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.gnss.core.time import WEEK_S

SYNC = b"$@"
HEADER_BYTES = 8  # sync, CRC, block number and length
BODY_START = 14  # after the time
MAX_BLOCK_BYTES = 16384  # a MeasEpoch of three antennas has under 12 kB

_TIME = struct.Struct("<8xIH")
_FIRST_WEEK, _LAST_WEEK = 1024, 9998
# The first and last SVID of each range, its system, and the RINEX number of the first.
_SVID_RANGES = (
    (1, 37, "G", 1), (38, 61, "R", 1), (63, 68, "R", 25), (71, 106, "E", 1), (120, 140, "S", 20),
    (141, 180, "C", 1), (181, 190, "J", 1), (191, 197, "I", 1), (198, 215, "S", 41), (216, 222, "I", 8),
    (223, 245, "C", 41),
)  # fmt: skip
SATELLITES = {
    svid: f"{letter}{number + svid - first:02d}"
    for first, last, letter, number in _SVID_RANGES
    for svid in range(first, last + 1)
}


def stated_length(header: bytes) -> int | None:
    """The length of the block that these eight bytes begin; None if they can begin none."""
    length = int.from_bytes(header[6:8], "little")
    return length if BODY_START < length <= MAX_BLOCK_BYTES and length % 4 == 0 else None


def checksum_holds(block: bytes) -> bool:
    return binascii.crc_hqx(block[4:], 0) == int.from_bytes(block[2:4], "little")


def block_number(block: bytes) -> int:
    """Without the revision: a later one only adds fields at the end."""
    return int.from_bytes(block[4:6], "little") & 0x1FFF


def block_time(block: bytes) -> tuple[int, float] | None:
    """GPS week and seconds; None while the receiver does not know them."""
    milliseconds, week = _TIME.unpack_from(block)
    if milliseconds >= WEEK_S * 1000 or not _FIRST_WEEK <= week <= _LAST_WEEK:
        return None
    return week, milliseconds / 1000


def require(block: bytes, length: int) -> None:
    if len(block) < length:
        raise BadFrame("message(s) with fields missing")
