"""New coefficients of the broadcast ionosphere, which a live stream gets minutes after its start."""

import numpy as np
import pytest
from msgspec.structs import replace

from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.gnss.stream import ReceiverStream
from recursive_lsq.streams.messages.inputs import EphemerisMessage

ARRIVAL = 100
NOON = {"tow": 4 * 86400 + 12 * 3600, "lon_deg": 20.0}


def outputs_with_late_coefficients(frequencies, restore=False):
    """The coefficients that come at ARRIVAL raise the modelled delay by metres."""
    scenario = Scenario(duration_s=ARRIVAL + 20, systems="GE", phase=True, frequencies=frequencies, **NOON)
    stream, outputs, number = ReceiverStream("a", GnssConfig()), [], 0
    for message, truth in simulate(scenario):
        if truth is None:
            if message.ionosphere:
                (model,) = message.ionosphere
            stream.add_ephemeris(replace(message, ionosphere=[]))
            continue
        if number == ARRIVAL:
            stream.add_ephemeris(EphemerisMessage(ionosphere=[replace(model, alpha=(3e-8, 0.0, -3e-8, 0.0))]))
            if restore:
                stream = ReceiverStream.from_bytes(stream.to_bytes(), "a", GnssConfig())
        number += 1
        solution, *events = stream.step(message, number, False)
        outputs.append((solution, events, np.array(solution.x[:3]) - truth.position_m))
    return outputs


@pytest.mark.parametrize("frequencies", [1, 2])
def test_they_blame_nothing_and_move_the_position_by_less_than_its_sigma(frequencies):
    outputs = outputs_with_late_coefficients(frequencies)
    assert [event.kind for event in outputs[ARRIVAL][1] if event.kind != "outlier"] == []
    assert len(outputs[ARRIVAL][0].excluded) <= frequencies
    (solution, _, before), (_, _, after) = outputs[ARRIVAL - 1], outputs[-1]
    step = after - before
    assert step @ np.linalg.solve(np.array(solution.covariance)[:3, :3], step) < 3


def test_a_state_saved_before_they_apply_goes_on_alike():
    plain, restored = (outputs_with_late_coefficients(1, restore)[-1][0] for restore in (False, True))
    assert plain == restored
