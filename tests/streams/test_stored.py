"""States that version 1 saved must open in every later release, and go on as a fresh run would."""

from pathlib import Path

import numpy as np
import pytest

from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.stream import StreamSolver

STORED = Path(__file__).parent.parent / "stored"
DRIVE = Scenario(duration_s=40, systems="GE", satellites=8, frequencies=2, phase=True)
SAVED_AFTER = 30  # epochs


def test_a_gnss_stream_of_version_1_goes_on():
    stream = StreamSolver.from_bytes((STORED / "gnss-stream-1.bin").read_bytes())
    epochs = [(message, truth) for message, truth in simulate(DRIVE) if truth]
    for number, (message, truth) in enumerate(epochs[SAVED_AFTER:], SAVED_AFTER + 1):
        solution, *events = stream.step(message)
        assert solution.epoch == number and solution.status in ("ok", "adapted")
        assert "restart" not in [event.kind for event in events]
        assert np.linalg.norm(np.subtract(solution.x[:3], truth.position_m)) < 3
    assert solution.redundancy > 20 * SAVED_AFTER


def test_a_linear_stream_of_version_1_goes_on():
    """It was saved after the heights 10.2 and 9.9."""
    stream = StreamSolver.from_bytes((STORED / "linear-stream-1.bin").read_bytes())
    solution = stream.step(LinearMessage(A=[[1.0], [1.0]], y=[10.1, 9.8], variances=[1e-4, 1e-4]))[0]
    assert (solution.epoch, solution.x, solution.wrss) == (2, pytest.approx([10.0]), pytest.approx(1000))
