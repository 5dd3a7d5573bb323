"""`replay` with a base station, from the command line and from Python."""

import io

import numpy as np
import pandas as pd

import recursive_lsq
from recursive_lsq.gnss.core.observations import BaseEpoch
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message
from tests.support import run


def test_the_bases_position_wins_over_its_data_and_moves_the_rover_with_it(tmp_path):
    rover, base = tmp_path / "rover.jsonl", tmp_path / "base.jsonl"
    messages = [message for message, _ in simulate(Scenario.with_base(duration_s=15))]
    epochs = [each.epoch for each in messages if isinstance(each, BaseEpoch)]
    rover.write_bytes(
        b"\n".join(encode_message(each) for each in messages if not isinstance(each, BaseEpoch))
    )
    base.write_bytes(b"\n".join(map(encode_message, epochs)))
    moved = np.add(epochs[0].station.position_m, (0.5, 0, 0))

    own = recursive_lsq.replay(rover, base=base).iloc[-1]
    given = recursive_lsq.replay(rover, base=[base], base_position=moved).iloc[-1]
    option = "--base-position=" + ",".join(map(str, moved))
    text = run("replay", rover, "--base", base, option, "--format", "csv", check=True).stdout
    commanded = pd.read_csv(io.StringIO(text)).iloc[-1]
    assert own["fix"] == given["fix"] == commanded["fix"] == "fixed"
    assert abs(given["x_m"] - own["x_m"] - 0.5) < 0.005
    assert abs(commanded["x_m"] - given["x_m"]) < 1e-4
