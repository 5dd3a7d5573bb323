"""HAS messages and pages made to order. The pages are encoded by reedsolo."""

import pyrtcm
import reedsolo

from tests.formats.raw.frames import bits

_CODEC = reedsolo.RSCodec(223, nsize=255, fcr=1, prim=0x11D)
# G01 with 1C and 2P, G03 with 1C alone; E02 with 1C and 5Q.
MASK = (
    bits((2, 4), (0, 4), (0b101 << 37, 40), (0x8040, 16), (1, 1), (0b1110, 4), (0, 3))
    + bits((2, 4), (1 << 38, 40), (0x4800, 16), (0, 1), (0, 3), (0, 6))
)  # fmt: skip
ORBITS = (
    bits((10, 4), (7, 8), (40, 13), (-50, 12), (25, 12), (8, 8), (-4096, 13), (0, 12), (0, 12))
    + bits((300, 10), (-400, 13), (125, 12), (0, 12))
)  # fmt: skip


def clocks(*counts):
    return bits((5, 4), (2, 2), (0, 2), *((count, 13) for count in counts))


def message(time_of_hour, flags, body, mask_id=3):
    """`flags` has a digit each for mask, orbits, clocks, clock subset, code biases and phase biases."""
    text = bits((time_of_hour, 12)) + flags + bits((0, 4), (mask_id, 5), (2, 5)) + body
    text += ("01" * 212)[: -len(text) % 424]
    return int(text, 2).to_bytes(len(text) // 8)


def encode(content):
    """All 255 encoded pages of a message."""
    columns = [_CODEC.encode(content[k::53].ljust(32, b"\0")) for k in range(53)]
    return [bytes(row) for row in zip(*columns, strict=True)]


def page(encoded, size=1, number=1, message_id=0, status=1):
    """A C/NAV page, in 64 bytes."""
    text = "1" * 14 + bits((status, 2), (0, 2), (1, 2), (message_id, 5), (size - 1, 5), (number, 8))
    value = int(text, 2) << 424 | int.from_bytes(encoded)
    return ((value << 24 | pyrtcm.calc_crc24q(value.to_bytes(58))) << 26).to_bytes(64)
