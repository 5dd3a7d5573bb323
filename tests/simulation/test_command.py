import json

import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import BaseEpoch
from recursive_lsq.simulation import BaseStation, CycleSlip, Outlier, Scenario, Street, simulate
from recursive_lsq.simulation.samples import CALIBRATION
from recursive_lsq.simulation.settings import FAULT_KINDS, parse_fault, parse_scenario
from recursive_lsq.streams.messages.codec import decode_message, encode_message
from tests.support import ROOT, run

SAMPLES = ROOT / "replay_data"


def read_truth(path):
    assert path.read_text().startswith("gps_seconds,x,y,z\n")
    return np.loadtxt(path, delimiter=",", skiprows=1)


def test_the_command_writes_the_log_and_its_truth(tmp_path):
    options = ["--duration", 4, "--rate", 2, "--systems", "gr", "--seed", 3, "--set", "phase=true"]
    options += ["--fault", "outlier:start_s=1,size_m=80,sats=g10+G14"]
    assert run("simulate", "--out", tmp_path / "a.jsonl", *options).returncode == 0
    fault = Outlier(start_s=1, size_m=80, sats=("G10", "G14"))
    pairs = list(
        simulate(Scenario(duration_s=4, rate_hz=2, systems="GR", seed=3, phase=True, faults=(fault,)))
    )
    assert (tmp_path / "a.jsonl").read_bytes().splitlines() == [encode_message(each) for each, _ in pairs]
    expected = [(truth.gps_seconds, *truth.position_m) for _, truth in pairs[1:]]
    assert read_truth(tmp_path / "a.truth.csv") == pytest.approx(np.array(expected), abs=1e-4, rel=0)
    assert run("simulate", *options).stdout == (tmp_path / "a.jsonl").read_text()


SCENARIO_FILE = """
duration_s = 3
systems = "ge"
frequencies = 1
street = { height_m = 40 }

[[bases]]
distance_m = 20000
latency_s = 1
faults = [{ kind = "cycle_slip", start_s = 1 }]
"""


def test_a_file_and_the_options_give_the_same_street_and_base(tmp_path):
    base = BaseStation(distance_m=20000, latency_s=1, faults=(CycleSlip(start_s=1),))
    scenario = Scenario.with_base(base, duration_s=3, frequencies=3, street=Street(height_m=40))
    messages = [message for message, _ in simulate(scenario)]
    expected = [encode_message(message).decode() for message in messages]
    options = ["--duration", 3, "--street", "height_m=40", "--base", "distance_m=20000,latency_s=1"]
    options += ["--base-fault", "cycle_slip:start_s=1", "--frequencies", 3]
    assert run("simulate", *options).stdout.splitlines() == expected

    (tmp_path / "a.toml").write_text(SCENARIO_FILE)
    options = ["--scenario", tmp_path / "a.toml", "--frequencies", 3, "--base-out", tmp_path / "base.jsonl"]
    of_rover = [line for line in expected if not isinstance(decode_message(line), BaseEpoch)]
    assert run("simulate", *options).stdout.splitlines() == of_rover
    of_base = [message.epoch for message in messages if isinstance(message, BaseEpoch)]
    lines = (tmp_path / "base.jsonl").read_bytes().splitlines()
    assert lines == list(map(encode_message, of_base))
    assert [decode_message(line).station for line in lines] == [of_base[0].station] * 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("duration_s", "duration", "unknown key 'duration'"),
        ("latency_s", "late", r"bases\[0\]: .*late"),
        ("= 40", "= -4", "street.height_m"),
    ],
)
def test_an_error_in_a_scenario_file_is_placed(tmp_path, old, new, cause):
    (tmp_path / "a.toml").write_text(SCENARIO_FILE.replace(old, new))
    with pytest.raises(InputError, match=f"a.toml: {cause}"):
        parse_scenario({}, [], [], tmp_path / "a.toml")


def test_the_scenario_file_is_not_overwritten(tmp_path):
    (file := tmp_path / "a.toml").write_text(SCENARIO_FILE)
    result = run("simulate", "--scenario", file, "--out", file)
    assert "must be different files" in result.stderr and file.read_text() == SCENARIO_FILE


def test_a_refused_scenario_leaves_an_existing_log_alone(tmp_path):
    (log := tmp_path / "a.jsonl").write_text("mine")
    result = run("simulate", "--out", log, "--fault", "outage:start_s=999")
    assert (result.returncode, log.read_text()) == (1, "mine")
    assert result.stderr == "error: the outage at 999 s starts after the last epoch\n"


@pytest.mark.parametrize("kind", FAULT_KINDS)
def test_every_fault_can_be_named_and_is_documented(kind):
    assert parse_fault(f"{kind.replace('_', '-')}: start_s = 5") == FAULT_KINDS[kind](start_s=5)
    assert f"`{kind}`" in (ROOT / "docs" / "simulation.md").read_text()


def test_every_field_is_documented():
    page = (ROOT / "docs" / "simulation.md").read_text()
    fields = [field for kind in (Scenario, Street, BaseStation) for field in kind.__struct_fields__]
    assert [field for field in fields if f"`{field}`" not in page] == []


@pytest.mark.parametrize(
    ("settings", "faults", "cause"),
    [
        (["multipath_sigma=1"], [], "did you mean multipath_sigma_m"),
        (["phase"], [], "NAME=VALUE"),
        (["street.height_m=5"], [], "with --street"),
        (["lat_deg=91"], [], "lat_deg"),
        ([], ["meteor"], "use outlier, reflection"),
        ([], ["outlier:size_m=big"], "size_m"),
    ],
)
def test_a_typing_error_is_named(settings, faults, cause):
    with pytest.raises(InputError, match=cause):
        parse_scenario({}, settings, faults)


def leaves(value):
    if isinstance(value, dict | list):
        return [
            leaf for part in (value.values() if isinstance(value, dict) else value) for leaf in leaves(part)
        ]
    return [value]


def test_replay_data_is_what_the_simulator_writes_and_is_small(tmp_path):
    assert run("simulate", "--samples", tmp_path).returncode == 0
    assert {path.name for path in SAMPLES.iterdir()} == {
        "README.md",
        *(path.name for path in tmp_path.iterdir()),
    }
    assert sum(path.stat().st_size for path in SAMPLES.iterdir()) < 2_000_000
    for path in tmp_path.glob("*.jsonl"):
        fresh, kept = (
            [
                leaf
                for line in each.read_bytes().splitlines()
                for leaf in leaves(json.loads(line))
                if type(leaf) is float
            ]
            for each in (path, SAMPLES / path.name)
        )
        # Another processor may round the last digit the other way.
        np.testing.assert_allclose(fresh, kept, rtol=0, atol=0.0011)


@pytest.mark.parametrize(
    ("name", "profile", "limit_m"),
    [("drive", "vehicle", 10), ("static", "static", 3), ("low-orbit", "static", 20)],
)
def test_the_samples_replay_to_their_truth(name, profile, limit_m):
    result = run("replay", SAMPLES / f"{name}.jsonl", "--profile", profile)
    solutions = [json.loads(line) for line in result.stdout.splitlines()]
    truth = read_truth(SAMPLES / f"{name}.truth.csv")
    assert len(solutions) == len(truth), result.stderr
    half = len(truth) // 2
    errors = np.linalg.norm([each["x"][:3] for each in solutions[half:]] - truth[half:, 1:], axis=1)
    assert np.percentile(errors, 90) < limit_m


def test_the_linear_sample_replays_to_its_coefficients():
    solutions = [json.loads(line) for line in run("replay", SAMPLES / "linear.jsonl").stdout.splitlines()]
    assert solutions[-1]["x"] == pytest.approx(list(CALIBRATION.values()), abs=0.02)
    assert not solutions[119]["test"]["passed"]
