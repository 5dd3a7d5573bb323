"""What one source of state-space corrections has said of one satellite, and which of it goes together."""

from typing import Generic, TypeVar

import msgspec
from msgspec.structs import replace

from recursive_lsq.gnss.precise.ssr_message import (
    ClockCorrection,
    CodeBiases,
    HighRateClock,
    OrbitCorrection,
    PhaseBiases,
    RangeAccuracy,
)

_Value = TypeVar("_Value")
# Between two messages a clock correction moves by a few centimetres, unless its broadcast record changes.
_CLOCK_STEP_M = 0.1


class Dated(msgspec.Struct, Generic[_Value], frozen=True, array_like=True):
    """An entry of a message, with that message's times (GPS seconds since 1980) and IOD SSR."""

    value: _Value
    time: float
    until: float
    interval_s: float
    iod_ssr: int
    datum_m: float = 0.0  # for a clock, that of its system when it came

    @property
    def origin(self) -> float:
        """The time from which rates count."""
        return self.time + self.interval_s / 2

    def holds_at(self, now: float) -> bool:
        return self.time <= now <= self.until


class OrbitAndClock(msgspec.Struct, frozen=True, array_like=True):
    """Corrections that refer to the same broadcast record and the same solution."""

    orbit: Dated[OrbitCorrection]
    clock: Dated[ClockCorrection]
    high_rate: Dated[HighRateClock] | None = None


class SatelliteCorrections(msgspec.Struct, frozen=True, omit_defaults=True):
    """The latest entry of each kind, and the pairs that may be used.

    `pairs` has the newest first. The second is of the broadcast record before, and serves until the receiver
    has the new one.
    """

    orbit: Dated[OrbitCorrection] | None = None
    clock: Dated[ClockCorrection] | None = None
    pairs: tuple[OrbitAndClock, ...] = ()
    code: Dated[CodeBiases] | None = None
    phase: Dated[PhaseBiases] | None = None
    accuracy: Dated[RangeAccuracy] | None = None

    def paired(self) -> "SatelliteCorrections":
        """With the latest orbit and clock as the first pair, if they belong together."""
        orbit, clock = self.orbit, self.clock
        if orbit is None or clock is None or not self._belong_together(orbit, clock):
            return self
        high_rate = self.pairs[0].high_rate if self.pairs and self.pairs[0].clock == clock else None
        older = [pair for pair in self.pairs if pair.orbit.value.iode != orbit.value.iode]
        return replace(self, pairs=(OrbitAndClock(orbit, clock, high_rate), *older[:1]))

    def with_high_rate(self, entry: Dated[HighRateClock]) -> "SatelliteCorrections":
        """A high-rate clock adds to the clock correction that was current at its time, and to no other."""
        if not self.pairs:
            return self
        pair = self.pairs[0]
        clock, newest = pair.clock, pair.high_rate or pair.clock
        superseded = clock != self.clock or 0 < clock.interval_s <= entry.time - clock.time
        if superseded or entry.iod_ssr != clock.iod_ssr or entry.time < newest.time:
            return self
        return replace(self, pairs=(replace(pair, high_rate=entry), *self.pairs[1:]))

    def _belong_together(self, orbit: Dated[OrbitCorrection], clock: Dated[ClockCorrection]) -> bool:
        """A clock correction does not name its broadcast record: it is that of the orbit of its time."""
        if orbit.iod_ssr != clock.iod_ssr:
            return False
        last = self.pairs[0] if self.pairs else None
        if last is not None and last.orbit.value.iode != orbit.value.iode:
            last = None
        if clock.time < orbit.time:
            return last is not None and last.clock == clock
        if not 0 < orbit.interval_s <= clock.time - orbit.time:
            return True
        # The next orbit is overdue, and may have named another record. Then the clock has stepped.
        return last is not None and abs(clock.value.c0_m - last.clock.value.c0_m) < _CLOCK_STEP_M
