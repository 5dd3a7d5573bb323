"""The search for the integers, their validation, and the solution that follows from them.

The fixed solution is conditioned on the float one and is never fed back, so a wrong fix cannot poison the
filter. A fix that is beyond doubt is held beside the filter. When the floats alone no longer single out the
integers, as when satellites are lost, the held ones guide the search. Failing that, the guess that the
ionosphere is quiet does. Either way, the integers must still fit the floats, and the solution is conditioned
on them alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from recursive_lsq.compiled.records import Floats, Integers, Table
from recursive_lsq.estimation.integer.bootstrapping import fixable_size, success_rate
from recursive_lsq.estimation.integer.ratio import approximate_threshold
from recursive_lsq.estimation.integer.reduction import decorrelate_floats
from recursive_lsq.estimation.integer.search import confirms_ratio, search
from recursive_lsq.gnss.fixing.candidates import Ambiguity, between_satellites, whole_cycle_covariance
from recursive_lsq.gnss.fixing.guides import Guide, with_held, with_quiet_ionosphere
from recursive_lsq.gnss.integrity.protection import FaultEffects
from recursive_lsq.gnss.states.ionosphere import SLANT_IONOSPHERE
from recursive_lsq.gnss.states.layout import Estimates
from recursive_lsq.gnss.stochastic.tuning import Tuning

_TOO_FEW = "too few satellites have carrier phase"
_IMPRECISE = "the float ambiguities are not yet precise enough"
_AMBIGUOUS = "no set of integers stands out"


class Held(NamedTuple):
    states: Integers
    values_m: Floats  # their whole cycles, but for a constant in each family


class FixedSolution(NamedTuple):
    x: Floats  # all states, conditioned on the integers
    covariance: Floats  # of the states that were asked for
    integers: int
    success_rate: float
    effects: FaultEffects
    sigma_m: float  # horizontal
    precise: bool  # whether the integers give the position to centimetres
    held: Held | None  # if the fix is beyond doubt


class Resolution(NamedTuple):
    fix: FixedSolution | None
    reason: str = ""  # why there is none
    misfit: float = (
        0.0  # the mean squared normalised distance from the nearest integers; 0 if none were sought
    )


class _Integers(NamedTuple):
    """The best and the second-best candidate for some functions of the ambiguities."""

    functions: Floats  # a row for each, in cycles for a metre
    candidates: Any  # two rows
    gap: float  # between their squared distances
    success_rate: float
    stands_out: bool
    log_density: float  # of the floats, given the best: the logarithm of exp(-distance² / 2) / √det Q


class _Whitened(NamedTuple):
    directions: Floats  # the functions
    residuals: Floats  # of the floats from the two candidates, in columns
    sigmas: Floats  # of each function, given those before it


def resolve(
    estimates: Estimates,
    ambiguities: Table[Ambiguity],
    wanted: Integers,
    up: Floats,
    with_base: bool,
    tuning: Tuning,
) -> Resolution:
    """Fix as many integers as is safe.

    `wanted` indexes the states whose covariance is needed, position first.
    """
    if len(ambiguities) <= tuning.least_integers:  # as at every epoch of products without phase biases
        return Resolution(None, _TOO_FEW)
    fresh = _resolve(estimates, ambiguities, wanted, up, tuning, None)
    guides: list[Guide] = []
    if np.count_nonzero(ambiguities["held"]) > tuning.least_integers:
        guides.append(with_held)
    if with_base:
        guides.append(with_quiet_ionosphere)
    best = fresh
    for guide in guides:
        sigma_m = best.fix.sigma_m if best.fix else math.inf
        if sigma_m <= tuning.sharp_sigma_m:
            break
        guided = _resolve(estimates, ambiguities, wanted, up, tuning, guide)
        if guided.fix and guided.fix.sigma_m < sigma_m and (guided.fix.precise or guide is with_held):
            best = guided
    return best


def _resolve(
    estimates: Estimates,
    ambiguities: Table[Ambiguity],
    wanted: Integers,
    up: Floats,
    tuning: Tuning,
    guide: Guide | None,
) -> Resolution:
    """If the best integers do not pass, the ambiguity that fits them worst is left out, and the rest are
    tried."""
    first_misfit = 0.0
    reason = _TOO_FEW
    for left in reversed(range(int(tuning.fixing_attempts))):
        differences = between_satellites(ambiguities) / ambiguities["wavelength_m"]
        if len(differences) < tuning.least_integers:
            break
        floats = estimates.x[ambiguities["state"]]
        covariance = whole_cycle_covariance(estimates, ambiguities, tuning)
        sought_floats, sought_covariance = (
            guide(floats, covariance, ambiguities, estimates, tuning) if guide else (floats, covariance)
        )
        integers = _search(sought_floats, sought_covariance, differences, tuning)
        whitened = integers and _whiten(integers, floats, covariance)
        if integers is None or whitened is None:
            reason = _IMPRECISE
            break
        best = whitened.residuals[:, 0]
        misfit = float(best @ best) / len(best)
        first_misfit = first_misfit or misfit
        w = np.abs(best @ whitened.directions) / np.maximum(np.linalg.norm(whitened.directions, axis=0), 1e-9)
        if (
            integers.stands_out
            and misfit <= tuning.max_misfit
            and (guide is not with_quiet_ionosphere or _shows_quiet(integers, whitened, estimates, tuning))
            and (not left or w.max() < tuning.max_ambiguity_w)
        ):
            fix = _conditioned(estimates, ambiguities, covariance, integers, whitened, wanted, up, tuning)
            return Resolution(fix, misfit=first_misfit)
        reason = _AMBIGUOUS
        if misfit > tuning.max_misfit and guide is not with_held:
            break  # several are at fault, and leaving some out would let wrong integers fit the rest
        ambiguities = ambiguities[np.arange(len(w)) != np.argmax(w)]
    return Resolution(None, reason, first_misfit)


def _shows_quiet(integers: _Integers, whitened: _Whitened, estimates: Estimates, tuning: Tuning) -> bool:
    """Whether the ionosphere is too small to mislead, or the floats are evidence that it is quiet.

    The odds are those of a quiet one with the best integers, against the usual one with any. A function whose
    sigma spans several cycles is near some integer anyway.
    """
    variances = estimates.states["settled_variance"][estimates.states["block"] == SLANT_IONOSPHERE]
    if not len(variances) or variances.min() < tuning.max_fixed_sigma_m**2:
        return True
    near_any = np.maximum(1 / whitened.sigmas, math.sqrt(math.tau))
    log_odds = integers.log_density - float(np.sum(np.log(near_any) - whitened.residuals[:, 0] ** 2 / 2))
    return 2 * log_odds >= tuning.least_distance_gap


def _search(floats: Floats, covariance: Floats, differences: Floats, tuning: Tuning) -> _Integers | None:
    """The largest set of decorrelated functions that is precise enough; None if that is too small."""
    problem = decorrelate_floats(differences @ floats, differences @ covariance @ differences.T)
    size = fixable_size(problem, tuning.success_rate) if problem else 0
    if problem is None or size < tuning.least_integers:
        return None
    found = search(problem, size)
    best, second = found.squared_distances.tolist()
    scale = max(best / size, 1.0)  # where even the best fits badly, the covariance is too small
    rate = success_rate(problem, size, scale)
    by_gap = 1 + tuning.least_distance_gap * scale / max(best, 1e-9)
    threshold = max(approximate_threshold(size, 1 - rate, tuning.failure_rate), by_gap)
    stands_out = scale <= tuning.max_misfit and confirms_ratio(problem, size, found, threshold)
    return _Integers(
        functions=problem.transform[:size] @ differences,
        candidates=found.integers,
        gap=(second - best) / scale,
        success_rate=rate,
        stands_out=stands_out,
        log_density=-(best + float(np.sum(np.log(problem.variances[:size])))) / 2,
    )


def _whiten(integers: _Integers, floats: Floats, covariance: Floats) -> _Whitened | None:
    functions = integers.functions
    try:
        root = np.linalg.cholesky(functions @ covariance @ functions.T)
    except np.linalg.LinAlgError:
        return None
    whitened: Any = np.linalg.solve(
        root, np.column_stack([functions, (functions @ floats - integers.candidates).T])
    )
    return _Whitened(whitened[:, :-2], whitened[:, -2:], np.diag(root))


def _conditioned(
    estimates: Estimates,
    ambiguities: Table[Ambiguity],
    ambiguity_covariance: Floats,
    integers: _Integers,
    whitened: _Whitened,
    wanted: Integers,
    up: Floats,
    tuning: Tuning,
) -> FixedSolution:
    """The covariance grows with the misfit, and by the chance that the second-best integers are the right
    ones."""
    directions, residuals, _ = whitened
    rows = estimates.covariance[ambiguities["state"], : len(estimates.x)]
    shifts = rows.T @ (directions.T @ residuals)
    cross = (directions @ rows[:, wanted]).T
    conditioned = estimates.covariance[wanted][:, wanted] - cross @ cross.T
    rival = shifts[wanted, 1] - shifts[wanted, 0]
    doubt = math.exp(-integers.gap / (2 * tuning.doubt_scale))
    covariance = max(float(np.mean(residuals[:, 0] ** 2)), 1.0) * conditioned + doubt * np.outer(rival, rival)
    sigma_m = math.sqrt(max(np.trace(covariance[:3, :3]) - up @ covariance[:3, :3] @ up, 0.0))
    precise = sigma_m <= tuning.max_precise_sigma_m

    gains = cross[:3] @ directions
    weights = np.maximum(np.sum(directions**2, axis=0), 1e-9)
    vertical = (up @ gains) ** 2 / weights
    effects = FaultEffects(
        float(np.max(np.sum(gains**2, axis=0) / weights - vertical)), float(np.max(vertical))
    )
    held = None
    if precise:
        held = _held(estimates, ambiguities, ambiguity_covariance, whitened, tuning)
    x = estimates.x - shifts[:, 0]
    return FixedSolution(
        x, covariance, len(directions), integers.success_rate, effects, sigma_m, precise, held
    )


def _held(
    estimates: Estimates,
    ambiguities: Table[Ambiguity],
    covariance: Floats,
    whitened: _Whitened,
    tuning: Tuning,
) -> Held:
    """The ambiguities whose differences from the best of their family the integers determine."""
    cross = covariance @ whitened.directions.T
    differences = between_satellites(ambiguities)
    variances = np.sum((differences @ (covariance - cross @ cross.T)) * differences, axis=1)
    determined = differences[variances < tuning.max_held_sigma_m**2].any(axis=0)
    states = ambiguities["state"]
    return Held(states[determined], (estimates.x[states] - cross @ whitened.residuals[:, 0])[determined])
