"""What the filter should achieve on any simulated scenario, as means over several seeds."""

import functools

import pytest

from benchmarks.simulated import mean_figures
from recursive_lsq.simulation import Scenario

SEEDS = 6
PROMISES = ("h95", "inside95", "inside95_up", "beyond_protection")
USUAL = {"systems": "GEC", "phase": True, "multipath_sigma_m": 0.5, "orbit_sigma_m": 0.5}


def each_promise(cases, misses, reason):
    """Parametrises a test by case and promise. `misses` lists the cases that break each promise today."""
    miss = pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError)
    pairs = [
        pytest.param(case, promise, marks=[miss] if case in misses.get(promise, ()) else [])
        for case in cases
        for promise in PROMISES
    ]
    return pytest.mark.parametrize(("case", "promise"), pairs)


@functools.cache
def _figures(scenario):
    return mean_figures(scenario, SEEDS)


def check(promise, fields, h95_m):
    figures = _figures(Scenario(**USUAL | fields))
    if promise == "h95":
        assert figures["h95"] <= h95_m and figures["available"] >= 0.98
    elif promise == "inside95":
        assert figures["inside95"] >= 0.90 and figures["radius95"] <= 2 * h95_m  # and not by a huge ellipse
    elif promise == "inside95_up":
        assert figures["inside95_up"] >= 0.90
    else:
        assert figures["beyond_protection"] <= 0.002
