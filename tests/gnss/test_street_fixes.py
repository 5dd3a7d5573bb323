"""RTK among simulated buildings, where right integers can still leave a decimetre of error."""

from argparse import Namespace

from benchmarks.rtk_simulation import FixCounts, scenario
from benchmarks.simulated import run_scenario


def test_fixes_among_buildings_are_within_a_decimetre_and_their_ellipse_holds():
    options = Namespace(latency=0, duration=300, systems="GREC", waves=0.15)
    counts = FixCounts()
    for distance_km, seed in ((5, 0), (5, 3), (20, 0)):
        counts.add(run_scenario(scenario("street", distance_km, 3, seed, options)))
    assert counts.fixed > 100 and counts.wrong == 0
    assert counts.inside >= 0.9 * counts.solved
