"""The feeder's parts, and the publisher against a real broker and a service that the test plays."""

import asyncio
import contextlib
import json
import math

import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.feed import publisher as publishing
from recursive_lsq.feed.lead import MAX_LEAD
from recursive_lsq.feed.outgoing import LinePacker, OutgoingMessage, RawPacker
from recursive_lsq.feed.publisher import Publisher
from recursive_lsq.feed.run import Pacer
from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.core.observations import Epoch, blank_observations
from recursive_lsq.streams.service_config import ServiceConfig
from tests.brokers import Collector, Mosquitto, wait_until
from tests.formats.raw.frames import DATE, TOW, WEEK, decode, gps_orbit, msm, times
from tests.support import free_port

ONLINE = {"status": "online", "streams": ["ro*"]}
(ORBIT,) = map(OutgoingMessage.of, decode(gps_orbit(), DATE))


def epoch(tow):
    return OutgoingMessage.of(Epoch(WEEK, float(tow), blank_observations(0)))


def tows(collector):
    return [message.get("tow") for message in collector.received("lsq/rover/in")]


async def until(condition):
    await asyncio.to_thread(wait_until, condition)


@contextlib.asynccontextmanager
async def publishing_to(url, reports=None):
    publisher = Publisher("rover", url, ServiceConfig(), ([] if reports is None else reports).append)
    connection = asyncio.create_task(publisher.run())
    try:
        yield publisher
    finally:
        connection.cancel()
        await asyncio.wait([connection])


async def send_all(publisher, messages):
    for outgoing in messages:
        await publisher.send(outgoing)
    await publisher.finish()


@pytest.fixture
def service(broker):
    with Collector(broker.url, "lsq/rover/in") as collector:
        yield collector


def test_pacing_does_not_drift_and_skips_long_gaps():
    pacer = Pacer(2.0)
    steps = [(epoch(0), 100.0), (ORBIT, 100.0), (epoch(1), 100.1), (epoch(0.5), 100.5), (epoch(2), 100.7),
             (epoch(3), 102.0), (epoch(9000), 102.0), (epoch(9030), 102.0), (epoch(5), 117.0),
             (epoch(6), 117.0)]  # fmt: skip
    waits = [pacer.wait_s(outgoing, now) for outgoing, now in steps]
    assert waits == pytest.approx([0, 0, 0.4, 0, 0.3, 0, 0, 15, 0, 0.5])
    fastest = Pacer(math.inf)
    assert [fastest.wait_s(epoch(tow), 1.0) for tow in range(3)] == [0, 0, 0]


def test_raw_payloads_are_whole_epochs_and_carry_the_date():
    frames = [
        msm(1077, TOW * 1000, more=True),
        msm(1097, TOW * 1000),
        msm(1077, TOW * 1000 + 1000, more=True),
    ]
    packer = RawPacker(DATE, live=False)
    messages = [
        outgoing for byte in b"junk".join(frames) for outgoing in packer.feed(bytes([byte]))
    ] + packer.flush()
    assert messages[0].payload.endswith(frames[0] + frames[1])
    assert (messages[1].payload, messages[2].payload) == (frames[2], b"flush")
    assert times(RawDecoder().feed(messages[0].payload)) == [(WEEK, TOW)]
    assert packer.notes() == ["skipped 8 bytes outside any frame"]


def test_lines_go_out_as_they_end_and_a_bad_one_is_named():
    packer, line = LinePacker(skip_bad=False), epoch(1).payload
    assert list(packer.feed(line)) == []
    assert [outgoing.payload for outgoing in packer.feed(b"\r\n\n")] == [line]
    with pytest.raises(InputError, match="line 3"):
        list(packer.feed(b"{}\n"))


async def test_the_lead_over_a_service_is_bounded(broker, service):
    service.publish("lsq/_service/a/status", ONLINE, retain=True)
    async with publishing_to(broker.url) as publisher:
        sending = asyncio.create_task(send_all(publisher, map(epoch, range(MAX_LEAD + 50))))
        await until(lambda: len(tows(service)) >= MAX_LEAD and not publisher.unacknowledged)
        assert publisher.messages == MAX_LEAD
        service.publish("lsq/rover/state", {"epoch": 10, "tow": 9.0})
        service.publish("lsq/rover/events", {"epoch": 10, "kind": "refused"})
        service.publish("lsq/rover/events", b"\xff not JSON")
        await until(lambda: len(tows(service)) >= MAX_LEAD + 11 and not publisher.unacknowledged)
        assert publisher.messages == MAX_LEAD + 11
        service.publish("lsq/rover/state", {"epoch": 100, "tow": 100.0})
        await sending
    await until(lambda: tows(service) == list(range(MAX_LEAD + 50)))


@pytest.mark.parametrize("status", [None, ONLINE])
async def test_silence_is_waited_out_only_once(broker, service, monkeypatch, status):
    monkeypatch.setattr(publishing, "BRIEF_S", 0.2)
    monkeypatch.setattr(publishing, "PATIENCE_S", 0.4 if status else math.inf)
    service.publish(
        "lsq/_service/a/status", status or {"status": "online", "streams": ["other"]}, retain=True
    )
    reports = []
    async with publishing_to(broker.url, reports) as publisher:
        await send_all(publisher, map(epoch, range(3 * MAX_LEAD)))
    await until(lambda: tows(service) == list(range(3 * MAX_LEAD)))
    assert reports == ["no service is answering for rover: going on without waiting for one"]


async def test_nothing_is_lost_over_a_broker_restart(broker, service):
    async with publishing_to(broker.url) as publisher:
        sending = asyncio.create_task(send_all(publisher, map(epoch, range(1000))))
        while publisher.messages < 100:
            await asyncio.sleep(0)
        broker.stop()  # blocks the loop, so messages are in flight
        await asyncio.to_thread(broker.start)
        await sending
    await until(lambda: list(dict.fromkeys(tows(service))) == list(range(1000)))


async def test_what_a_crashed_broker_acknowledged_but_never_delivered_is_sent_again(broker, service):
    async with publishing_to(broker.url) as publisher:
        service.publish("lsq/_service/a/status", ONLINE, retain=True)
        for outgoing in [*map(epoch, range(5)), ORBIT, *map(epoch, range(5, 8))]:
            await publisher.send(outgoing)
        await publisher.acknowledged()
        service.publish("lsq/rover/state", {"epoch": 4, "tow": 3.0})
        await until(lambda: publisher.answered)
        broker.kill()
        await asyncio.to_thread(broker.start)
        with Collector(broker.url, "lsq/rover/in") as returned:
            returned.publish("lsq/_service/a/status", ONLINE, retain=True)
            await send_all(publisher, [epoch(8)])
            await until(lambda: tows(returned) == [4, None, 5, 6, 7, 8])


async def test_a_stream_that_starts_late_is_given_the_orbits_it_missed(broker, service):
    reports = []
    async with publishing_to(broker.url, reports) as publisher:
        for outgoing in (ORBIT, epoch(0), epoch(1)):
            await publisher.send(outgoing)
        service.publish("lsq/rover/state", {"epoch": 1, "tow": 1.0})
        await until(lambda: publisher.answered)
        await publisher.send(epoch(2))
        await until(lambda: tows(service) == [None, 0, 1, None, 2])
    assert service.received("lsq/rover/in")[3] == json.loads(ORBIT.payload)
    assert reports == ["the service began rover in mid-feed, without the epochs sent before"]


async def test_a_broker_that_starts_late_gets_nothing_until_its_service_is_there(broker, monkeypatch):
    monkeypatch.setattr(publishing, "BRIEF_S", math.inf)
    broker.stop()
    reports = []
    async with publishing_to(broker.url, reports) as publisher:
        sending = asyncio.create_task(publisher.send(epoch(0)))
        await until(lambda: reports)
        await asyncio.to_thread(broker.start)
        await until(lambda: " as auto-" in broker.log)  # Mosquitto names a client that gives no name
        with Collector(broker.url, "lsq/rover/in") as service:
            assert publisher.messages == 0
            service.publish("lsq/_service/a/status", ONLINE, retain=True)
            await sending
            await until(lambda: tows(service) == [0])


async def test_a_missing_broker_and_a_refused_login_are_errors(tmp_path):
    with pytest.raises(InputError, match="recursive-lsq serve"):
        await Publisher("rover", f"mqtt://127.0.0.1:{free_port()}", ServiceConfig(), print, give_up_s=0).run()
    with (
        Mosquitto(tmp_path, anonymous=False) as closed,
        pytest.raises(InputError, match="password") as refusal,
    ):
        await Publisher("rover", closed.url.replace("//", "//me:secret@"), ServiceConfig(), print).run()
    assert "secret" not in str(refusal.value)
