"""The receiver's clock and its drift, in m and m/s: random walks whose noise is learned.

A third state is the clock as the phase has it. It is free at each epoch, since many receivers steer the two
apart.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.gnss.corrections.correction import BASE
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.states.layout import CLOCK, DRIFT, NextStates, block_id, carry_state, new_state
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import CLOCK_LEVEL, DRIFT_LEVEL, Level, factor

RECEIVER_CLOCK = block_id("clock")
PHASE_CLOCK = DRIFT + 1  # its place in the state vector


@leaf
def clock_noise(levels: Table[Level], tuning: Tuning, dt: float) -> tuple[float, float]:
    """The variances that the clock and its drift gain of their own."""
    clock = tuning.clock_psd_m2ps * factor(levels, CLOCK_LEVEL)
    drift = tuning.drift_psd_m2ps3 * factor(levels, DRIFT_LEVEL)
    return clock * dt, drift * dt


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    conditions = data.conditions[0]
    tuning = data.tuning[0]
    dt = conditions.dt
    for k in (CLOCK, DRIFT):
        carry_state(data.old_states, k, new.states[k], new.steps[k])
    new.coupling[CLOCK, DRIFT] = dt
    own, walk = clock_noise(data.levels, tuning, dt)
    if conditions.source == BASE and conditions.renewed:
        own += tuning.base_clock_sigma_m**2
    if conditions.source_changed:
        own += tuning.first_band_bias_sigma_m**2
    new.shared_noise[CLOCK, CLOCK] = own + walk * dt * dt / 3
    new.shared_noise[CLOCK, DRIFT] = new.shared_noise[DRIFT, CLOCK] = walk * dt / 2
    new.shared_noise[DRIFT, DRIFT] = walk

    # A jump goes in as its estimate, with room for that to be wrong: as noise alone it would cost the digits.
    clock_room = abs(conditions.clock_jump_m) + abs(conditions.drift_jump_mps) * dt
    new.steps[CLOCK].shift = conditions.clock_jump_m
    new.steps[CLOCK].variance = min(clock_room, tuning.max_jump_sigma_m) ** 2
    new.steps[DRIFT].shift = conditions.drift_jump_mps
    new.steps[DRIFT].variance = min(abs(conditions.drift_jump_mps), tuning.max_jump_sigma_m) ** 2

    variance = tuning.phase_clock_sigma_m**2
    new_state(RECEIVER_CLOCK, 2, variance, new.states[PHASE_CLOCK], new.steps[PHASE_CLOCK])
    return PHASE_CLOCK + 1
