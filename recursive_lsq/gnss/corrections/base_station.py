"""What a rover knows of its base station: the latest epochs, and where the base stands."""

import math
from typing import Any, NamedTuple

import msgspec
import numpy as np

from recursive_lsq.gnss.core.frames import to_ecef
from recursive_lsq.gnss.core.observations import SLIP, Epoch, Station
from recursive_lsq.gnss.core.time import WEEK_S

_MAX_WAITING = 64  # epochs that are ahead of the rover's
_SAME_TIME_S = 0.06  # receivers' clocks are off by milliseconds, and some tag their epochs off the second
# An epoch that lacks this share of the last one's signals has lost messages, unless that goes on for so long.
_PARTIAL_SHARE, _PARTIAL_S = 0.3, 5.0
_SIGNAL_STRIDE = 1024


class BaseEpochs(NamedTuple):
    """No part of it is ever changed."""

    current: Epoch | None = None  # the latest that is not after the rover's
    waiting: tuple[Epoch, ...] = ()  # later ones, in the order of their times
    slips: tuple[int, ...] = ()  # the signals that slipped in epochs which were passed over
    renewed: bool = False  # whether the filter has yet to use `current`


def time_of(epoch: Epoch) -> float:
    return epoch.week * WEEK_S + epoch.tow


def _signal_keys(observations: Any) -> Any:
    return observations["sat"].astype(np.int64) * _SIGNAL_STRIDE + observations["signal"]


def with_epoch(base: BaseEpochs, epoch: Epoch) -> BaseEpochs:
    """Take in a base epoch. One that is not the newest replaces those after it, whose times were wild."""
    earlier = tuple(waiting for waiting in base.waiting if time_of(waiting) < time_of(epoch))
    if len(earlier) == _MAX_WAITING:
        base = base._replace(slips=_with_slips(base.slips, earlier[0]))
    return base._replace(waiting=(*earlier[1 - _MAX_WAITING :], epoch))


def at_time(base: BaseEpochs, time: float) -> BaseEpochs:
    """Move on to the rover's time."""
    current, waiting, slips, renewed = base
    if current is not None and time_of(current) > time + _SAME_TIME_S:  # the rover's time went back
        current = None
    while waiting and time_of(waiting[0]) <= time + _SAME_TIME_S:
        epoch, waiting = waiting[0], waiting[1:]
        if current is not None and epoch.station == current.station:
            later_s = time_of(epoch) - time_of(current)
            if later_s <= 0:
                continue
            partial = len(epoch.observations) < (1 - _PARTIAL_SHARE) * len(current.observations)
            if partial and later_s < _PARTIAL_S:
                slips = _with_slips(slips, epoch)
                continue
            if renewed:
                slips = _with_slips(slips, current)
        current, slips = _flagged(epoch, slips)
        renewed = True
    return BaseEpochs(current, waiting, slips, renewed)


def _with_slips(slips: tuple[int, ...], epoch: Epoch) -> tuple[int, ...]:
    slipped = epoch.observations[epoch.observations["flags"] & SLIP != 0]
    return tuple(sorted({*slips, *_signal_keys(slipped).tolist()})) if len(slipped) else slips


def _flagged(epoch: Epoch, slips: tuple[int, ...]) -> tuple[Epoch, tuple[int, ...]]:
    """The epoch with those slips flagged, and the slips of the signals that it lacks."""
    if not slips:
        return epoch, slips
    observations = epoch.observations.copy()
    keys = _signal_keys(observations)
    observations["flags"][np.isin(keys, slips)] |= SLIP
    return msgspec.structs.replace(epoch, observations=observations), tuple(
        sorted({*slips} - {*keys.tolist()})
    )


def station_of(epoch: Epoch, configured: tuple[float, float, float] | None) -> Station:
    """The base's station, with the configured position if there is one: ECEF, or degrees and a height."""
    station = epoch.station or Station()
    if configured is None:
        return station
    if math.hypot(*configured) < 1e6:
        configured = to_ecef(math.radians(configured[0]), math.radians(configured[1]), configured[2])
    return msgspec.structs.replace(station, position_m=configured, position_source="base_position setting")
