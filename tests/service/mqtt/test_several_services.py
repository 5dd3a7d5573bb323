"""Several services on one broker."""

import json

import pytest

from recursive_lsq.service.mqtt.peers import Peers
from recursive_lsq.service.mqtt.status import ServiceStatus
from tests.brokers import Collector, Mosquitto, Serve
from tests.service.scenes import (
    FIRST,
    http_get,
    linear,
    undisturbed,
    wait_for_event,
    wait_for_states,
    wait_for_status,
)
from tests.support import free_port


def test_services_share_the_streams_and_one_moves_with_its_checkpoint(tmp_path):
    sent = linear(20, timed=False)

    def serve(name, *streams):
        patterns = [part for stream in streams for part in ("--stream", stream)]
        return Serve(broker.url, "--id", name, "--state-dir", tmp_path / name, *patterns)

    def send(payloads):
        for name in ("bus-1", "tram", "ferry", "nobody"):
            for payload in payloads:
                client.publish(f"lsq/{name}/in", payload)

    with Mosquitto(tmp_path) as broker, Collector(broker.url) as client:
        with serve("east", "bus-*") as east, serve("west", "tram", "ferry") as west:
            send(sent[:10])
            for name in ("bus-1", "tram", "ferry"):
                wait_for_states(client, name, 10)
            assert (east.stop(), west.stop()) == (0, 0)
        (tmp_path / "west/streams/tram.checkpoint").rename(tmp_path / "east/streams/tram.checkpoint")
        with serve("east", "bus-1", "tram") as east, serve("west", "f*") as west:
            send(sent[10:])
            for name in ("bus-1", "tram", "ferry"):
                wait_for_states(client, name, 20)
            assert (east.stop(), west.stop()) == (0, 0)
            assert "conflict" not in east.log + west.log
        client.publish("lsq/fence/state", b"{}")
        client.wait("lsq/fence/state")
        for name in ("bus-1", "tram", "ferry"):
            assert client.payloads(f"lsq/{name}/state") == undisturbed(name, sent)
        assert not client.payloads("lsq/nobody/state")


def test_two_services_that_claim_one_stream_both_report_it_until_one_leaves(tmp_path):
    port = free_port()
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url) as client,
        Serve(broker.url, "--id", "old", "--metrics-port", port) as old,
    ):
        client.publish("lsq/bus-1/in", FIRST)
        client.wait("lsq/bus-1/state")
        with Serve(broker.url, "--id", "new", "--stream", "bus-*") as new:
            assert "old and new both claim bus-1" in wait_for_event(client, "bus-1", "conflict")["message"]
            for service, name, rival in [(old, "old", "new"), (new, "new", "old")]:
                service.wait_for_log("both claim bus-")
                wait_for_event(client, f"_service/{name}", "conflict")
                wait_for_status(client, name, lambda status, rival=rival: status["conflicts"] == [rival])
            status = wait_for_status(client, "old", lambda status: status["disputed"] == ["bus-1"])
            assert http_get(port, "/health") == (
                503,
                json.dumps({"healthy": False, "problems": status["problems"]}),
            )
        wait_for_status(client, "old", lambda status: status["conflicts"] == status["problems"] == [])
        assert http_get(port, "/health")[0] == 200


def test_two_processes_with_one_id_report_it(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Collector(broker.url) as client,
        Serve(broker.url, "--id", "twin"),
        Serve(broker.url, "--id", "twin"),
    ):
        assert "also has the id twin" in wait_for_event(client, "_service/twin", "conflict")["message"]


@pytest.mark.parametrize(
    ("ours", "theirs", "streams", "claimed"),
    [
        (["a", "b"], ["b", "c"], [], ["b"]),
        (["a*"], ["ab", "c"], [], ["ab"]),
        (["*"], ["*"], [], ["*"]),
        (["a*"], ["*"], [], ["a*"]),
        (["a*"], ["*b"], ["ab", "ac"], ["ab"]),
        (["a*"], ["b*"], ["ab"], None),
        (["*"], [], ["a"], None),
    ],
)
def test_what_two_services_both_claim(ours, theirs, streams, claimed):
    peers = Peers(ours)
    peers.hear(ServiceStatus(id="peer", status="online", streams=theirs))
    assert peers.conflicts(streams).get("peer") == claimed
