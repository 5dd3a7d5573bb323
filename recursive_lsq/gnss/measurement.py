"""The measurement update of one epoch, in stages: Doppler, phase, the ionosphere, then pseudoranges.

Each stage is tested against what the earlier ones have made more precise.
"""

from typing import Any

import numpy as np

from recursive_lsq.compiled import inner, leaf
from recursive_lsq.estimation.covariance.outliers import VERDICT, Screen, screen_rows
from recursive_lsq.estimation.covariance.padded import padded_zeros
from recursive_lsq.estimation.covariance.update import (
    Block,
    absorb,
    apply_rows,
    apply_triangle,
    blank_block,
    blank_covariance,
    first_rows,
    predict_rows,
)
from recursive_lsq.gnss.equations import MAX_TERMS, dispersion_rows, doppler_rows, phase_rows, range_rows
from recursive_lsq.gnss.geometry import Site
from recursive_lsq.gnss.hypotheses import Adopted, Tests
from recursive_lsq.gnss.layout import (
    CLOCK,
    CORE,
    DISPLACEMENT,
    DRIFT,
    MOTION,
    POSITION,
    VELOCITY,
    Array,
    Memory,
    is_sound,
)
from recursive_lsq.gnss.learning import fit_rows, weigh_receiver, weigh_satellites
from recursive_lsq.gnss.noise import contamination, echoes, learn
from recursive_lsq.gnss.quality import worst_effects
from recursive_lsq.gnss.sky import CODE, DOPPLER, MAX_BANDS, PHASE, Sky
from recursive_lsq.gnss.tracking import follow_groups, follow_satellites

_DISPERSION = 3  # the stage besides CODE, DOPPLER and PHASE; its variances are not those of a test
_MAX_JOLT_S = 5.0  # over longer, the motion model leaves room for any displacement
# A jump needs a larger statistic than an outlier; more so among many outliers, which may agree by chance.
_WARINESS, _WARINESS_BY_SHARE = 1.7, 10.0
_ODDS_BY_SHARE = 5.0  # for each outlier that fails its test, about so many lesser ones pass
_SHORT_ODDS, _SHORT_CAUTION = 0.2, 0.5  # a reflection never makes a pseudorange short


@inner
def measure(
    old: Memory, new: Memory, sky: Sky, site: Site, tests: Tests, adopted: Adopted, jolts: float, dt: float
) -> tuple[Any, Array]:
    """Update `new` from its prediction, in place. Returns a VERDICT for each stage, and `worst_effects`.

    It stops at a stage that blames the prediction, leaving `new` unfit for use. If the arithmetic fails, the
    effects are NaN.
    """
    m, verdicts, effects = len(sky.satellites), np.zeros(4, VERDICT), np.zeros(2)

    # Doppler and phase are tested on the marginal of the few states that they see, then applied as one.
    x, covariance, triangle = new.x[:MOTION].copy(), blank_covariance(MOTION), blank_covariance(MOTION)
    for i in range(MOTION):
        for j in range(MOTION):
            covariance[i, j] = new.covariance[i, j]
    dopplers, phases = blank_block(m, MAX_TERMS), blank_block(m, MAX_TERMS)
    dopplers = first_rows(dopplers, doppler_rows(dopplers, sky, site.motion, old, new.tracks))
    phases = first_rows(phases, phase_rows(phases, sky, site.motion, old, new.tracks, np.empty(m)))
    for kind, block in ((DOPPLER, dopplers), (PHASE, phases)):
        if len(block.rows):
            apply_triangle(triangle, MOTION, x, covariance)
            _test(
                block,
                x,
                covariance,
                _screen(kind, tests, new.noise, verdicts, dt),
                verdicts[kind],
                site,
                effects,
            )
            if verdicts[kind].jump:
                return verdicts, effects
            absorb(triangle, MOTION, block, new.x)
    apply_triangle(triangle, MOTION, new.x, new.covariance)

    width = CORE + len(new.groups)
    differences = blank_block(m * (MAX_BANDS - 1), MAX_TERMS)
    differences = first_rows(differences, dispersion_rows(differences, sky, new, dt))
    if len(differences.rows):
        screen = _screen(_DISPERSION, tests, new.noise, verdicts, dt)
        _test(differences, new.x, new.covariance, screen, verdicts[_DISPERSION], site, effects)
        triangle = blank_covariance(width)
        absorb(triangle, width, differences, new.x)
        apply_triangle(triangle, width, new.x, new.covariance)

    ranges = blank_block(m, MAX_TERMS)
    ranges = first_rows(ranges, range_rows(ranges, sky, site.motion, new))
    if len(ranges.rows):
        screen = _screen(CODE, tests, new.noise, verdicts, dt)
        cross, spread = _test(ranges, new.x, new.covariance, screen, verdicts[CODE], site, effects)
        if verdicts[CODE].jump:
            return verdicts, effects
        apply_rows(ranges.rows, cross, spread, new.x, new.covariance)

    evidence = np.zeros(new.noise.shape)
    for kind, block in ((CODE, ranges), (DOPPLER, dopplers), (PHASE, phases)):
        fit_rows(kind, block, sky, new)
    weigh_satellites(evidence, sky, new, dt)
    weigh_receiver(evidence, verdicts, new.noise, adopted, jolts, dt)
    learn(new.noise, evidence, dt or 1.0)
    follow_satellites(sky, site.motion, new, tests.critical, dt)
    follow_groups(sky, new.groups)
    if not is_sound(new):
        effects[0] = np.nan
    return verdicts, effects


@leaf
def _screen(kind: int, tests: Tests, noise: Array, verdicts: Any, dt: float) -> Screen:
    if kind == _DISPERSION:
        return Screen(tests.critical, 0.0, 0.0, -1, -1, 0.0, 0.0, 1.0)
    scalar = (CLOCK, DRIFT, -1)[kind] if tests.jumps else -1
    vector = (POSITION, VELOCITY, DISPLACEMENT)[kind] if tests.manoeuvres else -1
    measured = verdicts[DOPPLER].kept > 3 or verdicts[PHASE].kept > 3
    if not tests.resting and ((kind == PHASE and dt > _MAX_JOLT_S) or (kind == CODE and measured)):
        vector = -1
    share = contamination(noise, kind)
    wary, odds = _WARINESS + _WARINESS_BY_SHARE * share, _ODDS_BY_SHARE * share
    short, caution = (_SHORT_ODDS, 1 - _SHORT_CAUTION * echoes(noise)) if kind == CODE else (1.0, 1.0)
    bars = wary * tests.critical**2, wary * tests.vector_critical
    return Screen(tests.critical, bars[0], bars[1], scalar, vector, odds, odds * short, caution)


@inner
def _test(
    block: Block, x: Array, covariance: Array, screen: Screen, verdict: Any, site: Site, effects: Array
) -> tuple[Array, Array]:
    cross, spread = predict_rows(block, x, covariance)
    inverse = screen_rows(block, spread, screen, verdict)
    worst_effects(block.rows, cross, inverse, site.to_enu[2], effects, padded_zeros(3, len(block.rows)))
    return cross, spread
