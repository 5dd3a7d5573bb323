"""The state vector's layout: each state has a block and a key, and is found by those."""

import zlib
from typing import NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.estimation.covariance.prediction import StateStep
from recursive_lsq.estimation.covariance.rows import NO_STATE

# Motion and clock drive each other, so they lead the vector at fixed places. Vectors are ECEF; clocks are in
# m.
POSITION, VELOCITY, ACCELERATION = 0, 3, 6
DISPLACEMENT = 9  # since the previous epoch: what a change of phase measures
CLOCK, DRIFT = 12, 13
COUPLED_STATES = 14


class State:
    """What is known of one state besides its estimate."""

    block: int  # `block_id` of its block's name
    key: int  # which of the block's states it is, such as a satellite
    settled_variance: float  # of a Gauss-Markov state, were it never observed
    settled_mean: float
    absent_s: float  # since the epoch last asked for it
    held: bool  # whether it is an ambiguity whose whole cycles are known
    held_m: float  # those, but for a constant that it shares with the others of its signal
    is_signal_error: bool  # whether it counts as part of the residuals when the noise is learned


class Estimates(NamedTuple):
    states: Table[State]
    x: Floats
    covariance: Floats  # padded


class NextStates(NamedTuple):
    """The states after a time update, and how each comes about.

    The blocks fill this in, one after another.
    """

    states: Table[State]
    steps: Table[StateStep]
    coupling: Floats
    shared_noise: Floats
    scratch: Floats  # as long as `states`


def block_id(name: str) -> int:
    return zlib.crc32(name.encode())


@leaf
def find_state(states: Table[State], block: int, key: int, start: int) -> int:
    """The state's index, or NO_STATE. The search goes round from `start`, so a good guess makes it quick."""
    start = start if 0 <= start < len(states) else 0
    for i in range(start, len(states)):
        if states[i].key == key and states[i].block == block:
            return i
    for i in range(start):
        if states[i].key == key and states[i].block == block:
            return i
    return NO_STATE


@leaf
def carry_state(old: Table[State], source: int, state: State, step: StateStep) -> None:
    """Go on from the old state `source` as it is."""
    before = old[source]
    state.block = before.block
    state.key = before.key
    state.settled_variance = before.settled_variance
    state.settled_mean = before.settled_mean
    state.is_signal_error = before.is_signal_error
    state.held = before.held
    state.held_m = before.held_m
    step.source = source
    step.scale = 1.0


@leaf
def new_state(block: int, key: int, variance: float, state: State, step: StateStep) -> None:
    """A state of zero mean that owes nothing to the old ones."""
    state.block = block
    state.key = key
    step.source = NO_STATE
    step.variance = variance


@leaf
def settle(state: State, step: StateStep, correlation: float, variance: float) -> None:
    """Make the step that of a Gauss-Markov process, which would settle at `variance`.

    If that has grown since the last epoch, new error is added. If it has fallen, the old error shrinks.
    """
    before = state.settled_variance
    step.scale *= correlation * variance / before if variance < before else correlation
    step.variance = variance - step.scale**2 * before
    state.settled_variance = variance


@leaf
def carry_or_add(old: Table[State], block: int, key: int, new: NextStates, index: int) -> bool:
    """Write the state at `index`: the old one of that name, else one of zero variance.

    Says if it was there.
    """
    source = find_state(old, block, key, index)
    if source == NO_STATE:
        new_state(block, key, 0.0, new.states[index], new.steps[index])
    else:
        carry_state(old, source, new.states[index], new.steps[index])
    return source != NO_STATE


@leaf
def carry_absent(
    old: Table[State], block: int, dt: float, memory_s: float, new: NextStates, first: int, count: int
) -> int:
    """Append the block's old states that are not among `first` to `count`, while they are only lately absent.

    Returns the new count.
    """
    present = count
    guess = first
    for source in range(len(old)):
        if old[source].block != block or old[source].absent_s + dt > memory_s:
            continue
        found = find_state(new.states[first:present], block, old[source].key, guess)
        if found != NO_STATE:
            guess = found
            continue
        carry_state(old, source, new.states[count], new.steps[count])
        new.states[count].absent_s = old[source].absent_s + dt
        count += 1
    return count
