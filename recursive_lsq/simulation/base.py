"""A base station as a scenario of its own, under the rover's sky."""

import math

import numpy as np
from msgspec.structs import replace

from recursive_lsq.gnss.core.frames import EARTH_RADIUS_M, to_ecef, to_geodetic
from recursive_lsq.gnss.core.observations import Station
from recursive_lsq.simulation.motion import local_axes
from recursive_lsq.simulation.scenario import BaseStation, Scenario

# The receiver's settings that a base station has under the same name as a rover.
_OWN_FIELDS = [name for name in BaseStation.__struct_fields__ if name in Scenario.__struct_fields__]


def base_scenario(rover: Scenario, base: BaseStation) -> Scenario:
    """A receiver that stands under an open sky, and steers its clock unless the base says otherwise."""
    east, north, _ = local_axes(rover)
    azimuth = math.radians(base.azimuth_deg)
    start = to_ecef(math.radians(rover.lat_deg), math.radians(rover.lon_deg), rover.height_m)
    along_m = EARTH_RADIUS_M * math.tan(base.distance_m / EARTH_RADIUS_M)
    latitude, longitude, _ = to_geodetic(
        *(start + along_m * (east * math.sin(azimuth) + north * math.cos(azimuth)))
    )
    own = {name: getattr(base, name) for name in _OWN_FIELDS if getattr(base, name) is not None}
    return replace(
        rover,
        lat_deg=math.degrees(latitude),
        lon_deg=math.degrees(longitude),
        height_m=rover.height_m + base.up_m,
        motion="static",
        street=None,
        satellites=None,
        bases=(),
        clock_drift_psd_m2ps3=0.0,
        **own,
    )


def announcement(scenario: Scenario, base: BaseStation, number: int) -> Station:
    """What the base with this scenario says about itself. Bases are numbered from 1."""
    name = base.name or f"base-{number}"
    if not base.announces_position:
        return Station(name=name, id=number)
    place = to_ecef(math.radians(scenario.lat_deg), math.radians(scenario.lon_deg), scenario.height_m)
    x, y, z = np.round(place + base.position_error_m * local_axes(scenario)[0], 4).tolist()
    return Station(name=name, id=number, position_m=(x, y, z), position_source="simulation")
