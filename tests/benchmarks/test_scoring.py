import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scoring import Reference, Rules, score, score_file
from benchmarks.trajectory import Trajectory, local_axes
from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.frames import to_geodetic
from tests.support import ROOT, data, run

POINT = np.array([6378137.0, 0.0, 0.0])  # east is y, north is z and up is x
TEN_EPOCHS = Reference(time_s=np.arange(10.0), position_m=POINT)
ROW = "2400 10.0 0.0 0.0 0.0 5 9 1 1 1 0 0 0 0 0"


def eastward(errors_m, times=range(10), **columns):
    """Solutions with a sigma of 1 m on each axis."""
    return Trajectory(
        time_s=np.array(times, float),
        position_m=POINT + np.outer(errors_m, [0, 1, 0]),
        covariance_m2=np.tile(np.eye(3), (len(errors_m), 1, 1)),
        **{name: np.array(column) for name, column in columns.items()},
    )


def test_a_gap_is_charged_with_the_last_position_but_not_with_its_ellipse():
    figures = score(eastward([0, 0, 9], times=[2, 3, 4]), TEN_EPOCHS)
    expected = {"available": 0.3, "h50": 9, "h95": 9, "inside95": 2 / 3, "radius95": 5.991**0.5}
    assert figures == pytest.approx({**expected, "v95": 0, "inside95_up": 1}, abs=1e-4)


def test_only_sound_solutions_answer_for_their_protection_level():
    solved = eastward([1] * 7 + [6] * 3, sound=[True] * 8 + [False] * 2, protection_m=[5] * 10)
    figures = score(solved, TEN_EPOCHS)
    assert (figures["sound"], figures["beyond_protection"]) == (0.8, 1 / 8)


def test_fixes_and_convergence():
    solved = eastward([2, 0.05, 0.4, 0.4, 0.2, *[0.01] * 5], fixed=[False] * 3 + [True] * 7)
    figures = score(solved, replace(TEN_EPOCHS, rules=Rules(wrong_m=0.3, converged_m=0.1)))
    expected = {"fixed": 0.7, "wrong_fixed": 1 / 7, "within10cm": 0.6, "within50cm": 0.9, "first_fix_s": 3}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert figures["converged_min"] == pytest.approx(5 / 60)


def test_a_true_covariance_holds_the_truth_at_95_percent_of_fast_epochs():
    covariance = np.array([[4.0, -1.8, 0.5], [-1.8, 1.0, 0.0], [0.5, 0.0, 9.0]])
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 5000)
    times = np.arange(5000) / 50
    track = POINT + np.outer(times, [0, 100, 0])
    solved = Trajectory(
        time_s=times, position_m=track + errors[:, [2, 0, 1]], covariance_m2=np.tile(covariance, (5000, 1, 1))
    )
    figures = score(solved, Reference(time_s=times, position_m=track))
    assert [figures["inside95"], figures["inside95_up"]] == pytest.approx([0.95, 0.95], abs=0.01)


@pytest.mark.parametrize("times", [[], [20]])
def test_nothing_is_available_without_a_solution_in_time(times):
    assert score(eastward([0] * len(times), times), TEN_EPOCHS) == {"available": 0}


def test_pos_and_json_lines_of_one_replay_score_alike(tmp_path):
    (tmp_path / "case.json").write_text("{}")
    (tmp_path / "truth.csv").write_bytes((ROOT / "replay_data" / "drive.truth.csv").read_bytes())
    outputs = ["--out", tmp_path / "a.pos", "--out", tmp_path / "a.jsonl"]
    assert run("replay", ROOT / "replay_data" / "drive.jsonl", *outputs).returncode == 0
    command = [sys.executable, "-m", "benchmarks.scoring", tmp_path, tmp_path / "a.jsonl"]
    figures = json.loads(subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout)
    assert figures.pop("beyond_protection") == 0
    assert 0.9 < figures["sound"] < 0.98  # it coasts through an outage of 10 epochs in 300
    assert figures == pytest.approx(score_file(tmp_path, tmp_path / "a.pos"), abs=0.001)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("%  UTC latitude(deg) longitude(deg) height(m) Q ns", "write GPST"),
        ("%  GPST e-baseline(m) n-baseline(m) u-baseline(m) Q ns", "write GPST and latitude"),
        (ROW.replace(" 0.0 0.0 0.0", " 6378137 0 0"), "no latitude"),
        (ROW[:20], "15 or more columns"),
        (ROW.replace("10.0", "nan"), "not a finite number"),
        (ROW.replace("10.0", "10,0"), "10,0"),
    ],
)
def test_a_pos_file_of_another_layout_is_refused(tmp_path, line, cause):
    (tmp_path / "a.pos").write_text(f"{ROW}\n{line}\n")
    with pytest.raises(InputError, match=f"a.pos, line 2: .*{cause}"):
        Trajectory.from_file(tmp_path / "a.pos")


def write_noisy_pos(reference, path, sigma_m, delay_s):
    """Solutions around a case's truth that start late, have gaps, converge and are fixed at times."""
    random = np.random.default_rng(1)
    times = 1.2e9 + np.arange(500.0) if reference.time_s is None else reference.time_s
    positions = np.broadcast_to(reference.position_m, (len(times), 3))
    errors = sigma_m * random.standard_normal(positions.shape) * np.linspace(3, 0.2, len(times))[:, None]
    positions = positions + (errors[:, None] @ local_axes(positions))[:, 0]
    lines = []
    for time, position in zip(times[5:] + delay_s, positions[5:], strict=True):
        latitude, longitude, height = to_geodetic(*position)
        north, east, up, cross = sigma_m * random.uniform([1, 1, 0.5, -0.9], [2, 2, 2, 0.9])
        values = [*np.degrees([latitude, longitude]), height, random.choice([1, 2, 5]), 9]
        values += [north, east, up, cross, 0, 0, 0, 0, *random.standard_normal(3)]
        if random.random() < 0.9:
            lines.append(f"{time // 604800:.0f} {time % 604800:.3f} " + " ".join(f"{v:.9f}" for v in values))
    path.write_text("\n".join(lines))


@pytest.mark.parametrize(
    ("case", "sigma_m", "delay_s"),
    [
        ("drive-berlin", 3, 0), ("drive-beijing", 3, 0.44), ("drive-california-phone", 2, 0),
        ("station-tokyo-ublox", 1, 0), ("station-zimmerwald", 1, -0.04),
        ("rtk-pasaia", 0.05, 0), ("rtk-galway-walk", 0.1, 0), ("ppp-fujisawa", 0.04, 0),
    ],
)  # fmt: skip
def test_the_figures_are_those_of_an_independent_scorer(tmp_path, case, sigma_m, delay_s):
    write_noisy_pos(Reference.from_case(data(case)), tmp_path / "a.pos", sigma_m, delay_s)
    command = [sys.executable, data("..", "score.py"), data(case), tmp_path / "a.pos"]
    expected = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    figures = score_file(data(case), tmp_path / "a.pos")
    assert figures == pytest.approx({**expected, "sound": 1}, abs=0.00051, rel=0)
