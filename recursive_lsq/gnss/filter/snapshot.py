"""A fix that owes nothing to the filter: for a cold start, and to check a filter that has gone astray."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from recursive_lsq.compiled.records import Booleans, Floats, table_of, zeroed
from recursive_lsq.estimation.covariance.outliers import RowTest, Screen
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.estimation.covariance.rows import MAX_TERMS, Row
from recursive_lsq.estimation.covariance.update import update
from recursive_lsq.gnss.core.frames import EARTH_RADIUS_M, to_geodetic
from recursive_lsq.gnss.measurements.selection import EpochSatellites
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, USED
from recursive_lsq.gnss.models.ranges import AtmosphereOptions, model_ranges
from recursive_lsq.gnss.stochastic.tuning import Tuning

# A Doppler sighting has its GPS seconds, the range rate less the satellite's drift, and the satellite's
# position and velocity.
SIGHTING_COLUMNS = 8
NO_SIGHTINGS = np.empty((0, SIGHTING_COLUMNS))
_MAX_SIGHTINGS = 600
_SIGHTING_LIFE_S = 600.0
_MAX_START_SIGMA_M = 20e3  # beyond, the linearisation would not hold
_ITERATIONS = 15
_ROUNDS = 12  # of converging and testing
# Of the largest residual. While a wild one pulls the fix away, smaller ones mean nothing.
_NONLINEAR_SHARE = 0.3
_CONVERGED_M = 0.1
_MAX_STEP_M = 1e6
_FREE_SIGMA_M = 1e6  # a prior that says nothing, and yet leaves the tests their digits
_HEIGHTS_M = (-50e3, 3e6)  # from under the deepest mine to above low orbits
_RATE_SCALE_MPS = 1000.0  # a time offset is solved for in metres: times this


class SnapshotFix(NamedTuple):
    position: Floats
    clock_m: float
    covariance: Floats  # of the position
    redundancy: int
    excluded: int
    misfit: float  # the weighted sum of the squared residuals that were kept
    time_offset_s: float = 0.0  # to add to the time tags, if that was asked for
    time_offset_sigma_s: float = 0.0


class _Problem(NamedTuple):
    # Unknowns in; the design and the residuals out, both divided by the sigmas. The position comes first.
    model: Callable[[Floats], tuple[Floats, Floats]]
    start: Floats
    prior_sigmas: Floats  # about zero; infinite for the unknowns that are free
    critical: float


class _Solved(NamedTuple):
    x: Floats
    covariance: Floats
    kept: int
    misfit: float


def located(sky: EpochSatellites) -> Booleans:
    """Which satellites have a known place and a signal, whatever their elevation."""
    return np.asarray(sky.satellites["reason"] == USED)


def range_fix(
    sky: EpochSatellites,
    atmosphere: AtmosphereOptions,
    time: float,
    tuning: Tuning,
    *,
    time_offset: bool = False,
) -> SnapshotFix | None:
    """Position and clock from one pseudorange a satellite; with `time_offset`, also an error of the time
    tags."""
    best = sky.signals[sky.satellites["signals"][:, 0]]
    usable = located(sky) & (best["has"][:, CODE] > 0)
    if usable.sum() < 4 + time_offset:
        return None
    satellites, signals = sky.satellites[usable], best[usable]
    _, examples, slots = np.unique(signals["group"], return_index=True, return_inverse=True)
    # Each group has its own bias, held near the clock by a loose prior: tighter near L1.
    near = signals["ionosphere_factor"][examples] < 1.1
    bias_sigmas = np.where(near, tuning.first_band_bias_sigma_m, tuning.bias_sigma_m)
    cn0 = np.where(signals["cn0_dbhz"] > 0, signals["cn0_dbhz"], 40.0)
    lasting = np.sqrt(tuning.snapshot_range_sigma_m**2 + satellites["orbit_variance"])
    sigmas = np.hypot(lasting, tuning.snapshot_noise_sigma_m * 10 ** ((40 - cn0) / 20))
    clocks = np.hstack([np.ones((len(signals), 1)), np.eye(len(examples))[slots]])
    on_ground = table_of(atmosphere)
    in_vacuum = table_of(atmosphere._replace(ionosphere=False, troposphere=False))

    def model(x: Floats) -> tuple[Floats, Floats]:
        options = on_ground if abs(to_geodetic(*x[:3])[2]) < -_HEIGHTS_M[0] else in_vacuum
        sights = model_ranges(satellites, np.r_[x[:3], 0.0, 0.0, 0.0], options, time).sights
        linear = np.column_stack([clocks, sights["rate_mps"] / _RATE_SCALE_MPS]) if time_offset else clocks
        modelled = sights["range_m"] + signals["ionosphere_factor"] * sights["ionosphere_m"] + linear @ x[3:]
        design = np.hstack([-sights["direction"], linear])
        return design / sigmas[:, None], (signals["measured"][:, CODE] - modelled) / sigmas

    prior_sigmas = np.r_[[np.inf] * 4, bias_sigmas, [np.inf] * time_offset]
    start = np.r_[_beneath(satellites["state"][:, :3]), np.zeros(len(prior_sigmas) - 3)]
    solved = _solve_and_test(_Problem(model, start, prior_sigmas, tuning.snapshot_critical))
    if solved is None:
        return None
    redundancy = solved.kept - 4 - time_offset
    fix = SnapshotFix(
        solved.x[:3],
        solved.x[3],
        solved.covariance[:3, :3],
        redundancy,
        len(signals) - solved.kept,
        solved.misfit,
    )
    if not time_offset:
        return fix
    sigma = math.sqrt(solved.covariance[-1, -1])
    return fix._replace(
        time_offset_s=solved.x[-1] / _RATE_SCALE_MPS, time_offset_sigma_s=sigma / _RATE_SCALE_MPS
    )


def with_sightings(sightings: Floats, sky: EpochSatellites, now: float) -> Floats:
    """Add this epoch's Dopplers: with few satellites, a place shows only in how they change."""
    best = sky.signals[sky.satellites["signals"][:, 0]]
    states = sky.satellites["state"]
    rates = best["measured"][:, DOPPLER] + states[:, 7]
    usable = located(sky) & (best["has"][:, DOPPLER] > 0)
    new = np.column_stack([np.full(len(rates), now), rates, states[:, :6]])[usable]
    old = sightings[np.abs(now - sightings[:, 0]) < _SIGHTING_LIFE_S]
    if len(old) + len(new) > _MAX_SIGHTINGS:
        old = old[np.isin(old[:, 0], np.unique(old[:, 0])[::2])]
    return np.vstack([old, new])


def doppler_fix(sightings: Floats, tuning: Tuning) -> SnapshotFix | None:
    """The position of a receiver at rest. The drift is free at each epoch, so each needs two satellites."""
    _, epochs, counts = np.unique(sightings[:, 0], return_inverse=True, return_counts=True)
    if len(sightings) - len(counts) < 4:
        return None
    rates, positions, velocities = sightings[:, 1], sightings[:, 2:5], sightings[:, 5:]

    def model(x: Floats) -> tuple[Floats, Floats]:
        offsets = positions - x
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        sights = offsets / distances
        modelled = np.sum(sights * velocities, axis=1)
        rows = np.column_stack([(modelled[:, None] * sights - velocities) / distances, rates - modelled])
        for column in rows.T:
            column -= (np.bincount(epochs, column) / counts)[epochs]
        rows /= tuning.snapshot_doppler_sigma_mps
        return rows[:, :3], rows[:, 3]

    # One orbit's Doppler fits a mirror image across its ground track nearly as well: start on both sides.
    middle = _beneath(positions)
    across = np.cross(positions[-1], velocities[-1])
    across *= 0.1 * EARTH_RADIUS_M / (np.linalg.norm(across) or 1.0)
    starts = (_beneath(np.array([middle + side * across])) for side in (-1, 1))
    solutions = (
        _solve_and_test(_Problem(model, x, np.full(3, np.inf), tuning.snapshot_critical)) for x in starts
    )
    found = [solved for solved in solutions if solved and solved.kept > max(4, 0.8 * len(rates))]
    if not found or np.trace(found[0].covariance) > _MAX_START_SIGMA_M**2:
        return None
    if np.linalg.norm(found[0].x - found[-1].x) > _MAX_START_SIGMA_M:
        return None
    best = found[0]
    return SnapshotFix(best.x, 0.0, best.covariance, best.kept - 4, len(rates) - best.kept, best.misfit)


def _beneath(positions: Floats) -> Floats:
    direction = np.mean(positions / np.linalg.norm(positions, axis=1, keepdims=True), axis=0)
    return np.asarray(EARTH_RADIUS_M * direction / (np.linalg.norm(direction) or 1.0))


def _solve_and_test(problem: _Problem) -> _Solved | None:
    """Gauss-Newton and the filter's own outlier tests in turn, until the rows that are left all agree."""
    with np.errstate(all="ignore"):
        x = problem.start
        keep = np.ones(len(problem.model(x)[1]), bool)
        for _ in range(_ROUNDS):
            try:
                x, covariance, converged = _iterate(problem, x, keep)
            except np.linalg.LinAlgError:
                return None
            design, residuals = (part[keep] for part in problem.model(x))
            passed = _passing(design, residuals, problem, x)
            if passed.all():
                plausible = converged and _HEIGHTS_M[0] < to_geodetic(*x[:3])[2] < _HEIGHTS_M[1]
                return (
                    _Solved(x, covariance, len(passed), float(residuals @ residuals)) if plausible else None
                )
            if passed.sum() < 5:  # with one row to spare, every row looks equally guilty
                return None
            keep[np.flatnonzero(keep)[~passed]] = False
            x = x if converged else problem.start
    return None


def _iterate(problem: _Problem, x: Floats, keep: Booleans) -> tuple[Floats, Floats, bool]:
    """The estimate, its covariance, and whether the iteration converged."""
    priors = np.diag(1 / problem.prior_sigmas)
    for _ in range(_ITERATIONS):
        design, residuals = (part[keep] for part in problem.model(x))
        basis, triangle = np.linalg.qr(np.vstack([design, priors]))
        root = np.linalg.inv(triangle)
        step = root @ (basis.T @ np.r_[residuals, -priors @ x])
        length = math.hypot(*step[:3])
        if not math.isfinite(length):
            raise np.linalg.LinAlgError
        x = x + step * min(1.0, _MAX_STEP_M / (length or 1.0))
        if length < _CONVERGED_M:
            break
    return x, root @ root.T, length < _CONVERGED_M


def _passing(design: Floats, residuals: Floats, problem: _Problem, x: Floats) -> Booleans:
    """Which rows the outlier tests keep."""
    order = np.argsort(design == 0, axis=1, kind="stable")[:, :MAX_TERMS]
    rows, tests = zeroed(Row, len(design)), zeroed(RowTest, len(design))
    rows["observed"][:] = residuals
    rows["variance"][:] = 1.0
    rows["terms"][:] = np.count_nonzero(design, axis=1)
    rows["states"][:, : order.shape[1]] = order
    rows["partials"][:, : order.shape[1]] = np.take_along_axis(design, order, axis=1)
    prior_mean = np.where(np.isinf(problem.prior_sigmas), 0.0, -x)
    covariance = with_padding(np.diag(np.minimum(problem.prior_sigmas, _FREE_SIGMA_M) ** 2))
    update(
        prior_mean,
        covariance,
        rows,
        tests,
        Screen(max(problem.critical, _NONLINEAR_SHARE * float(np.abs(residuals).max()))),
    )
    return tests["kept"]
