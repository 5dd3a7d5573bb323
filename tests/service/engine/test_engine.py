"""The journal, recovery, fairness and limits, without a broker: a crash is closing the files."""

import asyncio
import json
import logging
import random
import tracemalloc

import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.channel import Channel
from recursive_lsq.service.engine.intake import QUIET_BACKLOG
from recursive_lsq.service.mqtt.connection import RECEIVE_MAXIMUM
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.linear.config import LinearConfig
from recursive_lsq.streams.order_config import OrderConfig
from tests.service.scenes import gnss, linear, undisturbed


@pytest.mark.parametrize("seed", range(6))
async def test_any_mix_of_crashes_and_checkpoints_gives_the_same_outputs_and_logs(bench, tmp_path, seed):
    """Streams begin at different times, share their orbits, lag, are reset and change their config."""
    draw = random.Random(seed)
    orbits, *epochs = gnss(30, satellites=8)
    newer = json.loads(orbits)
    newer["kepler"] = [orbit | {"health": 63} for orbit in newer["kepler"][::4]]
    script = [("_ephemeris/all", orbits)]
    for index, (epoch, row) in enumerate(zip(epochs, linear(30, timed=False), strict=True)):
        script += [("early/in", epoch), ("fit/in", row), *([("late/in", epoch)] if index > 10 else [])]
    script.insert(40, ("_ephemeris", json.dumps(newer).encode()))
    script.insert(50, ("fit/command", b"reset"))

    calm = bench(None, record_dir=str(tmp_path / "calm"))
    rough = bench(record_dir=str(tmp_path / "rough"))
    for index, (topic, payload) in enumerate(script):
        if index == 60:
            rough.stream_config = calm.stream_config = StreamConfig(linear=LinearConfig(forgetting=0.9))
            rough.restart()
            calm.engine.reconfigure()
        calm.send(topic, payload)
        rough.send(topic, payload)
        for action in draw.choices(["work", "publish", "note", "checkpoint", "crash"], [4, 2, 2, 1, 1], k=2):
            match action:
                case "work":
                    rough.engine.work(draw.choice([1e-4, 1e-3]))
                case "publish":
                    rough.publish()
                case "note":
                    rough.engine.note_progress()
                case "checkpoint":
                    await rough.checkpointer.round()
                case "crash":
                    rough.restart()
    calm.finish()
    rough.finish()
    for name in ("early", "late", "fit"):
        assert json.loads(calm.states(name)[-1])["x"]
        assert list(dict.fromkeys(rough.states(name))) == calm.states(name)
        ((calm_log,), (rough_log,)) = ((tmp_path / side).glob(f"{name}.*") for side in ("calm", "rough"))
        assert rough_log.read_bytes() == calm_log.read_bytes()


def test_what_the_broker_acknowledged_is_not_published_again(bench):
    service, sent = bench(), linear(10)
    service.send("a/in", *sent[:5])
    service.finish()
    service.engine.note_progress()
    service.send("a/in", *sent[5:])
    service.restart()
    service.finish()
    assert service.states("a") == undisturbed("a", sent)


async def test_only_a_flagged_repeat_of_a_recent_delivery_is_a_redelivery(bench):
    service, (row,) = bench(), linear(1, timed=False)
    service.send("a/in", row, row, packet_id=7)  # some brokers use an identifier again at once
    service.send("a/in", row, packet_id=8, duplicate=True)  # its first sending never arrived
    service.finish()
    await service.checkpointer.round()
    service.restart()
    service.send("a/in", row, packet_id=7, duplicate=True)
    assert (service.counter.counters.received, service.counter.counters.redelivered) == (0, 1)
    service.send("a/in", row, packet_id=7 + RECEIVE_MAXIMUM)
    service.send("a/in", row, packet_id=7, duplicate=True)  # the identifiers have gone round
    service.engine.forget_deliveries()
    service.restart()
    service.send("a/in", row, packet_id=8, duplicate=True)  # of a new session
    service.finish()
    assert service.states("a") == undisturbed("a", [row] * 6)


@pytest.mark.parametrize("damage", [lambda d: d[:-1], lambda d: d[:-100], lambda d: d[:-9] + bytes(4096)])
def test_a_torn_tail_is_reported_and_kept_and_costs_only_its_own_record(bench, caplog, damage):
    service, sent = bench(), linear(5, timed=False)
    service.send("a/in", *sent)
    service.crash()
    (path,) = service.folder.journal.iterdir()
    path.write_bytes(torn := damage(path.read_bytes()))
    service.start()
    assert "torn tail" in caplog.text
    assert path.read_bytes() == torn
    assert torn.endswith(next(service.folder.journal.glob("*.damaged")).read_bytes())
    service.send("a/in", sent[-1])  # it was never acknowledged, so the broker sends it again
    service.restart()
    service.finish()
    assert service.states("a") == undisturbed("a", sent)


def test_damage_in_the_middle_of_the_journal_costs_only_the_record_there(bench, caplog):
    service, sent = bench(), linear(5)
    service.send("a/in", *sent)
    service.crash()
    (path,) = service.folder.journal.iterdir()
    path.write_bytes(path.read_bytes().replace(sent[2], sent[2].upper()))
    service.start()
    service.finish()
    assert [r.levelno for r in caplog.records if "is damaged" in r.getMessage()] == [logging.ERROR]
    assert service.states("a") == undisturbed("a", sent[:2] + sent[3:])


@pytest.mark.parametrize(
    ("pattern", "old", "new", "cause"),
    [
        ("journal/*", b"journal 2", b"journal 3", "of a later version"),
        ("streams/*", b"checkpoint\x01", b"checkpoint\x02", "has version 2"),
        ("streams/*", b"position", b"", "corrupt"),
    ],
)
async def test_files_of_another_version_or_with_damage_are_refused(bench, pattern, old, new, cause):
    service = bench()
    service.send("a/in", *linear(2))
    await service.checkpointer.round()
    service.crash()
    for path in service.folder.path.glob(pattern):
        path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=cause):
        service.start()


async def test_the_journal_shrinks_at_each_checkpoint_unless_that_fails(bench):
    service, sent = bench(), linear(1000)
    service.send("a/in", *sent)
    service.finish()
    obstacle = service.folder.checkpoint_path("a").with_suffix(".checkpoint.tmp")
    obstacle.mkdir()
    await service.checkpointer.round()
    assert "cannot write a checkpoint" in service.troubles.present["checkpoint"]
    assert service.engine.journal.size > sum(map(len, sent))
    obstacle.rmdir()
    await service.checkpointer.round()
    assert not service.troubles.present
    assert sum(path.stat().st_size for path in service.folder.journal.iterdir()) < 1000


def test_a_loud_stream_neither_starves_a_quiet_one_nor_loses_uncounted(bench):
    service, loud, quiet = bench(max_backlog=500), linear(2000), linear(20)
    assert all(service.send("loud/in", *loud) + service.send("quiet/in", *quiet))
    service.finish()
    order = [item.stream for item in service.published if item.leaf == "state"]
    assert order[:42].count("quiet") == len(quiet)
    dropped = len(loud) - order.count("loud")
    assert +service.counter.dropped == {"overload": dropped}
    assert dropped >= len(loud) - 500 - QUIET_BACKLOG
    assert f"({dropped} times)" in service.events("loud")[0]["message"]


def test_a_backlog_waits_on_disk_and_a_full_journal_leaves_input_with_the_broker(bench):
    service, large = bench(max_journal_bytes=1 << 24), linear(1, timed=False)[0].ljust(1 << 18)
    tracemalloc.start()
    taken = service.send("a/in", *[large] * 80, packet_id=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 22
    assert taken == [True] * 64 + [False] * 16
    assert "max_journal_bytes" in service.troubles.present["journal"]
    service.send("b/in", b"at QoS 0")
    assert +service.counter.dropped == {"paused": 1}
    assert not service.intake.has_room_again()
    service.finish()
    asyncio.run(service.checkpointer.round())
    assert service.intake.has_room_again()


def test_limits_and_bad_names_get_an_event_and_are_counted(bench):
    service, (row,) = bench(max_payload_bytes=1024, max_streams=2), linear(1)
    for topic, payload in [
        ("a", row.ljust(1025)),
        ("n" * 129, row),
        ("", row),
        ("a", row),
        ("b", row),
        ("c", row),
    ]:
        service.send(f"{topic}/in", payload)
    service.send("_ephemeris/x", row, b"")
    service.finish()
    assert +service.counter.dropped == {"too_large": 1, "invalid": 3, "too_many_streams": 1}
    for name, cause in [
        ("a", "max_payload_bytes"),
        ("n" * 129, "128"),
        ("c", "max_streams"),
        ("_service", "ephem"),
    ]:
        assert cause in service.events(name)[0]["message"]
    assert service.states("a")


async def test_no_stream_name_leaves_its_folder_or_meets_another(bench, tmp_path):
    names = ["..", ".", "a", "A", "..\\..\\x", "-rf", "con:", "é" * 64, "a b", "a_b", "%2e%2e", "lock"]
    service = bench(record_dir=str(tmp_path / "logs"))
    for name in names:
        service.send(f"{name}/in", *linear(1))
    service.finish()
    await service.checkpointer.round()
    for folder in (service.folder.streams, tmp_path / "logs"):
        assert len({path.name.lower() for path in folder.iterdir() if path.name[0] != "."}) == len(names)
    assert {path.name for path in tmp_path.iterdir()} == {"state", "logs"}
    service.restart()
    assert sorted(service.engine.queues) == sorted(names)


@pytest.mark.parametrize("durable", [True, False])
async def test_an_idle_stream_leaves_memory_and_goes_on_from_its_checkpoint(bench, tmp_path, durable):
    service, sent = bench(tmp_path if durable else None, idle_timeout_s=0.1), linear(4)
    service.send("a/in", *sent[:2])
    service.send("junk/in", b"junk")
    service.finish()
    while service.engine.queues:
        await service.checkpointer.round()
    service.finish()
    assert service.events("a")[-1]["kind"] == "idle"
    service.restart()
    assert not service.engine.queues
    service.send("a/in", *sent[2:])
    service.finish()
    assert service.states("a")[2:] == (undisturbed("a", sent)[2:] if durable else undisturbed("a", sent[2:]))
    assert [path.name for path in tmp_path.glob("streams/*")] == ["a.checkpoint"] * durable


async def test_a_quiet_stream_empties_its_reorder_window_also_after_a_restart(bench):
    service, sent = bench(stream_config=StreamConfig(order=OrderConfig(reorder_window_s=0.05))), linear(2)
    service.send("a/in", *sent)
    service.finish()
    await service.checkpointer.round()
    service.restart()
    while len(service.states("a")) < 2:
        service.engine.release_quiet(listening_since=0)
        service.finish()
    assert service.states("a") == undisturbed("a", sent)


def test_retained_messages_are_not_applied_again_at_each_subscription(bench):
    service, (row,), orbits = bench(), linear(1, timed=False), gnss(2)[0]
    for _ in range(3):
        for topic, payload in [("a/in", row), ("a/command", b"reset"), ("_ephemeris/gps", orbits)]:
            service.send(topic, payload, retained=True)
    assert service.counter.counters.received == 2


def test_an_error_outside_the_step_stops_no_other_stream_nor_a_restart(bench, monkeypatch):
    message = Channel.message_in_steps
    monkeypatch.setattr(
        Channel, "message_in_steps", lambda self, data: 1 / 0 if data == b"bomb" else message(self, data)
    )
    service, sent = bench(), linear(3)
    service.send("a/in", sent[0], b"bomb", *sent[1:])
    service.send("b/in", *sent)
    for _ in range(2):
        service.finish()
        service.engine.note_progress()
        service.restart()
    assert [event["kind"] for event in service.events("a")] == ["internal_error"]
    assert (service.states("a"), service.states("b")) == (undisturbed("a", sent), undisturbed("b", sent))
