"""Accuracy and covariance among simulated buildings, as a user of the stream sees them."""

from recursive_lsq.simulation import Street
from tests.gnss.promises import check, each_promise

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
    "inside95": ["standing"],
    "inside95_up": ["standing"],
    "beyond_protection": ["deep-canyon", "walk", "standing"],
}


@each_promise(CASES, MISSES, "reflections that last are taken for the position")
def test_among_buildings(case, promise):
    check(promise, CASES[case], H95_M.get(case, SIDE_OF_THE_STREET_M))
