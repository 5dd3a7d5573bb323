"""The receiver filter's tests and learned noise, as the `residuals` message."""

import math
from typing import NamedTuple

from recursive_lsq.estimation.distributions import noncentrality
from recursive_lsq.gnss.core.signals import SYSTEMS, satellite_name, signal_name
from recursive_lsq.gnss.layout import Memory
from recursive_lsq.gnss.noise import REPORTED_CN0_DBHZ, learned_sigmas
from recursive_lsq.gnss.receiver import Step
from recursive_lsq.gnss.sky import CODE, DOPPLER, GROUP_STRIDE, OLD_BEIDOU, PHASE, REASONS
from recursive_lsq.streams.gnss.solution import KINDS, POWER, observation_name
from recursive_lsq.streams.messages.outputs import Residual, VarianceComponent

_UNITS = ("m", "m/s", "m")


class _Satellite(NamedTuple):
    """Columns of sky.SATELLITE, as Python numbers."""

    sat: int
    enu: list[float]
    combined: list[float]
    predicted: list[float]
    sigma: list[float]
    w: list[float]
    weight: list[float]
    kept: list[int]


def observation_tests(step: Step, alpha: float) -> list[Residual]:
    """A satellite's signals are tested as their combination, so they share its sigma, w and MDB."""
    satellites = list(map(_Satellite, *(step.sky.satellites[name].tolist() for name in _Satellite._fields)))
    columns = (
        step.sky.signals[name].tolist()
        for name in ("satellite", "reason", "id", "cn0", "measured", "value", "weight")
    )
    missed, listed = noncentrality(alpha, POWER), []
    for index, reason, signal, cn0, measured, values, weights in zip(*columns, strict=True):
        satellite = satellites[index]
        east, north, up = satellite.enu
        placed = step.update is not None and any(satellite.enu)
        azimuth = math.degrees(math.atan2(east, north)) % 360 if placed else None
        elevation = math.degrees(math.atan2(up, math.hypot(east, north))) if placed else None
        for kind in (CODE, DOPPLER, PHASE):
            if math.isnan(measured[kind]):
                continue
            residual = Residual(
                name=observation_name(satellite.sat, signal, kind),
                used=False,
                sat=satellite_name(satellite.sat),
                signal=signal_name(signal),
                kind=KINDS[kind],
                azimuth_deg=azimuth,
                elevation_deg=elevation,
                cn0_dbhz=None if math.isnan(cn0) else cn0,
            )
            if reason or step.update is None:
                residual.reason = REASONS[reason] or "no estimate"
            elif not satellite.sigma[kind] or math.isnan(values[kind]):
                residual.reason = "no unbroken phase since the previous epoch"
            else:
                _fill_test(residual, satellite, kind, values[kind], bool(weights[kind]), missed)
            listed.append(residual)
    return listed


def _fill_test(
    residual: Residual, satellite: _Satellite, kind: int, value: float, agrees: bool, missed: float
) -> None:
    residual.predicted = satellite.predicted[kind] + value - satellite.combined[kind]
    residual.sigma, residual.w, residual.unit = satellite.sigma[kind], satellite.w[kind], _UNITS[kind]
    if satellite.weight[kind] > 0:
        residual.mdb = math.sqrt(missed / satellite.weight[kind])
    if not agrees:
        residual.reason = "contradicts the satellite's other signals"
    elif not satellite.kept[kind]:
        residual.reason = "failed its test" if satellite.weight[kind] else "drifting"
    residual.used = residual.reason is None


def variance_components(memory: Memory) -> list[VarianceComponent]:
    sigmas = learned_sigmas(memory.noise, len(memory.groups)).tolist()
    return [
        VarianceComponent(
            system=SYSTEMS[group // GROUP_STRIDE] + ("2" if group & OLD_BEIDOU else ""),
            signal=signal_name(group % OLD_BEIDOU),
            kind=KINDS[kind],
            cn0_dbhz=cn0,
            sigma=sigma,
            unit=_UNITS[kind],
        )
        for slot, group in enumerate(memory.groups["id"].tolist())
        for kind in (CODE, DOPPLER, PHASE)
        for cn0, sigma in zip(REPORTED_CN0_DBHZ, sigmas[3 * slot + kind], strict=True)
        if not math.isnan(sigma)
    ]
