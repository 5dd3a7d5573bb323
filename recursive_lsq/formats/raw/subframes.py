"""The satellites' own navigation messages, put together from the pieces that a receiver passes on.

GPS and QZSS LNAV, Galileo I/NAV and F/NAV, BeiDou D1 and D2, and the GLONASS FDMA strings. The pieces come
as 32-bit words, filled as in UBX-RXM-SFRBX. Other signals' messages are passed over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from recursive_lsq.formats.raw.bits import BadFrame, Bits, Layout
from recursive_lsq.formats.raw.calendar import Calendar, UtcParameters
from recursive_lsq.formats.raw.checksums import beidou_holds, crc24q, glonass_parity, lnav_holds
from recursive_lsq.formats.raw.orbits import Broadcast, klobuchar
from recursive_lsq.gnss.orbits.ephemeris import Klobuchar


class Subframe(NamedTuple):
    sat: str
    signal: int  # u-blox's sigId; older receivers always give 0
    frequency: int  # the GLONASS channel plus 7
    words: Sequence[int]


class _Format(NamedTuple):
    source: str
    pieces: dict[int, Layout]  # by subframe, word, page or string number
    keep_s: float  # how long the first piece waits for the others


def _format(source: str, keep_s: float, pieces: dict[int, str]) -> _Format:
    # The numbers are in the order of sending, so that fields which span pieces join up.
    return _Format(source, {number: Layout(text) for number, text in pieces.items()}, keep_s)


# Each layout starts after the piece's header: the bits that `_Piece.bits` holds.
_LNAV = _format("LNAV", 600, {
    1: "week:10 _:2 accuracy:4 health:6 _:90 tgd:s8 _:8 toc:16 af2:s8 af1:s16 af0:s22 _:2",
    2: "iode:8 crs:s16 delta_n:s16 m0:s32 cuc:s16 e:32 cus:s16 sqrt_a:32 toe:16 _:8",
    3: "cic:s16 omega0:s32 cis:s16 i0:s32 crc:s16 omega:s32 omega_dot:s24 _:8 i_dot:s14 _:2",
})  # fmt: skip
_INAV = _format("INAV", 600, {
    1: "iode:10 toe:14 m0:s32 e:32 sqrt_a:32",
    2: "_:10 omega0:s32 i0:s32 omega:s32 i_dot:s14",
    3: "_:10 omega_dot:s24 delta_n:s16 cuc:s16 cus:s16 crc:s16 crs:s16 accuracy:8",
    4: "_:10 sat:6 cic:s16 cis:s16 toc:14 af0:s31 af1:s21 af2:s6",
    5: "_:41 tgd:s10 tgd2:s10 e5b_hs:2 e1_hs:2 e5b_dvs:1 e1_dvs:1 week:12",
})  # fmt: skip
_FNAV = _format("FNAV", 600, {
    1: "sat:6 iode:10 toc:14 af0:s31 af1:s21 af2:s6 accuracy:8 _:41 tgd:s10 e5a_hs:2 week:12 _:20 e5a_dvs:1",
    2: "_:10 m0:s32 omega_dot:s24 e:32 sqrt_a:32 omega0:s32 i_dot:s14",
    3: "_:10 i0:s32 omega:s32 delta_n:s16 cuc:s16 cus:s16 crc:s16 crs:s16 toe:14",
    4: "_:10 cic:s16 cis:s16",
})  # fmt: skip
_D1 = _format("D1D2", 600, {
    1: "health:1 _:5 accuracy:4 week:13 toc:17 tgd:s10 tgd2:s10 _:64 af2:s11 af0:s24 af1:s22 iode:5",
    2: "delta_n:s16 cuc:s18 m0:s32 e:32 cus:s18 crc:s18 crs:s18 sqrt_a:32 toe:2",
    3: "toe:15 i0:s32 cic:s18 omega_dot:s24 cis:s18 i_dot:s14 omega0:s32 omega:s32",
})  # fmt: skip
_D2 = _format("D1D2", 600, {
    1: "health:1 _:5 accuracy:4 week:13 toc:17 tgd:s10 tgd2:s10",
    3: "_:38 af0:s24 af1:s4",
    4: "af1:18 af2:s11 iode:5 delta_n:s16 cuc:s14",
    5: "cuc:4 m0:s32 cus:s18 e:10",
    6: "e:22 sqrt_a:32 cic:s10",
    7: "cic:8 cis:s18 toe:17 i0:s21",
    8: "i0:11 crc:s18 crs:s18 omega_dot:s19",
    9: "omega_dot:5 omega0:s32 omega:s27",
    10: "omega:5 i_dot:s14",
})  # fmt: skip
_GLONASS = _format("FDMA", 60, {
    1: "_:4 hour:5 _:7 vx:m24 ax:m5 x:m27",
    2: "bn:1 _:3 tb:7 _:5 vy:m24 ay:m5 y:m27",
    3: "_:1 gamma:m11 _:3 ln:1 vz:m24 az:m5 z:m27",
    4: "tau:m22 _:32 day:11 sat:5",
})  # fmt: skip

_LNAV_UTC = Layout("_:144 leaps:s8 week:8 day:8 future_leaps:s8")  # after the ionosphere's coefficients
_GALILEO_UTC = Layout("_:56 leaps:s8 _:16 week:8 day:3 future_leaps:s8")
_INAV_UTC_WORD, _FNAV_UTC_PAGE, _FNAV_UTC_START = 6, 4, 42

_LNAV_PREAMBLE, _BEIDOU_PREAMBLE = 0x8B, 0x712
_LNAV_IONOSPHERE_PAGE = 56
_GALILEO_E5A, _GALILEO_INAV_SIGNALS = 3, (0, 1, 5)
_BAD_PARITY = "navigation subframe(s) with wrong parity"


class _Piece(NamedTuple):
    format: _Format
    number: int
    issue: int | None  # equal in pieces that belong together; None goes with any
    bits: Bits
    ionosphere: Bits | None = None
    utc: dict[str, int] | None = None  # the fields of UtcParameters


def _join(words: Sequence[int], start: int, width: int) -> Bits:
    """The same bits of each 32-bit word, one after the other."""
    value = 0
    for word in words:
        value = value << width | word >> (32 - start - width) & (1 << width) - 1
    return Bits(value, width * len(words))


def _lnav(subframe: Subframe) -> _Piece | None:
    words = subframe.words
    if len(words) != 10 or words[0] >> 22 & 0xFF != _LNAV_PREAMBLE:
        return None
    if not lnav_holds(words):
        raise BadFrame(_BAD_PARITY)
    number, bits = words[1] >> 8 & 7, _join(words[2:], 2, 24)
    if number in (4, 5) and bits.field(2, 6) == _LNAV_IONOSPHERE_PAGE:
        return _Piece(_LNAV, number, None, bits, bits.part(8, 64), _LNAV_UTC.unpack(bits))
    return _Piece(_LNAV, number, bits.field({1: 120, 3: 168}.get(number, 0), 8), bits)


def _check_crc(bits: Bits) -> None:
    if crc24q(bits.value.to_bytes(-(-bits.size // 8))):
        raise BadFrame(_BAD_PARITY)


def _galileo(subframe: Subframe) -> _Piece | None:
    if len(subframe.words) < 8:
        return None
    bits = _join(subframe.words[:8], 0, 32)
    if subframe.signal == _GALILEO_E5A:
        _check_crc(bits.part(0, 238))
        number, page = bits.field(0, 6), bits.part(6, 208)
        utc = _GALILEO_UTC.unpack(page, _FNAV_UTC_START) if number == _FNAV_UTC_PAGE else None
        return _Piece(_FNAV, number, page.field(6 if number == 1 else 0, 10), page, utc=utc)
    # A nominal page is an even half and then an odd one, neither of them an alert.
    if subframe.signal not in _GALILEO_INAV_SIGNALS or (bits.field(0, 2), bits.field(128, 2)) != (0b00, 0b10):
        return None
    _check_crc(bits.part(0, 114).then(bits.part(128, 106)))
    number, word = bits.field(2, 6), bits.part(8, 106).then(bits.part(130, 16))
    utc = _GALILEO_UTC.unpack(word) if number == _INAV_UTC_WORD else None
    return _Piece(_INAV, number, None if number == 5 else word.field(0, 10), word, utc=utc)


def _beidou(subframe: Subframe) -> _Piece | None:
    words = subframe.words
    if len(words) != 10 or words[0] >> 19 & 0x7FF != _BEIDOU_PREAMBLE:
        return None
    geostationary = not 5 < int(subframe.sat[1:]) < 59
    number = words[0] >> 12 & 7
    if geostationary and number != 1:
        return None
    words = words[:5] if geostationary else words  # D2 pages leave their second half unused
    if not beidou_holds(words):
        raise BadFrame(_BAD_PARITY)
    bits = _join(words[:1], 2, 26).then(_join(words[1:], 2, 22))
    # There is no issue of data in every piece, so only those of one frame go together.
    sent_s = bits.field(18, 20)
    if geostationary:
        page, data = bits.field(38, 4), bits.part(42, 72)
        return _Piece(_D2, page, sent_s - 3 * page, data, data.part(0, 64) if page == 2 else None)
    data = bits.part(38, 186)
    return _Piece(_D1, number, sent_s - 6 * number, data, data.part(60, 64) if number == 1 else None)


def _glonass(subframe: Subframe) -> _Piece | None:
    if len(subframe.words) != 4:
        return None
    bits = _join(subframe.words[:3], 0, 32)
    if glonass_parity(bits.field(0, 77)) != bits.field(77, 8):
        raise BadFrame(_BAD_PARITY)
    # The receiver puts the numbers of superframe and frame in the last word.
    return _Piece(_GLONASS, bits.field(1, 4), subframe.words[3] & 0xFFFF00FF, bits.part(5, 72))


_READERS = {"G": _lnav, "J": _lnav, "E": _galileo, "C": _beidou, "R": _glonass}


class _Gathered(msgspec.Struct, array_like=True):
    since: float
    issue: int | None = None
    pieces: dict[int, bytes] = {}


class Subframes(msgspec.Struct):
    """Holds the pieces of at most one orbit for each satellite and message format."""

    gathered: dict[str, _Gathered] = {}

    def add(
        self, subframe: Subframe, time: float, calendar: Calendar
    ) -> tuple[Broadcast | None, Klobuchar | None]:
        """The orbit that this subframe completes, and the ionosphere coefficients in it.

        What it says of leap seconds goes to `calendar`.
        """
        reader = _READERS.get(subframe.sat[0])
        piece = reader(subframe) if reader else None
        if piece is None:
            return None, None
        if piece.utc:
            calendar.note_utc(UtcParameters(**piece.utc))
        ionosphere = None
        if piece.ionosphere and piece.ionosphere.value:
            ionosphere = klobuchar(subframe.sat[0], piece.ionosphere.value.to_bytes(8))
        fields = self._gather(subframe.sat, piece, time) if piece.number in piece.format.pieces else None
        if fields is None:
            return None, ionosphere
        if fields.get("sat", int(subframe.sat[1:])) != int(subframe.sat[1:]):
            raise BadFrame("ephemeris message(s) of another satellite than the one tracked")
        fields["channel"] = subframe.frequency
        return Broadcast(subframe.sat, piece.format.source, fields), ionosphere

    def _gather(self, sat: str, piece: _Piece, time: float) -> dict[str, int] | None:
        key, layouts = sat + piece.format.source, piece.format.pieces
        gathered = self.gathered.get(key)
        if (
            gathered is None
            or abs(time - gathered.since) > piece.format.keep_s
            or (piece.issue != gathered.issue and None not in (piece.issue, gathered.issue))
        ):
            gathered = self.gathered[key] = _Gathered(time)
        if piece.issue is not None:
            gathered.issue = piece.issue
        padding = -piece.bits.size % 8
        gathered.pieces[piece.number] = (piece.bits.value << padding).to_bytes(
            (piece.bits.size + padding) // 8
        )
        if len(gathered.pieces) < len(layouts):
            return None
        del self.gathered[key]
        fields: dict[str, int] = {}
        for number, layout in layouts.items():
            layout.unpack(Bits.of(gathered.pieces[number]), into=fields)
        return fields
