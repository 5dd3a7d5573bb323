"""The `Raw` lines of a log, as numbers. The fields are those of Android's GnssClock and GnssMeasurement."""

import decimal
import math
import re
from collections.abc import Callable
from typing import NamedTuple

from recursive_lsq.errors import InputError


class RawMeasurement(NamedTuple):
    time_ns: int
    full_bias_ns: int | None  # None until the phone knows GPS time
    bias_sigma_ns: float
    discontinuities: int
    constellation: int
    svid: int
    time_offset_ns: float
    state: int
    sv_time_ns: int | None
    sv_time_sigma_ns: float
    cn0_dbhz: float
    rate_mps: float
    rate_sigma_mps: float
    phase_state: int
    phase_m: float
    phase_sigma_m: float
    frequency_hz: float
    code: str
    leap_seconds: float
    state_of_satellite: tuple[float, ...]  # as in Epoch.satellite_states; empty if the log has none
    klobuchar: tuple[float, ...]  # alpha, then beta; empty if the log has none


_WORST_BIAS_EXPONENT = 5  # digits of FullBiasNanos that may be lost: 0.1 ms only shifts the receiver's clock


def _real(text: str) -> float:
    return float(text) if text else math.nan


def _real_if_readable(text: str) -> float:
    """For a field that the measurement can do without."""
    try:
        return _real(text)
    except ValueError:
        return math.nan


def _whole(text: str) -> int:
    """Exactly, also where it is written as a float: a double cannot hold these nanoseconds."""
    try:
        value: int | decimal.Decimal = int(text)
    except ValueError:
        value = decimal.Decimal(text)
    if not -(2**63) <= value < 2**63:
        raise ValueError(text)
    return int(value)


def _whole_or_none(text: str) -> int | None:
    return _whole(text) if text else None


def _whole_or_zero(text: str) -> int:
    return _whole(text) if text else 0


def _full_bias(text: str) -> int | None:
    value = _whole_or_none(text)
    if (
        value
        and "e" in text.lower()
        and int(decimal.Decimal(text).as_tuple().exponent) > _WORST_BIAS_EXPONENT
    ):
        raise InputError(
            f"FullBiasNanos is rounded to {text[:30]}, as a spreadsheet does: use the original log"
        )
    return -abs(value) if value else None  # some early phones have its sign wrong


# In the order of RawMeasurement: the column's name, its place in a log without a header, and how to read it.
_COLUMNS: tuple[tuple[str, int, Callable[[str], object]], ...] = (
    ("TimeNanos", 2, _whole),
    ("FullBiasNanos", 5, _full_bias),
    ("BiasUncertaintyNanos", 7, _real),
    ("HardwareClockDiscontinuityCount", 10, _whole_or_zero),
    ("ConstellationType", 28, _whole),
    ("Svid", 11, _whole),
    ("TimeOffsetNanos", 12, _real),
    ("State", 13, _whole),
    ("ReceivedSvTimeNanos", 14, _whole_or_none),
    ("ReceivedSvTimeUncertaintyNanos", 15, _real),
    ("Cn0DbHz", 16, _real),
    ("PseudorangeRateMetersPerSecond", 17, _real),
    ("PseudorangeRateUncertaintyMetersPerSecond", 18, _real),
    ("AccumulatedDeltaRangeState", 19, _whole_or_zero),
    ("AccumulatedDeltaRangeMeters", 20, _real),
    ("AccumulatedDeltaRangeUncertaintyMeters", 21, _real),
    ("CarrierFrequencyHz", 22, _real),
    ("CodeType", 35, str),
    ("LeapSecond", 3, _real_if_readable),
)
# Groups of columns that only some logs have, each in GnssLogger's spelling and in the Decimeter Challenge's.
_SATELLITE_STATE = (
    *((f"SvPositionEcef{axis}Meters", f"SvPosition{axis}EcefMeters") for axis in "XYZ"),
    *((f"SvVelocityEcef{axis}MetersPerSecond", f"SvVelocity{axis}EcefMetersPerSecond") for axis in "XYZ"),
    ("SvClockBiasMeters",),
    ("SvClockDriftMetersPerSecond",),
)
_KLOBUCHAR = tuple((f"Klobuchar{kind}{index}",) for kind in ("Alpha", "Beta") for index in range(4))
_REQUIRED = ("TimeNanos", "FullBiasNanos", "ConstellationType", "Svid", "State", "ReceivedSvTimeNanos")
_ABSENT = 1 << 30  # the place of a column that the log does not have
_PADDING = "\"' \t\xa0"

# Both match with the delimiter as group 1. Tables made from logs call the first column MessageType.
HEADER = re.compile(r"[\s\"'#\ufeff]*(?:raw|message[ _]?type)[\"' ]*([,;\t|]).*Time[ _]?Nanos", re.IGNORECASE)
# A table of measurements alone, in which that column stands elsewhere or is missing. The same group 1.
TABLE_HEADER = re.compile(r"(?=.*Full[ _]?Bias[ _]?Nanos)(?!\s*#)[^,;\t|]*([,;\t|])", re.IGNORECASE)
RAW = re.compile(r"[\s\"']*raw[\"' ]*([,;\t|])", re.IGNORECASE)


class Columns:
    """Where the fields stand: as a header line says or, without one, as every version has them."""

    def __init__(self, header: re.Match[str] | None = None) -> None:
        places = {name: place for name, place, _ in _COLUMNS}
        self._groups: list[list[int]] = [[], []]
        if header:
            names = [re.sub(r"[^a-z0-9]", "", name) for name in header.string.lower().split(header[1])]
            places = {
                name: names.index(name.lower()) if name.lower() in names else _ABSENT for name in places
            }
            self._groups = [_places(group, names) for group in (_SATELLITE_STATE, _KLOBUCHAR)]
        if missing := [name for name in _REQUIRED if places[name] == _ABSENT]:
            raise InputError(
                f"the Raw header lacks {', '.join(missing)}: log again with GnssLogger 1.4 or later"
            )
        self._fields = [(name, places[name], read) for name, _, read in _COLUMNS]
        self._needed = 1 + max(places[name] for name in _REQUIRED)

    def read(self, line: str, delimiter: str) -> RawMeasurement:
        """Raises ValueError, with the field at fault, for a line that cannot be read."""
        line = line.replace("\N{MINUS SIGN}", "-")
        cells = (line if delimiter == "," else line.replace(",", ".")).split(delimiter)
        if len(cells) < self._needed:
            raise ValueError(f"it ends after {len(cells)} of {self._needed} fields")
        values = []
        for name, place, read in self._fields:
            text = cells[place].strip(_PADDING) if place < len(cells) else ""
            try:
                values.append(read(text))
            except InputError:
                raise
            except (ValueError, ArithmeticError):
                raise ValueError(f"{name} is {text[:30]!r}") from None
        for group in self._groups:
            numbers = tuple(
                _real_if_readable(cells[place].strip(_PADDING)) for place in group if place < len(cells)
            )
            values.append(numbers if len(numbers) == len(group) and all(map(math.isfinite, numbers)) else ())
        return RawMeasurement._make(values)


def _places(group: tuple[tuple[str, ...], ...], names: list[str]) -> list[int]:
    """Where the columns of a group stand; empty unless the header has them all."""
    found = [names.index(each.lower()) for spellings in group for each in spellings if each.lower() in names]
    return found if len(found) == len(group) else []
