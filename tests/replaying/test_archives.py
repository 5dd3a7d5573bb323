import contextlib
import os

import pytest

from recursive_lsq.config import load_config
from recursive_lsq.errors import InputError
from recursive_lsq.replaying.archives import Archive, Treatment
from recursive_lsq.replaying.run import solution_sink
from tests.formats.rinex_text import navigation, simulated, write

LOG = '{"type":"linear","A":[[1]],"y":[2]}\n'


@contextlib.contextmanager
def fragile_sink(path, _):
    with solution_sink(path, "csv") as sink:
        if "deadly" in path.name:
            os._exit(9)
        if "faulty" in path.name:
            raise ZeroDivisionError
        yield sink


def archive(sources, folder, suffix="csv"):
    return Archive(sources, folder, suffix, Treatment(fragile_sink, load_config(None)))


def test_a_worker_that_dies_or_fails_costs_only_its_own_recording(tmp_path):
    sources = [write(tmp_path, name, LOG) for name in ("faulty", "a", "deadly", "b")]
    outcomes = list(archive(sources, tmp_path / "out").replay(jobs=1))
    failures = sorted(each.text for each in outcomes if not each.solved)
    assert len(outcomes) == 4
    assert "deadly: its process was killed" in failures[0]
    assert "faulty: failed unexpectedly" in failures[1]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.csv", "b.csv"]


def test_each_folder_is_a_recording_unless_it_is_the_only_one(tmp_path):
    for name in ("all/monday/1.jsonl", "all/monday/2.jsonl", "all/tuesday.jsonl.gz", "other/3.jsonl"):
        write(tmp_path, name, LOG)
    write(tmp_path, "all/README", "Two days.")
    write(tmp_path, "all/orbits.nav", navigation(simulated()[1]))

    def names(*sources):
        planned = archive([tmp_path / each for each in sources], tmp_path / "all" / "out")
        return [path.name for path in planned.outputs.values()], len(planned.warnings)

    assert names("all", "other") == (["all.csv", "other.csv"], 0)
    assert names("all") == (["monday.csv", "tuesday.csv"], 1)


def test_no_output_may_replace_an_input(tmp_path):
    sources = [write(tmp_path, name, LOG) for name in ("a.jsonl", "b.jsonl")]
    with pytest.raises(InputError, match="would be overwritten"):
        archive(sources, tmp_path, "jsonl")
