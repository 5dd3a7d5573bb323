"""Settings of the receiver filter: the `[gnss]` table."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

Profile = Literal["static", "pedestrian", "vehicle"]


class GnssConfig(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    profile: Profile = "vehicle"
    systems: Annotated[str, Meta(pattern=r"^[GRECJSIL]+$")] = "GRECJSIL"
    elevation_mask_deg: Annotated[float, Meta(ge=0, lt=90)] = 7.0
    alpha: Annotated[float, Meta(ge=1e-9, le=0.2)] = 0.001
    max_coast_s: Annotated[float, Meta(ge=0, le=86400)] = 60.0
    # Off for observations from which the delay has been removed.
    ionosphere: bool = True
    troposphere: bool = True
    # "auto" reverses Doppler once it is seen to contradict the change of the pseudoranges.
    doppler_sign: Literal["auto", "rinex", "reversed"] = "auto"
    # The stream that serves as the base station, or "nearest".
    base: Annotated[str, Meta(max_length=200)] = ""
    # The base's antenna reference point: ECEF metres, or degrees of latitude and longitude and a height.
    base_position: tuple[float, float, float] | None = None
    # The rover's antenna, as ANTEX spells it.
    antenna: Annotated[str, Meta(max_length=40)] = ""
    # Which point of a satellite a correction stream's orbits give; "auto" tells from the corrections.
    orbit_reference: Literal["auto", "phase_centre", "centre_of_mass"] = "auto"
