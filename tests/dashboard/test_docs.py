import datetime as dt
import json
import re
import tomllib

from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Solution
from recursive_lsq.streams.stream import StreamSolver
from tests.support import ROOT


def test_the_telegraf_recipe_names_keys_that_a_solution_has():
    page = (ROOT / "docs" / "dashboard.md").read_text(encoding="utf-8")
    (recipe,) = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])["inputs"]["mqtt_consumer"]
    stream = StreamSolver("rover")
    outputs = [output for message, _ in simulate(Scenario(duration_s=3)) for output in stream.step(message)]
    state = json.loads(encode_output([each for each in outputs if isinstance(each, Solution)][-1]))
    flat = state | {f"test_{key}": value for key, value in state["test"].items()}
    for key in recipe["tag_keys"] + recipe["fieldinclude"]:
        is_text = key in recipe["tag_keys"] + recipe["json_string_fields"]
        assert isinstance(flat[key], str if is_text else int | float), key
    assert dt.datetime.fromisoformat(flat[recipe["json_time_key"]]).tzinfo == dt.UTC
