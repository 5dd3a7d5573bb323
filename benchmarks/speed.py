"""Every speed figure, each beside its peer in one run: `python -m benchmarks.speed`.

It needs `rnx2rtkp`, Mosquitto, the recordings and, for statsmodels, 3 GB of memory. It takes eight minutes.
"""

import compileall
import gc
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import cases, estimator, service
from benchmarks.rtklib import plain_case, replay, rnx2rtkp
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.stream import StreamSolver
from tests.support import ROOT

ROUNDS = 5
STEPS = 500
ESBJERG_EPOCHS, FEW_EPOCHS = 2880, 10
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def wall_times(*jobs: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """The mean elapsed time of each job, taken in turns.

    Not the least: a short job fits into a shared host's fast spell more often than a long one does.
    """
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [statistics.fmean(taken) for taken in times]


def against_rtklib(folder: Path) -> list[str]:
    """Start-up is the time for the first few epochs alone, with the same navigation file."""
    day, out = plain_case("station-esbjerg", folder), folder / "out.pos"
    text, short = day.observations.read_bytes(), day._replace(observations=folder / "short.obs")
    short.observations.write_bytes(text[: list(re.finditer(rb"(?m)^> ", text))[FEW_EPOCHS].start()])
    replay(short, out)  # fills the compile cache
    ours, peer, our_start, peer_start = wall_times(
        *(partial(program, files, out) for files in (day, short) for program in (replay, rnx2rtkp))
    )
    each, peer_each = (
        (whole - start) / (ESBJERG_EPOCHS - FEW_EPOCHS)
        for whole, start in ((ours, our_start), (peer, peer_start))
    )
    return [
        f"`replay` of a station's day, whole process | {ours:.2f} s "
        f"| rnx2rtkp, {peer:.2f} s | {ours / peer:.2f} of its time",
        f"The same, each epoch | {each * 1e3:.2f} ms "
        f"| rnx2rtkp, {peer_each * 1e3:.2f} ms | {each / peer_each:.2f} of its time",
    ]


def with_corrections(folder: Path) -> list[str]:
    rows, out = [], folder / "out.pos"
    for name, work in (
        ("rtk-nagoya", "RTK, 301 epochs on three bands"),
        ("ppp-esbjerg", "PPP, a station's day"),
    ):
        case = plain_case(name, folder)
        replay(case, out)  # fills the compile cache
        ours, peer = wall_times(partial(replay, case, out), partial(rnx2rtkp, case, out))
        rows.append(
            f"{work}, whole process | {ours:.2f} s | rnx2rtkp, {peer:.2f} s | {ours / peer:.2f} of its time"
        )
        early, late = (held_bytes(name, epochs) / 1e3 for epochs in (30, sys.maxsize))
        rows.append(
            f"Memory that its stream holds: after 30 epochs, at the end | {early:.0f} kB, {late:.0f} kB | |"
        )
    return rows


def held_bytes(name: str, epochs: int) -> int:
    """What is freed when a stream that has solved so many of the recording's epochs is dropped."""
    case = cases.load(name)
    tracemalloc.start()
    stream = StreamSolver(name, StreamConfig(gnss=case.config))
    for message in case.messages:
        stream.step(message)
        if stream.epoch == epochs:
            break
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    del stream
    gc.collect()
    held -= tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held


def library() -> list[str]:
    step, rows = estimator.predict_and_update(), estimator.regression()
    return [
        f"Tested predict and update, 11 states, 60 rows | {step.ours_s * 1e6:.0f} µs "
        f"| FilterPy, {step.peer_s * 1e6:.0f} µs | {step.speedup:.1f} times faster",
        f"100,000 regression rows, 10 unknowns | {rows.ours_s:.3f} s "
        f"| statsmodels, {rows.peer_s:.2f} s | {rows.speedup:.0f} times faster",
    ]


def serving() -> list[str]:
    figures = service.measure()
    return [
        f"`serve`, journal on, 200 streams of 20 satellites | {figures.rate_hz:.0f} epochs/s "
        f"| bare aiomqtt, {figures.peer_rate_hz:.0f}/s | {figures.ratio:.2f} of its rate",
        f"Latency at half that load: median, p99 | {figures.median_latency_s * 1e3:.1f} ms, "
        f"{figures.p99_latency_s * 1e3:.1f} ms | bare aiomqtt, {figures.peer_median_latency_s * 1e3:.1f} ms, "
        f"{figures.peer_p99_latency_s * 1e3:.1f} ms | the host withheld {figures.stolen:.0%} of the time",
        f"Memory for each stream | {figures.bytes_per_stream / 1e3:.0f} kB | |",
    ]


def growth(folder: Path) -> list[str]:
    rows, log = [], folder / "log.jsonl"
    for epochs in (5_000, 50_000):
        with log.open("wb") as file:
            file.writelines(
                encode_message(message) + b"\n" for message, _ in simulate(Scenario(duration_s=epochs))
            )
        command = [
            sys.executable,
            "-c",
            _PEAK_MEMORY,
            sys.executable,
            "-m",
            "recursive_lsq",
            "replay",
            log,
            "--out",
            folder / "out.pos",
        ]
        start = time.perf_counter()
        kilobytes = int(subprocess.run(command, check=True, capture_output=True).stdout)
        taken = time.perf_counter() - start
        rows.append(f"`replay` of {epochs:,} simulated epochs | {taken:.1f} s, {kilobytes / 1e3:.0f} MB | |")
    return rows


def first_run(folder: Path) -> list[str]:
    """With an empty cache: the service compiles every kernel that the product's commands use."""
    command = [sys.executable, "-c", "from recursive_lsq.service.engine.warm_up import rehearse; rehearse()"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    (taken,) = wall_times(partial(subprocess.run, command, check=True, env=environment), rounds=1)
    return [f"First start of `serve`, compiling | {taken:.0f} s | |"]


def stepping(satellites: int, frequencies: int) -> Callable[[], None]:
    """A job of GNSS steps with pseudorange, Doppler and, on two frequencies, phase."""
    scenario = Scenario(
        duration_s=STEPS,
        systems="GREC",
        elevation_mask_deg=7,
        satellites=satellites,
        frequencies=frequencies,
        phase=frequencies > 1,
    )
    messages = [message for message, _ in simulate(scenario)]

    def job() -> None:
        stream = StreamSolver("benchmark")
        for message in messages:
            stream.step(message)

    job()  # loads the kernels
    return job


def steps() -> list[str]:
    """All cases take turns, so that a host's changing speed does not favour one."""
    counts = (5, 10, 20, 30)
    jobs = [stepping(satellites, frequencies) for satellites in counts for frequencies in (1, 2)]
    micros = [total / STEPS * 1e6 for total in wall_times(*jobs)]
    return [
        f"{satellites} | {one:.0f} | {two:.0f}"
        for satellites, one, two in zip(counts, micros[::2], micros[1::2], strict=True)
    ]


def main() -> None:
    compileall.compile_dir(ROOT / "recursive_lsq", quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("| Work | recursive-lsq | Peer | Ratio |\n|---|---|---|---|")
        for part in (
            partial(against_rtklib, folder),
            partial(with_corrections, folder),
            library,
            serving,
            partial(growth, folder),
            partial(first_run, folder),
        ):
            print("\n".join(f"| {row} |" for row in part()), flush=True)
    print("\n| Satellites | One frequency, µs | Two, with phase, µs |\n|---|---|---|")
    print("\n".join(f"| {row} |" for row in steps()))
    costs = estimator.scaling()
    counts = sorted({rows for _, rows in costs})
    heads = " | ".join(f"{rows} row{'s' * (rows > 1)}" for rows in counts)
    print(f"\n| States | {heads} |\n{'|---' * (len(counts) + 1)}|")
    for states in sorted({states for states, _ in costs}):
        cells = (
            f"{costs[states, rows].ours_s * 1e6:.0f} ({costs[states, rows].peer_s * 1e6:.0f})"
            for rows in counts
        )
        print(f"| {states} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
