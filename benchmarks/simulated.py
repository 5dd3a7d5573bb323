"""A simulated scenario through a stream with the default settings, ready for the scorer."""

import statistics
from typing import NamedTuple

from msgspec.structs import replace

from benchmarks.scoring import Reference, Rules, score
from benchmarks.trajectory import Trajectory
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.outputs import Event
from recursive_lsq.streams.stream import StreamSolver


class SimulatedRun(NamedTuple):
    solved: Trajectory
    reference: Reference


def run_scenario(scenario: Scenario, rules: Rules | None = None) -> SimulatedRun:
    """Raises RuntimeError if the stream reports a fault of its own, which would otherwise pass for a gap."""
    stream = StreamSolver("simulated", StreamConfig())
    outputs, truths = [], []
    for message, truth in simulate(scenario):
        outputs += stream.step(message)
        if truth:
            truths.append(truth)
    for output in outputs:
        if isinstance(output, Event) and output.kind == "internal_error":
            raise RuntimeError(f"seed {scenario.seed}, epoch {output.epoch}: {output.message}")
    return SimulatedRun(Trajectory.from_solutions(outputs), Reference.from_simulation(truths, rules))


def mean_figures(scenario: Scenario, seeds: int) -> dict[str, float]:
    """The scorer's figures, averaged over the first seeds. One run says little of the coverage."""
    runs = [score(*run_scenario(replace(scenario, seed=seed))) for seed in range(seeds)]
    return {name: statistics.fmean(run[name] for run in runs) for name in runs[0]}
