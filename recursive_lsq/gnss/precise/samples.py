"""Tables of sampled orbits and clocks, sorted by satellite and time. A table is replaced, never changed."""

import functools
import zlib
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import record_type
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, satellite_id
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.products import ClockSample, OrbitSample

MAX_SAMPLES = 1 << 16  # of each kind: four hours of 30 s clocks, for senders that run far ahead

_COMMON = [
    ("time", "<f8"),  # GPS seconds since 1980
    ("sat", "<i4"),
    ("interval_s", "<f4"),
    ("product", "<u4"),  # product_id
    ("broken", "?"),  # by a manoeuvre or a jump since the previous sample
    ("predicted", "?"),
]
ORBIT_SAMPLE = record_type([*_COMMON, ("sigma_m", "<f4"), ("position_m", "<f8", (3,))])
CLOCK_SAMPLE = record_type([*_COMMON, ("offset_m", "<f8")])


def product_id(name: str) -> int:
    """A number that stands for a product in arrays. It is never 0."""
    return zlib.crc32(name.encode(errors="replace")) or 1


def orbit_rows(samples: Sequence[OrbitSample]) -> NDArray[np.void]:
    rows = _rows(samples, ORBIT_SAMPLE, [each.manoeuvred for each in samples])
    rows["position_m"] = np.reshape([position for each in samples for position in each.position_m], (-1, 3))
    rows["sigma_m"] = [sigma for each in samples for sigma in each.sigma_m or [0.0] * len(each.sats)]
    return rows


def clock_rows(samples: Sequence[ClockSample]) -> NDArray[np.void]:
    rows = _rows(samples, CLOCK_SAMPLE, [each.jumped for each in samples])
    rows["offset_m"] = list(chain.from_iterable(each.offset_s for each in samples))
    rows["offset_m"] *= SPEED_OF_LIGHT_MPS
    return rows


def _rows(
    samples: Sequence[OrbitSample | ClockSample], dtype: np.dtype[np.void], broken: list[list[str]]
) -> NDArray[np.void]:
    counts = [len(each.sats) for each in samples]
    rows = np.zeros(sum(counts), dtype)
    rows["sat"] = np.concatenate([_identifiers(tuple(each.sats)) for each in samples])
    rows["time"] = np.repeat([each.week * WEEK_S + each.tow for each in samples], counts)
    rows["interval_s"] = np.repeat([each.interval_s for each in samples], counts)
    rows["product"] = np.repeat([product_id(each.product) for each in samples], counts)
    for field, flagged in ("broken", broken), ("predicted", [each.predicted for each in samples]):
        if any(flagged):
            sets = map(set, flagged)
            rows[field] = [sat in some for each, some in zip(samples, sets, strict=True) for sat in each.sats]
    return rows


@functools.lru_cache(maxsize=16)
def _identifiers(names: tuple[str, ...]) -> NDArray[np.int32]:
    return np.array([satellite_id(name) for name in names], np.int32)


def with_samples(
    table: NDArray[np.void], added: NDArray[np.void], now: float | None, reach: Callable[[Any], Any]
) -> NDArray[np.void]:
    """The table with these rows, less those behind `now` by more than `reach` of their interval.

    Of two samples at one time, that of the denser product is kept, and otherwise the later to arrive.
    """
    if not len(added):
        return table
    whole = f"V{table.itemsize}"  # numpy copies records field by field, and plain bytes much faster
    rows: NDArray[np.void] = np.concatenate([added.view(whole), table.view(whole)]).view(table.dtype)
    order = np.lexsort((rows["interval_s"], rows["time"], rows["sat"]))
    sats, times = rows["sat"][order], rows["time"][order]
    kept = np.concatenate([[True], (sats[1:] != sats[:-1]) | (times[1:] != times[:-1])])
    if now is not None:
        # After an epoch with a wild time, what is sent shows where the epochs really are.
        now = min(now, float(added["time"].max()))
        back = reach(rows["interval_s"][order].astype(float))
        kept &= (times >= now - back) | (order < len(added))
    order, times = order[kept], times[kept]
    if len(order) > MAX_SAMPLES:
        distance = abs(times - (float(added["time"].max()) if now is None else now))
        order = order[np.sort(np.argsort(distance, kind="stable")[:MAX_SAMPLES])]
    return np.asarray(rows.view(whole)[order]).view(table.dtype)
