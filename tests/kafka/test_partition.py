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
from tests.support import data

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
    assert (b"a", b"0") not in memory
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
    memory = Memory({(b"_service", b"head"): json.dumps({"version": 2, "offset": 0, "chunks": 0}).encode()})
    with pytest.raises(InputError, match="version 2"):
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
    raw = max(data("ubx-walk").iterdir(), key=lambda path: path.stat().st_size).read_bytes()[:300_000]
    expected = Channel("a", residuals=True).raw(raw)
    memory, outputs = Memory(), []
    for offset, start in enumerate(range(0, len(raw), 20_001)):
        partition = opened(memory)
        outputs += partition.take(InputRecord(b"a", raw[start : start + 20_001], offset, kind=b"raw"))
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
