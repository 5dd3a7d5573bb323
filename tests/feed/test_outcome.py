"""What `feed` says and how it exits when a real Mosquitto or a real service takes less than all."""

import json

import pytest

from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message
from tests.brokers import Collector, Mosquitto, Serve
from tests.service.scenes import FIRST, gnss, linear, settings, undisturbed, wait_for_states, wide_linear
from tests.support import run


def feed(broker, folder, payloads, *options, stream="a"):
    (log := folder / "input.jsonl").write_bytes(b"\n".join(payloads) + b"\n")
    return run("feed", log, "--stream", stream, "--broker", broker.url, "--speed", "max", *options)


def test_input_that_an_access_list_refuses_is_an_error_and_no_service_is_not(tmp_path):
    (acl := tmp_path / "acl").write_text("topic read lsq/#\ntopic write lsq/open/in\n")
    with Mosquitto(tmp_path, f"acl_file {acl}") as broker:
        refused = feed(broker, tmp_path, linear(5))
        unheard = feed(broker, tmp_path, linear(5), stream="open")
    assert refused.returncode == 1
    assert "refused all messages" in refused.stderr and "lsq/a/in: Not authorized" in refused.stderr
    assert (unheard.returncode, "no service answered" in unheard.stderr) == (0, True)


@pytest.mark.parametrize("retains", ["true", "false"])
def test_repeats_are_counted_and_a_stream_that_refuses_all_is_an_error(tmp_path, retains):
    with (
        Mosquitto(tmp_path, f"retain_available {retains}") as broker,
        Collector(broker.url) as client,
        Serve(broker.url),
    ):
        client.publish("lsq/other/in", FIRST)
        client.wait("lsq/other/state")
        first = feed(broker, tmp_path, linear(30))
        again = feed(broker, tmp_path, linear(30))
        other_kind = feed(broker, tmp_path, gnss(3, satellites=6))
    assert (first.returncode, "warning" in first.stderr) == (0, False)
    assert again.returncode == 0
    assert "8 epochs were dropped as duplicate" in again.stderr
    assert "22 epochs were dropped as late" in again.stderr
    assert other_kind.returncode == 1
    assert "the stream refused its input, and solved nothing: this is a linear stream" in other_kind.stderr


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_packet_limit_splits_the_orbits_and_costs_only_what_cannot_be_split(tmp_path, version):
    drive = [encode_message(message) for message, _ in simulate(Scenario(duration_s=30, systems="GREC"))]
    assert len(drive[0]) > 25_000
    rows = linear(3)
    large = json.dumps(json.loads(wide_linear(1500, 2)) | {"time": 1.5}).encode()
    options = settings(tmp_path, mqtt_version=version)
    with (
        Mosquitto(tmp_path, "max_packet_size 12000") as broker,
        Collector(broker.url) as client,
        Serve(broker.url, "--no-residuals"),
    ):
        done = feed(broker, tmp_path, drive, *options, stream="rover")
        assert (done.returncode, "refuse" in done.stderr) == (0, False), done.stderr
        assert wait_for_states(client, "rover", 30) == undisturbed("rover", drive)
        done = feed(broker, tmp_path, [*rows[:2], large, rows[2]], *options)
        assert done.returncode == 0
        assert "the broker refuses the epoch at time 1.5" in done.stderr
        assert wait_for_states(client, "a", 3) == undisturbed("a", rows)
