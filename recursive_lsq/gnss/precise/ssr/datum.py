"""The offset that all clock corrections of a system share, and that a receiver's clock takes up.

It wanders, and in a combined stream it jumps by centimetres when satellites drop out. A satellite that a
message leaves out, or that waits for its new broadcast record, must move with the others.
"""

import statistics

import msgspec

from recursive_lsq.gnss.precise.ssr.satellite import SatelliteCorrections
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage

_FEWEST_SATELLITES = 3  # for a median that one of them cannot move


class ClockDatum(msgspec.Struct, frozen=True, array_like=True):
    """The sum of the changes that a system's clock corrections have shared, up to a time."""

    time: float = 0.0
    offset_m: float = 0.0


def moved_datums(
    datums: dict[str, ClockDatum], message: CorrectionsMessage, satellites: dict[str, SatelliteCorrections]
) -> dict[str, ClockDatum]:
    """The datums by system letter, after a message that `satellites` have yet to take."""
    issues = {orbit.sat: orbit.iode for orbit in message.orbits}
    time = message.time
    offsets: dict[str, list[float]] = {}
    for clock in message.clocks:
        satellite = satellites.get(clock.sat)
        if satellite is None or satellite.orbit is None or not satellite.pairs:
            continue
        pair = satellite.pairs[0]
        same_record = issues.get(clock.sat, satellite.orbit.value.iode) == pair.orbit.value.iode
        if same_record and pair.clock.time < time <= pair.clock.until:
            old, elapsed = pair.clock.value, time + message.interval_s / 2 - pair.clock.origin
            expected = old.c0_m + elapsed * (old.c1_mps + elapsed * old.c2_mps2)
            offsets.setdefault(clock.sat[0], []).append(pair.clock.datum_m + clock.c0_m - expected)
    return datums | {
        system: ClockDatum(time, statistics.median(values))
        for system, values in offsets.items()
        # The later parts of a message share the datum of the first.
        if len(values) >= _FEWEST_SATELLITES and time != datums.get(system, ClockDatum()).time
    }
