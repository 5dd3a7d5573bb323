import re

import numpy as np
import pandas as pd
import pytest

import recursive_lsq
from recursive_lsq import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from tests.formats.rinex_text import navigation, observations3, simulated, text_of, wire, write
from tests.support import ROOT, data

EPOCHS, ORBITS, MODEL = simulated(duration_s=20)


@pytest.fixture
def pair(tmp_path):
    return write(tmp_path, "a.obs", observations3(EPOCHS)), write(
        tmp_path, "a.nav", navigation(ORBITS, MODEL)
    )


def test_the_public_names():
    assert all(hasattr(recursive_lsq, name) and name in dir(recursive_lsq) for name in recursive_lsq.__all__)
    assert not hasattr(recursive_lsq, "replays")


def test_one_call_gives_a_row_an_epoch(pair):
    frame = recursive_lsq.replay(pair)
    assert frame["epoch"].tolist() == list(range(1, 21))
    assert frame["utc"][0] == pd.Timestamp("2026-01-07 11:59:42Z")
    assert frame["lat_deg"].dtype == float
    assert frame["lat_deg"][0] == pytest.approx(52.0, abs=1e-3)
    pd.testing.assert_frame_equal(recursive_lsq.replay(str(pair[1]), str(pair[0])), frame)


def test_a_log_of_the_messages_gives_the_very_same_solutions(tmp_path, pair):
    log = write(tmp_path, "log", b"\n".join(wire(open_inputs(pair))))
    pd.testing.assert_frame_equal(recursive_lsq.replay(log), recursive_lsq.replay(pair), check_exact=True)


def test_smoothing_narrows_the_first_epoch(pair):
    forward, smoothed = (recursive_lsq.replay(pair, smooth=smooth) for smooth in (False, True))
    assert smoothed["tow"].tolist() == forward["tow"].tolist()
    assert smoothed["sigma_east_m"][0] < forward["sigma_east_m"][0]


def test_a_table_of_linear_rows_gives_the_batch_solution(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(50, 3)), columns=["a", "b", "y"]).assign(w=rng.uniform(1, 9, 50))
    table.to_csv(tmp_path / "rows.csv", sep=";", decimal=",")
    config = {"input": {"response": "y", "weight": "w", "intercept": True}}
    last = recursive_lsq.replay(tmp_path / "rows.csv", config=config).iloc[-1]
    root = np.sqrt(table["w"].to_numpy())
    design = np.column_stack([np.ones(50), table["a"], table["b"]]) * root[:, None]
    x, (wrss,), *_ = np.linalg.lstsq(design, table["y"] * root)
    assert last[["intercept", "a", "b", "wrss"]].tolist() == pytest.approx([*x, wrss])


def test_the_linear_example_runs_on_the_sample_log():
    frame = recursive_lsq.replay(
        ROOT / "replay_data" / "linear.jsonl", config=ROOT / "configs" / "linear.toml"
    )
    assert frame["gain"].iloc[-1] == pytest.approx(2, abs=0.02)


def test_a_message_that_the_stream_refuses_is_reported_with_its_line(tmp_path):
    good, bad = '{"type":"linear","A":[[1]],"y":[2]}', '{"type":"linear","A":[[1,2]],"y":[2]}'
    with pytest.warns(UserWarning, match=r"log: line 2: refused: .*\(and 1 more\)"):
        assert len(recursive_lsq.replay(write(tmp_path, "log", text_of([good, bad, bad, good])))) == 2


def test_when_no_solution_comes_the_error_says_why(tmp_path, pair):
    observations, orbits = pair
    other_day = write(tmp_path, "b.obs", observations.read_text().replace("> 2026 01 07", "> 2026 01 09"))
    few = write(tmp_path, "c.obs", observations3(simulated(satellites=2)[0]))
    phase_only = write(tmp_path, "d.obs", re.sub(r" [CD](?=\d[A-Z])", " X", observations.read_text()))
    for files, cause in [
        ([observations], "Add a navigation file for 2026-01-07"),
        ([orbits], "navigation data only"),
        ([other_day, orbits], "no ephemerides for 2026-01-09 .*they cover 2026-01-0"),
        ([few, orbits], "too few satellites"),
        ([phase_only, orbits], "no usable signal"),
    ]:
        with pytest.raises(InputError, match=cause):
            recursive_lsq.replay(files)


def test_a_real_rinex_2_pair_solves_roughly_from_expired_orbits_and_says_so():
    """The navigation file has a current orbit for only three of the satellites."""
    observations = data("formats", "delf0010.21d")
    frame = recursive_lsq.replay(observations, data("formats", "cbw10010.21n.gz"))
    stated = next(line for line in observations.read_text().splitlines() if "APPROX POSITION" in line)
    errors = np.linalg.norm(
        frame[["x_m", "y_m", "z_m"]].to_numpy() - np.array(stated.split()[:3], float), axis=1
    )
    assert len(frame) == 105 and set(frame["status"]) == {"unreliable"}
    assert np.all(errors < frame["horizontal_protection_m"] + frame["vertical_protection_m"])
    assert errors.max() < 150


def test_a_real_rinex_4_pair_solves_to_the_position_in_its_header():
    observations = data("formats", "KMS300DNK_R_20221591000_01H_30S_MO.crx")
    frame = recursive_lsq.replay(observations, data("formats", "KMS300DNK_R_20221591000_01H_MN.rnx.gz"))
    stated = next(line for line in observations.read_text().splitlines() if "APPROX POSITION" in line)
    errors = frame[["x_m", "y_m", "z_m"]].to_numpy() - np.array(stated.split()[:3], float)
    assert len(frame) == 19
    assert np.linalg.norm(errors, axis=1).max() < 6
