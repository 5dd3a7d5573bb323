"""A fix that owes nothing to the filter: for a cold start, and to check a filter that has gone astray."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.gnss.core.frames import EARTH_RADIUS_M, to_geodetic
from recursive_lsq.gnss.geometry import Air, observe, site_at
from recursive_lsq.gnss.layout import Array
from recursive_lsq.gnss.sky import BELOW_MASK, CODE, DOPPLER, USED, Sky
from recursive_lsq.gnss.wander import DELAY_SIGMA_M, L1_DELAY_SIGMA_M

SIGHTING_COLUMNS = 8  # GPS seconds, range rate less the satellite's drift, its position and velocity
NO_SIGHTINGS = np.empty((0, SIGHTING_COLUMNS))
_MAX_SIGHTINGS = 600
_SIGHTING_LIFE_S = 600.0
_RANGE_SIGMA_M, _NOISE_SIGMA_M = 4.0, 3.0  # generous; the second at 40 dB-Hz
_DOPPLER_SIGMA_MPS = 0.3
_MAX_START_SIGMA_M = 20e3  # beyond, the linearisation would not hold
_CRITICAL = 4.0
_ITERATIONS = 15
_MAX_DIVERGENCES = 3  # each may be the doing of one wild observation; more are not worth the time
_CONVERGED_M = 0.1
_MAX_STEP_M = 1e6
_HEIGHTS_M = (-50e3, 3e6)  # from under the deepest mine to above low orbits


class Fix(NamedTuple):
    position: Array
    clock: float
    covariance: Array  # of the position
    redundancy: int
    excluded: int


class _Solved(NamedTuple):
    x: Array
    covariance: Array
    kept: int


# Unknowns in; design and residuals out, both divided by the sigmas.
_Model = Callable[[Array], tuple[Array, Array]]


def located(sky: Sky) -> NDArray[np.bool_]:
    """Which satellites have a known place and a signal, whatever their elevation."""
    reasons = sky.satellites["reason"]
    return np.asarray((reasons == USED) | (reasons == BELOW_MASK))


def range_fix(sky: Sky, air: Air, tow: float) -> Fix | None:
    """Position and clock from one pseudorange a satellite. Overwrites the sky's geometry."""
    satellites, signals = sky
    first = satellites["signals"][:, 0]
    usable = located(sky) & np.isfinite(signals["measured"][first, CODE])
    if usable.sum() < 4:
        return None
    first = first[usable]
    groups, examples, slots = np.unique(signals["group"][first], return_index=True, return_inverse=True)
    # Each group has its own delay, held near the clock by a loose prior: tighter near L1.
    delay_sigmas = np.where(signals["dispersion"][first[examples]] < 1.1, L1_DELAY_SIGMA_M, DELAY_SIGMA_M)
    priors = np.hstack([np.zeros((len(groups), 4)), np.diag(1 / delay_sigmas)])
    cn0 = np.nan_to_num(signals["cn0"][first], nan=40.0)
    lasting = np.sqrt(_RANGE_SIGMA_M**2 + satellites["orbit_variance"][usable])
    sigmas = np.hypot(lasting, _NOISE_SIGMA_M * 10 ** ((40 - cn0) / 20))
    clocks = np.hstack([np.ones((len(first), 1)), np.eye(len(groups))[slots]])

    def model(x: Array) -> tuple[Array, Array]:
        site = site_at(x[0], x[1], x[2], 0.0, 0.0, 0.0)
        near = _HEIGHTS_M[0] < site.height < -_HEIGHTS_M[0]
        observe(
            sky,
            site,
            Air(air.klobuchar, air.geomagnetic, near and air.ionosphere, near and air.troposphere, -2.0),
            tow,
        )
        design = np.hstack([-satellites["sight"][usable], clocks]) / sigmas[:, None]
        residuals = (signals["reduced"][first, CODE] - clocks @ x[3:]) / sigmas
        return np.vstack([design, priors]), np.concatenate([residuals, -priors @ x])

    start = np.concatenate([_beneath(satellites["state"][usable, :3]), np.zeros(1 + len(groups))])
    solved = _solve_and_test(model, start, len(first))
    if solved is None:
        return None
    return Fix(
        solved.x[:3], solved.x[3], solved.covariance[:3, :3], solved.kept - 4, len(first) - solved.kept
    )


def with_sightings(sightings: Array, sky: Sky, now: float) -> Array:
    """Add this epoch's Dopplers: with few satellites, a place shows only in how they change."""
    satellites, signals = sky
    rates = signals["measured"][satellites["signals"][:, 0], DOPPLER] + satellites["state"][:, 7]
    usable = located(sky) & np.isfinite(rates)
    new = np.column_stack([np.full(len(rates), now), rates, satellites["state"][:, :6]])[usable]
    old = sightings[np.abs(now - sightings[:, 0]) < _SIGHTING_LIFE_S]
    if len(old) + len(new) > _MAX_SIGHTINGS:
        old = old[np.isin(old[:, 0], np.unique(old[:, 0])[::2])]
    return np.vstack([old, new])


def doppler_fix(sightings: Array) -> Fix | None:
    """The position of a receiver at rest. The drift is free at each epoch, so each needs two satellites."""
    _, epochs, counts = np.unique(sightings[:, 0], return_inverse=True, return_counts=True)
    if len(sightings) - len(counts) < 4:
        return None
    rates, positions, velocities = sightings[:, 1], sightings[:, 2:5], sightings[:, 5:]

    def model(x: Array) -> tuple[Array, Array]:
        offsets = positions - x
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        sights = offsets / distances
        modelled = np.sum(sights * velocities, axis=1)
        rows = np.column_stack([(modelled[:, None] * sights - velocities) / distances, rates - modelled])
        for column in rows.T:
            column -= (np.bincount(epochs, column) / counts)[epochs]
        return rows[:, :3] / _DOPPLER_SIGMA_MPS, rows[:, 3] / _DOPPLER_SIGMA_MPS

    # One orbit's Doppler fits a mirror image across its ground track nearly as well: start on both sides.
    middle = _beneath(positions)
    across = np.cross(positions[-1], velocities[-1])
    across *= 0.1 * EARTH_RADIUS_M / (np.linalg.norm(across) or 1.0)
    starts = (_beneath(np.array([middle + side * across])) for side in (-1, 1))
    found = [
        s
        for s in (_solve_and_test(model, x, len(rates)) for x in starts)
        if s and s.kept > max(4, 0.8 * len(rates))
    ]
    if not found or np.trace(found[0].covariance[:3, :3]) > _MAX_START_SIGMA_M**2:
        return None
    if np.linalg.norm(found[0].x[:3] - found[-1].x[:3]) > _MAX_START_SIGMA_M:
        return None
    return Fix(
        found[0].x[:3], 0.0, found[0].covariance[:3, :3], found[0].kept - 4, len(rates) - found[0].kept
    )


def _beneath(positions: Array) -> Array:
    direction = np.mean(positions / np.linalg.norm(positions, axis=1, keepdims=True), axis=0)
    return np.asarray(EARTH_RADIUS_M * direction / (np.linalg.norm(direction) or 1.0))


def _solve_and_test(model: _Model, start: Array, count: int) -> _Solved | None:
    """Gauss-Newton, excluding the worst of the first `count` rows until all agree. The rest are priors."""
    with np.errstate(all="ignore"):
        keep = np.ones(len(model(start)[1]), bool)
        x, divergences = start, 0
        for kept in range(count, max(3, count - 40), -1):
            try:
                x, covariance, w, converged = _iterate(model, x, keep)
            except np.linalg.LinAlgError:
                return None
            worst = int(np.argmax(np.abs(w[:kept])))
            if converged and abs(w[worst]) < _CRITICAL:
                plausible = _HEIGHTS_M[0] < to_geodetic(*x[:3])[2] < _HEIGHTS_M[1]
                return _Solved(x, covariance, kept) if plausible else None
            divergences += not converged
            if (
                kept <= 5 or divergences > _MAX_DIVERGENCES
            ):  # with one row to spare, every row looks equally guilty
                return None
            keep[np.flatnonzero(keep)[worst]] = False
            x = x if converged else start
    return None


def _iterate(model: _Model, x: Array, keep: NDArray[np.bool_]) -> tuple[Array, Array, Array, bool]:
    """The estimate, its covariance, each kept row's w, and whether the iteration converged."""
    for _ in range(_ITERATIONS):
        design, residuals = (part[keep] for part in model(x))
        basis, triangle = np.linalg.qr(design)
        root = np.linalg.inv(triangle)
        step = root @ (basis.T @ residuals)
        length = math.hypot(*step[:3])
        if not math.isfinite(length):
            raise np.linalg.LinAlgError
        x = x + step * min(1.0, _MAX_STEP_M / (length or 1.0))
        if length < _CONVERGED_M:
            break
    w = (residuals - design @ step) / np.sqrt(np.maximum(1 - np.sum(basis**2, axis=1), 1e-9))
    return x, root @ root.T, w, length < _CONVERGED_M
