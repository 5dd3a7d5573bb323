"""The state blocks and the observation kinds of one source of corrections, put together."""

import functools
from typing import NamedTuple

import numpy as np

from recursive_lsq.compiled import chain
from recursive_lsq.compiled.records import Table, copied, unset, zeroed
from recursive_lsq.estimation.covariance.prediction import StateStep, Transition, predict
from recursive_lsq.estimation.covariance.rows import Row
from recursive_lsq.gnss.measurements.epoch_data import Conditions, EpochData, EpochEquations
from recursive_lsq.gnss.measurements.kinds import ObservationKind
from recursive_lsq.gnss.states.blocks import StateBlock
from recursive_lsq.gnss.states.layout import COUPLED_STATES, Estimates, NextStates, State

_SPARE_STATES, _SPARE_ROWS = 128, 16


class Linearised(NamedTuple):
    """An epoch's prediction, and its observation equations."""

    transition: Transition
    estimates: Estimates
    rows: Table[Row]
    stops: list[int]  # the index after the rows of each kind


class FilterModel:
    """Its blocks make one kernel and its kinds another, so a source compiles only what it uses."""

    def __init__(self, blocks: tuple[StateBlock, ...], kinds: tuple[ObservationKind, ...]) -> None:
        self.kinds = kinds
        self._advance = chain(tuple(block.advance for block in blocks))
        partials = [block.add_partials for block in blocks if block.add_partials]
        self._write_rows = chain((*(kind.write_rows for kind in kinds), *partials))
        self._steps = max(len(blocks), len(kinds) + len(partials))
        # For each block that may be left out: its test, and its bits in the two chains.
        self._optional = [
            (
                block.applies,
                1 << place,
                1 << len(kinds) + partials.index(block.add_partials) if block.add_partials else 0,
            )
            for place, block in enumerate(blocks)
            if block.applies
        ]

    def linearise(self, data: EpochData, conditions: Conditions) -> Linearised:
        active_blocks = active_rows = (1 << self._steps) - 1
        for applies, block_bit, row_bit in self._optional:
            if not applies(conditions):
                active_blocks -= block_bit
                active_rows -= row_bit
        stops = np.empty(self._steps, np.int64)

        room = len(data.old_states) + 3 * len(data.combinations) + _SPARE_STATES
        coupling, shared_noise = np.zeros((2, COUPLED_STATES, COUPLED_STATES))
        new = NextStates(zeroed(State, room), zeroed(StateStep, room), coupling, shared_noise, np.empty(room))
        count = self._advance(data, new, active_blocks, stops)
        transition = Transition(new.steps[:count], coupling, shared_noise)
        states = copied(new.states[:count])  # the stream keeps it, and should not keep the room
        x, covariance = predict(data.old_x, data.old_covariance, transition)

        rows = unset(Row, len(data.combinations) + 2 * len(data.satellites) + _SPARE_ROWS)
        count = self._write_rows(data, EpochEquations(states, x, rows, new.scratch), active_rows, stops)
        return Linearised(transition, Estimates(states, x, covariance), rows[:count], stops.tolist())


@functools.cache
def model_for(source: int, blocks: tuple[StateBlock, ...], kinds: tuple[ObservationKind, ...]) -> FilterModel:
    return FilterModel(
        tuple(block for block in blocks if source in block.sources),
        tuple(kind for kind in kinds if source in kind.sources),
    )
