"""Accuracy and covariance under a simulated ionosphere, as a user of the stream sees them."""

import functools

import pytest

from benchmarks.simulated import mean_figures
from recursive_lsq.simulation import Scenario

SEEDS = 6
# Four hours from 16:40 local time, under the northern crest of the equatorial anomaly.
STATION = {
    "motion": "static",
    "lat_deg": 22.3,
    "lon_deg": 114.2,
    "tow": 291600,
    "duration_s": 14400,
    "rate_hz": 1 / 30,
}
QUIET = {**STATION, "ionosphere_waves_m": 0.15}
ANOMALY = {**STATION, "ionosphere_crest_m": 10, "ionosphere_waves_m": 1.5}
STORM = {"duration_s": 600, "ionosphere_waves_m": 1.5}  # a drive at 52° N, where nothing predicts it
CASES = {
    "quiet-one-band": QUIET,
    "quiet-two-bands": {**QUIET, "frequencies": 2},
    "anomaly-one-band": ANOMALY,
    "anomaly-two-bands": {**ANOMALY, "frequencies": 2},
    "storm-one-band": STORM,
    "storm-two-bands": {**STORM, "frequencies": 2},
}
# Two bands measure the delay, so a disturbance should cost them little. One band has to bear most of it.
H95_M = {"quiet-one-band": 1.0, "quiet-two-bands": 0.75, "anomaly-one-band": 8.0, "storm-one-band": 3.0}
DISTURBED_TWO_BANDS_M = 1.5
MISSES = {
    "h95": ["anomaly-two-bands", "storm-two-bands"],
    "inside95": ["anomaly-one-band", "anomaly-two-bands", "storm-one-band", "storm-two-bands"],
    "inside95_up": ["anomaly-one-band", "anomaly-two-bands", "storm-one-band"],
    "beyond_protection": ["anomaly-one-band", "anomaly-two-bands"],
}


@functools.cache
def figures(case):
    usual = {"systems": "GEC", "phase": True, "multipath_sigma_m": 0.5, "orbit_sigma_m": 0.5}
    return mean_figures(Scenario(**usual | CASES[case]), SEEDS)


def cases(figure):
    miss = pytest.mark.xfail(
        reason="the ionosphere is taken to be smooth", strict=True, raises=AssertionError
    )
    marked = [pytest.param(case, marks=[miss] if case in MISSES.get(figure, ()) else []) for case in CASES]
    return pytest.mark.parametrize("case", marked)


@cases("h95")
def test_the_position_is_accurate(case):
    assert figures(case)["available"] >= 0.98
    assert figures(case)["h95"] <= H95_M.get(case, DISTURBED_TWO_BANDS_M)


@cases("inside95")
def test_the_ellipse_holds_the_truth_without_being_huge(case):
    assert figures(case)["inside95"] >= 0.90
    assert figures(case)["radius95"] <= 2 * H95_M.get(case, DISTURBED_TWO_BANDS_M)


@cases("inside95_up")
def test_the_interval_of_the_height_holds_the_truth(case):
    assert figures(case)["inside95_up"] >= 0.90


@cases("beyond_protection")
def test_sound_solutions_stay_within_their_protection_level(case):
    assert figures(case)["beyond_protection"] <= 0.002
