"""A simulated scenario through a stream, with the truth beside each solution."""

import dataclasses

import numpy as np

from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.outputs import Residuals, Solution
from recursive_lsq.streams.stream import StreamSolver


@dataclasses.dataclass
class Run:
    stream: StreamSolver
    solutions: list = dataclasses.field(default_factory=list)
    truths: list = dataclasses.field(default_factory=list)
    residuals: list = dataclasses.field(default_factory=list)
    events: list = dataclasses.field(default_factory=list)

    def error(self, index, states=slice(0, 3)):
        return np.array(self.solutions[index].x[states]) - self.truths[index].state[states]

    def distance(self, index):
        return np.linalg.norm(self.error(index))

    def covariance(self, index, states=slice(0, 3)):
        return np.array(self.solutions[index].covariance)[states, states]

    def normalised(self, index, states=slice(0, 3)):
        """The squared error in the covariance's metric: chi-square if the covariance is true."""
        error = self.error(index, states)
        return error @ np.linalg.solve(self.covariance(index, states), error)

    def of_kind(self, kind):
        return [event for event in self.events if event.kind == kind]

    def struck(self, index):
        return {sat for fault in self.truths[index].faults for sat in fault.sats}


def run(config=None, *, residuals=False, smoothing=False, change=None, base=None, **scenario):
    """`change(epoch, index)` may alter each epoch before the stream sees it."""
    gnss = GnssConfig(**config or {})
    result = Run(StreamSolver("test", StreamConfig(gnss=gnss), residuals=residuals, smoothing=smoothing))
    made = Scenario.with_base(base, **scenario) if base else Scenario(**scenario)
    for message, truth in simulate(made):
        if truth is not None:
            if change:
                change(message, len(result.truths))
            result.truths.append(truth)
        for output in result.stream.step(message):
            lists = {Solution: result.solutions, Residuals: result.residuals}
            lists.get(type(output), result.events).append(output)
    assert not result.of_kind("internal_error")
    return result


def receiver_run(stream, **scenario):
    """As `run`, through a ReceiverStream that the test has set up itself."""
    result = Run(stream)
    for message, truth in simulate(Scenario(**scenario)):
        if truth is None:
            stream.add_ephemeris(message)
        else:
            result.truths.append(truth)
            solution, *events = stream.step(message, len(result.truths), False)
            result.solutions.append(solution)
            result.events += events
    return result
