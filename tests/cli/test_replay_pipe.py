"""`replay` between pipes, and on a terminal."""

import contextlib
import gzip
import json
import os
import pty
import re
import subprocess

import pytest

from tests.formats.raw.frames import nmea, rawx
from tests.formats.rinex_text import observations3, simulated
from tests.support import COMMAND, ROOT

DRIVE = ROOT / "replay_data" / "drive.jsonl"
LINEAR = ROOT / "replay_data" / "linear.jsonl"
ORBITS, *EPOCHS = DRIVE.read_bytes().splitlines(keepends=True)


@pytest.mark.parametrize(
    "pieces",
    [
        [ORBITS + EPOCHS[0], EPOCHS[1], EPOCHS[2]],
        [b"\x07torn" + nmea("GPTXT,hello") + rawx(100.0) + rawx(101.0)[:9], rawx(101.0)[9:], rawx(102.0)],
        re.findall(rb"(?s).*?> [^>]*", observations3(simulated("G")[0]).encode()),
    ],
    ids=["log", "receiver", "rinex"],
)
def test_each_solution_comes_before_the_next_epoch_is_sent(pieces):
    with subprocess.Popen(
        [*COMMAND, "replay", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        try:
            for number, piece in enumerate(pieces, 1):
                process.stdin.write(piece)
                process.stdin.flush()
                assert json.loads(process.stdout.readline())["epoch"] == number
        finally:
            process.kill()


def test_a_pipe_gives_what_the_file_gives_packed_or_not():
    def solved(name, content=None):
        return subprocess.run(
            [*COMMAND, "replay", name], input=content, capture_output=True, check=True
        ).stdout

    content = DRIVE.read_bytes()
    assert solved("-", content) == solved("-", gzip.compress(content)) == solved(DRIVE)


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen([*COMMAND, "replay", *arguments], stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # how a terminal says that its other end has closed
            while chunk := os.read(ours, 1 << 16):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0
    return shown.decode()


def test_a_terminal_gets_a_summary_unless_it_asks_for_the_solutions():
    plain = on_a_terminal(LINEAR)
    assert ("last estimate" in plain, "add --out" in plain, '"type"' in plain) == (True, True, False)
    assert on_a_terminal(LINEAR, "--out", "-").count('"type":"solution"') == 200
