"""Finding an error in the receiver's time tags, such as a whole second or the leap seconds.

The satellites are then sought in the wrong places, each by up to 800 m for a second.
"""

from collections.abc import Callable
from typing import NamedTuple

from recursive_lsq.gnss.filter.snapshot import SnapshotFix, range_fix
from recursive_lsq.gnss.measurements.selection import EpochSatellites
from recursive_lsq.gnss.models.ranges import AtmosphereOptions
from recursive_lsq.gnss.stochastic.tuning import Tuning

_MAX_OFFSET_S = 60.0
_LEAST_REDUNDANCY = 2
_WHOLE_SIGMAS = 4.0  # within which an offset is taken to be whole seconds


class TimeOffset(NamedTuple):
    seconds: float = 0.0  # to add to the tags
    exact: bool = True  # if not, the filter goes on estimating it

    def describe(self) -> str:
        if not self.seconds:
            return "the time tags are right again"
        amount = f"{abs(self.seconds):.0f}" if self.exact else f"about {abs(self.seconds):.2f}"
        return (
            f"the time tags are {amount} s {'early' if self.seconds > 0 else 'late'}: "
            "the satellites' positions allow for that, and each solution keeps its epoch's tag"
        )


def fix_with_offset(
    sky_at: Callable[[float], EpochSatellites],
    known: TimeOffset,
    atmosphere: AtmosphereOptions,
    time: float,
    tuning: Tuning,
) -> tuple[SnapshotFix | None, TimeOffset]:
    """A snapshot fix, under another offset if that explains the pseudoranges far better than the known one.

    `sky_at` gives the epoch's satellites with so many seconds added to its tag.
    """
    sky = sky_at(known.seconds)
    plain = range_fix(sky, atmosphere, time, tuning)
    if plain and not plain.excluded and plain.misfit < 2 * max(plain.redundancy, 1):
        return plain, known
    # A first estimate without tests, since a large offset is not linear.
    rough = range_fix(sky, atmosphere, time, tuning._replace(snapshot_critical=1e9), time_offset=True)
    if rough is None or abs(known.seconds + rough.time_offset_s) > _MAX_OFFSET_S:
        return plain, known
    start_s = known.seconds + rough.time_offset_s
    fix = range_fix(sky_at(start_s), atmosphere, time, tuning, time_offset=True)
    if (
        fix is None
        or fix.redundancy < max(_LEAST_REDUNDANCY, 3 * fix.excluded)
        or fix.misfit > fix.redundancy
    ):
        return plain, known
    seconds = start_s + fix.time_offset_s
    if abs(seconds - known.seconds) < tuning.time_offset_sigmas * fix.time_offset_sigma_s:
        return plain, known
    if plain and plain.excluded < fix.excluded:
        return plain, known
    if abs(seconds - round(seconds)) < _WHOLE_SIGMAS * fix.time_offset_sigma_s:
        return fix, TimeOffset(float(round(seconds)))
    return fix, TimeOffset(float(seconds), exact=False)
