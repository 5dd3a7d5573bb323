"""Accuracy and covariance among simulated buildings, as a user of the stream sees them."""

import statistics

from benchmarks.scoring import Reference, score
from benchmarks.trajectory import Trajectory
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING
from recursive_lsq.simulation import Street
from recursive_lsq.streams.gnss.stream import ReceiverStream
from tests.gnss.promises import SEEDS, USUAL, check, each_promise
from tests.gnss.runs import receiver_run

CASES = {
    "drive": {"street": Street(), "frequencies": 2},
    "deep-canyon": {"street": Street(height_m=50, width_m=25)},
    "five-hertz": {
        "street": Street(height_m=35),
        "systems": "GR",
        "phase": False,
        "rate_hz": 5,
        "duration_s": 120,
    },
    "walk": {"street": Street(), "motion": "walk"},
    "standing": {"street": Street(), "motion": "static"},
}
# A car with two bands should know its lane. Every receiver should know its side of the street.
H95_M = {"drive": 3.5}
SIDE_OF_THE_STREET_M = 10.0
MISSES = {
    "inside95": ["standing", "drive"],
    "inside95_up": ["standing"],
}


@each_promise(
    CASES, MISSES, "reflections that last are taken for the position; the drive's ellipse is too large"
)
def test_among_buildings(case, promise):
    check(promise, CASES[case], H95_M.get(case, SIDE_OF_THE_STREET_M))


def test_the_filter_would_fail_here_without_its_allowance_for_reflections():
    def inside95(seed):
        stream = ReceiverStream("a", GnssConfig(), tuning=DEFAULT_TUNING._replace(nlos_switch=0.0))
        result = receiver_run(stream, seed=seed, **USUAL | CASES["deep-canyon"])
        reference = Reference.from_simulation(result.truths)
        return score(Trajectory.from_solutions(result.solutions), reference)["inside95"]

    assert statistics.fmean(map(inside95, range(SEEDS))) < 0.90  # which the test above asks for
