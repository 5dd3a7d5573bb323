"""The latest of the orbits that are sent to all streams, kept for the streams that start later."""

from typing import TypeVar

import msgspec

from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit, Klobuchar
from recursive_lsq.streams.messages.inputs import MAX_ORBITS, EphemerisMessage

# For each satellite and navigation message. They leave in order of arrival, so that an orbit with a wild
# date cannot stay for ever.
KEPT_ORBITS = 4
KEPT_INAV_ORBITS = 8  # corrections name those of the last hour, and Galileo issues one every ten minutes

_Orbit = TypeVar("_Orbit", KeplerOrbit, GlonassOrbit)


class SharedOrbits:
    def __init__(self) -> None:
        self._kepler: dict[str, list[KeplerOrbit]] = {}
        self._glonass: dict[str, list[GlonassOrbit]] = {}
        self._ionosphere: dict[str, Klobuchar] = {}

    def __bool__(self) -> bool:
        return bool(self._kepler or self._glonass or self._ionosphere)

    def add(self, message: EphemerisMessage) -> None:
        for kepler in message.kepler:
            _keep(self._kepler.setdefault(kepler.sat + kepler.source, []), kepler)
        for glonass in message.glonass:
            _keep(self._glonass.setdefault(glonass.sat, []), glonass)
        self._ionosphere |= {model.system: model for model in message.ionosphere}

    def holds(self, message: EphemerisMessage) -> bool:
        """Whether the message has nothing new."""
        return (
            all(orbit in self._kepler.get(orbit.sat + orbit.source, ()) for orbit in message.kepler)
            and all(orbit in self._glonass.get(orbit.sat, ()) for orbit in message.glonass)
            and all(model == self._ionosphere.get(model.system) for model in message.ionosphere)
        )

    def message(self) -> EphemerisMessage | None:
        """All that is kept, or None if that is nothing."""
        if not self:
            return None
        return EphemerisMessage(
            kepler=[orbit for orbits in self._kepler.values() for orbit in orbits][:MAX_ORBITS],
            glonass=[orbit for orbits in self._glonass.values() for orbit in orbits],
            ionosphere=list(self._ionosphere.values()),
        )

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self.message())

    @classmethod
    def from_bytes(cls, data: bytes) -> "SharedOrbits":
        orbits = cls()
        if message := msgspec.msgpack.decode(data, type=EphemerisMessage | None):
            orbits.add(message)
        return orbits


def _keep(kept: list[_Orbit], orbit: _Orbit) -> None:
    if orbit in kept:
        kept.remove(orbit)
    kept.append(orbit)
    inav = isinstance(orbit, KeplerOrbit) and orbit.source == "INAV"
    del kept[: -(KEPT_INAV_ORBITS if inav else KEPT_ORBITS)]
