"""By how many seconds Doppler and phase lag the pseudoranges: nearly constant.

Some phones smooth their carrier tracking, so that it follows the motion late. The motion states are those of
the carrier. A pseudorange then sees the position `r + τ v`.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats, Integers
from recursive_lsq.estimation.covariance.rows import NO_STATE, add_term
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.states.layout import (
    ACCELERATION,
    POSITION,
    VELOCITY,
    Estimates,
    NextStates,
    block_id,
    carry_or_add,
    find_state,
    settle,
)

CARRIER_DELAY = block_id("carrier_delay")


@leaf
def advance(data: EpochData, new: NextStates, first: int) -> int:
    tuning = data.tuning[0]
    dt = data.conditions[0].dt
    carry_or_add(data.old_states, CARRIER_DELAY, 0, new, first)
    correlation = math.exp(-dt / tuning.doppler_delay_memory_s)
    settle(new.states[first], new.steps[first], correlation, tuning.doppler_delay_sigma_s**2)
    return first + 1


@leaf
def add_partials(data: EpochData, equations: EpochEquations, count: int) -> int:
    state = find_state(equations.states, CARRIER_DELAY, 0, 0)
    for row in equations.rows[:count]:
        if row.source != NO_SOURCE and data.combinations[row.source].kind == CODE:
            gradient = data.sights[data.combinations[row.source].satellite].gradient
            rate = 0.0
            for k in range(3):
                rate += gradient[k] * equations.x[VELOCITY + k]
            add_term(row, state, rate)
    return count


@leaf
def undo_delay(estimates: Estimates, indices: Integers, x: Floats, covariance: Floats) -> None:
    """Move the states at `indices`, of which `x` and `covariance` are a copy, to the epoch's own time.

    Nothing is measured early. So if τ is negative it is the pseudoranges that lag, and the states are on
    time.
    """
    state = find_state(estimates.states, CARRIER_DELAY, 0, 0)
    if state == NO_STATE:
        return
    delay_s = max(estimates.x[state], 0.0)
    # Most receivers have no delay at all, so one that is not well beyond its sigma is mostly noise.
    delay_s *= delay_s**2 / (delay_s**2 + estimates.covariance[state, state])
    for i in range(3):
        speed = estimates.x[VELOCITY + i]
        x[POSITION + i] += delay_s * speed
        x[VELOCITY + i] += delay_s * estimates.x[ACCELERATION + i]
        for j in range(len(indices)):
            shared = speed * estimates.covariance[state, indices[j]]
            covariance[i, j] += shared
            covariance[j, i] += shared
        for j in range(3):
            covariance[i, j] += speed * estimates.x[VELOCITY + j] * estimates.covariance[state, state]
            acceleration = estimates.covariance[ACCELERATION + i, ACCELERATION + j]
            covariance[VELOCITY + i, VELOCITY + j] += delay_s**2 * acceleration
    for i in range(len(indices)):  # the sums above round differently on the two sides
        for j in range(i):
            covariance[j, i] = covariance[i, j]
