"""A Kafka store of the first release goes on where it stopped."""

import json

import msgspec

from tests.kafka.cluster import Fleet, broker
from tests.service.stored import FOLDER, LAST, ROUNDS, STORED_ROUNDS, assert_goes_on


def test_a_changelog_of_the_first_release_goes_on(tmp_path):
    records = msgspec.msgpack.decode((FOLDER / "kafka-changelog.msgpack").read_bytes())
    with broker() as servers, Fleet(servers, tmp_path) as fleet:
        fleet.write_changelog(
            (key, value, [(name, text.replace(b"PREFIX", fleet.prefix.encode())) for name, text in headers])
            for key, value, headers in records
        )
        fleet.start_worker()
        for messages in ROUNDS:  # all of them, so that each has the offset that it had
            for name, leaf, payload in messages:
                fleet.send(name, payload, partition=0, headers={"kind": leaf})
        count = len(LAST) * (len(ROUNDS) - STORED_ROUNDS)
        fleet.read_until(lambda: len(fleet.records["state"]) >= count, "the solutions")
        solutions, events = ([json.loads(r.value()) for r in fleet.records[t]] for t in ("state", "events"))
    assert_goes_on(solutions, events)
