"""The message numbers and signal numbers of RTCM SSR and of IGS SSR (message 4076)."""

from typing import Literal, NamedTuple

IGS_SSR = 4076
_SIGNAL_NUMBERS = 32

Content = Literal["orbit", "clock", "combined", "high_rate", "code_bias", "phase_bias", "accuracy"]


class SsrType(NamedTuple):
    """What a message holds, and the ways in which the two standards and the systems differ."""

    system: str
    content: Content
    igs: bool
    satellite_bits: int
    issue_bits: int
    signals: tuple[str, ...]  # by number; empty where there is none


def _signals(text: str) -> tuple[str, ...]:
    """From the RINEX names in the order of their numbers, with a dash where there is none."""
    return tuple(name.strip("-") for name in (text + " -" * _SIGNAL_NUMBERS).split()[:_SIGNAL_NUMBERS])


# IGS SSR leaves out the combined tracking modes, and numbers GPS L1C and GLONASS's CDMA signals its own way.
_RTCM_SIGNALS = {
    "G": _signals("1C 1P 1W - - 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q 5X 1S 1L 1X"),
    "R": _signals("1C 1P 2C 2P 4A 4B 4X 6A 6B 6X 3I 3Q 3X"),
    "E": _signals("1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z"),
    "J": _signals("1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X 1Z 5D 5P 5Z 6E 6Z"),
    "C": _signals("2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X"),
}
_IGS_SIGNALS = _RTCM_SIGNALS | {
    "G": _signals("1C 1P 1W 1S 1L 2C 2D 2S 2L - 2P 2W - - 5I 5Q"),
    "R": _signals("1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q"),
    "C": _signals("2I 2Q - 6I 6Q - 7I 7Q - 1D 1P - 5D 5P - 1A - - 6A"),
}
_RTCM_ORDER: tuple[Content, ...] = ("orbit", "clock", "code_bias", "combined", "accuracy", "high_rate")
_IGS_ORDER: tuple[Content, ...] = (
    "orbit", "clock", "combined", "high_rate", "code_bias", "phase_bias", "accuracy",
)  # fmt: skip


def _rtcm_types(
    system: str, first: int, phase_bias: int, satellite_bits: int, issue_bits: int
) -> dict[int, SsrType]:
    contents: dict[int, Content] = {**dict(enumerate(_RTCM_ORDER, first)), phase_bias: "phase_bias"}
    return {
        number: SsrType(system, content, False, satellite_bits, issue_bits, _RTCM_SIGNALS[system])
        for number, content in contents.items()
    }


# By message number. SBAS is left out: no broadcast orbits are kept for it.
RTCM_TYPES = (
    _rtcm_types("G", 1057, 1265, satellite_bits=6, issue_bits=8)
    | _rtcm_types("R", 1063, 1266, satellite_bits=5, issue_bits=8)
    | _rtcm_types("E", 1240, 1267, satellite_bits=6, issue_bits=10)
    | _rtcm_types("J", 1246, 1268, satellite_bits=4, issue_bits=8)
    | _rtcm_types("C", 1258, 1270, satellite_bits=6, issue_bits=8)
)
# By IGS message number, which follows the 4076.
IGS_TYPES = {
    number: SsrType(system, content, True, 6, 8, _IGS_SIGNALS[system])
    for system, first in {"G": 21, "R": 41, "E": 61, "J": 81, "C": 101}.items()
    for number, content in enumerate(_IGS_ORDER, first)
}
