"""Large messages are applied a little at a time, or in another process, and give the same outputs."""

import sys

import pytest

from recursive_lsq.service.engine import engine
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.linear.config import LinearConfig
from tests.service.scenes import gnss, linear, recorded, rtcm, undisturbed, wide_linear

EXCLUDING = StreamConfig(linear=LinearConfig(exclude=True))


async def test_a_large_raw_payload_gives_way_to_others_and_survives_a_crash_in_its_middle(bench, monkeypatch):
    monkeypatch.setattr(engine, "TURN_S", 0.0)
    service, recording = bench(), b"".join(rtcm(2))
    service.send("loud/raw", recording[:5000], recording[5000:])
    service.send("quiet/in", *linear(3))
    while len(service.states("loud")) < 30:
        service.engine.work(1e-4)
        service.publish()
        if len(service.states("loud")) in (2, 25):
            await service.checkpointer.round()
    assert len(service.states("quiet")) == 3
    assert service.folder.load("loud").position < service.engine.queues["loud"].position
    service.restart()
    service.finish()
    assert list(dict.fromkeys(service.states("loud"))) == undisturbed("loud", [recording], "raw")


@pytest.mark.parametrize("can_start", [True, False])
async def test_a_large_linear_message_is_applied_aside(bench, tmp_path, monkeypatch, caplog, can_start):
    if not can_start:
        monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    sent = [wide_linear(120, 70, outliers=3), wide_linear(1, 70)]
    service = bench(stream_config=EXCLUDING, record_dir=str(tmp_path / "logs"))
    service.send("wide/in", *sent)
    service.send("quiet/in", *linear(3))
    service.engine.work(60)
    service.publish()
    assert (len(service.states("quiet")), service.states("wide")) == (3, [])
    await service.checkpointer.round()
    service.restart()
    service.finish()
    assert service.states("wide") == undisturbed("wide", sent, config=EXCLUDING)
    assert len(recorded(tmp_path / "logs", "wide")) == 2
    assert ("worker process failed" in caplog.text) != can_start


async def test_a_message_for_all_streams_holds_up_none_for_the_others_sake(bench):
    orbits, first, second = gnss(2, satellites=7)
    service = bench(folder=None)
    for number in range(50):
        service.send(f"s{number}/in", orbits, first)
    service.finish()
    service.send("_ephemeris", orbits)
    service.send("s49/in", second)
    while len(service.states("s49")) < 2:
        service.engine.work(2e-5)  # less than a turn takes
        service.publish()
    assert service.engine.shared_backlog > 45
    service.finish()
    assert service.engine.shared_backlog == 0
