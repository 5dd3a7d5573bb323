"""A partition's logic, on a store in memory."""

import json
import random

import msgspec
import pytest

from recursive_lsq.config import Config
from recursive_lsq.errors import InputError
from recursive_lsq.formats.channel import Channel
from recursive_lsq.kafka import orbits, store
from recursive_lsq.kafka.partition import InputRecord, Partition
from recursive_lsq.kafka.settings import read_properties
from recursive_lsq.kafka.store import Store
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import decode_message, encode_message, encode_output
from recursive_lsq.streams.messages.outputs import Solution
from recursive_lsq.streams.stream import StreamSolver
from tests.service.scenes import gnss, rtcm, station

ONE = b'{"type":"linear","A":[[1]],"y":[1]}'  # without a time, only its offset can show it to be a repeat


class Memory(dict):
    def get_bytes(self, key, prefix):
        return self.get((prefix, key))

    def set_bytes(self, key, value, prefix):
        self[prefix, key] = value

    def delete(self, key, prefix):
        del self[prefix, key]


def opened(memory, config=None):
    return Partition(config or Config(), Store(memory))


def epochs(outputs):
    return [output.epoch for output in outputs if isinstance(output, Solution)]


@pytest.fixture(scope="module")
def records():
    """Three hours in which shared orbits change. One stream starts late, one pauses and one is linear."""
    pairs = []
    for number, (message, truth) in enumerate(
        simulate(Scenario(systems="GR", duration_s=10800, rate_hz=1 / 300))
    ):
        if truth is None:
            pairs.append((b"_ephemeris", encode_message(message)))
            continue
        names = [b"steady", *[b"late"] * (number > 20), *[b"pausing"] * (not 5 < number < 30)]
        pairs += [*((name, encode_message(message)) for name in names), (b"linear", ONE)]
    return [InputRecord(key, value, offset) for offset, (key, value) in enumerate(pairs)]


@pytest.mark.parametrize("recent", [orbits.RECENT_ORBITS, 30])
def test_streams_that_catch_up_on_orbits_solve_as_if_each_had_got_them_at_once(records, monkeypatch, recent):
    monkeypatch.setattr(orbits, "RECENT_ORBITS", recent)
    channels = {
        key: Channel(key.decode(), residuals=True) for key in (b"steady", b"late", b"pausing", b"linear")
    }
    partition = opened(Memory())
    for record in records:
        outputs = partition.take(record)
        if record.key in channels:
            assert outputs == channels[record.key].message(record.value)
        else:
            for channel in channels.values():
                channel.share(decode_message(record.value))
        if record.key == b"late":
            assert outputs[0].satellites_used >= 8


@pytest.mark.parametrize("seed", range(3))
def test_crashes_and_rewinds_change_no_output_and_lose_none(records, monkeypatch, seed):
    monkeypatch.setattr(store, "CHUNK_BYTES", 3000)
    undisturbed = opened(Memory())
    expected = [[encode_output(output) for output in undisturbed.take(record)] for record in records]
    luck, memory = random.Random(seed), Memory()
    partition, offset, committed, seen = opened(memory), 0, 0, set()
    while offset < len(records):
        if outputs := partition.take(records[offset]):
            assert list(map(encode_output, outputs)) == expected[offset]
            seen.add(offset)
        offset += 1
        if luck.random() < 0.2:
            partition.save()
            committed = offset if luck.random() < 0.8 else committed  # the state may be ahead of the offset
        if luck.random() < 0.1:
            partition, offset = opened(memory), committed
    assert seen == {offset for offset, outputs in enumerate(expected) if outputs}


class Changelog(Memory):
    """Notes its writes in the order in which the engine sends them: deletions last."""

    def __init__(self, *content):
        super().__init__(*content)
        self.writes = []

    def set_bytes(self, key, value, prefix):
        super().set_bytes(key, value, prefix)
        self.writes.append(((prefix, key), value))


def test_a_checkpoint_that_is_cut_short_anywhere_changes_no_output(records, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 30_000)
    undisturbed, first, second = opened(Memory()), len(records) // 3, 2 * len(records) // 3
    expected = [undisturbed.take(record) for record in records]
    partition = opened(memory := Changelog())
    for batch in (records[:first], records[first:second]):
        before, memory.writes = dict(memory), []
        for record in batch:
            partition.take(record)
        partition.save()
    assert len(memory.writes) > 8
    for count in range(len(memory.writes) + 1):
        restored = opened(Memory(before | dict(memory.writes[:count])))
        outputs = [restored.take(record) for record in records[first:]]
        assert all(ours in ([], theirs) for ours, theirs in zip(outputs, expected[first:], strict=True))
        assert outputs[second - first :] == expected[second:]


@pytest.mark.parametrize("base", ["mast", "nearest"])
def test_a_base_in_another_partition_reaches_its_rover_once_in_the_order_of_the_log(monkeypatch, base):
    steps, step = [], StreamSolver.step

    def noting(stream, message):
        if stream.name == "rover" and hasattr(message, "epoch"):
            steps.append((stream.epoch, message.epoch.station.name, message.epoch.tow - 302400))
        return step(stream, message)

    monkeypatch.setattr(StreamSolver, "step", noting)
    config, memory = Config({"streams": {"rover": {"gnss": {"base": base}}}}), Memory()
    bases, (orbits, *epochs) = opened(Memory(), config), gnss(6, satellites=7)
    log = [(b"rover", orbits, b"in")]
    for second, (epoch, near, far) in enumerate(zip(epochs, station(6), station(6, 20), strict=True)):
        log.append((b"rover", epoch, b"in"))
        for index, (key, payload) in enumerate([(b"mast", near), (b"far", far)]):
            bases.take(InputRecord(key, payload, 2 * second + index, kind=b"raw"))
            log += [(b"_ephemeris", shared.value, shared.kind.encode()) for shared in bases.to_share] * 2
    for offset, (key, value, kind) in enumerate(log):
        partition = opened(memory, config)
        partition.take(InputRecord(key, value, offset, kind=kind))
        partition.save()
    assert [(name, second) for _, name, second in steps] == [("mast", second) for second in range(5)]
    assert [solved for solved, _, _ in steps[-2:]] == [4, 5]  # the rover's epochs before each


def test_raw_corrections_are_decoded_once_for_all_partitions():
    partition = opened(Memory())
    assert partition.take(InputRecord(b"_corrections", station(1)[0], 0, kind=b"raw")) == []
    assert {json.loads(shared.value)["type"] for shared in partition.to_share} == {"ephemeris"}


def test_memory_is_trusted_only_while_it_matches_the_store():
    first = opened(memory := Memory())
    first.take(InputRecord(b"a", ONE, 0))
    assert not first.resume(Store(memory))  # its checkpoint was abandoned
    first.save()
    assert first.resume(Store(memory))
    second = opened(memory)
    assert epochs(second.take(InputRecord(b"a", ONE, 1))) == [2]
    second.save()
    assert not first.resume(Store(memory))


def test_a_null_value_deletes_a_streams_state():
    partition = opened(memory := Memory())
    partition.take(InputRecord(b"a", ONE, 0))
    partition.save()
    assert [event.kind for event in partition.take(InputRecord(b"a", None, 1))] == ["forgotten"]
    partition.save()
    assert Store(memory).read("a") == b""
    assert epochs(opened(memory).take(InputRecord(b"a", ONE, 2))) == [1]


def test_a_state_that_cannot_be_read_is_kept_and_stops_no_other_stream():
    Store(memory := Memory()).write("a", 0, b"damaged")
    partition = opened(memory)
    (event,) = partition.take(InputRecord(b"a", ONE, 1))
    assert (event.stream, event.kind) == ("a", "refused")
    assert epochs(partition.take(InputRecord(b"b", ONE, 2))) == [1]
    partition.save()
    assert Store(memory).read("a") == b"damaged"


def test_a_store_of_a_later_version_is_refused():
    memory = Memory({(b"_service", b"head"): json.dumps({"version": 3, "offset": 0, "chunks": 0}).encode()})
    with pytest.raises(InputError, match="version 3"):
        opened(memory)


@pytest.mark.parametrize(
    ("record", "stream", "cause"),
    [
        (InputRecord(None, ONE, 0), "_service", "no key"),
        (InputRecord(b"\xff", ONE, 0), "_service", "not UTF-8"),
        (InputRecord(b"_service", ONE, 0), "_service", "reserved"),
        (InputRecord(b"_ephemeris", ONE, 0), "_service", "ephemeris"),
        (InputRecord(b"_ephemeris", None, 0), "_service", ""),
        (InputRecord(b"a", ONE, 0, kind=b"other"), "a", "header `kind`"),
        (InputRecord(b"a", b"{", 0), "a", ""),
    ],
)
def test_a_bad_record_gets_an_event(record, stream, cause):
    (event,) = opened(Memory()).take(record)
    assert (event.stream, event.kind) == (stream, "refused")
    assert cause in event.message


def test_a_command_takes_its_turn_among_the_epochs():
    partition = opened(Memory())
    partition.take(InputRecord(b"a", ONE, 0))
    assert [event.kind for event in partition.take(InputRecord(b"a", b"reset", 1, kind=b"command"))] == [
        "reset"
    ]
    assert partition.take(InputRecord(b"a", ONE, 2))[0].redundancy == 0


def test_raw_bytes_survive_a_move_in_the_middle_of_a_frame():
    raw = b"".join(rtcm(2))
    expected = Channel("a", residuals=True).raw(raw)
    memory, outputs = Memory(), []
    for offset, start in enumerate(range(0, len(raw), 1001)):
        partition = opened(memory)
        outputs += partition.take(InputRecord(b"a", raw[start : start + 1001], offset, kind=b"raw"))
        partition.save()
    assert epochs(expected)
    assert msgspec.json.encode(outputs) == msgspec.json.encode(expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_properties_are_read_as_people_save_them(tmp_path, encoding):
    text = "# the cluster\r\n\r\n security.protocol = SASL_SSL \r\nsasl.password=a=b#é\r\nclient.id=x"
    (path := tmp_path / "client.properties").write_bytes(text.encode(encoding))
    expected = {"security.protocol": "SASL_SSL", "sasl.password": "a=b#é", "client.id": "y"}
    assert read_properties(path, ["client.id=y"]) == expected


def test_a_bad_property_is_placed_but_not_quoted(tmp_path):
    (path := tmp_path / "client.properties").write_text("a=b\nsecret\n")
    with pytest.raises(InputError, match="line 2") as error:
        read_properties(path)
    assert "secret" not in str(error.value)
