"""RTK and PPP on the public recordings, against the targets that the default config must meet."""

import functools
import math

import numpy as np
import pytest

from benchmarks.cases import WITH_BASE, figures_of, load, outputs_of
from benchmarks.scoring import compare
from benchmarks.trajectory import Trajectory
from tests.support import data

SHORT = {"fixed": 0.98, "wrong_fixed": 0.0, "h95": 0.012, "inside95": 0.90}
HARD = {"within10cm": 0.95, "wrong_fixed": 0.002, "inside95": 0.85}
WEAK_TRUTH = {"wrong_fixed": 0.03, "inside95": 0.85}
TARGETS = dict.fromkeys(WITH_BASE, SHORT) | {
    "rtk-pasaia": HARD | {"fixed": 0.86},
    "rtk-galway-walk": HARD,
    "rtk-kowloon": WEAK_TRUTH | {"within50cm": 0.95},
    "rtk-barcelona": WEAK_TRUTH | {"within50cm": 0.85},
    "ppp-esbjerg": {"h95": 0.03, "v95": 0.06, "converged_min": 10, "inside95": 0.90},
    "ppp-fujisawa": {"h95": 0.02, "v95": 0.04, "converged_min": 10, "inside95": 0.90},
    "ppp-ssr-aira": {"h95": 0.135, "v95": 0.2, "converged_min": 10, "inside95": 0.90},
    "ppp-has-tokyo": {"h95": 0.15, "v95": 0.7, "converged_min": 7, "inside95": 0.90},
}
UPPER_BOUNDS = {"wrong_fixed", "h95", "v95", "converged_min"}
MISSES = {
    ("rtk-fujisawa-drive", "h95"): "the truth is a fix that ignores the ionosphere",
    ("ppp-ssr-aira", "converged_min"): "the stream's code biases do not fit this receiver",
}

figures = functools.cache(figures_of)


def marks_of(case, name):
    reason = MISSES.get((case, name))
    return [pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)] if reason else []


@pytest.mark.parametrize(
    ("case", "name"),
    [pytest.param(case, name, marks=marks_of(case, name)) for case in TARGETS for name in TARGETS[case]],
)
def test_the_default_config_meets_the_target(case, name):
    data(case)
    figure, target = round(figures(case).get(name, math.inf), 3), TARGETS[case][name]
    assert figure <= target if name in UPPER_BOUNDS else target <= figure <= 1


def test_a_static_day_ends_within_centimetres_of_the_surveyed_point():
    data("ppp-esbjerg")
    solved = Trajectory.from_solutions(outputs_of("ppp-esbjerg", profile="static"))
    east, north, up = compare(solved, load("ppp-esbjerg").reference).error_m[-1]
    assert np.hypot(east, north) < 0.015 and abs(up) < 0.03
