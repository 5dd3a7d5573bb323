import asyncio
import base64
import json
import re
import signal
import socket
from xml.etree import ElementTree

import pytest

from recursive_lsq.simulation import Scenario
from tests.brokers import DEADLINE_S, Collector, Mosquitto, _Process, wait_until
from tests.dashboard.running import fetch
from tests.feed.sources.casters import V2, server
from tests.formats.raw.frames import rawx
from tests.service.rtcm_log import rtcm_epochs
from tests.service.scenes import station
from tests.support import COMMAND, ROOT, free_port, run

DRIVE = ROOT / "replay_data" / "drive.jsonl"


@pytest.fixture
def own_ports(tmp_path):
    (tmp_path / "ports.toml").write_text(f"[service]\nembedded_port = {free_port()}\n")
    return "--config", tmp_path / "ports.toml"


def shown(live):
    """The stream as the dashboard at the printed address has it."""
    address = live.check_running() and re.search(r"Dashboard: (http://\S+/)#stream=rover", live.log)
    return (address and json.loads(fetch(address[1] + "api/stream?name=rover"))["stream"]) or {"epoch": 0}


async def paced(writer, epochs):
    for epoch in epochs:
        writer.write(epoch)
        await asyncio.sleep(0.05)


def test_a_recording_gives_replays_file_and_the_page_stays_up_on_a_free_port(tmp_path, own_ports):
    outs = "--out", tmp_path / "live.jsonl", "--out", tmp_path / "live.html"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [*COMMAND, "live", DRIVE, "--speed", "max", "--port", taken.getsockname()[1], *outs]
        with _Process([*command, *own_ports]) as live:
            wait_until(lambda: live.check_running() and "the source has ended" in live.log, "the end")
            assert (tmp_path / "live.jsonl").read_text() == run("replay", DRIVE, "--stream", "rover").stdout
            assert '"files":["drive.jsonl"]' in (tmp_path / "live.html").read_text(encoding="utf-8")
            wait_until(lambda: shown(live)["epoch"] == 300, "the last epoch on the page")
            assert live.stop(signal.SIGINT) == 0
            assert "Traceback" not in live.log


def test_a_receiver_through_another_broker_until_a_signal_completes_the_files(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as receiver, Mosquitto(tmp_path) as broker:
        receiver.settimeout(DEADLINE_S)
        source = f"tcp://127.0.0.1:{receiver.getsockname()[1]}"
        outs = "--out", tmp_path / "a.jsonl", "--out", tmp_path / "a.gpx"
        command = [*COMMAND, "live", source, "--broker", broker.url, "--port", 0, *outs]
        with (
            Collector(broker.url, "lsq/#") as client,
            _Process(command) as live,
            receiver.accept()[0] as link,
        ):
            link.sendall(rawx(100.0) + rawx(101.0))
            client.wait("lsq/rover/state", 2)
            wait_until(lambda: shown(live)["epoch"] == 2, "the epochs on the page")
            assert len((tmp_path / "a.jsonl").read_text().splitlines()) == 2
            assert "epoch 1: waiting: " in live.log
            assert live.stop() == 0
    assert ElementTree.parse(tmp_path / "a.gpx").getroot().tag.endswith("gpx")


async def test_a_receiver_with_a_casters_base_shows_its_corrected_fix(tmp_path, own_ports):
    rover, base = rtcm_epochs(Scenario(duration_s=60, systems="G")), station(60)
    told, requests = asyncio.Event(), []

    async def receiver(reader, writer):
        writer.write(b"".join(rover[:3]))
        await told.wait()
        await paced(writer, rover[3:])
        await reader.read()

    async def caster(reader, writer):
        requests.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(V2 + b"\r\n")
        requests.append(await reader.readline())
        told.set()
        await paced(writer, base[3:])
        await reader.read()

    async with server(receiver) as own, server(caster) as network:
        sources = f"tcp://{own}", "--base", f"ntrip://me:secret@{network}/VRS"
        with _Process([*COMMAND, "live", *sources, "--port", 0, *own_ports]) as live:
            await asyncio.to_thread(wait_until, lambda: shown(live).get("base") == "VRS", "the base")
            await asyncio.to_thread(wait_until, lambda: "fix is differential" in live.log, "the fix")
            assert await asyncio.to_thread(live.stop) == 0
            assert "secret" not in live.log and "Traceback" not in live.log
    assert b"Basic " + base64.b64encode(b"me:secret") in requests[0]
    assert re.match(rb"\$G.GGA,[\d.]+,5[12]\d\d\.\d+,N,", requests[1])


def test_with_once_it_ends_with_its_source(tmp_path, own_ports):
    log = (ROOT / "replay_data" / "linear.jsonl").read_text()
    options = "--once", "--port", 0, "--out", tmp_path / "a.csv", *own_ports
    done = run("live", "-", *options, input=log, timeout=4 * DEADLINE_S)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "a.csv").read_text().count("\n") == 1 + log.count("\n")


def test_a_bad_source_or_output_is_refused_before_anything_is_overwritten(tmp_path, own_ports):
    earlier = tmp_path / "a.jsonl"
    earlier.write_text("kept")
    for source, cause in ((tmp_path / "absent", "no such file"), (earlier, "would be overwritten")):
        done = run("live", source, "--out", earlier, "--port", 0, *own_ports, timeout=DEADLINE_S)
        assert (done.returncode, cause in done.stderr, earlier.read_text()) == (1, True, "kept")
