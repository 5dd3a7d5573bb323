"""Epochs a second through one and two Kafka workers, and the sizing that follows: docs/kafka.md's tables.

    python benchmarks/kafka_throughput.py [--streams 200] [--epochs 150]

The broker is the tests' own; RECURSIVE_LSQ_TEST_KAFKA names a cluster instead.
"""

import argparse
import contextlib
import io
import math
import sys
import tempfile
import timeit
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parent.parent))

from recursive_lsq.formats.channel import Channel
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from tests.kafka.cluster import PARTITIONS, Fleet, broker

RECEIVERS = 100_000  # at 1 Hz
COMMIT_INTERVAL_S = 30  # the command's default
UTILISATION = 0.6  # leaves room to catch up after a worker is lost
WARM_UP_EPOCHS = 5


def measure(workers, residuals, streams, orbits, epochs):
    """Epochs a second from the first record sent to the last solution read, and the workers' CPU an epoch."""
    with broker() as servers, tempfile.TemporaryDirectory() as folder:
        (config := Path(folder) / "lsq.toml").write_text(f"[service]\nresiduals = {str(residuals).lower()}\n")
        with Fleet(servers, Path(folder), topics=["state"], properties={}) as fleet:
            # No checkpoint falls inside the run: the sizing adds their cost at the rate of a real fleet.
            options = ("--config", config, "--commit-interval", 3600)
            processes = [psutil.Process(fleet.start_worker(*options).process.pid) for _ in range(workers)]
            fleet.share_work(fleet.workers)
            for number in range(PARTITIONS):
                fleet.send("_ephemeris", orbits, partition=number)

            def solve(payloads):
                wanted = len(fleet.records["state"]) + streams * len(payloads)
                for payload in payloads:
                    for stream in range(streams):
                        fleet.send(f"rover-{stream}", payload, partition=stream % PARTITIONS)
                fleet.flush()
                fleet.read_until(lambda: len(fleet.records["state"]) >= wanted, "the solutions")
                assert b'"status":"waiting"' not in fleet.records["state"][-1].value()

            def cpu_s():
                return sum(sum(process.cpu_times()[:2]) for process in processes)

            solve(epochs[:WARM_UP_EPOCHS])
            before = cpu_s()
            wall_s = timeit.timeit(lambda: solve(epochs[WARM_UP_EPOCHS:]), number=1)
            count = streams * (len(epochs) - WARM_UP_EPOCHS)
            return count / wall_s, (cpu_s() - before) / count


def print_sizing(cpu_s, orbits, epochs):
    channel = Channel("rover", residuals=True)
    channel.message(orbits)
    solution, residuals = [list(map(encode_output, channel.message(epoch))) for epoch in epochs][-2][:2]
    state = channel.to_bytes()
    save_s = min(timeit.repeat(channel.to_bytes, number=20, repeat=5)) / 20
    busy = RECEIVERS * (cpu_s + save_s / COMMIT_INTERVAL_S)

    def traffic(size, rate=RECEIVERS):
        return f"{size / 1e3:.1f} kB each, {size * rate / 1e6:.0f} MB/s"

    print(f"\n| {RECEIVERS:,} receivers at 1 Hz, without residuals | |\n|---|---|")
    print(f"| Busy cores | {busy:.0f} |")
    print(f"| Workers, at {UTILISATION:.0%} load | {math.ceil(busy / UTILISATION)} |")
    print(f"| Input | {traffic(len(epochs[-1]))} |")
    print(f"| Solutions | {traffic(len(solution))} |")
    print(
        f"| Changelog, every {COMMIT_INTERVAL_S} s | {traffic(len(state), RECEIVERS / COMMIT_INTERVAL_S)} |"
    )
    print(f"| All stored states | {len(state) * RECEIVERS / 1e9:.1f} GB |")
    print(f"| Residuals would add | {traffic(len(residuals))} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streams", type=int, default=200)
    parser.add_argument("--epochs", type=int, default=150)
    arguments = parser.parse_args()
    scenario = Scenario(duration_s=arguments.epochs + WARM_UP_EPOCHS)
    orbits, *epochs = (encode_message(message) for message, _ in simulate(scenario))
    print("| Workers | Residuals | Epochs/s | Worker CPU an epoch |\n|---|---|---|---|")
    costs = {}
    for workers, residuals in ((1, False), (2, False), (1, True)):
        with contextlib.redirect_stdout(io.StringIO()):  # the processes' logs
            rate, costs[workers, residuals] = measure(workers, residuals, arguments.streams, orbits, epochs)
        cost_us = costs[workers, residuals] * 1e6
        print(f"| {workers} | {'on' if residuals else 'off'} | {rate:,.0f} | {cost_us:.0f} µs |", flush=True)
    print_sizing(costs[2, False], orbits, epochs)


if __name__ == "__main__":
    main()
