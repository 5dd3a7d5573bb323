"""`feed ROVER --base SOURCE`, with a real Mosquitto, a real service and a caster on loopback."""

import asyncio
import contextlib
import json

import pynmeagps
import pytest

from recursive_lsq.config import Config
from recursive_lsq.feed.run import Feed
from recursive_lsq.simulation import Scenario
from tests.brokers import Collector, Mosquitto, Serve, wait_until
from tests.feed.sources.casters import V2, server
from tests.service.rtcm_log import rtcm_epochs
from tests.service.scenes import station, wait_for_states
from tests.support import run

EPOCHS = 12
TOW = 302400


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as mosquitto, Serve(mosquitto.url):
        yield mosquitto


@pytest.fixture(scope="module")
def rover():
    return rtcm_epochs(Scenario(duration_s=EPOCHS, systems="G"))


@pytest.mark.parametrize("raw", [[], ["--raw"]], ids=["json", "raw"])
def test_a_bases_file_goes_among_the_rovers_epochs_as_in_replay(broker, rover, tmp_path, raw):
    name = "files" + "".join(raw)
    (tmp_path / "rover.rtcm").write_bytes(b"".join(rover))
    (tmp_path / "mast.rtcm").write_bytes(b"".join(station(EPOCHS)))
    files = tmp_path / "rover.rtcm", "--base", tmp_path / "mast.rtcm", "--stream", name
    with Collector(broker.url, f"lsq/{name}/+") as client:
        done = run("feed", *files, "--broker", broker.url, "--speed", "max", *raw)
        assert done.returncode == 0, done.stderr
        states = wait_for_states(client, name, EPOCHS)
    bases = [message for message in client.received(f"lsq/{name}/in") if message["type"] == "base"]
    assert [(base["tow"] - TOW, base["station"]["name"]) for base in bases] == [
        (second, "mast.rtcm") for second in range(EPOCHS)
    ]
    assert states == run("replay", *files).stdout.encode().splitlines()


async def test_a_network_caster_is_told_the_rovers_own_position_and_its_epochs_join_the_stream(broker, rover):
    sentences, based = [], asyncio.Event()

    async def receiver(_, writer):
        writer.write(b"".join(rover[:-1]))
        await based.wait()
        writer.write(rover[-1])

    async def network(reader, writer):
        assert b"GGA" not in await reader.readuntil(b"\r\n\r\n")
        writer.write(V2 + b"\r\n")
        sentences.append(await reader.readline())
        writer.write(b"".join(station(3)))
        await reader.read()

    def bases():
        return [message for message in client.received("lsq/live/in") if message["type"] == "base"]

    async with contextlib.AsyncExitStack() as stack:
        client = stack.enter_context(Collector(broker.url, "lsq/live/+"))
        source = f"tcp://{await stack.enter_async_context(server(receiver))}"
        base = f"ntrip://{await stack.enter_async_context(server(network))}/VRS"
        feed = stack.enter_context(
            Feed([source], "live", Config(), print, base=[base], broker=broker.url, once=True)
        )
        running = asyncio.create_task(feed.run())
        await asyncio.to_thread(wait_until, lambda: len(bases()) == 3)
        based.set()
        await running  # the rover's end is the feed's, though the base is still connected
        states = await asyncio.to_thread(wait_for_states, client, "live", EPOCHS)
    gga = pynmeagps.NMEAReader.parse(sentences[0])
    solved = [pytest.approx((s.get("lat_deg"), s.get("lon_deg")), abs=1e-6) for s in map(json.loads, states)]
    assert (gga.lat, gga.lon) in solved
    assert {base["station"]["name"] for base in bases()} == {"VRS"}
    assert bases()[0]["station"]["position_m"]
