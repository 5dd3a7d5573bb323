"""One epoch of the filter: model, predict, test, update and learn. State in, state out."""

import math
from typing import NamedTuple

import numpy as np

from recursive_lsq.compiled.records import Table, table_of, zeroed
from recursive_lsq.estimation.covariance.outliers import NO_JUMP, RowTest, Verdict
from recursive_lsq.estimation.covariance.prediction import Transition
from recursive_lsq.estimation.covariance.update import update
from recursive_lsq.gnss.corrections.correction import PRECISE, Corrections
from recursive_lsq.gnss.filter.review import Updated, review
from recursive_lsq.gnss.filter.state import FilterSettings, FilterState
from recursive_lsq.gnss.integrity.exclusions import Usage
from recursive_lsq.gnss.integrity.hypotheses import UNTESTED, Hypotheses, reconsider, screen_for
from recursive_lsq.gnss.measurements.combination import combine_signals
from recursive_lsq.gnss.measurements.epoch_data import Combination, Conditions, EpochData
from recursive_lsq.gnss.measurements.selection import EpochSatellites
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, PHASE
from recursive_lsq.gnss.models.ranges import AtmosphereOptions, EpochModel, model_ranges
from recursive_lsq.gnss.states.layout import ACCELERATION, POSITION, VELOCITY
from recursive_lsq.gnss.stochastic.fits import Fit
from recursive_lsq.gnss.stochastic.learning import Verdicts
from recursive_lsq.gnss.stochastic.satellite_history import align_history
from recursive_lsq.gnss.stochastic.surroundings import Surroundings, surroundings_of
from recursive_lsq.gnss.stochastic.variance_components import CARRIER

_MAX_ATTEMPTS = 8
_RELINEARISE_M = 200.0  # the neglected curvature is then 1 mm, or 2 cm for a low orbit
_NO_COMBINATIONS = zeroed(Combination, 0)


class EpochInput(NamedTuple):
    sky: EpochSatellites
    model: EpochModel  # at the predicted position
    corrections: Corrections
    atmosphere: Table[AtmosphereOptions]
    time: float  # GPS seconds since 1980
    dt: float
    resting: bool
    time_offset: bool
    stale_float: bool  # whether the ambiguities are to start afresh


class Attempt(NamedTuple):
    """The time and measurement updates under one set of hypotheses."""

    data: EpochData
    transition: Transition
    updated: Updated
    verdicts: dict[int, Verdict]  # by kind of combination, as far as it got


class FilteredEpoch(NamedTuple):
    source: int  # of corrections
    hypotheses: Hypotheses
    surroundings: Surroundings
    data: EpochData
    transition: Transition
    updated: Updated
    state: FilterState  # these four as in Review
    fits: Table[Fit]
    usage: Usage
    still: bool


def filter_epoch(old: FilterState, given: EpochInput, settings: FilterSettings) -> FilteredEpoch | None:
    """Where the tests blame the prediction, that hypothesis is adopted and the epoch is done again.

    Returns None if the arithmetic fails.
    """
    surroundings = surroundings_of(old.levels, settings.tuning_table)
    hypotheses = Hypotheses(given.resting, may_manoeuvre=not settings.static, all_slipped=given.stale_float)
    for left in reversed(range(_MAX_ATTEMPTS)):
        if not left:
            hypotheses = hypotheses._replace(may_jump=False, may_manoeuvre=False)
        attempt = _attempt(old, given, hypotheses, surroundings, settings)
        if not left:
            break
        if revised := reconsider(hypotheses, attempt.verdicts, given.dt, settings.tuning):
            hypotheses = revised
            continue
        motion = attempt.updated.estimates.x[POSITION:ACCELERATION]
        if not math.dist(motion[:VELOCITY].tolist(), given.model.position) > _RELINEARISE_M:
            break
        given = given._replace(model=model_ranges(given.sky.satellites, motion, given.atmosphere, given.time))

    reviewed = review(attempt.data, attempt.updated, settings.rules)
    return reviewed and FilteredEpoch(
        given.corrections.source,
        hypotheses,
        surroundings,
        attempt.data,
        attempt.transition,
        attempt.updated,
        *reviewed,
    )


def _attempt(
    old: FilterState,
    given: EpochInput,
    hypotheses: Hypotheses,
    surroundings: Surroundings,
    settings: FilterSettings,
) -> Attempt:
    """It stops at a kind that blames the prediction, and its estimates are then unfit for use."""
    conditions = _conditions(given, hypotheses, surroundings, settings)
    data = _epoch_data(old, given, conditions, settings)
    model = settings.models[conditions.source]
    transition, estimates, rows, stops = model.linearise(data, conditions)
    tests = zeroed(RowTest, len(rows))
    found: dict[int, Verdict] = {}
    compared = False
    start = 0
    for kind, stop in zip(model.kinds, stops, strict=False):
        if stop == start:
            continue
        screen = screen_for(
            kind, hypotheses, found, settings.critical, surroundings, settings.tuning, given.dt
        )
        verdict = update(estimates.x, estimates.covariance, rows[start:stop], tests[start:stop], screen)
        start = stop
        compared = compared or kind.name == "geometry_free"
        if kind.combination is not None:
            found[kind.combination] = verdict
        if verdict.jump != NO_JUMP:
            break
    phase = found.get(PHASE) or found.get(CARRIER, UNTESTED)
    verdicts = Verdicts(found.get(CODE, UNTESTED), found.get(DOPPLER, UNTESTED), phase)
    return Attempt(data, transition, Updated(estimates, rows, tests, verdicts, compared), found)


def _conditions(
    given: EpochInput, hypotheses: Hypotheses, surroundings: Surroundings, settings: FilterSettings
) -> Conditions:
    corrections, tuning = given.corrections, settings.tuning
    resting_psd = (
        tuning.precise_resting_psd_m2ps3 if corrections.source == PRECISE else tuning.resting_psd_m2ps3
    )
    return Conditions(
        dt=given.dt,
        critical=settings.critical.w,
        dynamics=(0.0, 0.0, 1.0, resting_psd) if hypotheses.resting else settings.dynamics,
        resting=hypotheses.resting,
        time_offset=given.time_offset,
        nlos_weight=surroundings.nlos_weight,
        street_weight=surroundings.street_weight,
        doppler_outlier_share=surroundings.outlier_shares[DOPPLER],
        reflected_doppler_share=surroundings.reflected_doppler_share,
        mean_range_bias_m=surroundings.mean_range_bias_m,
        source=corrections.source,
        baseline_m=corrections.baseline_m,
        height_difference_m=corrections.height_difference_m,
        age_s=corrections.age_s,
        previous_age_s=corrections.previous_age_s,
        renewed=corrections.renewed,
        source_changed=corrections.changed,
        frame_sigma_m=corrections.frame_sigma_m,
        clock_jump_m=hypotheses.clock_jump_m,
        drift_jump_mps=hypotheses.drift_jump_mps,
        manoeuvre_mps2=hypotheses.manoeuvre_mps2,
        all_slipped=hypotheses.all_slipped,
    )


def _epoch_data(
    old: FilterState, given: EpochInput, conditions: Conditions, settings: FilterSettings
) -> EpochData:
    sky = given.sky
    data = EpochData(
        conditions=table_of(conditions),
        tuning=settings.tuning_table,
        point=given.model.point,
        satellites=sky.satellites,
        sights=given.model.sights,
        history=align_history(old.history, sky.satellites, settings.tuning.satellite_memory_s),
        signals=sky.signals,
        corrections=given.corrections.signals,
        groups=sky.groups,
        combinations=_NO_COMBINATIONS,
        levels=old.levels,
        old_states=old.estimates.states,
        old_x=old.estimates.x,
        old_covariance=old.estimates.covariance,
    )
    room = 3 * len(sky.satellites) + 2 * len(given.corrections.signals)
    combinations = zeroed(Combination, room)
    count = combine_signals(data, combinations, np.empty(len(sky.groups), np.int64), np.empty(room))
    return data._replace(combinations=combinations[:count])
