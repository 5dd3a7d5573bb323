"""One epoch of the filter: predict, test, adapt and update. State in, state out."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.estimation.distributions import chi2_critical, normal_critical
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.doppler_sign import reverse
from recursive_lsq.gnss.geometry import Air, observe, site_at
from recursive_lsq.gnss.hypotheses import Adopted, Tests, reconsider
from recursive_lsq.gnss.layout import Memory
from recursive_lsq.gnss.measurement import measure
from recursive_lsq.gnss.motion import PROFILES, RESTING, Motion, is_still
from recursive_lsq.gnss.prediction import predicted
from recursive_lsq.gnss.sky import CODE, DOPPLER, PHASE, Sky
from recursive_lsq.gnss.survey import survey

_MAX_ATTEMPTS = 8
_RELINEARISE_M = 200.0  # the neglected curvature is then 1 mm, or 2 cm for a low orbit


class Rules(NamedTuple):
    """What the config sets for every epoch."""

    motion: Motion
    tests: Tests
    reversible: bool  # whether the Dopplers' sign is open to doubt


class Update(NamedTuple):
    """Some parts are plain tuples: each named one costs microseconds on its way out of a kernel."""

    memory: Memory
    transition: tuple[Any, ...]  # a Transition
    adopted: tuple[float, ...]  # an Adopted
    reversed: bool  # the sign of the sky's Dopplers was wrong, and has been changed
    resting: bool
    still: bool
    ranged: bool  # whether there were pseudoranges
    votes: tuple[int, int]  # their satellites, or else the Dopplers': those kept, and all
    effects: tuple[float, float]  # as quality.worst_effects; NaN if the arithmetic failed
    test: tuple[float, int]  # the overall model test of all observations: statistic and degrees of freedom
    kept_test: tuple[float, int]  # the same of those that were kept
    used: NDArray[np.int64]  # these four as `survey` gives them
    excluded: NDArray[np.int64]
    expired: bool
    dilutions: tuple[float, float, float, float]


def rules_of(config: GnssConfig) -> Rules:
    critical, vector_critical = normal_critical(config.alpha), chi2_critical(config.alpha, 3)
    tests = Tests(critical, vector_critical, True, config.profile != "static", False)
    return Rules(PROFILES[config.profile], tests, config.doppler_sign == "auto")


@kernel
def update(old: Memory, sky: Sky, air: Air, rules: Rules, tow: float, dt: float, resting: bool) -> Update:
    """Where the tests blame the prediction, that hypothesis is adopted and the epoch is done again."""
    x = old.x
    site = site_at(x[0] + x[3] * dt, x[1] + x[4] * dt, x[2] + x[5] * dt, x[3], x[4], x[5])
    wrong_sign = observe(sky, site, air, tow) and rules.reversible
    if wrong_sign:
        reverse(sky)
        observe(sky, site, air, tow)
    critical, vector_critical, jumps, manoeuvres, _ = rules.tests
    adopted, tests = Adopted(0.0, 0.0, 0.0), Tests(critical, vector_critical, jumps, manoeuvres, resting)
    for left in range(_MAX_ATTEMPTS - 1, -1, -1):
        if not left:
            tests = Tests(critical, vector_critical, False, False, tests.resting)
        motion = RESTING if tests.resting else rules.motion
        new, transition = predicted(old, sky, site, motion, adopted, critical, dt)
        verdicts, effects = measure(
            old, new, sky, site, tests, adopted, 0.0 if tests.resting else motion.jolts, dt
        )
        if not left:
            break
        again, adopted, tests = reconsider(adopted, tests, rules.tests, verdicts, dt)
        if again:
            continue
        x, at = new.x, site.motion
        moved = math.sqrt((x[0] - at[0]) ** 2 + (x[1] - at[1]) ** 2 + (x[2] - at[2]) ** 2)
        if math.isnan(effects[0]) or not moved > _RELINEARISE_M:
            break
        site = site_at(x[0], x[1], x[2], x[3], x[4], x[5])
        observe(sky, site, air, tow)

    votes, test, kept_test = _totals(verdicts)
    used, excluded, expired, dilutions = survey(sky)
    return Update(
        memory=new,
        transition=transition[:],
        adopted=adopted[:],
        reversed=wrong_sign,
        resting=tests.resting,
        still=is_still(new, tests.resting),
        ranged=verdicts[CODE].count > 0,
        votes=votes,
        effects=(effects[0], effects[1]),
        test=test,
        kept_test=kept_test,
        used=used,
        excluded=excluded,
        expired=expired,
        dilutions=dilutions,
    )


@leaf
def _totals(verdicts: Any) -> tuple[tuple[int, int], tuple[float, int], tuple[float, int]]:
    """`votes`, `test` and `kept_test`. The phase clock's step is free, and takes one degree of freedom."""
    code, doppler, phase = verdicts[CODE], verdicts[DOPPLER], verdicts[PHASE]
    kept_statistic = max(code.kept_statistic + doppler.kept_statistic + phase.kept_statistic, 0.0)
    return (
        (code.kept, code.count) if code.count else (doppler.kept, doppler.count),
        (
            code.statistic + doppler.statistic + phase.statistic,
            code.count + doppler.count + max(phase.count - 1, 0),
        ),
        (kept_statistic, code.kept + doppler.kept + max(phase.kept - 1, 0)),
    )
