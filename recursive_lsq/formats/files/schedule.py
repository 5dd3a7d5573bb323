"""Navigation data from files, handed out as the epochs come to need it."""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self

from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit, Klobuchar, usable_from
from recursive_lsq.streams.messages.inputs import EphemerisMessage

Orbit = KeplerOrbit | GlonassOrbit

_ORBITS_A_MESSAGE = 256  # about 180 kB of JSON, which any broker takes
_CLOCK_MARGIN_S = 60  # covers BeiDou's time scale and a receiver's clock error


def reference_time(orbit: Orbit) -> float:
    return orbit.week * WEEK_S + orbit.toe_s


def _usable_until(orbit: Orbit) -> float:
    """As long after the orbit's time as `usable_from` is before it."""
    return 2 * reference_time(orbit) - usable_from(orbit) + _CLOCK_MARGIN_S


def _order(orbit: Orbit) -> tuple[float, str, float, float]:
    return usable_from(orbit), orbit.sat, orbit.sent_s or 0.0, orbit.af0_s


@dataclass
class NavigationData:
    """Orbits, and ionosphere coefficients with the GPS seconds since 1980 from which each set holds."""

    orbits: list[Orbit] = field(default_factory=list)
    ionosphere: list[tuple[float, Klobuchar]] = field(default_factory=list)

    @classmethod
    def of(cls, messages: Iterable[EphemerisMessage]) -> Self:
        data = cls()
        for message in messages:
            data.orbits += [*message.kepler, *message.glonass]
            time = reference_time(data.orbits[-1]) if data.orbits else 0.0
            data.ionosphere += [(time, model) for model in message.ionosphere]
        return data

    def span(self) -> tuple[float, float] | None:
        """The first and last time at which any of it is of use."""
        if self.orbits:
            return min(map(usable_from, self.orbits)), max(map(_usable_until, self.orbits))
        return (-math.inf, math.inf) if self.ionosphere else None


class NavigationFile(Protocol):
    start: float
    end: float

    def navigation_data(self) -> NavigationData: ...

    def release(self) -> None: ...


class Schedule:
    """Gives each orbit once, just before the first epoch that may use it, whatever the order of the files.

    A file is read when the epochs reach it. An epoch with a wild time takes nothing from the others.
    """

    def __init__(self, files: Sequence[NavigationFile]) -> None:
        self._files = list(files)
        self._orbits: list[Orbit] = []  # not given yet, by `usable_from`
        self._missed: list[Orbit] = []  # past their use when the epochs reached them
        self._missed_until = -math.inf
        self._ionosphere: list[tuple[float, Klobuchar]] = []  # by time
        self._given_models: dict[str, Klobuchar] = {}
        self._quiet_from = self._quiet_until = math.inf

    def due(self, time: float) -> Iterable[EphemerisMessage]:
        if self._quiet_from <= time < self._quiet_until:
            return ()
        self._load([file for file in self._files if file.start <= time <= file.end])
        if time <= self._missed_until:
            self._orbits = sorted(self._missed + self._orbits, key=_order)
            self._missed, self._missed_until = [], -math.inf
        begun, orbits = bisect.bisect_right(self._orbits, time, key=usable_from), []
        for orbit in self._orbits[:begun]:
            if time <= (until := _usable_until(orbit)):
                orbits.append(orbit)
            else:
                self._missed.append(orbit)
                self._missed_until = max(self._missed_until, until)
        del self._orbits[:begun]
        starts = [
            *map(usable_from, self._orbits[:1]),
            *(file.start for file in self._files),
            *(start for start, _ in self._ionosphere),
        ]
        self._quiet_from = time
        self._quiet_until = min((start for start in starts if start > time), default=math.inf)
        return _messages(orbits, self._new_models(time))

    def everything(self) -> Iterable[EphemerisMessage]:
        self._load(self._files)
        return _messages(self._orbits, self._new_models(math.inf))

    def _load(self, files: list[NavigationFile]) -> None:
        if not files:
            return
        for file in files:
            self._orbits += file.navigation_data().orbits
            self._ionosphere += file.navigation_data().ionosphere
            file.release()
        self._files = [file for file in self._files if file not in files]
        self._orbits = sorted(dict.fromkeys(self._missed + self._orbits), key=_order)
        self._missed, self._missed_until = [], -math.inf
        self._ionosphere.sort(key=lambda pair: (pair[0], pair[1].system, pair[1].alpha))

    def _new_models(self, time: float) -> list[Klobuchar]:
        # Before a system's first coefficients, those are the best there are.
        models = {model.system: model for _, model in reversed(self._ionosphere)}
        models |= {model.system: model for start, model in self._ionosphere if start <= time}
        new = [model for system, model in sorted(models.items()) if self._given_models.get(system) != model]
        self._given_models |= {model.system: model for model in new}
        return new


def _messages(orbits: list[Orbit], models: list[Klobuchar]) -> Iterator[EphemerisMessage]:
    for first in range(0, max(len(orbits), bool(models)), _ORBITS_A_MESSAGE):
        some = orbits[first : first + _ORBITS_A_MESSAGE]
        yield EphemerisMessage(
            kepler=[orbit for orbit in some if isinstance(orbit, KeplerOrbit)],
            glonass=[orbit for orbit in some if isinstance(orbit, GlonassOrbit)],
            ionosphere=[] if first else models,
        )
