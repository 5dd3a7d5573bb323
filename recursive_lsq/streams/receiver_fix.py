"""The check of a solution against the fix that the receiver reports for itself."""

import math

from msgspec import UNSET

from recursive_lsq.gnss.core.frames import to_ecef
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.streams.messages.outputs import Event, Output, Solution

_MARGIN_M = 100.0  # either of the two may be tens of metres off among tall buildings
_FIX_AGE_S = 4.0  # at most, so a moving receiver has gone on since


def cross_checked(epoch: Epoch, outputs: list[Output]) -> list[Output]:
    """The epoch's outputs, with a solution that lies far from the receiver's own fix made `unreliable`."""
    if epoch.receiver_fix_deg is None:
        return outputs
    solution = next((each for each in outputs if isinstance(each, Solution)), None)
    if solution is None or solution.lat_deg is UNSET or solution.lon_deg is UNSET:
        return outputs
    places = (solution.lat_deg, solution.lon_deg), epoch.receiver_fix_deg
    distance_m = math.dist(*(to_ecef(math.radians(lat), math.radians(lon), 0.0) for lat, lon in places))
    allowed_m = _MARGIN_M + _FIX_AGE_S * (solution.speed_mps or 0.0) + 2 * (solution.ellipse_major_m or 0.0)
    if distance_m <= allowed_m:
        return outputs
    solution.status = "unreliable"
    solution.reason = reason = (
        f"the receiver's own fix is {distance_m:.0f} m away, so these may be corrections that it got, and "
        "not its own raw measurements: have it log those too"
    )
    return [
        *outputs,
        Event(stream=solution.stream, epoch=solution.epoch, kind="receiver_fix", message=reason),
    ]
