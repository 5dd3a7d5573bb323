"""A new state block and a new kind of observation take one file, and a line in each table."""

import numpy as np
import pytest

from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.filter import state
from recursive_lsq.gnss.measurements.kinds import OBSERVATION_KINDS, ObservationKind
from recursive_lsq.gnss.states import blocks
from recursive_lsq.streams.gnss.saved import from_bytes
from recursive_lsq.streams.gnss.stream import ReceiverStream
from tests.gnss import toy_tide_gauge as toy
from tests.gnss.runs import receiver_run

SCENARIO = {"duration_s": 20}


@pytest.fixture
def add_toys(monkeypatch):
    def add():
        with_block = (*blocks.STATE_BLOCKS, blocks.StateBlock("water_level", toy.advance))
        monkeypatch.setattr(blocks, "STATE_BLOCKS", with_block)
        monkeypatch.setattr(state, "STATE_BLOCKS", with_block)
        monkeypatch.setattr(
            state, "OBSERVATION_KINDS", (*OBSERVATION_KINDS, ObservationKind("gauge", toy.write_rows))
        )
        state.settings_of.cache_clear()

    yield add
    state.settings_of.cache_clear()


def test_toys_are_filtered_and_saved_and_disturb_nothing(add_toys):
    plain = receiver_run(ReceiverStream("a", GnssConfig()), **SCENARIO)
    add_toys()
    stream = ReceiverStream("a", GnssConfig())
    extended = receiver_run(stream, **SCENARIO)
    assert extended.solutions[-1].x == pytest.approx(plain.solutions[-1].x, abs=1e-6)

    level, variance = 0.0, toy.PRIOR - toy.WALK
    for _ in extended.solutions:
        variance += toy.WALK
        gain = variance / (variance + toy.NOISE)
        level, variance = level + gain * (toy.READING - level), (1 - gain) * variance
    assert b"water_level" in stream.to_bytes()
    states, x, covariance = from_bytes(stream.to_bytes(), GnssConfig())[0].filter.estimates
    (index,) = np.flatnonzero(states["block"] == toy.WATER_LEVEL)
    assert (x[index], covariance[index, index]) == pytest.approx((level, variance))
