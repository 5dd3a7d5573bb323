"""Kill a durable `serve` at random moments, and count the solutions that were lost, doubled or changed.

    python benchmarks/kills.py [--kills 200] [--seed 0]

Five simulated streams go through Mosquitto: linear ones with and without times, a drive in JSON, a base in
RTCM 3 and its rover in RTCM 3 that is cut at random. Every fourth kill falls into the start-up. What was
published, and what the recorded logs replay to, is compared byte for byte with an undisturbed run.
"""

import argparse
import itertools
import json
import random
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from recursive_lsq.config import Config, load_config
from recursive_lsq.formats.channel import Channel
from recursive_lsq.simulation import Scenario
from recursive_lsq.streams.bases import for_rovers
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Solution
from tests.brokers import Collector, Mosquitto, Serve
from tests.service.rtcm_log import rtcm_epochs
from tests.service.scenes import distinct_states, gnss, linear, settings, station, undisturbed

ROUNDS_A_KILL = 10
ROUND_S = 0.02  # at most, between rounds
QUIET_S = 20.0  # without a new solution, after which the missing ones count as lost

Script = list[list[tuple[str, str, bytes]]]  # rounds of stream, topic level and payload


def make_script(rounds: int, draw: random.Random) -> Script:
    recording = b"".join(rtcm_epochs(Scenario(duration_s=rounds, systems="G")))
    cuts = [0, *sorted(draw.sample(range(1, len(recording)), rounds - 1)), len(recording)]
    streams = [
        ("timed", "in", linear(rounds)),
        ("untimed", "in", linear(rounds, timed=False)),
        ("drive", "in", gnss(rounds, satellites=8)[:rounds]),
        ("mast", "raw", station(rounds)),
        ("rover", "raw", [recording[start:end] for start, end in itertools.pairwise(cuts)]),
    ]
    return [[(name, leaf, payloads[index]) for name, leaf, payloads in streams] for index in range(rounds)]


def expected_states(script: Script, config: Config) -> dict[str, list[bytes]]:
    channels = {name: Channel(name, config.for_stream(name)) for name, _, _ in script[0]}
    channels["mast"].forward = lambda m: (passed := for_rovers(m, "mast")) and channels["rover"].share(passed)
    states = defaultdict(list)
    for name, leaf, payload in itertools.chain.from_iterable(script):
        channel = channels[name]
        outputs = channel.raw(payload, time.time()) if leaf == "raw" else channel.message(payload)
        states[name] += [encode_output(output) for output in outputs if isinstance(output, Solution)]
    return states


def disturb(service: Serve, client: Collector, script: Script, draw: random.Random) -> None:
    start_s = 1.0
    for kill, first in enumerate(range(0, len(script), ROUNDS_A_KILL)):
        in_start_up = kill % 4 == 3
        longest_s = start_s if in_start_up else ROUNDS_A_KILL * ROUND_S * 0.75
        killer = threading.Timer(draw.uniform(0, longest_s), service.kill)
        killer.start()
        for messages in script[first : first + ROUNDS_A_KILL]:
            for name, leaf, payload in messages:
                client.publish(f"lsq/{name}/{leaf}", payload, wait=False)
            time.sleep(draw.uniform(0, ROUND_S))
        killer.join()
        began = time.monotonic()
        service.start(wait=kill % 4 != 2)
        start_s = start_s if kill % 4 == 2 else time.monotonic() - began


def settle(client: Collector, expected: dict[str, list[bytes]]) -> None:
    count, changed = -1, time.monotonic()
    while any(states[-1] not in client.payloads(f"lsq/{name}/state") for name, states in expected.items()):
        if len(client.messages) != count:
            count, changed = len(client.messages), time.monotonic()
        elif time.monotonic() - changed > QUIET_S:
            return
        time.sleep(0.2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    draw = random.Random(arguments.seed)
    script = make_script(arguments.kills * ROUNDS_A_KILL, draw)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = settings(folder, '[streams.rover.gnss]\nbase = "mast"\n', checkpoint_interval_s=0.05)
        config = load_config(options[1])
        expected = expected_states(script, config)
        options += "--state-dir", folder / "state", "--record", folder / "logs"
        with (
            Mosquitto(folder) as broker,
            Collector(broker.url, "lsq/+/state") as client,
            Serve(broker.url, *options) as service,
        ):
            disturb(service, client, script, draw)
            settle(client, expected)
            service.stop()
        print(f"{arguments.kills} kills")
        print("stream   solutions  lost  doubled or changed  republished  log replays")
        sound = True
        for stream, states in expected.items():
            published = distinct_states(client, stream)
            lost = len(states) - len({json.loads(state)["epoch"] for state in published})
            wrong = len(set(published) - set(states))
            again = len(client.payloads(f"lsq/{stream}/state")) - len(published)
            (log,) = (folder / "logs").glob(f"{stream}.*")
            replays = (
                undisturbed(stream, log.read_bytes().splitlines(), "in", config.for_stream(stream)) == states
            )
            print(f"{stream:8} {len(states):9} {lost:5} {wrong:19} {again:12}  {'yes' if replays else 'NO'}")
            sound &= published == states and replays
    sys.exit(0 if sound else 1)


if __name__ == "__main__":
    main()
