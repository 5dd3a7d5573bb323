"""What an operator is told, with a real Mosquitto."""

import datetime as dt
import json
import signal

import pytest

from recursive_lsq.formats.rtcm.orbits import date_frame
from recursive_lsq.gnss.core.time import GPS_EPOCH
from recursive_lsq.service.monitoring import stalls
from recursive_lsq.service.monitoring.stalls import StallWatch
from recursive_lsq.simulation import Scenario, simulate
from tests.brokers import Collector, Serve, wait_until
from tests.service.rtcm_log import ephemeris, msm7
from tests.service.scenes import (
    FIRST,
    gnss,
    http_get,
    linear,
    metric,
    settings,
    wait_for_event,
    wait_for_states,
    wait_for_status,
)
from tests.support import free_port


@pytest.fixture
def client(broker):
    with Collector(broker.url) as collector:
        yield collector


def test_a_stream_whose_time_goes_back_recovers_or_is_reported_until_a_reload_mends_it(
    tmp_path, broker, client
):
    port = free_port()
    with Serve(broker.url, *settings(tmp_path, id="one", metrics_port=port)) as service:
        for line in ('lsq_events_total{kind="late"}', 'lsq_dropped_total{reason="overload"}'):
            assert f"{line} 0.0" in http_get(port, "/metrics")[1]
        assert 'lsq_solutions_total{status="unreliable"} 0.0' in http_get(port, "/metrics")[1]

        orbits, *epochs = map(json.loads, gnss(40, satellites=7))
        for message in [
            orbits,
            *(epoch | {"week": epoch["week"] + 1} for epoch in epochs[:20]),
            *epochs[20:],
        ]:
            client.publish("lsq/rover/in", message)
        assert json.loads(wait_for_states(client, "rover", 38)[-1])["x"]
        service.wait_for_log("the latest times were wrong")

        restarted = linear(20, seed=1)
        for payload in linear(100) + restarted:
            client.publish("lsq/fit/in", payload)
        assert "on_clock_restart" in wait_for_event(client, "fit", "stalled")["message"]
        service.wait_for_log("none of it is solved")
        status = wait_for_status(client, "one", lambda status: status["counters"]["stalled"] == 1)
        assert list(status["stalled"]) == list(json.loads(http_get(port, "/health")[1])["stalled"]) == ["fit"]
        assert metric(port, "lsq_stalled") == 1

        settings(tmp_path, "[order]\nalpha = 1\n")
        service.process.send_signal(signal.SIGHUP)
        service.wait_for_log("the old one holds")
        settings(tmp_path, '[order]\non_clock_restart = "reset"\n', id="two", metrics_port=port)
        service.process.send_signal(signal.SIGHUP)
        service.wait_for_log("need a restart: id")
        wait_for_event(client, "fit", "config_changed")
        for payload in restarted:
            client.publish("lsq/fit/in", payload)
        assert json.loads(wait_for_states(client, "fit", 120)[-1])["redundancy"] == 18
        wait_for_event(client, "fit", "resumed")
        wait_for_status(client, "one", lambda status: not status["stalled"])


def test_raw_bytes_under_a_date_weeks_ahead_go_on_when_the_orbits_set_the_decoder_right(broker, client):
    scenario = Scenario(duration_s=40, systems="G")
    epochs = [message for message, truth in simulate(scenario) if truth]
    wrong_date = date_frame(GPS_EPOCH + dt.timedelta(weeks=scenario.week + 5, seconds=scenario.tow))
    orbits = b"".join(map(ephemeris, next(iter(simulate(scenario)))[0].kepler))
    with Serve(broker.url):
        for payload in (wrong_date, *map(msm7, epochs[:20]), orbits, *map(msm7, epochs[20:])):
            client.publish("lsq/rover/raw", payload)
        wait_for_event(client, "rover", "time_reset")
        states = [json.loads(state) for state in wait_for_states(client, "rover", 38)]
    assert [states[index]["week"] - scenario.week for index in (0, -1)] == [5, 0]
    assert (states[-1]["tow"], states[-1]["status"]) == (pytest.approx(epochs[-1].tow), "ok")


def test_a_service_without_an_id_leaves_no_status_behind_once_another_has_taken_over(broker, client):
    def retained():
        with Collector(broker.url) as latecomer:
            latecomer.publish("lsq/fence/state", b"{}")
            latecomer.wait("lsq/fence/state")
        return [json.loads(data) for topic, data in latecomer.messages if data and topic.endswith("/status")]

    with Serve(broker.url) as service:
        wait_until(retained)
        assert service.stop() == 0
        (goodbye,) = retained()
        assert (goodbye["status"], goodbye["stopped"], goodbye["temporary"]) == ("offline", True, True)
        service.start()
        wait_until(lambda: [status["status"] for status in retained()] == ["online"])
        service.kill()
        wait_until(lambda: [(s["status"], s["stopped"]) for s in retained()] == [("offline", False)])
        service.start()
        wait_until(lambda: [status["status"] for status in retained()] == ["online"])
        client.publish("lsq/a/in", FIRST)
        client.wait("lsq/a/state")


def test_a_slow_stream_stalls_on_few_losses_and_a_silent_one_is_forgotten(monkeypatch):
    watch, now = StallWatch(), [0.0]
    monkeypatch.setattr(stalls.time, "monotonic", lambda: now[0])
    for now[0] in (0.0, 30.0, 60.0):
        assert not watch.review()
        watch.note_loss("a", "late")
    assert [(report.stream, report.kind) for report in watch.review()] == [("a", "stalled")]
    now[0] += 2 * stalls.SILENCE_S
    assert not watch.review(heard_at=lambda _: now[0]) and "a" in watch.stalled
    assert not watch.review() and not watch.stalled
