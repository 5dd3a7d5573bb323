"""The constant in each signal's carrier phase, in metres. The key is `ambiguity_key`.

With a base, it also takes up the phase's multipath, as a random walk. So the float solution does not average
what is really one slow error, and the integers are sought with room for it: `settled_variance` holds its
size.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.median import median
from recursive_lsq.estimation.covariance.rows import NO_STATE
from recursive_lsq.gnss.corrections.correction import BASE, SignalCorrection
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.measurements.signals import CODE, MAX_BANDS, PHASE, USED, Signal
from recursive_lsq.gnss.models.ranges import LineOfSight
from recursive_lsq.gnss.states.layout import (
    NextStates,
    block_id,
    carry_absent,
    carry_state,
    find_state,
    new_state,
)
from recursive_lsq.gnss.stochastic.satellite_history import SLIPPED, SatelliteHistory
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import CARRIER, knots_of

AMBIGUITY = block_id("ambiguity")
_STRIDE = 1024


@leaf
def ambiguity_key(sat: int, signal: Signal, correction: SignalCorrection) -> int:
    """The satellite, the signal with its half-cycle flag, and the same of the base."""
    return (sat * _STRIDE + 2 * signal.id + (1 if signal.half_cycle else 0)) * _STRIDE + correction.reference


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    dt = conditions.dt
    old = data.old_states[:0] if conditions.source_changed or conditions.all_slipped else data.old_states
    index = first
    for combination in data.combinations:
        if combination.kind != CARRIER:
            continue
        signal = data.signals[combination.signals[0]]
        correction = data.corrections[combination.signals[0]]
        sight = data.sights[combination.satellite]
        key = ambiguity_key(data.satellites[combination.satellite].sat, signal, correction)
        source = find_state(old, AMBIGUITY, key, index)
        multipath = _multipath_variance(signal, sight, tuning)
        state = new.states[index]
        step = new.steps[index]
        if source == NO_STATE or signal.slip or _has_slipped(data.history[combination.satellite], signal.id):
            new_state(AMBIGUITY, key, tuning.ambiguity_sigma_m**2, state, step)
        else:
            carry_state(old, source, state, step)
            walk = correction.phase_walk_m2ps + tuning.precise_phase_walk_m2ps
            if conditions.source == BASE:
                walk = 2 * multipath / tuning.phase_multipath_s
            step.variance = walk * dt
        state.settled_variance = multipath * (
            1.0 if conditions.source == BASE else tuning.precise_multipath_share
        )
        index += 1
    _place_new(data, new, first)

    present = index
    stop = carry_absent(old, AMBIGUITY, dt, tuning.ambiguity_memory_s, new, first, index)
    for k in range(present, stop):
        if _is_tracked(data, new.states[k].key):
            new.states[index] = new.states[k]
            new.steps[index] = new.steps[k]
            new.steps[index].variance = 2 * new.states[k].settled_variance / tuning.phase_multipath_s * dt
            index += 1
    return index


@leaf
def _multipath_variance(signal: Signal, sight: LineOfSight, tuning: Tuning) -> float:
    """A reflection of a given strength turns a weak signal's phase further."""
    weakness_db = 40.0 - min(knots_of(signal.cn0_dbhz, sight.elevation, tuning).cn0_dbhz, 50.0)
    by_elevation = (
        1 - tuning.phase_multipath_low + tuning.phase_multipath_low * 0.25 / max(sight.enu[2], 0.1) ** 2
    )
    return float(
        tuning.phase_multipath_m**2 * by_elevation * 10 ** (tuning.phase_multipath_slope * weakness_db / 10)
    )


@leaf
def _has_slipped(history: SatelliteHistory, signal: int) -> bool:
    for band in range(MAX_BANDS):
        if history.phase_signals[band] == signal:
            return bool(history.phase_rejections[band] >= SLIPPED)
    return False


@leaf
def _place_new(data: EpochData, new: NextStates, first: int) -> None:
    """Centre each new ambiguity on its reduced phase less the phase's clock.

    The median over the old ambiguities gives that clock, roughly. If there are none, it is the code's.
    """
    count = 0
    for kind in (CARRIER, CODE):
        index = first
        for combination in data.combinations:
            if combination.kind != kind:
                continue
            source = new.steps[index].source
            if kind == CODE or source != NO_STATE:
                new.scratch[count] = combination.value - (0.0 if kind == CODE else data.old_x[source])
                count += 1
            index += 1
        if count:
            break
    clock = median(new.scratch, count)
    index = first
    for combination in data.combinations:
        if combination.kind == CARRIER:
            if new.steps[index].source == NO_STATE:
                new.steps[index].shift = combination.value - clock
            index += 1


@leaf
def _is_tracked(data: EpochData, key: int) -> bool:
    """Whether the receiver still has that signal's phase without a slip, though the epoch does not use it."""
    for i in range(len(data.signals)):
        signal = data.signals[i]
        sat = data.satellites[signal.satellite].sat
        if ambiguity_key(sat, signal, data.corrections[i]) // _STRIDE == key // _STRIDE:
            used = data.sights[signal.satellite].used and signal.reason == USED and signal.has[PHASE]
            return not (used or signal.slip or data.corrections[i].slip)
    return False
