"""The table of state blocks. Its order is that of the state vector, and saved states go by its names."""

from collections.abc import Callable
from typing import NamedTuple

from recursive_lsq.compiled import Step
from recursive_lsq.gnss.corrections.correction import BASE, BROADCAST, PRECISE
from recursive_lsq.gnss.measurements.epoch_data import Conditions, EpochData, EpochEquations
from recursive_lsq.gnss.states import (
    ambiguities,
    carrier_delay,
    clock,
    clock_datums,
    code_biases,
    ionosphere,
    motion,
    multipath,
    range_errors,
    signal_biases,
    time_offset,
    troposphere,
)
from recursive_lsq.gnss.states.layout import NextStates

ANY_SOURCE = (BROADCAST, BASE, PRECISE)
CORRECTED = (BASE, PRECISE)


class StateBlock(NamedTuple):
    name: str  # `layout.block_id` of this marks its states
    # A leaf that writes the block's states and their steps from the index given, and returns the index after
    # them. All blocks together may add three states for each combination, and 128 besides.
    advance: Step[EpochData, NextStates]
    sources: tuple[int, ...] = ANY_SOURCE  # of corrections, with which it is used
    applies: Callable[[Conditions], bool] | None = None  # where that is not at every epoch
    # For a block that the observation kinds do not name: a leaf that adds its terms to the rows, whose count
    # it is given and returns.
    add_partials: Step[EpochData, EpochEquations] | None = None


STATE_BLOCKS = (
    StateBlock("motion", motion.advance),
    StateBlock("clock", clock.advance),
    StateBlock("troposphere", troposphere.advance),
    StateBlock("ionosphere", ionosphere.advance),
    StateBlock("carrier_delay", carrier_delay.advance, (BROADCAST,), add_partials=carrier_delay.add_partials),
    StateBlock("signal_bias", signal_biases.advance),
    StateBlock("phase_bias", signal_biases.advance_phase_biases, CORRECTED),
    StateBlock("satellite_range_error", range_errors.advance),
    StateBlock("slant_ionosphere", ionosphere.advance_slants, CORRECTED),
    StateBlock("multipath", multipath.advance),
    StateBlock("ambiguity", ambiguities.advance, CORRECTED),
    StateBlock("satellite_code_bias", code_biases.advance, CORRECTED, add_partials=code_biases.add_partials),
    StateBlock("clock_datum", clock_datums.advance, (PRECISE,), add_partials=clock_datums.add_partials),
    StateBlock("time_offset", time_offset.advance, ANY_SOURCE, time_offset.applies, time_offset.add_partials),
)
