"""Accuracy and covariance among simulated buildings, as a user of the stream sees them."""

import functools

import pytest

from benchmarks.simulated import mean_figures
from recursive_lsq.simulation import Scenario, Street

SEEDS = 6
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
    ("standing", "inside95"): "reflections that do not change are taken for the position",
    ("standing", "inside95_up"): "reflections that do not change are taken for the position",
    **{
        (case, "beyond_protection"): "the level allows too little for shared reflections"
        for case in ("deep-canyon", "walk", "standing")
    },
}


@functools.cache
def figures(case):
    usual = {"systems": "GEC", "phase": True, "multipath_sigma_m": 0.5, "orbit_sigma_m": 0.5}
    return mean_figures(Scenario(**usual | CASES[case]), SEEDS)


def cases(figure):
    def marks(case):
        reason = MISSES.get((case, figure))
        return [pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError)] if reason else []

    return pytest.mark.parametrize("case", [pytest.param(case, marks=marks(case)) for case in CASES])


@cases("h95")
def test_the_position_is_accurate(case):
    assert figures(case)["available"] >= 0.98
    assert figures(case)["h95"] <= H95_M.get(case, SIDE_OF_THE_STREET_M)


@cases("inside95")
def test_the_ellipse_holds_the_truth_without_being_huge(case):
    assert figures(case)["inside95"] >= 0.90
    assert figures(case)["radius95"] <= 2 * H95_M.get(case, SIDE_OF_THE_STREET_M)


@cases("inside95_up")
def test_the_interval_of_the_height_holds_the_truth(case):
    assert figures(case)["inside95_up"] >= 0.90


@cases("beyond_protection")
def test_sound_solutions_stay_within_their_protection_level(case):
    assert figures(case)["beyond_protection"] <= 0.002
