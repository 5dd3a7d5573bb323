"""`serve` as its users meet it."""

import asyncio
import json
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from recursive_lsq.service.mqtt.broker import embedded_broker
from recursive_lsq.service.server import Service
from recursive_lsq.simulation import Scenario
from recursive_lsq.streams.service_config import ServiceConfig
from tests.brokers import DEADLINE_S, Collector, Mosquitto, Serve, wait_until
from tests.service.rtcm_log import rtcm_epochs
from tests.service.scenes import (
    FIRST,
    gnss,
    http_get,
    linear,
    metric,
    rtcm,
    settings,
    undisturbed,
    wait_for_event,
    wait_for_states,
    wait_for_status,
    wide_linear,
)
from tests.support import ROOT, free_port, program, run


def test_the_worked_example_through_mosquitto_pub(tmp_path):
    second = FIRST | {"time": 2, "y": [10.1, 9.8]}
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url, "lsq/#") as client,
        Serve(broker.url) as service,
    ):
        # Each takes another way in: with MQTT 5 properties, at QoS 0, at QoS 2 and at QoS 1.
        ways = (["-V", "5", "-D", "publish", "content-type", "json"], ["-q", "0"], ["-q", "2"], [])
        for message, way in zip((json.dumps(FIRST), "{", *[json.dumps(second)] * 2), ways, strict=True):
            publish = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
            subprocess.run([*publish, *way, "-t", "lsq/demo/in", "-m", message], check=True)
        assert "truncated" in wait_for_event(client, "demo", "refused")["message"]
        wait_for_event(client, "demo", "duplicate")
        assert len(client.wait("lsq/demo/residuals", 2)[1]["observations"]) == 2
        with Collector(broker.url) as latecomer:
            (state,) = latecomer.wait("lsq/demo/state")
        assert service.stop() == 0
    assert (state["stream"], state["epoch"], state["status"], state["redundancy"]) == ("demo", 2, "ok", 3)
    assert [*state["x"], *state["covariance"][0], state["wrss"]] == pytest.approx([10.0, 2.5e-5, 1000.0])
    assert state["test"] == {
        "statistic": pytest.approx(550.0),
        "dof": 2,
        "critical": pytest.approx(13.8, abs=0.05),
        "passed": False,
    }


def test_the_embedded_broker_with_shared_orbits_metrics_nmea_and_json_logs():
    ports = broker, metrics, nmea = free_port(), free_port(), free_port()
    options = (
        "--embedded-port",
        broker,
        "--metrics-port",
        metrics,
        "--nmea-port",
        nmea,
        "--log-format",
        "json",
    )
    orbits, *epochs = gnss(10)
    with (
        Serve(None, *options, "--prefix", "site/lsq") as service,
        Collector(f"mqtt://127.0.0.1:{broker}", "site/lsq/+/state", "site/lsq/+/events") as client,
        socket.create_connection(("127.0.0.1", nmea), timeout=DEADLINE_S) as plotter,
    ):
        sockets = psutil.Process(service.process.pid).net_connections()
        assert {tuple(s.laddr) for s in sockets if s.status == "LISTEN"} == {("127.0.0.1", p) for p in ports}
        client.publish("site/lsq/_ephemeris", orbits)
        for payload in [b"\x1b[31m", *epochs]:
            client.publish("site/lsq/rover/in", payload)
        client.wait("site/lsq/rover/state", len(epochs))
        assert client.payloads("site/lsq/rover/state") == undisturbed("rover", [orbits, *epochs])
        assert not [topic for topic, _ in client.messages if "_service" in topic]
        assert plotter.recv(1) == b"$"

        assert http_get(metrics, "/health") == (200, '{"healthy": true, "problems": []}')
        assert (
            metric(metrics, "lsq_epochs_total") == metric(metrics, "lsq_latency_seconds_count") == len(epochs)
        )
        assert metric(metrics, 'lsq_events_total{kind="refused"}') == 1
        assert service.stop(signal.SIGINT) == 0
        entries = [json.loads(line) for line in service.log.splitlines()]
    assert [(e["level"], e["stream"]) for e in entries if e.get("kind") == "refused"] == [
        ("warning", "rover")
    ]


def test_it_starts_before_its_broker_and_says_goodbye_or_leaves_a_will(tmp_path):
    port = free_port()
    with Mosquitto(tmp_path) as broker:
        broker.stop()
        with Serve(broker.url, "--id", "one", "--metrics-port", port, wait=False) as service:
            service.wait_for_log("no broker at")
            status, text = http_get(port, "/health")
            assert (status, "no broker" in text) == (503, True)
            broker.start()
            with Collector(broker.url) as client:
                wait_for_status(client, "one", lambda status: status["status"] == "online")
                client.publish("lsq/a/in", FIRST)
                client.wait("lsq/a/state")
                assert service.stop() == 0
                goodbye = wait_for_status(client, "one", lambda status: status["status"] == "offline")
                assert goodbye["counters"]["epochs"] == 1

                service.start()
                wait_for_status(client, "one", lambda status: status["status"] == "online")
                service.kill()
                wait_for_status(client, "one", lambda status: status["status"] == "offline")


def test_a_burst_beyond_a_default_mosquittos_queue_is_not_dropped_also_in_a_resumed_session(tmp_path):
    sent, port = linear(1500), free_port()
    options = ("--state-dir", tmp_path / "state", *settings(tmp_path, metrics_port=port))
    with (
        Mosquitto(tmp_path, settings="") as broker,
        Collector(broker.url, "none") as client,
        Serve(broker.url, *options) as service,
    ):
        service.stop()
        service.start()
        service.process.send_signal(signal.SIGSTOP)
        for payload in sent:
            client.publish("lsq/a/in", payload, wait=payload is sent[-1])
        service.process.send_signal(signal.SIGCONT)
        wait_until(lambda: metric(port, "lsq_epochs_total") == len(sent))


async def test_the_service_runs_inside_another_programs_loop_and_falls_back_to_mqtt_3():
    def exchange(url):
        with Collector(url) as client:
            for payload in linear(50):
                client.publish("lsq/a/in", payload, wait=False)
            return wait_for_states(client, "a", 50)

    async with embedded_broker() as url, Service(ServiceConfig(broker=url)):
        assert await asyncio.to_thread(exchange, url) == undisturbed("a", linear(50))


def test_the_largest_messages_let_another_stream_and_the_health_check_pass(tmp_path):
    port, drive = free_port(), b"".join(rtcm_epochs(Scenario(duration_s=1500, systems="G", satellites=6)))
    options = "--no-residuals", *settings(tmp_path, "[linear]\nexclude = true\n", metrics_port=port)
    with Mosquitto(tmp_path) as broker, Collector(broker.url) as client, Serve(broker.url, *options):
        client.publish("lsq/wide/in", wide_linear(500, 256, outliers=50))
        client.publish("lsq/loud/raw", drive)
        client.publish("lsq/quiet/in", FIRST)
        client.wait("lsq/quiet/state")
        assert http_get(port, "/health")[0] == 200
        client.wait("lsq/loud/state", 1500)
        assert len(client.wait("lsq/wide/state")[0]["excluded"]) > 40
    topics = [topic for topic, _ in client.messages]
    before = topics[: topics.index("lsq/quiet/state")]
    assert "lsq/wide/state" not in before and before.count("lsq/loud/state") < 1500


def test_no_kernel_is_left_to_compile_after_the_rehearsal():
    script = """
import sys
from numba.core.dispatcher import Dispatcher
from recursive_lsq.formats.channel import Channel
from recursive_lsq.service.engine.warm_up import rehearse

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("recursive_lsq")]
    kernels = [each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

rehearse()
before = loaded()
assert before
for path in ("drive", "static", "low-orbit", "linear"):
    channel = Channel(path, residuals=True)
    for line in open(f"replay_data/{path}.jsonl", "rb"):
        channel.message(line)
channel = Channel("raw", residuals=True)
channel.raw(sys.stdin.buffer.read())
assert loaded() == before, [name for name, _ in loaded() - before]
"""
    done = subprocess.run(
        [sys.executable, "-c", script], input=b"".join(rtcm(2)), cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--broker", "http://user:secret@127.0.0.1"], "mqtt://HOST:PORT"),
        (["--prefix", "$share/group/lsq"], "shared subscription"),
        (["--stream", "a/b"], "stream name"),
        (["--id", "a/b"], "id"),
        (["--state-dir", __file__], "state folder"),
    ],
)
def test_bad_options_are_refused_with_their_cause(arguments, cause):
    done = run("serve", "--broker", f"mqtt://127.0.0.1:{free_port()}", *arguments)
    assert done.returncode == 1
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert "secret" not in done.stderr


def test_a_taken_port_names_the_remedy():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("serve", "--embedded-port", taken.getsockname()[1])
    assert (done.returncode, "--broker mqtt://127.0.0.1" in done.stderr) == (1, True)
