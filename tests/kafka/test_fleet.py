"""Workers as processes, on a real broker."""

import itertools
import json
import subprocess
import sys

import pytest

from recursive_lsq.config import load_config
from recursive_lsq.formats.channel import Channel
from recursive_lsq.simulation import ClockJump, Outlier, Scenario, simulate
from recursive_lsq.streams.bases import for_rovers
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from recursive_lsq.streams.messages.outputs import Solution
from tests.brokers import wait_until
from tests.kafka.cluster import Fleet, Tansu, broker
from tests.kafka.size_limit import SizeLimit
from tests.service.rtcm_log import rtcm_epochs
from tests.service.scenes import station, wide_linear
from tests.support import run

EPOCHS = 45
NEIGHBOUR = "level-1"  # its outputs go to the partition of those of "wide"
ONE = b'{"type":"linear","A":[[1]],"y":[1]}'


@pytest.fixture
def fleet(tmp_path):
    with broker() as servers, Fleet(servers, tmp_path) as fleet:
        yield fleet


def twenty_logs():
    """By stream, the ephemeris message (or None) and the epochs. No time shows a linear one's repeat."""
    logs = {}
    for seed in range(17):
        faults = (Outlier(start_s=10 + seed, duration_s=3), ClockJump(start_s=33))
        scenario = Scenario(seed=seed, duration_s=EPOCHS, phase=seed % 2 == 1, faults=faults)
        orbits, *epochs = (encode_message(message) for message, _ in simulate(scenario))
        logs[f"{'own' if seed < 4 else 'shared'}-{seed}"] = orbits, epochs
    for seed in range(3):
        rows = ({"type": "linear", "A": [[1, k]], "y": [(k * 7 + seed) % 5]} for k in range(EPOCHS))
        logs[f"linear-{seed}"] = None, [json.dumps(row).encode() for row in rows]
    return logs


def replayed(logs, folder):
    """Each line that `replay` writes, by stream and epoch."""
    for name, (orbits, epochs) in logs.items():
        (folder / f"{name}.jsonl").write_bytes(b"\n".join([orbits, *epochs] if orbits else epochs))
    result = run(
        "replay", *folder.glob("*.jsonl"), "--out-dir", folder / "out", "--format", "jsonl", "--jobs", 1
    )
    assert result.returncode == 0, result.stderr
    lines = {name: (folder / "out" / f"{name}.jsonl").read_bytes().splitlines() for name in logs}
    return {(name, epoch): line for name in logs for epoch, line in enumerate(lines[name], 1)}


def published(fleet):
    return [((r.key().decode(), json.loads(r.value())["epoch"]), r.value()) for r in fleet.records["state"]]


def test_a_killed_worker_loses_no_epoch_and_counts_none_twice(fleet, tmp_path):
    logs = twenty_logs()
    expected = replayed(logs, tmp_path)
    assert len(expected) == 20 * EPOCHS
    assert all(json.loads(expected[name, EPOCHS])["x"] for name in logs)

    def feed(first, end):
        for epoch, name in itertools.product(range(first, end), logs):
            fleet.send(name, logs[name][1][epoch])
        fleet.flush()

    def wait_for_epoch(last):
        wanted = {key for key in expected if key[1] <= last}
        fleet.read_until(lambda: wanted <= dict(published(fleet)).keys(), f"the solutions up to {last}")

    # The first third is solved by one worker, which has to hand half of its state to the second.
    survivor = fleet.start_worker("--commit-interval", 1)
    fleet.send(None, logs["shared-4"][0], topic="ephemeris")
    fleet.read_until(lambda: min(fleet.ends()) > 0, "the shared orbits to reach every partition")
    for name in logs:
        if name.startswith("own"):
            fleet.send(name, logs[name][0])
    feed(0, 15)
    wait_for_epoch(15)

    # The victim never commits, so all that it solves is delivered again.
    victim = fleet.start_worker("--commit-interval", 3600)
    fleet.share_work([victim])
    feed(15, 30)
    wait_for_epoch(30)
    feed(30, 38)
    victim.kill()
    feed(38, EPOCHS)
    wait_for_epoch(EPOCHS)

    solutions = published(fleet)
    assert len(solutions) > len(expected), "nothing was delivered twice"
    assert [key for key, line in solutions if line != expected.get(key)] == []
    kinds = {json.loads(record.value())["kind"] for record in fleet.records["events"]}
    assert "outlier" in kinds
    assert not kinds & {"duplicate", "late", "gap", "refused", "internal_error"}
    assert survivor.stop() == 0


def test_bad_and_oversized_records_get_events_and_the_work_goes_on(fleet):
    fleet.start_worker("-X", "message.max.bytes=20000")
    wide = {"type": "linear", "A": [[0.7 ** abs(i - j) for j in range(45)] for i in range(45)], "y": [1] * 45}
    fleet.send(None, ONE)
    fleet.send(None, ONE, topic="ephemeris")
    fleet.send("wide", json.dumps(wide))
    fleet.send("a", b"{")
    fleet.send("a", ONE)
    fleet.send("a", b"reset", headers={"kind": "command"})
    fleet.send("a", None)
    fleet.read_until(lambda: len(fleet.records["events"]) >= 6 and fleet.records["state"], "the events")
    events = sorted((r.key(), json.loads(r.value())["kind"]) for r in fleet.records["events"])
    expected = [(b"a", "forgotten"), (b"a", "refused"), (b"a", "reset"), (b"wide", "too_large")]
    assert events == [(b"_service", "refused")] * 2 + expected
    assert [key for key, _ in published(fleet)] == [("a", 1)]


def mean_of(fleet, values):
    """Send the values to a running mean, and return the epoch and the estimate that the last one gives."""
    for value in values:
        fleet.send(
            "mean", json.dumps({"type": "linear", "time": value, "A": [[1]], "y": [value]}), partition=0
        )

    def last():
        return [s for record in fleet.records["state"] if (s := json.loads(record.value()))["time"] == value]

    fleet.read_until(last, f"the solution of {value}")
    return last()[0]["epoch"], pytest.approx(last()[0]["x"][0])


def test_a_rewind_compaction_and_expired_offsets_lose_no_record(fleet):
    worker = fleet.start_worker("--commit-interval", 0.1)
    for end in (10, 20):
        mean_of(fleet, range(end - 9, end + 1))
        wait_until(lambda end=end: fleet.committed() == end, "the checkpoint")
    assert worker.stop() == 0
    fleet.commit(15)
    assert fleet.committed() == 15
    worker = fleet.start_worker()
    assert mean_of(fleet, [21]) == (21, 11.0)
    assert worker.stop() == 0

    fleet.forget_offsets()
    assert fleet.committed() < 0
    worker = fleet.start_worker()
    assert mean_of(fleet, [22]) == (22, 11.5)
    assert worker.stop() == 0

    # Tansu does not compact in memory, so a new group gets a compacted copy.
    records = fleet.read_changelog()
    latest = {key: (key, value, headers) for key, value, headers in records}
    assert len(latest) < len(records)
    fleet.group += "-later"
    fleet.write_changelog(latest.values())
    fleet.start_worker()
    assert mean_of(fleet, [23]) == (23, 12.0)
    assert [key for key, _ in published(fleet)] == [("mean", epoch) for epoch in range(1, 24)]


def test_a_refusal_by_the_broker_costs_neither_the_worker_nor_the_rest_of_the_batch(tmp_path):
    with SizeLimit(30_000) as relay, Tansu(advertised_port=relay.port) as tansu:
        relay.broker_port = tansu.port
        with Fleet(f"127.0.0.1:{relay.port}", tmp_path, properties={"linger.ms": 200}) as fleet:
            # After a refusal an idempotent producer raises its own epoch, which Tansu does not allow.
            worker = fleet.start_worker(
                "--commit-interval", 1, "-Xlinger.ms=1000", "-Xenable.idempotence=false"
            )
            for _ in range(3):
                fleet.send("wide", wide_linear(55, 50), partition=0)
                fleet.send("wide", None, partition=0)
                fleet.flush()
                fleet.send(NEIGHBOUR, ONE, partition=0)

            def refusals():
                return sum(b"too_large" in record.value() for record in fleet.records["events"])

            fleet.read_until(lambda: refusals() == 3 and len(published(fleet)) == 3, "the outputs")
            assert sorted(key for key, _ in published(fleet)) == [(NEIGHBOUR, epoch) for epoch in (1, 2, 3)]
            assert relay.refusals > 3
            assert worker.stop() == 0


def test_a_topics_size_limit_costs_only_the_output_that_exceeds_it(fleet):
    fleet.create_topic(f"{fleet.prefix}.state", max_message_bytes=8000)
    worker = fleet.start_worker()
    fleet.send("wide", wide_linear(60, 50), partition=0)
    fleet.read_until(lambda: fleet.records["events"], "the event")
    assert json.loads(fleet.records["events"][0].value())["kind"] == "too_large"
    assert worker.stop() == 0
    assert max(len(value or b"") for _, value, _ in fleet.read_changelog()) < 8000
    fleet.start_worker()
    fleet.send("wide", wide_linear(1, 50), partition=0)
    fleet.read_until(lambda: len(fleet.records["events"]) == 2, "the next event")
    assert json.loads(fleet.records["events"][1].value())["epoch"] == 2


def test_a_base_serves_a_rover_in_another_partition_as_a_log_of_both_would(fleet, tmp_path):
    (config := tmp_path / "fleet.toml").write_text('[streams.rover.gnss]\nbase = "mast"\n')
    fleet.start_worker("--config", config)
    rover, mast = Channel("rover", load_config(config).for_stream("rover")), Channel("mast")
    relayed, expected = [], []
    mast.forward = lambda message: relayed.append(for_rovers(message, "mast"))
    for epoch, base in zip(rtcm_epochs(Scenario(duration_s=5, systems="G")), station(5), strict=True):
        expected += [encode_output(out) for out in rover.raw(epoch) if isinstance(out, Solution)]
        fleet.send("rover", epoch, partition=0, headers={"kind": "raw"})
        fleet.flush()
        known = len(relayed)
        mast.raw(base)
        for message in relayed[known:]:
            rover.share(message)
        fleet.send("mast", base, partition=1, headers={"kind": "raw"})
        end = len(expected) + len(relayed)
        fleet.read_until(lambda end=end: fleet.ends()[0] == end, "the base's copies")
    fleet.read_until(lambda: len(fleet.records["state"]) == 10, "the solutions")
    assert [line for (name, _), line in published(fleet) if name == "rover"] == expected


def test_an_unknown_property_is_named_without_a_traceback():
    with broker() as servers:
        result = run("kafka", "--broker", servers, "-X", "no.such.thing=1")
    assert result.returncode == 1
    assert "no.such.thing" in result.stderr
    assert "Traceback" not in result.stderr


def test_without_the_extra_the_command_says_how_to_get_it():
    code = "import sys; sys.modules['quixstreams'] = None; from recursive_lsq.cli.main import main; main()"
    command = [sys.executable, "-c", code, "kafka", "--broker", "@"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.endswith("pip install '.[kafka]'\n")
