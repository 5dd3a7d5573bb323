"""Gathering the E6-B pages of all satellites into HAS messages."""

import msgspec

from recursive_lsq.formats.has.messages import Mask, read_message
from recursive_lsq.formats.has.reed_solomon import PLAIN_PAGES, decode_pages, encode_page
from recursive_lsq.formats.raw.bits import BadFrame, Bits, Layout
from recursive_lsq.formats.raw.checksums import crc24q
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage

PAGE_BYTES = 61  # a C/NAV page as far as its CRC, from the first bit

_CHECKED_BITS = 486  # 14 reserved, the header, the encoded page and the CRC
_HEADER_START, _ENCODED_START, _ENCODED_BYTES = 14, 38, 53
_HEADER = Layout("status:2 _:2 type:2 id:5 size:5 number:8")
_DUMMY_HEADER = 0xAF3BC3
_SOURCES = {0: "Galileo HAS in test mode", 1: "Galileo HAS"}  # by status
_DO_NOT_USE = 3
_CORRECTIONS_TYPE = 1
_GATHERING_S = 150  # the ICD's limit for the pages of one message


class _Gathering(msgspec.Struct, array_like=True):
    since: float
    size: int
    pages: dict[int, bytes] = {}
    message: bytes = b""  # once it is decoded

    def takes(self, time: float, size: int, number: int, page: bytes) -> bool:
        """Whether a page can be of this message, and not of a later one with the same ID."""
        if size != self.size:
            return False
        if self.message:
            return encode_page(self.message, size, number) == page
        return abs(time - self.since) <= _GATHERING_S and self.pages.get(number, page) == page


class HasDecoder(msgspec.Struct):
    """Holds the pages of at most 32 messages, and 32 masks."""

    gathering: dict[int, _Gathering] = {}  # by message ID
    masks: dict[int, Mask] = {}

    def add(self, page: bytes, time: float) -> list[CorrectionsMessage]:
        """The corrections that a C/NAV page completes. It came at `time`, in GPS seconds since 1980."""
        bits = Bits.of(page).part(0, _CHECKED_BITS)
        if crc24q(bits.value.to_bytes(PAGE_BYTES)):
            raise BadFrame("Galileo E6 page(s) with a wrong checksum")
        if bits.field(_HEADER_START, _HEADER.size) == _DUMMY_HEADER:
            return []
        header = _HEADER.unpack(bits, _HEADER_START)
        if header["status"] == _DO_NOT_USE:
            return self._withdraw(time)
        size, number = header["size"] + 1, header["number"]
        if header["status"] not in _SOURCES or header["type"] != _CORRECTIONS_TYPE:
            return []
        if not number or size < number <= PLAIN_PAGES:
            raise BadFrame("HAS page(s) with an impossible number")
        encoded = bits.field(_ENCODED_START, 8 * _ENCODED_BYTES).to_bytes(_ENCODED_BYTES)
        gathering = self.gathering.get(header["id"])
        if gathering is None or not gathering.takes(time, size, number, encoded):
            gathering = self.gathering[header["id"]] = _Gathering(time, size)
        if gathering.message:
            return []
        gathering.pages[number] = encoded
        if len(gathering.pages) < size:
            return []
        gathering.message, gathering.pages = decode_pages(gathering.pages), {}
        return read_message(gathering.message, time, self.masks, _SOURCES[header["status"]])

    def _withdraw(self, time: float) -> list[CorrectionsMessage]:
        """The service says not to use it, so all that it has sent is void."""
        sats = tuple(sorted({sat for mask in self.masks.values() for sat, _ in mask.satellites()}))
        self.gathering, self.masks = {}, {}
        week, tow = divmod(time, WEEK_S)
        return [
            CorrectionsMessage(source=source, week=int(week), tow=float(tow), withdrawn=sats)
            for source in _SOURCES.values()
            if sats
        ]
