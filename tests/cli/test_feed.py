"""`feed`, a Mosquitto with its default limits and `serve`, against `replay`."""

import contextlib
import functools
import gzip
import json
import os
import signal
import socket
import subprocess
import tty

import pytest

from tests.brokers import DEADLINE_S, Collector, Mosquitto, Serve, wait_until
from tests.formats.raw.frames import DATE, HIROSHIMA, ROLLOVER, TOW, WALK, WEEK, msm
from tests.support import COMMAND, ROOT, case_files, data, free_port, program, run, score

DRIVE = ROOT / "replay_data" / "drive.jsonl"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with (
        Mosquitto(tmp_path_factory.mktemp("broker"), settings="") as mosquitto,
        Serve(mosquitto.url, "--no-residuals"),
    ):
        yield mosquitto


@functools.cache
def replayed(*files):
    done = run("replay", *files, "--stream", "same")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@contextlib.contextmanager
def solutions_of(broker, stream, expected):
    """On leaving, the stream must have given the expected solutions."""
    topic = f"lsq/{stream}/state"
    with Collector(broker.url, topic) as collector:
        yield collector
        wait_until(lambda: len(set(collector.payloads(topic))) >= len(expected), "the solutions")
    got = [json.loads(payload) | {"stream": "same"} for payload in dict.fromkeys(collector.payloads(topic))]
    assert got == expected


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def feeding(broker, stream, *arguments, **options):
    return running(*COMMAND, "feed", *arguments, "--stream", stream, "--broker", broker.url, **options)


def succeeds(process, data=None):
    said = process.communicate(data, DEADLINE_S)[1].decode()
    assert process.returncode == 0, said
    return said


@pytest.mark.parametrize(
    ("case", "limit_m"),
    [("rtcm-hiroshima", 3), ("rtcm-week-rollover", 3), ("ubx-walk", 8.6), ("android-static", 8)],
)
def test_receivers_recordings_replay_accurately(tmp_path, case, limit_m):
    done = run("replay", *case_files(case), "--out", tmp_path / "out.pos")
    assert done.returncode == 0, done.stderr
    assert score(case, tmp_path / "out.pos")["h95"] < limit_m


def test_a_stations_day_at_full_speed(broker):
    files = case_files("station-esbjerg")
    with (
        solutions_of(broker, "day", replayed(*files)),
        feeding(broker, "day", *files, "--speed", "max") as feed,
    ):
        assert "sent 2880 epochs" in succeeds(feed)


def test_rtcm_served_by_str2str(broker):
    port = free_port()
    command = [program("str2str"), "-out", f"tcpsvr://:{port}"]
    with (
        solutions_of(broker, "served", replayed(data(*HIROSHIMA))) as collector,
        running(*command, stdin=subprocess.PIPE) as str2str,
        feeding(broker, "served", f"tcp://127.0.0.1:{port}") as feed,
    ):
        # str2str drops what comes before its client, so first send filler until that gets through.
        os.set_blocking(feed.stderr.fileno(), False)
        wait_until(lambda: os.write(str2str.stdin.fileno(), b"\0") and b"receiving" in feed.stderr.readline())
        os.set_blocking(feed.stderr.fileno(), True)
        # It also drops a client that falls behind, so wait for each piece's epochs.
        recording = data(*HIROSHIMA).read_bytes()
        for count, start in enumerate(range(0, len(recording), 32768), 1):
            str2str.stdin.write(recording[start : start + 32768])
            str2str.stdin.flush()
            collector.wait("lsq/served/state", 10 * count)
        collector.wait("lsq/served/state", 60)
        feed.send_signal(signal.SIGTERM)
        assert "sent 60 epochs" in succeeds(feed)


def test_ubx_from_a_serial_port(broker, tmp_path):
    (recording := tmp_path / "walk.ubx").write_bytes(data(*WALK).read_bytes()[:400000])
    receiver, port = os.openpty()
    tty.setraw(port)
    with (
        os.fdopen(receiver, "wb") as line,
        os.fdopen(port, "rb"),
        solutions_of(broker, "serial", expected := replayed(recording)) as collector,
        feeding(broker, "serial", f"serial://{os.ttyname(port)}") as feed,
    ):
        os.set_blocking(feed.stderr.fileno(), False)
        wait_until(lambda: os.write(receiver, b"\0") and b"receiving" in feed.stderr.readline())
        line.write(recording.read_bytes())
        line.flush()
        collector.wait("lsq/serial/state", len(expected))


@pytest.mark.parametrize("raw", [[], ["--raw"]], ids=["json", "raw"])
def test_an_old_recording_from_a_socket_gets_the_given_date(broker, raw):
    stream = "dated" + "".join(raw)
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        Collector(broker.url, f"lsq/{stream}/state") as states,
    ):
        server.settimeout(DEADLINE_S)
        source = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with feeding(broker, stream, source, "--date", DATE, "--once", *raw) as feed:
            with server.accept()[0] as connection:
                connection.sendall(msm(1077, TOW * 1000) + msm(1077, TOW * 1000 + 1000, more=True))
            succeeds(feed)
        got = states.wait(f"lsq/{stream}/state", 2)
    assert [(each["week"], each["tow"]) for each in got] == [(WEEK, TOW), (WEEK, TOW + 1)]


def test_raw_bytes_across_the_week_rollover(broker):
    recording = data(*ROLLOVER)
    with (
        solutions_of(broker, "raw", replayed(recording)),
        feeding(broker, "raw", recording, "--raw", "--speed", "max") as feed,
    ):
        succeeds(feed)


@pytest.mark.parametrize("kind", ["rtcm", "log", "gzip"])
def test_standard_input(broker, kind):
    path = DRIVE if kind == "log" else data(*HIROSHIMA)
    content = gzip.compress(path.read_bytes()) if kind == "gzip" else path.read_bytes()
    with (
        solutions_of(broker, kind, replayed(path)) as collector,
        feeding(broker, kind, "-", "--speed", "max", stdin=subprocess.PIPE) as feed,
    ):
        feed.stdin.write(content[:-100])
        feed.stdin.flush()
        if kind != "gzip":
            collector.wait(f"lsq/{kind}/state", 50)  # while the pipe is still open
        succeeds(feed, content[-100:])


def test_a_broker_that_crashes_and_forgets_costs_no_epoch(tmp_path):
    expected = replayed(DRIVE)
    with Mosquitto(tmp_path, settings="") as broker, Serve(broker.url):
        with (
            Collector(broker.url, "lsq/crash/state") as states,
            feeding(broker, "crash", DRIVE, "--speed", 100) as feed,
        ):
            states.wait("lsq/crash/state", 20)
            broker.kill()
            broker.start()
            succeeds(feed)
        # The collector's own session was lost too; the last solution rests on every epoch before it.
        with Collector(broker.url, "lsq/crash/state") as states:
            wait_until(lambda: expected[-1] | {"stream": "crash"} in states.received("lsq/crash/state"))


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ([DRIVE, "--stream", "a", "--speed", "0"], "--speed 0"),
        ([DRIVE, "--stream", "a/b"], "stream name"),
        ([DRIVE, "--stream", "a", "--raw"], "not RTCM 3, UBX or SBF"),
        (["absent.ubx", "--stream", "a"], "absent.ubx: no such file"),
        (["ntrip:/me:secret@caster.example/A", "--stream", "a"], "URL is not understood"),
    ],
)
def test_bad_arguments_are_named(arguments, told):
    done = run("feed", *arguments, "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert told in done.stderr
    assert "Traceback" not in done.stderr
    assert "secret" not in done.stderr
