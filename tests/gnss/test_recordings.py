"""Regression guards on the public recordings, looser than the figures in docs/accuracy.md."""

import functools
import json
import statistics
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from benchmarks.cases import OPEN_SKY, STREETS, figures_of, outputs_of, peer_figures
from recursive_lsq.streams.messages.outputs import Residuals
from tests.support import case_files, data, run, score

DRIVES = ["drive-beijing", "drive-berlin", "drive-california-phone", "drive-hongkong", "drive-hongkong-phone"]
FIRST_SEVEN = [*DRIVES, "station-esbjerg", "station-svalbard"]


@functools.cache
def replayed(case, *options):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "solution.pos"
        done = run("replay", *case_files(case), "--out", out, *options)
        assert done.returncode == 0, done.stderr
        return score(case, out)


@pytest.mark.parametrize("case", FIRST_SEVEN)
def test_the_default_filter_beats_rtklib_with_an_honest_ellipse(case):
    ours, rtklib = replayed(case), json.loads(data("rtklib.json").read_text())[case]
    assert ours["h95"] < (0.4 if case in DRIVES else 0.55) * rtklib["h95"]
    assert ours["speed95"] <= 1.15 * rtklib["speed95"]
    assert ours["available"] >= (0.98 if case in DRIVES else 0.995)
    assert ours["inside95"] > 0.85
    assert ours["radius95"] < 3 * ours["h95"]


def test_the_smoother_beats_the_filter_on_the_drives():
    pairs = [(replayed(case), replayed(case, "--smooth")) for case in DRIVES]
    shares = [smoothed["h95"] / filtered["h95"] for filtered, smoothed in pairs]
    assert statistics.geometric_mean(shares) < 0.95
    for filtered, smoothed in pairs:
        assert smoothed["radius95"] < filtered["radius95"] and smoothed["inside95"] > 0.8


@pytest.mark.xfail(strict=True, reason="0.92: it carries little back over reflected Dopplers")
def test_the_smoother_gains_a_tenth_on_most_drives():
    assert (
        statistics.median(replayed(case, "--smooth")["h95"] / replayed(case)["h95"] for case in DRIVES) < 0.9
    )


@pytest.mark.parametrize("case", STREETS + OPEN_SKY)
def test_the_smoother_is_no_worse_than_the_filter(case, request):
    data(case)
    if case == "station-zimmerwald":
        request.applymarker(pytest.mark.xfail(strict=True, reason="0.72 against 0.70 m; it gains in height"))
    assert figures_of(case, smooth=True)["h95"] <= figures_of(case)["h95"]


@pytest.mark.parametrize("case", ["station-esbjerg", "station-svalbard"])
def test_the_static_ellipse_holds_the_truth_all_day(case):
    ours = replayed(case, "--profile", "static")
    assert ours["h95"] < 0.45 and ours["inside95"] > 0.9 and ours["radius95"] < 0.6


def test_one_band_under_the_equatorial_anomaly_does_not_drift_away():
    data("station-hongkong")
    ours = figures_of("station-hongkong", variant="one band")
    assert ours["h95"] < 10 and ours["beyond_protection"] <= 0.002


@pytest.mark.parametrize("case", ["station-esbjerg", "station-svalbard", "station-hongkong"])
def test_a_static_covariance_keeps_the_ionosphere_that_one_band_took_in(case):
    data(case)
    ours = figures_of(case, variant="one band", profile="static")
    assert min(ours["inside95"], ours["inside95_up"]) >= 0.9 and ours["beyond_protection"] <= 0.002


@pytest.mark.parametrize("case", [case for case in STREETS + OPEN_SKY if case not in FIRST_SEVEN])
def test_a_solution_that_calls_itself_sound_is(case):
    data(case)
    ours = figures_of(case)
    assert ours["h95"] < 0.8 * peer_figures()[case]["h95"] and ours["beyond_protection"] <= 0.002
    assert ours["inside95"] >= 0.9 and ours["inside95_up"] >= 0.8


@pytest.mark.parametrize("case", ["station-esbjerg", "station-svalbard", "station-zimmerwald"])
def test_one_band_has_a_true_covariance_all_day(case):
    data(case)
    ours = figures_of(case, variant="one band")
    assert min(ours["inside95"], ours["inside95_up"]) >= 0.9 and ours["radius95"] < 2 * ours["h95"]


def test_a_clean_day_excludes_at_most_three_times_alpha():
    data("station-esbjerg")
    tested, excluded = Counter(), Counter()
    for output in outputs_of("station-esbjerg", residuals=True):
        if isinstance(output, Residuals):
            tested.update(test.kind for test in output.observations if test.w is not None)
            excluded.update(test.kind for test in output.observations if test.w is not None and not test.used)
    for kind in ("pseudorange", "doppler"):
        assert 0 < excluded[kind] <= 0.003 * tested[kind]
