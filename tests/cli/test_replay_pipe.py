"""`replay` between pipes, and on a terminal."""

import contextlib
import gzip
import json
import os
import pty
import re
import select
import subprocess
import time

import pytest

from tests.formats.android import test_android as android
from tests.formats.raw.frames import nmea, rawx
from tests.formats.rinex_text import observations3, simulated
from tests.support import COMMAND, ROOT

DRIVE = ROOT / "replay_data" / "drive.jsonl"
LINEAR = ROOT / "replay_data" / "linear.jsonl"
ORBITS, *EPOCHS = DRIVE.read_bytes().splitlines(keepends=True)


def pieces_of(header, rows):
    """Three epochs, with the header before the first."""
    return [f"{header}\n{rows(1)}\n".encode(), f"{rows(2)}\n".encode(), f"{rows(3)}\n".encode()]


@contextlib.contextmanager
def replaying_a_pipe(*options):
    """Gives the process, and a function that sends a piece and waits for one solution."""

    def solve(piece):
        process.stdin.write(piece)
        process.stdin.flush()
        assert select.select([process.stdout], [], [], 60)[0], "no solution came"
        return json.loads(process.stdout.readline())

    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "replay", "-", *options], **pipes) as process:
        try:
            yield process, solve
        finally:
            process.kill()


LIVE = {
    "log": [ORBITS + EPOCHS[0], EPOCHS[1], EPOCHS[2]],
    "receiver": [
        b"\x07torn" + nmea("GPTXT,hello") + rawx(100.0) + rawx(101.0)[:9],
        rawx(101.0)[9:],
        rawx(102.0),
    ],
    "rinex": re.findall(rb"(?s).*?> [^>]*", observations3(simulated("G")[0]).encode()),
    "android": pieces_of(
        android.HEADER, lambda k: f"{android.line(k)}\n{android.line(k, Svid=9)}\nFix,gps,1"
    ),
    "table": pieces_of("week,tow,sat,pseudorange_m", lambda k: f"2300,{k},G01,2.1e7\r\n2300,{k},G02,2.2e7\r"),
    "regression": pieces_of("A title\nx;y\nm;m", lambda k: f"{k};2,5\n# a comment"),
}


@pytest.mark.parametrize("kind", LIVE)
def test_each_solution_comes_before_the_next_epoch_is_sent(kind):
    with replaying_a_pipe(*["--response", "y"] * (kind == "regression")) as (_, solve):
        for number, piece in enumerate(LIVE[kind], 1):
            assert solve(piece)["epoch"] == number


def test_a_source_that_pauses_within_an_epoch_is_not_trusted_again():
    with replaying_a_pipe() as (process, solve):
        solve(b"week,tow,sat,pseudorange_m\n2300,1,G01,2.1e7\n")
        process.stdin.write(b"2300,1,G02,2.2e7\n2300,2,G01,2.1e7\n")
        process.stdin.flush()
        time.sleep(0.5)
        errors = process.communicate(b"2300,2,G02,2.2e7\n")[1]
    assert b"paused within an epoch, before line 3" in errors and errors.count(b"a second epoch") == 1


def test_linear_rows_of_one_time_may_come_slowly():
    with replaying_a_pipe("--response", "y", "--time", "t") as (_, solve):
        assert solve(b"t,x,y\n1,1,1\n2,1,2\n")["x"] == pytest.approx([1])
        time.sleep(0.5)
        assert solve(b"2,1,6\n3,1,0\n")["x"] == pytest.approx([3])


def test_pauses_do_not_count_as_lines():
    with replaying_a_pipe("--response", "y") as (process, solve):
        solve(b"x,y\n1,1\n")
        solve(b"1,2\n")
        assert b"line 4: under 'y', 'two' is not a number" in process.communicate(b"1,two\n")[1]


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
