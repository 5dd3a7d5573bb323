"""Whether the filter's tests and covariances mean what they say, on simulated data."""

import numpy as np
import pytest

from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.gnss.stream import ReceiverStream
from tests.gnss.runs import run

NO_AIR = {"ionosphere": False, "troposphere": False}
VELOCITY = slice(3, 6)


@pytest.mark.parametrize("alpha", [0.001, 0.01])
def test_false_alarms_agree_with_alpha(alpha):
    result = run({"alpha": alpha}, residuals=True, duration_s=3000, motion="random")
    tested = [r for epoch in result.residuals[200:] for r in epoch.observations if r.w is not None]
    for kind in ("pseudorange", "doppler"):
        refused = np.mean([not r.used for r in tested if r.kind == kind])
        assert 0.6 * alpha < refused < 1.7 * alpha
        assert np.std([r.w for r in tested if r.kind == kind]) == pytest.approx(1, abs=0.04)
    tests = [solution.test for solution in result.solutions[200:]]
    assert np.mean([test.statistic / test.dof for test in tests]) == pytest.approx(1, abs=0.05)
    assert sum(not test.passed for test in tests) < 3 + 2.5 * alpha * len(tests)


def test_a_bias_of_one_mdb_is_caught_four_times_in_five():
    """Each bias strikes a copy of the stream: the filter would learn from earlier ones, and its MDB grow."""
    stream, caught = ReceiverStream("a", GnssConfig()), []
    for index, (message, truth) in enumerate(simulate(Scenario(duration_s=1000))):
        if truth is None:
            stream.add_ephemeris(message)
            continue
        copy = ReceiverStream.from_bytes(stream.to_bytes(), "a", GnssConfig())
        tests = stream.step(message, index, True)[1].observations
        if index > 200 and index % 2:
            ranges = [test for test in tests if test.kind == "pseudorange"]
            row = index // 2 % len(ranges)
            if ranges[row].mdb:
                message.observations["pseudorange_m"][row] += (-1) ** (index // 2) * ranges[row].mdb
                caught.append(ranges[row].name in copy.step(message, index, False)[0].excluded)
    assert len(caught) > 300 and np.mean(caught) == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize("profile", ["vehicle", "static"])
def test_the_smoother_is_never_less_certain_than_the_filter_through_a_long_rest(profile):
    result = run({"profile": profile}, smoothing=True, motion="static", phase=True, duration_s=500)
    for filtered, smoothed in zip(result.solutions, result.stream.smoothed(), strict=True):
        assert 0 < smoothed.ellipse_major_m < 1.05 * filtered.ellipse_major_m


@pytest.mark.parametrize("rate_hz", [1 / 30, 1, 10])
def test_normalised_errors_are_chi_square_at_any_rate(rate_hz):
    positions, velocities = [], []
    for seed in range(30):
        result = run(
            NO_AIR, seed=seed, rate_hz=rate_hz, duration_s=max(150, 150 / rate_hz), lon_deg=12.0 * seed - 180,
            orbit_sigma_m=0.4, multipath_sigma_m=0.7, multipath_time_s=100, **NO_AIR,
        )  # fmt: skip
        later = range(len(result.solutions) // 2, len(result.solutions), 5)
        positions += [result.normalised(index) for index in later]
        velocities += [result.normalised(index, VELOCITY) for index in later]
    assert 2.3 < np.mean(positions) < 4.3
    assert np.mean(np.array(positions) < 7.815) > 0.82
    assert np.median(velocities) == pytest.approx(2.366, rel=0.15)
    assert np.mean(np.array(velocities) < 7.815) > 0.92


@pytest.fixture(scope="module")
def six_static_hours():
    """The last normalised error and the last ellipse, of each seed."""
    ends = []
    for seed in range(8):
        result = run(
            {"profile": "static"}, seed=seed, motion="static", rate_hz=1 / 30, duration_s=6 * 3600,
            orbit_sigma_m=0.5, multipath_sigma_m=0.5, multipath_time_s=200, ionosphere_error=0.3,
        )  # fmt: skip
        ends.append((result.normalised(-1), result.solutions[-1].ellipse_major_m))
    return np.array(ends).T


def test_a_static_covariance_is_still_true_after_six_hours(six_static_hours):
    assert np.mean(six_static_hours[0]) < 4.5


@pytest.mark.xfail(
    strict=True, reason="it allows for a lasting slope of the ionosphere, which real skies have"
)
def test_a_static_ellipse_is_small_after_six_hours(six_static_hours):
    assert max(six_static_hours[1]) < 0.8


@pytest.mark.parametrize("sigma", [0.1, 1.0, 8.0])
@pytest.mark.parametrize("reported", [False, True])
def test_noise_levels_are_learned_from_a_station_to_a_phone(sigma, reported):
    result = run(
        residuals=True,
        duration_s=400,
        pseudorange_sigma_m=sigma,
        doppler_sigma_mps=sigma / 30,
        report_sigmas=reported,
    )
    w = [r.w for epoch in result.residuals[300:] for r in epoch.observations if r.w is not None]
    assert np.std(w) == pytest.approx(1, abs=0.1)
    if not reported:
        learned = {
            (c.kind, c.cn0_dbhz): c.sigma for c in result.residuals[-1].variance_components if c.system == "G"
        }
        weaker = 10 ** (5 / 20)  # the scenario's sigmas are at 45 dB-Hz
        assert learned["pseudorange", 40] == pytest.approx(sigma * weaker, rel=0.35)
        assert learned["doppler", 40] == pytest.approx(sigma / 30 * weaker, rel=0.35)


def test_a_receivers_own_sigma_weighs_an_observation_down():
    def worsen(epoch, _):
        epoch.observations["pseudorange_sigma_m"][0] *= 100

    def sigma(**options):
        return (
            run(residuals=True, duration_s=20, report_sigmas=True, **options)
            .residuals[-1]
            .observations[0]
            .sigma
        )

    assert sigma(change=worsen) > 5 * sigma()


def thin(epoch, _):
    """A third of the satellites keep one band."""
    rows = epoch.observations
    epoch.observations = rows[(rows["sat"] % 3 > 0) | (rows["signal"] // 32 == 1)]


_THIN = pytest.param(thin, marks=pytest.mark.xfail(strict=True, reason="0.32 of one band's error is left"))


@pytest.mark.parametrize("change", [None, _THIN])
def test_a_second_frequency_removes_an_unmodelled_ionosphere(change):
    def error(frequencies, change=None):
        result = run(duration_s=600, frequencies=frequencies, ionosphere_error=1.5, phase=True, change=change)
        assert result.solutions[-1].satellites_used == result.solutions[-1].satellites_seen
        return np.mean([result.distance(index) for index in range(500, 600)])

    assert error(2, change) < 0.3 * error(1)


def test_phase_makes_the_track_smooth():
    def jitter(phase):
        result = run(duration_s=200, phase=phase)
        return np.median([np.linalg.norm(result.error(i + 1) - result.error(i)) for i in range(100, 199)])

    assert jitter(True) < 0.6 * jitter(False)


def test_pseudoranges_alone_give_position_and_velocity():
    result = run(duration_s=200, doppler=False)
    assert np.mean([result.distance(index) for index in range(50, 200)]) < 1.5
    assert np.mean([result.normalised(index, VELOCITY) for index in range(50, 200)]) < 4


@pytest.mark.parametrize(
    ("systems", "satellites", "metres"), [("GE", None, 20), ("L", None, 3), ("L", 3, 30)]
)
@pytest.mark.parametrize("seed", range(3))
def test_doppler_alone_fixes_a_static_receiver(systems, satellites, metres, seed):
    result = run(
        {"profile": "static"}, seed=seed, motion="static", duration_s=600, pseudorange=False, systems=systems,
        satellites=satellites, lat_deg=50.0 - 40 * seed, lon_deg=100.0 * seed - 80,
    )  # fmt: skip
    assert result.solutions[-1].status in ("ok", "adapted")
    assert result.distance(-1) < metres and result.normalised(-1) < 16


def test_protection_levels_bound_the_error_under_a_fault_too_small_to_see():
    def creep(epoch, index):
        epoch.observations["pseudorange_m"][index // 50 % 6] += 2.0

    result = run(duration_s=300, satellites=7, orbit_sigma_m=0.5, change=creep)
    for index, solution in enumerate(result.solutions):
        up = np.array(solution.x[:3]) / np.linalg.norm(solution.x[:3])
        vertical = result.error(index) @ up
        assert abs(vertical) < solution.vertical_protection_m
        assert np.linalg.norm(result.error(index) - vertical * up) < solution.horizontal_protection_m
        assert (
            2 * solution.ellipse_major_m
            < 1.03 * solution.horizontal_protection_m
            < 10 * solution.ellipse_major_m
        )


def test_dops_are_those_of_the_published_angles():
    result = run(residuals=True, duration_s=2)
    angles = np.radians(
        [(r.azimuth_deg, r.elevation_deg) for r in result.residuals[-1].observations if r.kind == "doppler"]
    )
    azimuth, elevation = angles.T
    design = np.column_stack(
        [
            np.cos(elevation) * np.sin(azimuth),
            np.cos(elevation) * np.cos(azimuth),
            np.sin(elevation),
            elevation**0,
        ]
    )
    q, solution = np.diag(np.linalg.inv(design.T @ design)), result.solutions[-1]
    expected = np.sqrt([q.sum(), q[:3].sum(), q[:2].sum(), q[2]])
    assert (solution.gdop, solution.pdop, solution.hdop, solution.vdop) == pytest.approx(expected)


@pytest.mark.parametrize("place", [(89.9, 0.0, 0.0), (-33.0, 151.0, 9000.0), (0.0, -180.0, -400.0)])
def test_a_cold_start_needs_no_approximate_position(place):
    result = run(duration_s=1, lat_deg=place[0], lon_deg=place[1], height_m=place[2], clock_offset_s=0.05)
    assert result.distance(0) < 6
    assert np.linalg.norm(result.error(0, VELOCITY)) < 0.2
