"""What tests of every layer need: the recordings, outside programs and free ports."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.scoring import score_file

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("RECURSIVE_LSQ_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "recursive_lsq"]


def data(*parts):
    """A path among the public recordings; skips the test where they are absent."""
    path = DATA.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"{path} is absent: set RECURSIVE_LSQ_DATA to the folder of recordings")
    return path


def case_files(case):
    meta = json.loads(data(case, "case.json").read_text())
    return [data(case, name) for name in meta["observations"] + meta["navigation"]]


def score(case, solution):
    """The figures of docs/recordings.md for a .pos or JSON Lines file."""
    return score_file(data(case), Path(solution))


def program(name):
    """The path of an outside program; skips the test where it is not installed."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run(*arguments, **options):
    """Run the command line to its end."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
