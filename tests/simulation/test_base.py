"""The base station: what cancels against the rover, what does not, and when its epochs come."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP, BaseEpoch
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, signal_name
from recursive_lsq.simulation import BaseStation, Outage, Outlier, Scenario, Street, simulate
from tests.simulation.differences import EXACT, finite, observed, sky_of, wavelengths_m

CLEAN = {"pseudorange_sigma_m": 0, "phase_sigma_m": 0, "multipath_sigma_m": 0, "phase_multipath_sigma_m": 0}


def pair(base=None, **changes):
    """Noise-free receivers on one antenna, whose clocks agree."""
    still = {"clock_offset_s": 0, "clock_drift_mps": 0, "clock_psd_m2ps": 0, "clock_drift_psd_m2ps3": 0}
    station = BaseStation(**CLEAN | {"distance_m": 0} | (base or {}))
    return Scenario.with_base(
        station, **CLEAN | EXACT | still | {"motion": "static", "duration_s": 2} | changes
    )


def between_receivers(scenario):
    return observed(scenario) - observed(scenario, base=True)


def received(scenario):
    """Each base epoch, with the time of the rover's epoch that follows it."""
    waiting, pairs = [], []
    for message, truth in simulate(scenario):
        if isinstance(message, BaseEpoch):
            waiting.append(message.epoch)
        elif truth:
            pairs += [(epoch, message.tow - scenario.tow) for epoch in waiting]
            waiting = []
    return pairs


def test_double_differences_are_integers_though_each_receiver_has_its_biases():
    scenario = pair({"other_attributes": True}, systems="GEC", frequencies=3, orbit_sigma_m=1)
    single, systems = between_receivers(scenario), sky_of(scenario).ids // SYSTEM_STRIDE
    cycles = single.carrier_m[0] / wavelengths_m(scenario)
    fractions = []
    for system in set(systems):
        for band in range(3):
            first, *others = finite(cycles[systems == system, band])
            double = np.array(others) - first
            assert double == pytest.approx(double.round(), abs=0.003) and abs(double).max() > 1000
            fractions.append(first % 1)
    assert np.std(fractions) > 0.15
    assert finite(single.code_m).std() > 1


def test_unlike_attributes_differ_in_the_code_by_satellite():
    scenario = pair({"other_attributes": True}, systems="G")
    (epoch, _), _ = received(scenario)
    assert {signal_name(signal) for signal in epoch.observations["signal"].tolist()} == {"1C", "2X"}
    code = between_receivers(scenario).code_m[0]
    assert finite(code[:, 0]).std() < 0.002 and 0.1 < finite(code[:, 1]).std() < 0.6


def test_glonass_biases_grow_with_the_channel():
    biased = pair({"glonass_code_bias_m": 0.3, "glonass_phase_bias_m": 0.02}, systems="GR")
    added = observed(biased, base=True) - observed(pair(systems="GR"), base=True)
    channels = sky_of(biased).channels[:, None]
    assert len(set(finite(channels + 0 * added.code_m))) > 4
    assert np.nanmax(abs(added.code_m - 0.3 * channels)) < 0.002
    assert np.nanmax(abs(added.carrier_m - 0.02 * channels)) < 0.001


@pytest.mark.parametrize(
    ("field", "at_10_km_m"),
    [
        ("ionosphere_waves_m", (0.01, 0.05)),
        ("wet_delay_sigma_m", (0.005, 0.03)),
        ("orbit_position_sigma_m", (0.0002, 0.001)),
    ],
)
def test_errors_decorrelate_with_the_baseline(field, at_10_km_m):
    def spread_m(distance_m):
        scenario = pair({"distance_m": distance_m}, frequencies=1, duration_s=36000, rate_hz=1 / 1200)
        left = between_receivers(scenario) - between_receivers(replace(scenario, **{field: 0}))
        return finite(left.carrier_m).std()

    near, middle, far = map(spread_m, (1, 10e3, 50e3))
    assert near < 0.0002 and at_10_km_m[0] < middle < at_10_km_m[1] and 1.4 * middle < far < 5.5 * middle


@pytest.mark.parametrize("at_base", [False, True])
def test_slips_come_at_their_rate_and_half_cycles_are_flagged(at_base):
    faulty = {"slips_per_hour": 36, "unflagged_slip_share": 0.25, "half_cycle_s": 3}
    clean = pair(duration_s=600, elevation_mask_deg=20)
    spoiled = pair(
        faulty if at_base else {}, duration_s=600, elevation_mask_deg=20, **{} if at_base else faulty
    )
    added = observed(spoiled, at_base) - observed(clean, at_base)
    throughout = np.isfinite(added.carrier_m).all(axis=0)
    cycles, flags = (
        (added.carrier_m / wavelengths_m(clean))[:, throughout],
        added.flags[:, throughout].astype(int),
    )
    halves = abs(cycles - cycles.round()) > 0.49
    assert (abs(cycles - cycles.round())[~halves] < 0.002).all()
    assert not halves[flags & HALF_CYCLE == 0].any() and 0.3 < halves[flags & HALF_CYCLE > 0].mean() < 0.7
    jumps = abs(np.diff(cycles, axis=0)) > 0.9
    assert jumps.mean() == pytest.approx(0.01, rel=0.25)
    assert (flags[1:][jumps] & SLIP == 0).mean() == pytest.approx(0.25, abs=0.12)


def test_a_base_may_be_late_slow_absent_and_replaced():
    first = BaseStation(
        rate_hz=0.5, latency_s=1.5, end_s=10, faults=(Outage(start_s=4, duration_s=3, silent=True),)
    )
    scenario = Scenario.with_base(first, BaseStation(name="FAR", start_s=12), duration_s=14, street=Street())
    assert [(e.station.name, e.station.id, e.tow - scenario.tow, at) for e, at in received(scenario)] == [
        ("base-1", 1, 0, 2),
        ("base-1", 1, 2, 4),
        ("base-1", 1, 8, 10),
        ("FAR", 2, 12, 12),
        ("FAR", 2, 13, 13),
    ]


@pytest.mark.parametrize("distance_m", [1, 50e3])
def test_the_base_announces_its_place(distance_m):
    def announced(**base):
        return received(pair({"distance_m": distance_m, **base}))[0][0].station.position_m

    start = next(truth for _, truth in simulate(pair()) if truth).position_m
    assert math.dist(announced(), start) == pytest.approx(distance_m, rel=0.001)
    assert math.dist(announced(), announced(position_error_m=8)) == pytest.approx(8, abs=0.001)
    assert announced(announces_position=False) is None


def test_a_base_changes_nothing_at_the_rover():
    scenario = Scenario.with_base(duration_s=5)
    np.testing.assert_array_equal(observed(scenario), observed(replace(scenario, bases=())))


@pytest.mark.parametrize(
    ("base", "cause"),
    [
        (BaseStation(start_s=300), "base 1 sends nothing"),
        (BaseStation(distance_m=-1), "distance_m"),
        (BaseStation(faults=(Outlier(sats=("G01",)),)), "base 1: the outlier at 0 s needs G01"),
    ],
)
def test_an_impossible_base_is_refused_before_anything_is_produced(base, cause):
    with pytest.raises(InputError, match=cause):
        simulate(Scenario.with_base(base))
