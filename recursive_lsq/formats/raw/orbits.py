"""From the integers that satellites broadcast to orbits in SI units.

RTCM carries the same integers in another order, so both formats end here.
"""

import datetime as dt
from typing import Any, NamedTuple, TypeVar

import msgspec

from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.formats.raw.calendar import CURRENT_S, SHORT_WEEKS, Calendar, from_glonass, nearest
from recursive_lsq.gnss.core.time import (
    BEIDOU_FIRST_WEEK,
    BEIDOU_OFFSET_S,
    DAY_S,
    GALILEO_FIRST_WEEK,
    GPS_EPOCH,
    WEEK_S,
)
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit, Klobuchar

_Orbit = TypeVar("_Orbit", KeplerOrbit, GlonassOrbit)
_SEMICIRCLE = 3.1415926535898  # π as the interface documents define it
_GLONASS_FIRST_DAY_S = (dt.date(1996, 1, 1) - GPS_EPOCH).days * DAY_S
_GLONASS_CYCLE_DAYS = 1461
_GLONASS_STEP_S = 900

# Name in a layout: field of the orbit, and the worth of its last bit.
_GPS_SCALES = {
    "toe": ("toe_s", 16.0),
    "toc": ("toc_s", 16.0),
    "sqrt_a": ("sqrt_a_sqrtm", 2**-19),
    "e": ("eccentricity", 2**-33),
    "i0": ("i0_rad", 2**-31 * _SEMICIRCLE),
    "omega0": ("omega0_rad", 2**-31 * _SEMICIRCLE),
    "omega": ("omega_rad", 2**-31 * _SEMICIRCLE),
    "m0": ("m0_rad", 2**-31 * _SEMICIRCLE),
    "delta_n": ("delta_n_radps", 2**-43 * _SEMICIRCLE),
    "omega_dot": ("omega_dot_radps", 2**-43 * _SEMICIRCLE),
    "i_dot": ("i_dot_radps", 2**-43 * _SEMICIRCLE),
    "cuc": ("cuc_rad", 2**-29),
    "cus": ("cus_rad", 2**-29),
    "cic": ("cic_rad", 2**-29),
    "cis": ("cis_rad", 2**-29),
    "crc": ("crc_m", 2**-5),
    "crs": ("crs_m", 2**-5),
    "af0": ("af0_s", 2**-31),
    "af1": ("af1_sps", 2**-43),
    "af2": ("af2_sps2", 2**-55),
    "tgd": ("tgd_s", 2**-31),
    "tgd2": ("tgd2_s", 0.0),
}


class _SystemUnits(NamedTuple):
    first_week: int
    weeks: int  # the week number's modulus
    scales: dict[str, float]  # where they are not GPS's


_SYSTEMS = {
    "G": _SystemUnits(0, SHORT_WEEKS, {}),
    "J": _SystemUnits(0, SHORT_WEEKS, {}),
    "E": _SystemUnits(
        GALILEO_FIRST_WEEK,
        4096,
        {
            "toe": 60.0,
            "toc": 60.0,
            "af0": 2**-34,
            "af1": 2**-46,
            "af2": 2**-59,
            "tgd": 2**-32,
            "tgd2": 2**-32,
        },
    ),
    "C": _SystemUnits(
        BEIDOU_FIRST_WEEK,
        8192,
        {"toe": 8.0, "toc": 8.0, "af0": 2**-33, "af1": 2**-50, "af2": 2**-66, "tgd": 1e-10, "tgd2": 1e-10}
        | dict.fromkeys(("cuc", "cus", "cic", "cis"), 2**-31)
        | dict.fromkeys(("crc", "crs"), 2**-6),
    ),
}
# Where RINEX puts Galileo's data validity and signal health flags.
_HEALTH_SHIFTS = {"health": 0, "e1_dvs": 0, "e1_hs": 1, "e5a_dvs": 3, "e5a_hs": 4, "e5b_dvs": 6, "e5b_hs": 7}


def unit(system: str, name: str) -> float:
    """The worth of a field's last bit, in SI units and radians."""
    return _SYSTEMS[system].scales.get(name, _GPS_SCALES[name][1])


class Broadcast(NamedTuple):
    """One orbit as it was sent."""

    sat: str
    source: str  # as in KeplerOrbit, or FDMA for GLONASS
    fields: dict[str, int]

    def stated_time(self) -> tuple[float, int] | None:
        """The reference time by the message alone, and the modulus of its week."""
        if self.source == "FDMA":
            cycle = self.fields.get("cycle") if self.fields.get("has_cycle") else None
            if not cycle or not self.fields["day"]:
                return None
            return _glonass_time(self.fields, _glonass_sent(self.fields, cycle)), 8192
        system = _SYSTEMS[self.sat[0]]
        return (system.first_week + self.fields["week"]) * WEEK_S + self._scaled("toe"), system.weeks

    def inform(self, calendar: Calendar, now: float | None) -> None:
        """Tell a calendar that already has a date. Raises BadFrame for an orbit that is no clue at all."""
        if self.source != "FDMA" and (stated := self.stated_time()):
            self.orbit(calendar)
            calendar.follow_orbit(self.sat, *stated, now)

    def orbit(self, calendar: Calendar) -> KeplerOrbit | GlonassOrbit:
        return self._glonass(calendar) if self.source == "FDMA" else self._kepler(calendar)

    def _scaled(self, name: str) -> float:
        return self.fields.get(name, 0) * unit(self.sat[0], name)

    def _kepler(self, calendar: Calendar) -> KeplerOrbit:
        stated = self.stated_time()
        assert stated is not None
        time = nearest(stated[0], stated[1] * WEEK_S, calendar.reference)
        # The week is that of sending, which near the week's end need not be that of the reference time.
        boundary = nearest(0, WEEK_S, time)
        if abs(time - boundary) < CURRENT_S:
            other = time + (WEEK_S if time >= boundary else -WEEK_S)
            time = other if abs(other - calendar.reference) < DAY_S else time
        values: dict[str, Any] = {field: self._scaled(name) for name, (field, _) in _GPS_SCALES.items()}
        accuracy = self.fields["accuracy"]
        values.update(
            sat=self.sat,
            source=self.source,
            week=int(time // WEEK_S),
            health=sum(self.fields.get(name, 0) << shift for name, shift in _HEALTH_SHIFTS.items()),
            accuracy_m=_sisa_m(accuracy) if self.sat[0] == "E" else _ura_m(accuracy),
            iode=self.fields["iode"],
            sent_s=_sent_s(time, calendar, BEIDOU_OFFSET_S if self.sat[0] == "C" else 0),
        )
        return _checked(values, KeplerOrbit)

    def _glonass(self, calendar: Calendar) -> GlonassOrbit:
        fields, reference = self.fields, calendar.reference
        if not calendar.exact and fields["day"]:
            reference = nearest(_glonass_sent(fields, 1), _GLONASS_CYCLE_DAYS * DAY_S, reference)
        time = _glonass_time(fields, reference, calendar.leaps)
        values = {
            "sat": self.sat,
            "week": int(time // WEEK_S),
            "toe_s": time % WEEK_S,
            "position_m": [fields[axis] * 2**-11 * 1e3 for axis in "xyz"],
            "velocity_mps": [fields["v" + axis] * 2**-20 * 1e3 for axis in "xyz"],
            "acceleration_mps2": [fields["a" + axis] * 2**-30 * 1e3 for axis in "xyz"],
            "af0_s": -fields["tau"] * 2**-30,
            "af1_sps": fields["gamma"] * 2**-40,
            "channel": fields["channel"] - 7,
            "health": fields["bn"] | fields["ln"],
            "sent_s": _sent_s(time, calendar, 0),
        }
        if fields["tb"] * _GLONASS_STEP_S > DAY_S or not any(fields[axis] for axis in "xyz"):
            raise BadFrame("ephemeris message(s) with impossible values")
        return _checked(values, GlonassOrbit)


def _glonass_sent(fields: dict[str, int], cycle: int) -> float:
    """When a frame was sent, to within hours, from its day in a four-year cycle."""
    days = (cycle - 1) * _GLONASS_CYCLE_DAYS + fields["day"] - 1
    return _GLONASS_FIRST_DAY_S + days * DAY_S + (fields["hour"] - 3) * 3600.0


def _glonass_time(fields: dict[str, int], reference: float, leaps: int | None = None) -> float:
    return from_glonass(fields["tb"] * _GLONASS_STEP_S, DAY_S, reference, leaps)


def _sent_s(time: float, calendar: Calendar, offset_s: int) -> float | None:
    """Unknown for an orbit that the receiver has kept from hours ago: its health flag is not news."""
    if not calendar.exact or abs(calendar.reference - time) > CURRENT_S:
        return None
    return float(round(calendar.reference - offset_s - time // WEEK_S * WEEK_S))


def _ura_m(index: int) -> float:
    if index == 15:
        return -1.0
    return round(float(2 ** (1 + index / 2)), 1) if index <= 6 else 2.0 ** (index - 2)


def _sisa_m(index: int) -> float:
    for first, last, base_cm, step_cm in (
        (0, 49, 0, 1),
        (50, 74, 50, 2),
        (75, 99, 100, 4),
        (100, 125, 200, 16),
    ):
        if index <= last:
            return (base_cm + (index - first) * step_cm) / 100
    return -1.0


def _checked(values: dict[str, Any], kind: type[_Orbit]) -> _Orbit:
    try:
        return msgspec.convert(values, kind)
    except msgspec.ValidationError:
        raise BadFrame("ephemeris message(s) with impossible values") from None


def klobuchar(system: str, coefficients: bytes) -> Klobuchar:
    """From the eight bytes that GPS, QZSS and BeiDou send alike."""
    values = [
        count * 2.0**exponent
        for count, exponent in zip(
            memoryview(coefficients).cast("b"), (-30, -27, -24, -24, 11, 14, 16, 16), strict=True
        )
    ]
    return msgspec.convert({"system": system, "alpha": values[:4], "beta": values[4:]}, Klobuchar)
