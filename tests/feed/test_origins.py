"""Telling what standard input holds."""

import pytest

from recursive_lsq.feed import origins
from tests.formats.raw.frames import TOW, msm, nmea

SENTENCE = nmea("GNGGA,120000.00,5200.00000,N,00422.00000,E,1,12,0.8,3.0,M,47.0,M,,")


@pytest.mark.parametrize(
    ("chunks", "kind"),
    [
        ([b'{"class":"VERSION","release":"3.22"}\r\n', msm(1077, TOW * 1000)], "raw"),
        ([SENTENCE * 200] * 10, "raw"),
        ([b'{"type":"linear","A":[[1]],"y":[1]}\n'], "log"),
        ([b"x,y\n" + b"1,2\n" * 20_000], None),
    ],
    ids=["gpsd", "long NMEA", "log", "table"],
)
def test_a_stream_on_standard_input_is_recognised_whatever_precedes_it(monkeypatch, chunks, kind):
    monkeypatch.setattr(origins, "_read_standard_input", iter([*chunks, b""]).__next__)
    assert origins._sniff_standard_input()[1] == kind
