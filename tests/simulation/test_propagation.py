"""The street and the disturbed ionosphere."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from recursive_lsq.simulation import Scenario, Street, simulator
from recursive_lsq.simulation.propagation.buildings import (
    Buildings,
    Rays,
    bounces,
    reflection_detour_m,
    roof_detour_m,
)
from tests.simulation.differences import EXACT, finite, observed, wavelengths_m

OPEN = Scenario(systems="GEC", phase=True, unflagged_slip_share=0, **EXACT)


def street_errors(**changes):
    scenario = replace(OPEN, **changes)
    return observed(replace(scenario, street=Street())) - observed(scenario)


def two_buildings(south_m, north_m):
    """Their fronts are 10 m south and 15 m north of the origin."""
    heights = np.array([[south_m, north_m]], float)
    return Buildings(
        np.array([[-20j, 25j]]), np.ones((1, 2), complex), np.full((1, 2), 50.0), heights, 0 * heights
    )


def test_the_detours_are_the_lengths_of_the_paths():
    elevation, heading = math.radians(30), np.exp(-0.4j * math.pi)  # from the south-south-east
    rays, street = Rays(np.array([0j]), np.array([heading]), np.tan([elevation])), two_buildings(12, 30)
    level = heading * math.cos(elevation)
    satellite = 2e7 * np.array([level.real, level.imag, math.sin(elevation)])
    found = bounces(rays, street)
    assert found.building.tolist() == [1]
    image = [0, 30, 0]
    assert reflection_detour_m(rays, street.pick((found.ray, found.building)), found.face) == pytest.approx(
        math.dist(satellite, image) - 2e7, abs=1e-3
    )
    edge = [-10 * heading.real / heading.imag, -10, 12]
    assert roof_detour_m(rays, street)[0, 0] == pytest.approx(
        math.hypot(*edge) + math.dist(satellite, edge) - 2e7, abs=1e-3
    )


@pytest.mark.parametrize(("south_m", "north_m", "count"), [(39, 16, 1), (41, 16, 0), (39, 14, 0)])
def test_a_reflection_needs_a_wall_that_is_high_enough_and_in_the_satellites_view(south_m, north_m, count):
    # From 45° in the south, the ray passes the southern front 40 m up and meets the northern one 15 m up.
    rays = Rays(np.array([0j]), np.array([-1j]), np.array([1.0]))
    assert len(bounces(rays, two_buildings(south_m, north_m)).ray) == count


def test_a_street_hides_weakens_and_lengthens_signals_together():
    errors = street_errors()
    assert 0.5 < len(finite(errors.code_m)) / len(finite(observed(OPEN).code_m)) < 0.85
    long, short = errors.code_m > 10, errors.code_m < -10
    assert long.sum() > 0.1 * len(finite(errors.code_m)) > 10 * short.sum()
    assert np.median(errors.cn0_dbhz[long]) < -4
    # Independent errors would make the number of long ranges in an epoch vary no more than its mean.
    assert long.sum(axis=1).var() > long.sum(axis=1).mean()
    assert (errors.flags[long] > 0).mean() > 0.2


def test_reflected_dopplers_are_wrong_only_in_motion():
    moving, standing = street_errors(), street_errors(motion="static")
    assert (abs(moving.rate_mps[moving.code_m > 10]) > 0.5).mean() > 0.3
    assert (standing.code_m > 10).any() and np.nanmax(abs(standing.rate_mps)) < 0.05


def test_in_a_street_the_phase_follows_the_doppler_between_slips():
    errors = street_errors(rate_hz=50.0, duration_s=30, systems="GE")
    change = np.diff(errors.carrier_m, axis=0) * 50
    mean = (errors.rate_mps[1:] + errors.rate_mps[:-1]) / 2
    wrong = (abs(mean) > 0.5) & (errors.flags[1:] == 0) & np.isfinite(change)
    assert wrong.sum() > 200
    assert np.percentile(abs(change - mean)[wrong], 90) < 0.1


def test_empty_lots_are_an_open_sky():
    difference = observed(replace(OPEN, street=Street(gap_share=1))) - observed(OPEN)
    assert len(finite(difference.code_m)) == len(finite(observed(OPEN).code_m))
    assert all(not finite(column).any() for column in difference)


def test_nothing_depends_on_how_many_epochs_are_computed_at_once(monkeypatch):
    scenario = Scenario.with_base(street=Street(), duration_s=40, slips_per_hour=100, half_cycle_s=3)
    whole = observed(scenario)
    monkeypatch.setattr(simulator, "_RUN_EPOCHS", 7)
    np.testing.assert_allclose(observed(scenario), whole, rtol=0, atol=0.0011)


def test_a_disturbance_is_dispersive_and_alike_on_code_phase_and_doppler():
    quiet = replace(OPEN, frequencies=3, ionosphere_error=2.0, duration_s=600)
    added = observed(replace(quiet, ionosphere_waves_m=1.5, ionosphere_crest_m=10)) - observed(quiet)
    assert 1 < finite(added.code_m[..., 0]).std() < 5
    wavelengths = wavelengths_m(quiet)
    assert (
        np.nanmax(abs(added.code_m - added.code_m[..., :1] * (wavelengths / wavelengths[:, :1]) ** 2)) < 0.003
    )
    assert np.nanmax(abs(added.code_m + added.carrier_m)) < 0.002
    throughout = np.isfinite(added.code_m).all(axis=0)
    change = (added.carrier_m[-1] - added.carrier_m[0])[throughout]
    assert change.std() > 0.5
    assert np.trapezoid(added.rate_mps, axis=0)[throughout] == pytest.approx(change, abs=0.01)


def test_the_crest_lies_over_the_subtropics_in_the_evening():
    def least_and_most_m(lat_deg, local_hour):
        quiet = replace(
            OPEN, lat_deg=lat_deg, lon_deg=114.0, tow=(24 + local_hour - 7.6) * 3600, duration_s=1
        )
        added = observed(replace(quiet, ionosphere_crest_m=10)) - observed(quiet)
        return np.percentile(finite(added.code_m), [0, 100])

    least, most = least_and_most_m(22, 17)
    assert least > 0 and most > 12 and most - least > 8
    assert least_and_most_m(22, 5)[1] < 2 and least_and_most_m(55, 17)[1] < 0.1
