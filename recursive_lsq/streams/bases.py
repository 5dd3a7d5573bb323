"""One stream as the base station of others: what it passes on, and which base is the nearest."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch, Station
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message

NEAREST = "nearest"
MAX_BASE_AGE_S = 90.0  # three epochs of the slowest stations: a base that is further behind is not chosen
# A change of base costs the rover its ambiguities, so the new one must be nearer by this factor.
CHANGE_FACTOR = 0.8


class Whereabouts(msgspec.Struct, array_like=True, gc=False):
    """What a GNSS stream's latest epochs say of it."""

    time: float = 0.0  # GPS seconds since 1980
    position_m: list[float] | None = None  # as it was last solved, ECEF
    station: Station | None = None


class BaseChoice(NamedTuple):
    name: str
    distance_m: float

    def __str__(self) -> str:
        return f"the nearest base is {self.name}, {self.distance_m / 1000:.1f} km away"


def for_rovers(message: Message, base: str) -> Message | None:
    """A message of the stream `base` as its rovers get it, or None if it is not for them."""
    if isinstance(message, Epoch):
        station = msgspec.structs.replace(message.station or Station(), name=base)
        return BaseEpoch(msgspec.structs.replace(message, station=station))
    return message if isinstance(message, EphemerisMessage) else None


def may_be_nearest(stream: Whereabouts, has_base: bool) -> bool:
    """Whether a stream states its position. A rover's RINEX header does too, but only says where it began."""
    station = stream.station
    if station is None or station.position_m is None:
        return False
    return not (has_base and "RINEX" in station.position_source)


def nearer_base(
    rover: Whereabouts, bases: Iterable[tuple[str, Whereabouts]], present: str
) -> BaseChoice | None:
    """The base that the rover should change to from the `present` one, if any."""
    if rover.position_m is None:
        return None
    distances_m = {
        name: math.dist(rover.position_m, base.station.position_m)
        for name, base in bases
        if base.station and base.station.position_m and abs(rover.time - base.time) <= MAX_BASE_AGE_S
    }
    if not distances_m:
        return None
    nearest = min(sorted(distances_m), key=distances_m.__getitem__)
    if distances_m[nearest] >= CHANGE_FACTOR * distances_m.get(present, math.inf):
        return None
    return BaseChoice(nearest, distances_m[nearest])
