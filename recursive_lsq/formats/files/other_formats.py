"""A second look at a file that could not be read: raw frames further on, or a format that has a name."""

import re
from collections import Counter
from collections.abc import Iterable

from recursive_lsq.formats import novatel
from recursive_lsq.formats.advice import CONVERT
from recursive_lsq.formats.raw.framing import Framer, is_binary

_MAX_BINARY_BYTES = 1 << 22  # without a frame, after which the search ends; text may be of any length
_FRAMES = 2  # one may be chance, in so many bytes
_SENTENCE = re.compile(rb"\$[A-Z]{4}[A-Z0-9]*,[ -~]*")  # phones and loggers put their own fields around it
_PATTERNS = (
    ("NovAtel's", rb"(?m)^(?:#|<)RANGE(?:CMP\d?)?A?[, ]|^#BESTPOSA,"),
    ("Unicore's", rb"(?m)^#(?:OBSVM(?:CMP)?|BESTNAV)A,"),
    ("Javad's or Topcon's", rb"JP055RLOGF|~~005.{5}\r?\n?[!-~]{2}[0-9A-F]{3}"),
)
_RTCM2_WORDS = re.compile(rb"[\x40-\x7f]{10,}")  # six bits a byte, under the bits 01
_RTCM2_SHARE = 0.9
_NO_LETTER = re.compile(rb"[@\[-`{-\x7f]")


def holds_raw(blocks: Iterable[bytes]) -> bool:
    """Whether RTCM 3, UBX or SBF frames come anywhere, after whatever text."""
    framer, frames, binary_bytes = Framer(), 0, 0
    for block in blocks:
        if block.isascii():
            continue
        frames += sum(map(is_binary, framer.split(block, Counter())))
        binary_bytes += len(block) * (b"\0" in block)
        if frames >= _FRAMES or binary_bytes > _MAX_BINARY_BYTES:
            break
    return frames >= _FRAMES


def describe(head: bytes) -> str | None:
    """What a file that begins with these bytes holds, with the remedy; None if that is not known."""
    for frame in Framer().split(head, Counter(), last=True):
        if frame[0] == novatel.FIRST_BYTE:
            return f"it is in {novatel.maker(frame)}'s format, which is not read: {CONVERT}"
    for maker, pattern in _PATTERNS:
        if re.search(pattern, head, re.DOTALL):
            return f"it is in {maker} format, which is not read: {CONVERT}, or its maker's converter"
    words = b"".join(_RTCM2_WORDS.findall(head))
    if len(words) > _RTCM2_SHARE * len(head) and len(_NO_LETTER.findall(words)) > len(words) // 20:
        return f"it is RTCM 2, which is not read: {CONVERT}"
    if sum(map(len, _SENTENCE.findall(head))) > len(head) // 4:
        return (
            "it holds NMEA positions only: have the receiver log raw measurements, as RTCM 3 MSM, "
            "UBX-RXM-RAWX or SBF; on a phone, switch on GnssLogger's measurements"
        )
    return None
