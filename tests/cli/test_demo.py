import contextlib
import json
import os
import pty
import re
import signal
import socket
import subprocess
import threading

import pytest

from recursive_lsq.cli.demo.drive import Drive, Scoreboard
from recursive_lsq.streams.messages.outputs import Event
from tests.brokers import DEADLINE_S, wait_until
from tests.dashboard.made_up import gnss_solution
from tests.dashboard.running import fetch
from tests.support import COMMAND, run


@contextlib.contextmanager
def demo(*arguments, terminal=False):
    """Yields the process and a function that gives all that it has printed."""
    reading, writing = pty.openpty() if terminal else os.pipe()
    environment = {
        "TERM": "xterm",
        "COLUMNS": "100",
        "LINES": "30",
        "PYTHONIOENCODING": "utf-8" if terminal else "ascii",
    }
    command = [*COMMAND, "demo", *map(str, arguments)]
    process = subprocess.Popen(
        command, stdout=writing, stderr=writing, env=os.environ | environment, process_group=0
    )
    os.close(writing)
    chunks = []

    def read():
        with contextlib.suppress(OSError):  # how a terminal says that its other end has closed
            chunks.extend(iter(lambda: os.read(reading, 1 << 16), b""))

    def printed():
        if process.poll() is not None:
            reader.join()
        return b"".join(chunks).decode(errors="replace")

    reader = threading.Thread(target=read)
    reader.start()
    try:
        yield process, printed
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # with the second compiler of a first start
        process.wait()
        print(printed()[-3000:])
        os.close(reading)


def test_unattended_it_catches_every_fault_and_ends_though_its_port_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with demo("--port", port) as (process, printed):
            assert process.wait(DEADLINE_S) == 0
            text = printed()
    assert int(re.search(r"Dashboard: http://127.0.0.1:(\d+)/", text)[1]) != port
    faulty, excluded = re.search(
        r"epoch +9  INJECTED .* of (\w+)\nepoch +9  CAUGHT .*excluded (.*)", text
    ).groups()
    assert f"{faulty} 1C pseudorange" in excluded
    assert "Summary: 100 epochs; 5 of 5 injected faults caught." in text
    assert re.search(r"(?s)FIX +single.*FIX +fixed.*FIX +single: the base's data are too old", text)
    assert "\x1b" not in text
    assert "Traceback" not in text


@pytest.mark.parametrize(("how", "terminal"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
def test_it_serves_the_dashboard_until_a_signal(how, terminal):
    with demo("--port", 0, "--duration", 600, terminal=terminal) as (process, printed):
        wait_until(lambda: "excluded G" in printed() or process.poll() is not None, "the first catch")
        url = re.search(r"Dashboard: (http://\S+/)", printed())[1]
        assert b"<title>recursive-lsq</title>" in fetch(url)
        wait_until(lambda: json.loads(fetch(url + "api/stream?name=demo"))["stream"], "the drive on the page")
        process.send_signal(how)
        assert process.wait(DEADLINE_S) == 0
        text = printed()
    assert ("╭" in text) == terminal
    assert "injected faults caught" in text
    assert "Traceback" not in text


def test_a_first_start_gives_the_address_before_it_compiles_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with demo("--port", 0) as (process, printed):
        wait_until(lambda: "Compiling" in printed() or process.poll() is not None, "the compiler")
        url = re.search(r"(?s)Dashboard: (http://\S+/).*Compiling", printed())[1]
        assert json.loads(fetch(url + "api/fleet"))["health"]["preparing"]
        process.send_signal(signal.SIGINT)
        assert process.wait(DEADLINE_S) == 0
        assert "Traceback" not in printed()


def test_a_fault_that_the_service_overlooks_is_reported_as_missed():
    scoreboard = Scoreboard()
    innocent = ["R99 1C pseudorange"]
    truths = [truth for _, truth in Drive(duration_s=4).messages if truth]
    for epoch, truth in enumerate(truths, 1):
        scoreboard.sent(truth)
        scoreboard.solved(gnss_solution(epoch, excluded=innocent))
        scoreboard.happened(
            Event(stream="demo", epoch=epoch, kind="outlier", message="x", observations=innocent)
        )
    assert [(each.epoch, each.answer, each.missed) for each in scoreboard.injected] == [(9, None, True)]


@pytest.mark.parametrize("duration", ["0", "nan", "1e9"])
def test_a_bad_duration_is_refused(duration):
    result = run("demo", "--duration", duration)
    assert (result.returncode, "at most 3600 seconds" in result.stderr) == (1, True)
