"""Which observations an epoch used, why others were excluded, and the geometry of those used."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import inner, leaf
from recursive_lsq.gnss.layout import Array
from recursive_lsq.gnss.sky import CN0_RISE_DB, CODE, DOPPLER, PHASE, USED, Sky

# What is held against an excluded observation.
OUTLIER, REFLECTED, DRIFTING = range(3)

_REFLECTION_LOSS_DB = 5.0


@inner
def survey(sky: Sky) -> tuple[NDArray[np.int64], NDArray[np.int64], bool, tuple[float, float, float, float]]:
    """The satellites used; satellite, signal, kind and cause of each exclusion; whether an expired orbit
    was used; and GDOP, PDOP, HDOP and VDOP for one clock, NaN where the satellites fix no position."""
    used, excluded = np.empty(len(sky.satellites), np.int64), np.empty((3 * len(sky.signals), 4), np.int64)
    normal, count, expired = np.zeros((4, 4)), 0, False
    for satellite in sky.satellites:
        if satellite.kept[CODE] or satellite.kept[DOPPLER] or satellite.kept[PHASE]:
            used[count], count, expired = satellite.sat, count + 1, expired or satellite.expired > 0
            row = (satellite.enu[0], satellite.enu[1], satellite.enu[2], 1.0)
            for i in range(4):
                for j in range(4):
                    normal[i, j] += row[i] * row[j]
    return used[:count], excluded[: _list_excluded(sky, excluded)], expired, _dilutions(normal)


@leaf
def _dilutions(normal: Array) -> tuple[float, float, float, float]:
    for k in range(4):  # Gauss-Jordan inversion, in place
        pivot = normal[k, k] if normal[k, k] > 1e-9 else np.nan
        normal[k, k] = 1.0
        for j in range(4):
            normal[k, j] /= pivot
        for i in range(4):
            if i != k:
                ratio, normal[i, k] = normal[i, k], 0.0
                for j in range(4):
                    normal[i, j] -= ratio * normal[k, j]
    horizontal, vertical = normal[0, 0] + normal[1, 1], normal[2, 2]
    position = horizontal + vertical
    return math.sqrt(position + normal[3, 3]), math.sqrt(position), math.sqrt(horizontal), math.sqrt(vertical)


@leaf
def _list_excluded(sky: Sky, excluded: NDArray[np.int64]) -> int:
    total, rated, count = 0.0, 0, 0
    for satellite in sky.satellites:
        if satellite.reason == USED and math.isfinite(_horizon_cn0(satellite, sky)):
            total, rated = total + _horizon_cn0(satellite, sky), rated + 1
    for satellite in sky.satellites:
        weak = _horizon_cn0(satellite, sky) < total / max(rated, 1) - _REFLECTION_LOSS_DB
        for kind in (CODE, DOPPLER, PHASE):
            for k in range(satellite.count if satellite.sigma[kind] else 0):
                signal = sky.signals[satellite.signals[k]]
                if not math.isfinite(signal.value[kind]) or (satellite.kept[kind] and signal.weight[kind]):
                    continue
                error = (
                    satellite.w[kind]
                    if signal.weight[kind]
                    else signal.value[kind] - satellite.combined[kind]
                )
                cause = REFLECTED if kind == CODE and weak and error > 0 else OUTLIER
                excluded[count, 0], excluded[count, 1], excluded[count, 2] = satellite.sat, signal.id, kind
                excluded[count, 3] = cause if satellite.weight[kind] else DRIFTING
                count += 1
    return count


@leaf
def _horizon_cn0(satellite: Any, sky: Sky) -> float:
    return float(sky.signals[satellite.signals[0]].cn0 - CN0_RISE_DB * satellite.enu[2])
