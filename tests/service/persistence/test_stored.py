"""State folders of the first release go on where they stopped."""

import json
import shutil

import pytest

from tests.brokers import Collector, Mosquitto, Serve
from tests.service.scenes import wait_for_states
from tests.service.stored import FOLDER, LAST, ROUNDS, STORED_ROUNDS, assert_goes_on


@pytest.mark.parametrize("ending", ["stopped", "killed"])
def test_a_state_folder_of_the_first_release_goes_on(tmp_path, ending):
    state = shutil.copytree(FOLDER / ending, tmp_path / "state")
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url) as client,
        Serve(broker.url, "--state-dir", state) as service,
    ):
        for messages in ROUNDS[STORED_ROUNDS:]:
            for name, leaf, payload in messages:
                client.publish(f"lsq/{name}/{leaf}", payload)
        count = len(ROUNDS) - STORED_ROUNDS
        solutions = [json.loads(state) for name in LAST for state in wait_for_states(client, name, count)]
        assert service.stop() == 0
        assert "as stored" in service.log
    assert_goes_on(solutions, [event for name in LAST for event in client.received(f"lsq/{name}/events")])
