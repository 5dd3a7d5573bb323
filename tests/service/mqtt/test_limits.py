"""Brokers with a packet limit, or without retained messages."""

import asyncio

import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.limits import MAX_HANG_UPS, BrokerLimits, Publication
from recursive_lsq.service.server import Service
from recursive_lsq.streams.service_config import ServiceConfig
from tests.brokers import Collector, Mosquitto, Serve
from tests.service.scenes import (
    linear,
    settings,
    undisturbed,
    wait_for_event,
    wait_for_states,
    wait_for_status,
)
from tests.support import free_port

WIDE = {"type": "linear", "A": [[1] * 40], "y": [1], "prior": {"x": [0] * 40, "variances": [1] * 40}}


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_an_oversize_solution_is_named_and_stops_no_other_on_a_broker_that_retains_nothing(tmp_path, version):
    options = "--state-dir", tmp_path / "state", *settings(tmp_path, id="one", mqtt_version=version)
    sent = linear(10)
    with (
        Mosquitto(tmp_path, "max_packet_size 4000\nretain_available false") as broker,
        Collector(broker.url) as client,
        Serve(broker.url, *options) as service,
    ):
        wait_for_status(client, "one", lambda status: status["status"] == "online")
        for payload in sent:
            client.publish("lsq/wide/in", WIDE)
            client.publish("lsq/a/in", payload)
        assert (
            "bytes on lsq/wide/state: larger than" in wait_for_event(client, "wide", "unpublished")["message"]
        )
        service.wait_for_log("bytes on lsq/wide/state")
        assert wait_for_states(client, "a", 10) == undisturbed("a", sent)
        service.kill()
        wait_for_status(client, "one", lambda status: status["status"] == "offline")


def test_under_mqtt_3_an_oversize_solution_stops_nothing_after_a_restart_either(tmp_path):
    options = "--state-dir", tmp_path / "state", *settings(tmp_path, mqtt_version="3.1.1")
    with (
        Mosquitto(tmp_path, "max_packet_size 4000") as broker,
        Collector(broker.url) as client,
        Serve(broker.url, *options) as service,
    ):
        client.publish("lsq/wide/in", WIDE)
        service.wait_for_log("the connection was lost")
        service.kill()
        for payload in linear(20):
            client.publish("lsq/wide/in", WIDE)
            client.publish("lsq/a/in", payload)
        service.start()
        assert wait_for_states(client, "a", 20) == undisturbed("a", linear(20))
        with Collector(broker.url) as latecomer:
            latecomer.wait("lsq/a/state")  # the hang-ups were not blamed on retaining


def test_only_a_message_that_ends_several_connections_alone_is_given_up():
    limits, large = BrokerLimits(), Publication("a", bytes(5000), False)
    for _ in range(2 * MAX_HANG_UPS):
        limits.note_hang_up([large, large])
    for _ in range(2):
        for _ in range(MAX_HANG_UPS - 1):
            limits.note_hang_up([large])
        assert not limits.is_hopeless(large)
        limits.note_answer(large, accepted=True)
    for _ in range(MAX_HANG_UPS):
        limits.note_hang_up([large])
    assert limits.is_hopeless(large)
    assert limits.max_packet_bytes > large.packet_bytes  # the broker has taken that size before


def test_a_loop_that_cannot_watch_sockets_is_refused_with_the_remedy(monkeypatch):
    """The loop that Windows starts by default is of that kind."""
    monkeypatch.setattr("recursive_lsq.service.mqtt.link.BaseProactorEventLoop", asyncio.BaseEventLoop)
    with pytest.raises(InputError, match="SelectorEventLoop"):
        asyncio.run(Service(ServiceConfig(broker=f"mqtt://127.0.0.1:{free_port()}")).run())
