"""State-space corrections in RTCM 3: RTCM SSR, and IGS SSR in message 4076.

Ionosphere messages, and corrections for SBAS satellites, are passed over.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from recursive_lsq.formats.raw.bit_reader import BitReader
from recursive_lsq.formats.raw.bits import BadFrame, Bits
from recursive_lsq.formats.raw.calendar import Calendar, from_glonass, nearest
from recursive_lsq.formats.rtcm.ssr_types import IGS_SSR, IGS_TYPES, RTCM_TYPES, Content, SsrType
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, DAY_S, WEEK_S
from recursive_lsq.gnss.precise.ssr_message import (
    ClockCorrection,
    CodeBiases,
    CorrectionsMessage,
    HighRateClock,
    OrbitCorrection,
    PhaseBias,
    PhaseBiases,
    RangeAccuracy,
)

NUMBERS = frozenset((*RTCM_TYPES, IGS_SSR))

# By the header's index. The first stands for 1 s, but its rates count from the message's own time.
_INTERVALS_S = (0, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)
# The messages state no validity. They are used for two update intervals, and at least this long.
_VALID_S: dict[Content, float] = {
    "orbit": 120.0,
    "clock": 90.0,
    "combined": 90.0,
    "high_rate": 10.0,
    "code_bias": 3.0 * DAY_S,  # some are made once a day, and sent again and again with that time
    "phase_bias": 120.0,
    "accuracy": 120.0,
}
_BEIDOU_TOE_BITS = 10  # before its issue of data, in RTCM SSR
_YAW_BITS = 17
_WORST_URA, _WORST_URA_M = 63, 5.4665
_LAST_WEEK = 9999


class _SsrHeader(NamedTuple):
    type: SsrType
    seconds: float  # of the GPS week; in RTCM SSR for GLONASS, of its own day
    interval_s: int
    iod_ssr: int
    source: str
    satellites: int

    @property
    def glonass_time(self) -> bool:
        return self.type.system == "R" and not self.type.igs

    @property
    def is_current(self) -> bool:
        """Whether `seconds` tells the GPS time of sending."""
        return not self.glonass_time and self.type.content != "code_bias"


def note_date(payload: bytes, calendar: Calendar, now: float | None) -> bool:
    """Tell the calendar a message's time of week. Returns whether the message holds corrections."""
    header = _read_header(BitReader(Bits.of(payload)))
    if header is not None and header.is_current:
        calendar.note_epoch(header.seconds, now)
    return header is not None


def read_corrections(
    payload: bytes, calendar: Calendar, now: float | None, *, sets_time: bool
) -> list[CorrectionsMessage]:
    """The corrections in a message. With `sets_time`, no observations move the calendar on, so they do."""
    bits = BitReader(Bits.of(payload))
    if (header := _read_header(bits)) is None:
        return []
    content = _read_entries(header.type, header.satellites, bits.rest())
    week, tow = divmod(_time(header, calendar, now, sets_time), WEEK_S)
    if not 0 <= week <= _LAST_WEEK:
        raise BadFrame("SSR message(s) with an impossible time")
    message = CorrectionsMessage(
        source=header.source,
        week=int(week),
        tow=float(tow),
        iod_ssr=header.iod_ssr,
        interval_s=float(header.interval_s),
        valid_s=max(_VALID_S[header.type.content], 2.0 * header.interval_s),
        **content,
    )
    return [message] if any(content.values()) else []


@functools.lru_cache(maxsize=32)  # biases are sent again unchanged every few seconds
def _read_entries(kind: SsrType, satellites: int, body: Bits) -> dict[str, Any]:
    """The lists of a CorrectionsMessage, by name, without the satellites whose values are not available."""
    bits, readers = BitReader(body), _READERS[kind.content]
    lists: dict[str, list[object]] = {name: [] for name in readers}
    for _ in range(satellites):
        number = bits.unsigned(kind.satellite_bits)
        entries = [read(bits, f"{kind.system}{number:02d}", kind) for read in readers.values()]
        if number and all(entries):
            for name, entry in zip(readers, entries, strict=True):
                lists[name].append(entry)
    if bits.left >= 8 and bits.rest().value:
        # The drafts for Galileo, QZSS and BeiDou changed their layouts, and kept their numbers.
        raise BadFrame("SSR message(s) of an unknown layout")
    return {name: tuple(entries) for name, entries in lists.items()}


def _read_header(bits: BitReader) -> _SsrHeader | None:
    number = bits.unsigned(12)
    if number == IGS_SSR:
        bits.unsigned(3)  # the version, which senders fill in as they like
        kind = IGS_TYPES.get(bits.unsigned(8))
    else:
        kind = RTCM_TYPES.get(number)
    if kind is None:
        return None
    time_of_day = kind.system == "R" and not kind.igs
    seconds = bits.unsigned(17 if time_of_day else 20)
    if seconds > (DAY_S if time_of_day else WEEK_S - 1):
        raise BadFrame("SSR message(s) with an impossible time")
    if kind.system == "C" and not kind.igs:
        seconds = (seconds + BEIDOU_OFFSET_S) % WEEK_S
    interval_s = _INTERVALS_S[bits.unsigned(4)]
    bits.unsigned(1)  # more messages of this time follow
    datum_bits = int(kind.content in ("orbit", "combined"))  # global or regional
    bits.unsigned(0 if kind.igs else datum_bits)
    iod_ssr, provider, solution = bits.unsigned(4), bits.unsigned(16), bits.unsigned(4)
    bits.unsigned(datum_bits if kind.igs else 0)
    bits.unsigned(2 if kind.content == "phase_bias" else 0)  # consistency flags
    source = f"{'IGS' if kind.igs else 'RTCM'} SSR provider {provider} solution {solution}"
    return _SsrHeader(kind, float(seconds), interval_s, iod_ssr, source, bits.unsigned(6))


def _time(header: _SsrHeader, calendar: Calendar, now: float | None, sets_time: bool) -> float:
    if header.glonass_time:
        if not calendar.exact:
            raise BadFrame("GLONASS SSR message(s) before any that gives the day")
        return from_glonass(header.seconds, DAY_S, calendar.reference, calendar.leaps)
    if sets_time and header.is_current:
        return calendar.place(header.seconds, now)
    return nearest(header.seconds, WEEK_S, calendar.reference)


def _orbit(bits: BitReader, sat: str, kind: SsrType) -> OrbitCorrection | None:
    bits.unsigned(_BEIDOU_TOE_BITS if kind.system == "C" and not kind.igs else 0)
    iode = bits.unsigned(kind.issue_bits)
    # The scales are negative because RTCM subtracts what the message here adds.
    radial, along, cross = bits.scaled(22, -1e4), bits.scaled(20, -2500), bits.scaled(20, -2500)
    rates = bits.scaled(21, -1e6) or 0.0, bits.scaled(19, -25e4) or 0.0, bits.scaled(19, -25e4) or 0.0
    if radial is None or along is None or cross is None:
        return None
    return OrbitCorrection(sat=sat, iode=iode, offset_m=(radial, along, cross), rate_mps=rates)


def _clock(bits: BitReader, sat: str, kind: SsrType) -> ClockCorrection | None:
    c0, c1, c2 = bits.scaled(22, 1e4), bits.scaled(21, 1e6), bits.scaled(27, 5e7)
    return None if c0 is None else ClockCorrection(sat=sat, c0_m=c0, c1_mps=c1 or 0.0, c2_mps2=c2 or 0.0)


def _high_rate_clock(bits: BitReader, sat: str, kind: SsrType) -> HighRateClock | None:
    offset_m = bits.scaled(22, 1e4)
    return None if offset_m is None else HighRateClock(sat=sat, offset_m=offset_m)


def _code_biases(bits: BitReader, sat: str, kind: SsrType) -> CodeBiases:
    """Of a signal given twice, the first counts: some encoders give number 0 to signals that they lack."""
    biases_m: dict[str, float] = {}
    for _ in range(bits.unsigned(5)):
        signal, bias_m = kind.signals[bits.unsigned(5)], bits.scaled(14, 100)
        if signal and bias_m is not None:
            biases_m.setdefault(signal, bias_m)
    return CodeBiases(sat=sat, biases_m=biases_m)


def _phase_biases(bits: BitReader, sat: str, kind: SsrType) -> PhaseBiases:
    biases: dict[str, PhaseBias] = {}
    count = bits.unsigned(5)
    bits.unsigned(_YAW_BITS)
    for _ in range(count):
        signal = kind.signals[bits.unsigned(5)]
        integer, wide_lane_group, discontinuity = bits.unsigned(1), bits.unsigned(2), bits.unsigned(4)
        bias_m = bits.scaled(20, 1e4)
        if signal and signal not in biases and bias_m is not None:
            biases[signal] = PhaseBias(
                bias_m=bias_m,
                discontinuity=discontinuity,
                integer=bool(integer),
                wide_lane_integer=bool(integer or wide_lane_group),
            )
    return PhaseBiases(sat=sat, biases=biases)


def _accuracy(bits: BitReader, sat: str, kind: SsrType) -> RangeAccuracy:
    """The accuracy is 3^class (1 + value / 4) - 1 millimetres; 0 stands for unknown."""
    index = bits.unsigned(6)
    ura_m = _WORST_URA_M if index == _WORST_URA else (3 ** (index >> 3) * (1 + (index & 7) / 4) - 1) / 1000
    return RangeAccuracy(sat=sat, ura_m=ura_m)


# What each satellite's part of a message holds, by the field of CorrectionsMessage that it goes to.
_READERS: dict[Content, dict[str, Callable[[BitReader, str, SsrType], object]]] = {
    "orbit": {"orbits": _orbit},
    "clock": {"clocks": _clock},
    "combined": {"orbits": _orbit, "clocks": _clock},
    "high_rate": {"high_rate_clocks": _high_rate_clock},
    "code_bias": {"code_biases": _code_biases},
    "phase_bias": {"phase_biases": _phase_biases},
    "accuracy": {"accuracies": _accuracy},
}
