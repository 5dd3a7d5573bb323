"""Finding RTCM 3, UBX, SBF and NMEA frames in bytes that may be cut anywhere and hold garbage."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import msgspec

from recursive_lsq.formats import novatel
from recursive_lsq.formats.raw.checksums import MAX_FLETCHER_BYTES, crc24q, fletcher, nmea_checksum
from recursive_lsq.formats.sbf import blocks as sbf

RTCM, UBX, NMEA = 0xD3, 0xB5, ord("$")  # a frame's first byte; an SBF block begins as NMEA does
GARBAGE = "byte(s) outside any frame"

_START = re.compile(rb"\xd3(?:[\0-\3]|\Z)|\xb5(?:b|\Z)|\xaa(?:D[\x12\x13\xb5]|D?\Z)|\$")
# Printable, without $ or *. The standard allows 82 characters; makers' own sentences are longer.
_SENTENCE = re.compile(rb"\$([ -#%-)+-~]{1,1000})\*([0-9A-Fa-f]{2})\r?\n")
_SENTENCE_SO_FAR = re.compile(rb"\$[ -#%-)+-~]{0,1000}(?:\*[0-9A-Fa-f]{0,2}\r?)?\Z")
_UNFINISHED, _NO_FRAME, _DAMAGED = 0, -1, -2  # in place of a length


def _rtcm_length(data: bytes, start: int) -> int:
    length = 6 + int.from_bytes(data[start + 1 : start + 3])
    if start + length > len(data):
        return _UNFINISHED
    return _DAMAGED if crc24q(data[start : start + length]) else length


def _ubx_length(data: bytes, start: int) -> int:
    length = 8 + int.from_bytes(data[start + 4 : start + 6], "little")
    if length - 4 > MAX_FLETCHER_BYTES:
        return _NO_FRAME
    end = start + length
    if end > len(data):
        return _UNFINISHED
    return length if fletcher(data[start + 2 : end - 2]) == data[end - 2 : end] else _DAMAGED


def _stated_length(
    header_bytes: int,
    stated_length: Callable[[bytes], int | None],
    checksum_holds: Callable[[bytes], bool],
    data: bytes,
    start: int,
) -> int:
    """For a protocol whose own module reads the header and the checksum."""
    if start + header_bytes > len(data):
        return _UNFINISHED
    if (length := stated_length(data[start : start + header_bytes])) is None:
        return _NO_FRAME
    if start + length > len(data):
        return _UNFINISHED
    return length if checksum_holds(data[start : start + length]) else _DAMAGED


_sbf_length = partial(_stated_length, sbf.HEADER_BYTES, sbf.stated_length, sbf.checksum_holds)
_novatel_length = partial(_stated_length, novatel.HEADER_BYTES, novatel.stated_length, novatel.checksum_holds)


def _nmea_length(data: bytes, start: int) -> int:
    if data.startswith(sbf.SYNC, start):
        return _sbf_length(data, start)
    if match := _SENTENCE.match(data, start):
        return match.end() - start if nmea_checksum(match[1]) == int(match[2], 16) else _DAMAGED
    return _UNFINISHED if _SENTENCE_SO_FAR.match(data, start) else _NO_FRAME


_LENGTH: dict[int, Callable[[bytes, int], int]] = {
    RTCM: _rtcm_length,
    UBX: _ubx_length,
    NMEA: _nmea_length,
    novatel.FIRST_BYTE: _novatel_length,
}


class Framer(msgspec.Struct):
    """Keeps at most one unfinished frame. After a false start it looks again from the very next byte."""

    rest: bytes = b""

    def split(self, data: bytes, skipped: Counter[str], *, last: bool = False) -> Iterator[bytes]:
        """The whole frames that `data` completes. With `last`, no more bytes will come."""
        data = self.rest + data
        used = position = 0
        waiting = len(data)
        while match := _START.search(data, position):
            start = match.start()
            length = _LENGTH[data[start]](data, start)
            if length == _UNFINISHED and not last:
                waiting = start
                break
            position = start + max(length, 1)
            if length == _DAMAGED:
                skipped["frame(s) with a wrong checksum"] += 1
            elif length > 0:
                if start > used:
                    skipped[GARBAGE] += start - used
                used = position
                yield data[start:position]
        if waiting > used:
            skipped[GARBAGE] += waiting - used
        self.rest = data[waiting:]


def looks_raw(head: bytes) -> bool:
    """Whether the start of a file holds an RTCM 3, UBX or SBF frame."""
    return any(map(is_binary, Framer().split(head, Counter(), last=True)))


def is_binary(frame: bytes) -> bool:
    """Whether the frame is of one of the binary protocols that are decoded."""
    return frame[0] in (RTCM, UBX) or is_sbf(frame)


def is_sbf(frame: bytes) -> bool:
    return frame.startswith(sbf.SYNC)


def rtcm_frame(payload: bytes) -> bytes:
    body = bytes([RTCM]) + len(payload).to_bytes(2) + payload
    return body + crc24q(body).to_bytes(3)


def rtcm_payload(frame: bytes) -> bytes:
    return frame[3:-3]


def rtcm_type(frame: bytes) -> int:
    """The message number; 0 for the empty frames that keep a link alive."""
    return int.from_bytes(frame[3:5]) >> 4 if len(frame) >= 8 else 0


def ubx_payload(frame: bytes) -> bytes:
    return frame[6:-2]


def ubx_type(frame: bytes) -> int:
    """Class and id, as in 0x0215."""
    return int.from_bytes(frame[2:4])
