"""Base streams and shared corrections through a real Mosquitto."""

import datetime as dt
import itertools
import json
import random
import time

from recursive_lsq.config import Config
from recursive_lsq.feed.outgoing import RawPacker
from recursive_lsq.formats.channel import Channel
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.simulation import Scenario
from recursive_lsq.streams.bases import for_rovers
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from recursive_lsq.streams.messages.outputs import Solution
from tests.brokers import Collector, Mosquitto, Serve
from tests.service.rtcm_log import rtcm_epochs
from tests.service.scenes import recorded, settings, station, wait_for_event, wait_for_states
from tests.support import data, run

ROVERS = '[streams."rover*".gnss]\nbase = "mast"\n'


def a_second_late(rover, base):
    """The stream and the payload of each message, in the order of sending."""
    pairs = itertools.zip_longest(rover, [None, *base])
    return [each for own, late in pairs for each in (("rover", own), ("mast", late)) if each[1]]


def undisturbed_rover(script):
    config = Config({"gnss": {"base": "mast"}}).for_stream("rover")
    channels, outputs = {"rover": Channel("rover", config), "mast": Channel("mast")}, []
    channels["mast"].forward = lambda m: (passed := for_rovers(m, "mast")) and channels["rover"].share(passed)
    for name, payload in script:
        outputs += channels[name].raw(payload, time.time())
    return [encode_output(out) for out in outputs if isinstance(out, Solution) and out.stream == "rover"]


def assert_kills_change_nothing(folder, script, kills):
    """Return the rover's states, which must be those of an undisturbed run and of its recorded log."""
    draw, expected = random.Random(1), undisturbed_rover(script)
    moments = set(draw.sample(range(len(script)), kills))
    config = settings(folder, ROVERS, checkpoint_interval_s=0.2, residuals=False)
    options = *config, "--state-dir", folder / "state", "--record", folder / "logs"
    with Mosquitto(folder) as broker, Collector(broker.url) as client, Serve(broker.url, *options) as service:
        for index, (name, payload) in enumerate(script):
            client.publish(f"lsq/{name}/raw", payload)
            if index in moments:
                time.sleep(draw.uniform(0, 0.3))
                service.kill()
                service.start()
        assert wait_for_states(client, "rover", len(expected)) == expected
        assert service.stop() == 0
    (log,) = (folder / "logs").glob("rover.*")
    assert run("replay", log, "--stream", "rover", *config).stdout.encode().splitlines() == expected
    return [json.loads(state) for state in expected]


def test_kills_change_nothing_for_a_simulated_rover(tmp_path):
    script = a_second_late(rtcm_epochs(Scenario(duration_s=60, systems="G")), station(60))
    assert len(assert_kills_change_nothing(tmp_path, script, kills=2)) == 60
    bases = [message for message in recorded(tmp_path / "logs", "rover") if message["type"] == "base"]
    assert [base["station"]["name"] for base in bases] == ["mast"] * 60


def test_two_real_stations_are_fixed_with_the_base_a_second_late_and_ten_kills_change_nothing(tmp_path):
    def payloads(name):
        packer = RawPacker(None, live=False)
        return [each.payload for each in packer.feed(data("rtk-stromlo", name).read_bytes(), last=True)]

    script = a_second_late(payloads("week-rollover-STR17.rtcm3"), payloads("week-rollover-STR24.rtcm3"))
    states = assert_kills_change_nothing(tmp_path, script, kills=10)
    assert sum(state.get("fix") == "fixed" for state in states) >= 0.95 * 1125


def test_rovers_of_two_services_share_a_base_by_name_or_as_the_nearest(tmp_path, broker):
    config = settings(tmp_path, ROVERS + '[streams."van*".gnss]\nbase = "nearest"\n', residuals=False)
    drive = rtcm_epochs(Scenario(duration_s=14, systems="G"))
    rounds = zip(station(14, north_km=9), station(14), drive, strict=True)
    rovers = "van", "rover-1", "rover-2"
    with (
        Collector(broker.url) as client,
        Serve(broker.url, *config, *(f"--stream={name}" for name in ("far", "mast", "van", "rover-1"))),
        Serve(broker.url, *config, "--stream", "rover-2"),
    ):
        for number, (far, mast, own) in enumerate(rounds, 1):
            for name, payload in (("far", far), ("mast", mast), *((rover, own) for rover in rovers)):
                client.publish(f"lsq/{name}/raw", payload)
            last = [client.wait(f"lsq/{rover}/state", number)[-1] for rover in rovers]
        assert len(client.wait("lsq/mast/state", 14)) == 14  # only one service publishes it
    assert [(state["base"], state["fix"]) for state in last] == [("mast", "differential")] * 3
    assert last[1]["x"] == last[2]["x"]


def test_a_station_with_a_correction_stream_gives_what_replay_gives(tmp_path):
    """Once with all files fed to the stream, and once with the corrections on the topic for all streams."""
    names = "aira.obs.gz", "aira.nav.gz", "SSRA02IGS0.rtcm3", "antennas.atx.gz"
    files, antenna = [data("ppp-ssr-aira", name) for name in names], "TRM59800.00     SCIS"
    config = settings(tmp_path, f'[gnss]\nantenna = "{antenna}"\n', residuals=False)
    expected = run("replay", *files, "--stream", "aira", *config).stdout.encode().splitlines()
    assert len(expected) == 80
    with Mosquitto(tmp_path) as broker, Collector(broker.url) as client, Serve(broker.url, *config):
        done = run("feed", *files, "--stream", "aira", "--broker", broker.url, "--speed", "max", *config)
        assert done.returncode == 0, done.stderr
        assert wait_for_states(client, "aira", 80) == expected
        for message in open_inputs(files, antennas=[antenna]):
            name = "_corrections" if isinstance(message, CorrectionsMessage) else "shared"
            client.publish(f"lsq/{name}/in", encode_message(message), wait=False)
        shared = [json.loads(state) | {"stream": "aira"} for state in wait_for_states(client, "shared", 80)]
    assert shared == [json.loads(line) for line in expected]
    assert shared[-1]["fix"] == "precise"


def test_a_raw_correction_stream_that_is_fed_once_reaches_every_stream(tmp_path):
    recording = tmp_path / "ssr.rtcm3"
    recording.write_bytes(data("ppp-ssr-aira", "SSRA02IGS0.rtcm3").read_bytes()[:20_000])
    decoded = RawDecoder(dt.date(2026, 5, 22)).feed(recording.read_bytes())
    expected = [json.loads(encode_message(message)) for message in decoded]
    assert expected and {message["type"] for message in expected} == {"corrections"}
    logs, options = tmp_path / "logs", ("--raw", "--date", "2026-05-22", "--speed", "max")
    with Mosquitto(tmp_path) as broker, Collector(broker.url) as client, Serve(broker.url, "--record", logs):
        for name in "ab":
            client.publish(f"lsq/{name}/in", {"type": "ephemeris"})
        done = run("feed", recording, "--stream", "_corrections", "--broker", broker.url, *options)
        assert done.returncode == 0, done.stderr
        for name in "ab":
            client.publish(f"lsq/{name}/command", b"reset")
            wait_for_event(client, name, "reset")
            assert recorded(logs, name)[1:-1] == expected
