"""What the first release's service and Kafka worker stored, after 20 of 30 rounds of simulated input.

A round has one message for each of a GNSS stream in JSON, one in RTCM that is cut within a frame, and a
linear one. The killed folder has checkpoints after 10 rounds, and the next 10 in its journal.
"""

import json

import msgspec
import numpy as np
import pytest

from tests.support import ROOT

FOLDER = ROOT / "tests" / "stored" / "service-1"
STORED_ROUNDS = 20
ROUNDS = msgspec.msgpack.decode((FOLDER / "input.msgpack").read_bytes())  # of stream, leaf and payload
LAST = json.loads((FOLDER / "last-solutions.json").read_text())  # that the release went on to


def assert_goes_on(solutions, events):
    """Given what was published for the rounds after the stored ones."""
    assert not {event["kind"] for event in events} - {"outlier", "cycle_slip"}
    for name, last in LAST.items():
        own = [solution for solution in solutions if solution["stream"] == name]
        assert [solution["epoch"] for solution in own] == list(range(STORED_ROUNDS + 1, len(ROUNDS) + 1))
        assert {solution["status"] for solution in own} <= {"ok", "adapted"}
        if name == "fit":
            assert (own[-1]["x"], own[-1]["redundancy"]) == (pytest.approx(last["x"]), last["redundancy"])
        else:
            assert np.linalg.norm(np.subtract(own[-1]["x"][:3], last["x"][:3])) < 2
            assert own[0]["redundancy"] > last["redundancy"] / 2  # its sums go on too
