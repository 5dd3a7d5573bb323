"""The receiver filter's tests and learned noise, as the `residuals` message."""

import math
from typing import NamedTuple

import numpy as np

from recursive_lsq.gnss.core.signals import SYSTEMS, satellite_name, signal_name
from recursive_lsq.gnss.filter.epoch import FilteredEpoch
from recursive_lsq.gnss.filter.receiver import EpochResult
from recursive_lsq.gnss.filter.state import FilterSettings, FilterState
from recursive_lsq.gnss.integrity.protection import detectable_w
from recursive_lsq.gnss.measurements.signals import (
    BEIDOU_2,
    BELOW_MASK,
    CODE,
    DOPPLER,
    GROUP_STRIDE,
    PHASE,
    REASONS,
    SPARE,
)
from recursive_lsq.gnss.stochastic.variance_components import (
    CARRIER,
    KINDS,
    REPORTED_CN0_DBHZ,
    write_learned_sigmas,
)
from recursive_lsq.streams.gnss.solutions import MEASURES, observation_name
from recursive_lsq.streams.messages.outputs import Residual, VarianceComponent

_UNITS = ("m", "m/s", "m")


class _SignalTest(NamedTuple):
    predicted: float
    sigma: float
    w: float
    mdb: float | None
    reason: str | None


def observation_tests(result: EpochResult, settings: FilterSettings) -> list[Residual]:
    """Signals that are tested as a combination share its sigma, w and MDB."""
    sky, filtered = result.sky, result.filtered
    sats = sky.satellites["sat"].tolist()
    tests = _signal_tests(filtered, settings) if filtered else {}
    directions = filtered.data.sights["enu"].tolist() if filtered else [[0.0] * 3] * len(sats)
    visible = filtered.data.sights["used"].tolist() if filtered else [True] * len(sats)
    columns = (sky.signals[name].tolist() for name in ("satellite", "reason", "id", "cn0_dbhz", "has"))
    listed = []
    for index, (satellite, reason, signal, cn0_dbhz, has) in enumerate(zip(*columns, strict=True)):
        east, north, up = directions[satellite]
        placed = any(directions[satellite])
        azimuth = math.degrees(math.atan2(east, north)) % 360 if placed else None
        elevation = math.degrees(math.atan2(up, math.hypot(east, north))) if placed else None
        unused = reason or (0 if visible[satellite] else BELOW_MASK)
        for measure in (CODE, DOPPLER, PHASE):
            if not has[measure]:
                continue
            residual = Residual(
                name=observation_name(sats[satellite], signal, measure),
                used=False,
                sat=satellite_name(sats[satellite]),
                signal=signal_name(signal),
                kind=MEASURES[measure],
                azimuth_deg=azimuth,
                elevation_deg=elevation,
                cn0_dbhz=cn0_dbhz or None,
            )
            if test := tests.get((index, measure)):
                residual.predicted = test.predicted
                residual.sigma = test.sigma
                residual.w = test.w
                residual.unit = _UNITS[measure]
                residual.mdb = test.mdb
                residual.reason = test.reason
                residual.used = test.reason is None
            elif unused or filtered is None:
                residual.reason = REASONS[unused] or "no estimate"
            elif measure == PHASE:
                residual.reason = "no unbroken phase since the previous epoch"
            else:
                residual.reason = REASONS[SPARE]
            listed.append(residual)
    return listed


def _signal_tests(filtered: FilteredEpoch, settings: FilterSettings) -> dict[tuple[int, int], _SignalTest]:
    """By the signal's row, and CODE, DOPPLER or PHASE."""
    combinations = filtered.data.combinations[filtered.fits["tested"]]
    fits = filtered.fits[filtered.fits["tested"]]
    columns = [
        combinations[name].tolist() for name in ("kind", "count", "signals", "weights", "values", "value")
    ]
    columns += [fits[name].tolist() for name in ("withheld", "kept", "predicted", "sigma", "w", "weight")]
    missed = [detectable_w(settings.critical.w, excess) for excess in filtered.surroundings.excess_kurtosis]
    tests = {}
    for kind, count, signals, weights, values, value, withheld, kept, predicted, sigma, w, weight in zip(
        *columns, strict=True
    ):
        mdb = missed[kind] / math.sqrt(weight) if weight > 0 else None
        for k in range(count):
            reason = None if kept else "drifting" if withheld else "failed its test"
            if not weights[k]:
                reason = "contradicts the satellite's other signals"
            tests[signals[k], min(kind, PHASE)] = _SignalTest(
                predicted + values[k] - value, sigma, w, mdb, reason
            )
    return tests


def variance_components(state: FilterState, settings: FilterSettings) -> list[VarianceComponent]:
    """For phase, that of the carrier where it has been used, and else that of its change."""
    table = np.zeros((KINDS * len(state.groups), len(REPORTED_CN0_DBHZ)))
    write_learned_sigmas(state.levels, settings.tuning_table, table)
    components = []
    for slot, group in enumerate(state.groups["id"].tolist()):
        sigmas = table[KINDS * slot : KINDS * (slot + 1)].tolist()
        tuning = settings.tuning
        clock_mps = tuning.satellite_clock_walk[group // GROUP_STRIDE] / math.sqrt(tuning.doppler_span_s)
        sigmas[DOPPLER] = [sigma and math.hypot(sigma, clock_mps) for sigma in sigmas[DOPPLER]]
        if sigmas[CARRIER][0]:
            sigmas[PHASE] = sigmas[CARRIER]
        components += [
            VarianceComponent(
                system=SYSTEMS[group // GROUP_STRIDE] + ("2" if group & BEIDOU_2 else ""),
                signal=signal_name(group % BEIDOU_2),
                kind=MEASURES[measure],
                cn0_dbhz=cn0,
                sigma=sigma,
                unit=_UNITS[measure],
            )
            for measure in (CODE, DOPPLER, PHASE)
            for cn0, sigma in zip(REPORTED_CN0_DBHZ, sigmas[measure], strict=True)
            if sigma
        ]
    return components
