"""Crashes, broker restarts and damaged files, with real processes and a real Mosquitto."""

import json
import random
import time

import psutil
import pytest

from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.linear.config import LinearConfig
from tests.brokers import Collector, Mosquitto, Serve, wait_until
from tests.service.scenes import (
    FIRST,
    Relay,
    distinct_states,
    gnss,
    http_get,
    linear,
    metric,
    rtcm,
    settings,
    undisturbed,
    wait_for_event,
    wait_for_states,
)
from tests.support import free_port, run

COUNT = 400  # messages a stream


@pytest.fixture(scope="module")
def fleet():
    """For each stream: its topic's last level, its payloads and the states of an undisturbed run."""
    streams = {
        "timed": ("in", linear(COUNT)),
        "untimed": ("in", linear(COUNT, timed=False)),
        "constant": ("in", [b'{"type":"linear","A":[[1]],"y":[1]}'] * COUNT),
        "rover": ("in", gnss(COUNT - 10)),
        "base": ("raw", rtcm(COUNT)),
    }
    fleet = {name: (leaf, sent, undisturbed(name, sent, leaf)) for name, (leaf, sent) in streams.items()}
    assert all(json.loads(states[-1])["x"] for _, _, states in fleet.values())
    return fleet


def feed(client, fleet, start, end, pause_s=0.0):
    for index in range(start, end):
        for name, (leaf, payloads, _) in fleet.items():
            if index < len(payloads):
                client.publish(f"lsq/{name}/{leaf}", payloads[index], wait=False)
        time.sleep(pause_s)


def assert_undisturbed(client, fleet):
    for name, (_, _, states) in fleet.items():
        wait_until(lambda n=name, s=states: s[-1] in distinct_states(client, n), f"the last state of {name}")
        assert distinct_states(client, name) == states


def test_twenty_kills_give_the_solutions_of_an_undisturbed_run_and_so_do_the_recorded_logs(tmp_path, fleet):
    draw = random.Random(4)
    options = settings(tmp_path, checkpoint_interval_s=0.05)
    options += ("--state-dir", tmp_path / "state", "--record", tmp_path / "logs")
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url) as client,
        Serve(broker.url, *options) as service,
    ):
        for kill in range(20):
            start, moment = 20 * kill, draw.randrange(20)
            feed(client, fleet, start, start + moment, pause_s=draw.choice([0, 0.002, 0.02]))
            time.sleep(draw.uniform(0, 0.05) if kill % 4 else draw.uniform(0, 1))
            service.kill()
            feed(client, fleet, start + moment, start + 20)
            service.start(wait=kill % 4 != 3)  # every fourth dies while it recovers
        assert_undisturbed(client, fleet)
        assert service.stop() == 0
        assert "Traceback" not in service.log
    for name in ("untimed", "rover", "base"):
        (log,) = (tmp_path / "logs").glob(f"{name}.*.jsonl")
        replayed = run("replay", log, "--stream", name)
        assert replayed.stdout.encode().splitlines() == fleet[name][2], replayed.stderr


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_five_restarts_of_the_broker_give_the_solutions_of_an_undisturbed_run(tmp_path, fleet, version):
    # The feed waits for each acknowledgement: a publisher's own repeat is a new message to a broker.
    options = settings(tmp_path, mqtt_version=version)
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url) as client,
        Serve(broker.url, "--state-dir", tmp_path / "state", *options) as service,
    ):
        for restart in range(5):
            feed(client, fleet, restart * COUNT // 5, (restart + 1) * COUNT // 5)
            client.publish("fence", b"")
            broker.restart()
            service.wait_for_log("online at", count=restart + 2)
            wait_until(lambda count=restart + 2: client.connections >= count)
        assert_undisturbed(client, fleet)
        assert f"(MQTT {version})" in service.log


@pytest.mark.parametrize("crash", [True, False])
def test_messages_whose_acknowledgements_were_lost_are_applied_once(tmp_path, fleet, crash):
    port = free_port()
    with (
        Mosquitto(tmp_path) as broker,
        Relay(broker.port) as relay,
        Collector(broker.url) as client,
        Serve(
            relay.url, "--state-dir", tmp_path / "state", *settings(tmp_path, metrics_port=port)
        ) as service,
    ):
        relay.deaf = True
        feed(client, fleet, 0, 100)
        wait_until(lambda: metric(port, "lsq_received_total") == 100 * len(fleet))
        if crash:
            service.kill()
            service.start()
        else:
            relay.cut()
        wait_until(lambda: metric(port, "lsq_redelivered_total") == 100 * len(fleet))
        feed(client, fleet, 100, COUNT)
        assert_undisturbed(client, fleet)


def test_solutions_unacknowledged_at_a_checkpoint_go_out_and_keep_the_config_that_made_them(tmp_path):
    sent, state = linear(30), tmp_path / "state"
    port = free_port()
    with Mosquitto(tmp_path) as broker, Relay(broker.port) as relay, Collector(broker.url) as client:
        with Serve(
            relay.url,
            "--state-dir",
            state,
            "--metrics-port",
            port,
            *settings(tmp_path, checkpoint_interval_s=0.05),
        ):
            relay.deaf = True
            for payload in sent[:20]:
                client.publish("lsq/a/in", payload)
            wait_until(lambda: metric(port, "lsq_epochs_total") == 20)
            checkpoint = state / "streams" / "a.checkpoint"
            wait_until(lambda: checkpoint.exists() and b'"epoch":20' in checkpoint.read_bytes())
        assert not client.payloads("lsq/a/state")
        with Serve(broker.url, "--state-dir", state, *settings(tmp_path, "[linear]\nforgetting = 0.5\n")):
            assert "linear.forgetting" in wait_for_event(client, "a", "config_changed")["message"]
            client.publish("lsq/a/in", sent[20])
            states = wait_for_states(client, "a", 21)
    assert states[:20] == undisturbed("a", sent[:20])
    forgetful = undisturbed("a", sent, config=StreamConfig(linear=LinearConfig(forgetting=0.5)))
    assert states[20] not in (undisturbed("a", sent)[20], forgetful[20])
    assert json.loads(states[20])["epoch"] == 21


def test_a_second_process_and_a_corrupt_checkpoint_are_refused_and_destroy_nothing(tmp_path):
    state = tmp_path / "state"
    with Mosquitto(tmp_path) as broker, Collector(broker.url) as client:
        command = ("serve", "--broker", broker.url, "--state-dir", state)
        with Serve(broker.url, "--state-dir", state) as service:
            client.publish("lsq/a/in", FIRST)
            client.wait("lsq/a/state")
            second = run(*command)
            assert second.returncode == 1
            assert f"in use by another process (pid {service.process.pid})" in second.stderr
            assert service.stop() == 0

            checkpoint = state / "streams" / "a.checkpoint"
            sound = checkpoint.read_bytes()
            checkpoint.write_bytes(sound[:-1] + bytes([sound[-1] ^ 1]))
            before = {path: path.read_bytes() for path in state.glob("*/*")}
            refused = run(*command)
            assert refused.returncode == 1
            assert f"{checkpoint} is corrupt" in refused.stderr
            assert "Traceback" not in refused.stderr
            assert {path: path.read_bytes() for path in state.glob("*/*")} == before

            checkpoint.write_bytes(sound)
            service.start()
            client.publish("lsq/a/in", FIRST | {"time": 2})
            assert [s["epoch"] for s in client.wait("lsq/a/state", 2)] == [1, 2]


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux")
def test_a_full_disk_leaves_input_with_the_broker_until_there_is_room(tmp_path):
    sent, port = linear(600, timed=False), free_port()
    options = settings(tmp_path, metrics_port=port, checkpoint_interval_s=3600)
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url) as client,
        Serve(broker.url, "--state-dir", tmp_path / "state", *options) as service,
    ):
        process = psutil.Process(service.process.pid)
        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (20_000, limits[1]))  # a write beyond it fails half done
        for payload in sent:
            client.publish("lsq/a/in", payload, wait=False)
        service.wait_for_log("cannot write the journal")
        wait_until(lambda: http_get(port, "/health")[0] == 503)
        assert len(distinct_states(client, "a")) < len(sent)

        process.rlimit(psutil.RLIMIT_FSIZE, limits)
        assert wait_for_states(client, "a", len(sent)) == undisturbed("a", sent)
        wait_until(lambda: http_get(port, "/health")[0] == 200)
