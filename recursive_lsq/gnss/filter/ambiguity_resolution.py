"""Fixing the ambiguities to integers, and the solution that follows from them.

Differences between satellites are taken here alone. The fixed solution is conditioned on the float one and is
never fed back, so a wrong fix cannot poison the filter.
"""

from typing import Any, NamedTuple

import numpy as np

from recursive_lsq.compiled import writer
from recursive_lsq.compiled.records import Floats, Integers, Table, unset
from recursive_lsq.estimation.integer.bootstrapping import fixable_size, success_rate
from recursive_lsq.estimation.integer.ratio import approximate_threshold
from recursive_lsq.estimation.integer.reduction import decorrelate_floats
from recursive_lsq.estimation.integer.search import confirms_ratio, search
from recursive_lsq.gnss.core.signals import BEIDOU, GLONASS, SYSTEM_STRIDE
from recursive_lsq.gnss.integrity.protection import FaultEffects
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.states.ambiguities import AMBIGUITY, ambiguity_key
from recursive_lsq.gnss.states.layout import Estimates, find_state
from recursive_lsq.gnss.stochastic.fits import Fit
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import CARRIER

_GEOSTATIONARY_MPS = 300.0  # a satellite that moves more slowly over the ground
_FAMILY_STRIDE = 2048


class Ambiguity:
    state: int
    family: int  # those of one family differ by whole cycles
    satellite: int
    wavelength_m: float
    multipath_variance: float  # by which it may differ from a whole number of cycles, m²
    has_channels: bool  # whether the family's wavelengths differ, as GLONASS's do


class IntegerFix(NamedTuple):
    x: Floats  # all states, conditioned on the integers
    covariance: Floats  # of the states that were asked for
    integers: int
    success_rate: float
    effects: FaultEffects


class Resolution(NamedTuple):
    fix: IntegerFix | None
    reason: str = ""  # why there is none
    misfit: float = (
        0.0  # the mean squared normalised distance from the nearest integers; 0 if none were sought
    )


def list_ambiguities(data: EpochData, fits: Table[Fit], estimates: Estimates) -> Table[Ambiguity]:
    """Those that may be fixed at this epoch."""
    ambiguities = unset(Ambiguity, len(fits))
    return ambiguities[: _list(data, fits, estimates, ambiguities)]


@writer
def _list(data: EpochData, fits: Table[Fit], estimates: Estimates, ambiguities: Table[Ambiguity]) -> int:
    count = state = 0
    for k in range(len(fits)):
        combination = data.combinations[k]
        if combination.kind != CARRIER or not fits[k].kept:
            continue
        satellite = data.satellites[combination.satellite]
        signal = data.signals[combination.signals[0]]
        correction = data.corrections[combination.signals[0]]
        if signal.half_cycle or not correction.integer:
            continue
        state = find_state(
            estimates.states, AMBIGUITY, ambiguity_key(satellite.sat, signal, correction), state
        )
        system = satellite.sat // SYSTEM_STRIDE
        speed_square = satellite.state[3] ** 2 + satellite.state[4] ** 2 + satellite.state[5] ** 2
        # Some receivers put half a cycle between BeiDou's geostationary satellites and its others.
        apart = system == BEIDOU and speed_square < _GEOSTATIONARY_MPS**2
        ambiguity = ambiguities[count]
        ambiguity.state = state
        ambiguity.family = signal.group * _FAMILY_STRIDE + 2 * correction.reference + (1 if apart else 0)
        ambiguity.satellite = satellite.sat
        ambiguity.wavelength_m = signal.wavelength_m
        ambiguity.multipath_variance = estimates.states[state].settled_variance
        ambiguity.has_channels = system == GLONASS
        count += 1
    return count


def resolve(
    estimates: Estimates, ambiguities: Table[Ambiguity], wanted: Integers, up: Floats, tuning: Tuning
) -> Resolution:
    """Fix as many integers as is safe. `wanted` indexes the states whose covariance is needed, position
    first.

    If the best integers do not stand out, the ambiguity that fits them worst is left out, and the rest are
    tried.
    """
    first_misfit = 0.0
    reason = "too few satellites have carrier phase"
    for attempt in range(int(tuning.fixing_attempts)):
        differences = _between_satellites(ambiguities)
        if len(differences) < tuning.least_integers:
            break
        states = ambiguities["state"]
        single = _single_difference_covariance(estimates, ambiguities, tuning)
        problem = decorrelate_floats(differences @ estimates.x[states], differences @ single @ differences.T)
        size = fixable_size(problem, tuning.success_rate) if problem else 0
        if problem is None or size < tuning.least_integers:
            reason = "the float ambiguities are not yet precise enough"
            break
        candidates = search(problem, size)
        best, second = candidates.squared_distances
        misfit = best / size
        first_misfit = first_misfit or misfit
        scale = max(misfit, 1.0)
        rate = success_rate(problem, size, scale)
        functions = problem.transform[:size] @ differences
        root = problem.factor[:size, :size] * np.sqrt(problem.variances[:size])
        whitened: Any = np.linalg.solve(
            root, np.column_stack([functions, (problem.floats[:size] - candidates.integers).T])
        )
        directions, residuals = whitened[:, :-2], whitened[:, -2:]
        w = residuals[:, 0] @ directions / np.maximum(np.linalg.norm(directions, axis=0), 1e-9)
        gap = tuning.least_distance_gap * scale / max(best, 1e-9)
        threshold = max(approximate_threshold(size, 1 - rate, tuning.failure_rate), 1 + gap)
        stands_out = confirms_ratio(problem, size, candidates, threshold)
        last = attempt == tuning.fixing_attempts - 1
        if stands_out and misfit <= tuning.max_misfit and (last or np.abs(w).max() < tuning.max_ambiguity_w):
            doubt = np.exp(-(second - best) / (2 * scale * tuning.doubt_scale))
            fix = _conditioned(estimates, states, directions, residuals, wanted, up, scale, doubt)
            return Resolution(fix._replace(integers=size, success_rate=rate), misfit=first_misfit)
        reason = "no set of integers stands out"
        ambiguities = ambiguities[np.arange(len(w)) != np.argmax(np.abs(w))]
    return Resolution(None, reason, first_misfit)


def _between_satellites(ambiguities: Table[Ambiguity]) -> Floats:
    """The matrix that turns the ambiguities into cycles less those of the best of their family."""
    order = np.lexsort((ambiguities["multipath_variance"], ambiguities["family"]))
    _, starts, families = np.unique(ambiguities["family"][order], return_index=True, return_inverse=True)
    pivots = order[starts][families]
    others = order != pivots
    cycles = np.diag(1 / ambiguities["wavelength_m"])
    return np.asarray(cycles[order[others]] - cycles[pivots[others]])


def _single_difference_covariance(
    estimates: Estimates, ambiguities: Table[Ambiguity], tuning: Tuning
) -> Floats:
    """Of the ambiguities as whole cycles, in m².

    A delay between code and phase is the same in metres on all of GLONASS's channels, and so not in cycles.
    Leaving it free lets only those integers be fixed in which it cancels, whatever the makes of the two
    receivers.
    """
    states, families = ambiguities["state"], ambiguities["family"]
    alike = (families[:, None] == families) & ambiguities["has_channels"]
    covariance = estimates.covariance[np.ix_(states, states)] + np.diag(ambiguities["multipath_variance"])
    return np.asarray(covariance + tuning.glonass_offset_sigma_m**2 * alike)


def _conditioned(
    estimates: Estimates,
    states: Integers,
    directions: Floats,
    residuals: Floats,
    wanted: Integers,
    up: Floats,
    scale: float,
    doubt: float,
) -> IntegerFix:
    """`directions` are the fixed functions of the ambiguities, and `residuals` their distances from the best
    and the second-best integers, all whitened. `doubt` is the probability that the second-best are the right
    ones."""
    cross = estimates.covariance[: len(estimates.x), states] @ directions.T
    shifts = cross @ residuals
    rival = shifts[wanted, 1] - shifts[wanted, 0]
    covariance = estimates.covariance[np.ix_(wanted, wanted)] - cross[wanted] @ cross[wanted].T
    gains = cross[:3] @ directions
    weights = np.maximum(np.sum(directions**2, axis=0), 1e-9)
    vertical = (up @ gains) ** 2 / weights
    effects = FaultEffects(np.max(np.sum(gains**2, axis=0) / weights - vertical), np.max(vertical))
    return IntegerFix(
        estimates.x - shifts[:, 0], scale * covariance + doubt * np.outer(rival, rival), 0, 0.0, effects
    )
