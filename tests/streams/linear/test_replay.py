"""NIST's certified regressions through `replay`, one row an epoch."""

import json

import pytest

from recursive_lsq import replay
from tests.estimation.batch import NIST_SETS, assert_certified, nist
from tests.support import run


def write_log(path, name):
    design, observations, *_ = nist(name)
    rows = zip(design.tolist(), observations.tolist(), strict=True)
    path.write_text(
        "".join(json.dumps({"v": 1, "type": "linear", "A": [a], "y": [y]}) + "\n" for a, y in rows)
    )
    return [f"x{i}" for i in range(design.shape[1])]


def write_table(path, name):
    design, observations, *_ = nist(name)
    names = [f"b{i}" for i in range(design.shape[1])]
    rows = [
        ["response", *names],
        *([y, *a] for a, y in zip(design.tolist(), observations.tolist(), strict=True)),
    ]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return names


@pytest.mark.parametrize("name", NIST_SETS)
def test_nist_from_a_log_and_from_a_table(name, tmp_path):
    log, table = tmp_path / "rows.jsonl", tmp_path / "rows.csv"
    names = write_log(log, name)
    assert_certified(name, replay(log)[names].to_numpy(float)[-1])
    names = write_table(table, name)
    assert_certified(
        name, replay(table, config={"input": {"response": "response"}})[names].to_numpy(float)[-1]
    )


def test_filip_on_the_command_line(tmp_path):
    write_log(tmp_path / "rows.jsonl", "Filip")
    result = run("replay", tmp_path / "rows.jsonl")
    assert result.returncode == 0, result.stderr
    assert_certified("Filip", json.loads(result.stdout.splitlines()[-1])["x"])


@pytest.mark.parametrize("gap", ["1,0,", "1,NA,7"])
def test_time_passes_at_a_row_without_values(tmp_path, gap):
    rows = (f"{t},{gap}" if 5 <= t <= 7 else f"{t},1,0,{10 * t}" for t in range(9))
    (tmp_path / "rows.csv").write_text("\n".join(["t,p,v,y", *rows]))
    linear = {"transition": [[1, 1], [0, 1]], "process_noise": [0, 0.01]}
    with pytest.warns(match="3 rows with a missing value"):
        frame = replay(
            tmp_path / "rows.csv", config={"linear": linear, "input": {"response": "y", "time": "t"}}
        )
    assert frame["p"].tolist()[1:] == pytest.approx(list(range(10, 90, 10)))
    assert frame["status"].tolist()[5:] == ["coasting"] * 3 + ["ok"]
