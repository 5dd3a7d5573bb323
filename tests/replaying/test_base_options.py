import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.replaying.base_options import parse_base_position


@pytest.mark.parametrize(
    ("given", "numbers"),
    [
        ("-3959400.631,3385704.533,3667523.111", (-3959400.631, 3385704.533, 3667523.111)),
        ("0 0 -6359600", (0, 0, -6359600)),
        (" (−35.3, 149.01; 800) ", (-35.3, 149.01, 800)),
        (np.array([52.0, 355.5, -20]), (52, 355.5, -20)),
    ],
)
def test_either_form_is_passed_on_as_it_is(given, numbers):
    assert parse_base_position(given) == numbers


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("52.0,4.3", "not three numbers"),
        ("52,01;4,35;47,3", "decimal points"),
        ("52N,4E,40", "not three numbers"),
        ("nan,4,40", "not finite"),
        ("0,0,0", "not on the Earth's surface"),
        ("3959.4,3385.7,3667.5", "not on the Earth's surface"),
        ("139.5,35.3,40", "latitude comes first"),
        ("52,4,6378137000", "height"),
    ],
)
def test_what_is_no_place_for_a_base_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_base_position(given)
