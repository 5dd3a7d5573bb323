import math

import numpy as np
import pytest
from msgspec.structs import replace

from recursive_lsq.errors import InputError
from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS, to_geodetic
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, satellite_name
from recursive_lsq.simulation import (
    ClockJump,
    CycleSlip,
    Drift,
    Outage,
    Outlier,
    Reflection,
    ReversedDoppler,
    Scenario,
    WrongStart,
    simulate,
    simulator,
)
from recursive_lsq.simulation.motion import local_axes
from recursive_lsq.streams.messages.codec import decode_message, encode_message

L1_M = SPEED_OF_LIGHT_MPS / 1575.42e6
SHORT = Scenario(duration_s=12, phase=True)
EXACT = {"pseudorange_sigma_m": 0, "doppler_sigma_mps": 0, "phase_sigma_m": 0}
STEADY_CLOCK = {"clock_psd_m2ps": 0, "clock_drift_psd_m2ps3": 0}


def run(scenario, **changes):
    pairs = [pair for pair in simulate(replace(scenario, **changes)) if pair[1]]
    return [epoch for epoch, _ in pairs], [truth for _, truth in pairs]


def grid(epochs, field):
    """By epoch and signal, for the signals that are there throughout."""
    keys = [epoch.observations["sat"] * 1000 + epoch.observations["signal"] for epoch in epochs]
    common = list(set.intersection(*map(set, keys)))
    return np.array([e.observations[field][np.isin(k, common)] for e, k in zip(epochs, keys, strict=True)])


def effect(fault, field):
    """What a fault adds, by epoch and signal, and which signals its truth names."""
    (clean, _), (spoiled, truths) = run(SHORT), run(SHORT, faults=(fault,))
    (label,) = {label for truth in truths for label in truth.faults}
    named = np.isin([satellite_name(sat) for sat in grid(clean, "sat")[0].tolist()], label.sats)
    return grid(spoiled, field) - grid(clean, field), named


def during(first, end):
    return (np.arange(12) >= first) & (np.arange(12) < end)


def test_a_seed_decides_everything_and_a_longer_run_begins_alike():
    def log(**changes):
        scenario = replace(SHORT, systems="GRL", multipath_sigma_m=1.0, **changes)
        return [(encode_message(message), truth) for message, truth in simulate(scenario)]

    assert log() == log(duration_s=300)[:13]
    assert log() != log(seed=1)


def test_faults_do_not_depend_on_how_many_epochs_are_computed_at_once(monkeypatch):
    faults = (
        WrongStart(duration_s=2), CycleSlip(start_s=1), Reflection(start_s=3, duration_s=3), Drift(start_s=3),
        ClockJump(start_s=5, phase=False), Outage(start_s=7, duration_s=1, keep=4),
    )  # fmt: skip

    def observed():
        epochs, _ = run(SHORT, faults=faults, multipath_sigma_m=1.0)
        return np.concatenate([epoch.observations for epoch in epochs])

    whole = observed()
    monkeypatch.setattr(simulator, "_RUN_EPOCHS", 2)
    pieces = observed()
    for field in ("flags", "pseudorange_m", "doppler_hz", "phase_cycles"):
        assert pieces[field] == pytest.approx(whole[field], abs=0.0011, rel=0)


def test_every_message_is_valid_on_the_wire():
    scenario = Scenario(
        systems="GRECJL", frequencies=2, phase=True, report_sigmas=True, lon_deg=135.0, lat_deg=-30.0,
        tow=604000.0, duration_s=8000, rate_hz=1 / 500,
    )  # fmt: skip
    payloads = [encode_message(message) for message, _ in simulate(scenario)]
    assert [encode_message(decode_message(payload)) for payload in payloads] == payloads
    assert {satellite_name(sat)[0] for sat in decode_message(payloads[-1]).observations["sat"].tolist()} == {
        *"GRECJL"
    }


def test_the_tag_is_the_reading_of_the_receivers_clock():
    epochs, truths = run(SHORT, rate_hz=5.0, faults=(ClockJump(start_s=3),))
    assert [epoch.tow for epoch in epochs] == pytest.approx(302400 + np.arange(60) / 5, abs=1e-9, rel=0)
    readings = [truth.tow + truth.clock_m / SPEED_OF_LIGHT_MPS for truth in truths]
    assert readings == pytest.approx([epoch.tow for epoch in epochs], abs=1e-9, rel=0)


def test_doppler_is_the_rate_of_the_phase():
    epochs, _ = run(
        SHORT, systems="GREC", frequencies=2, rate_hz=20.0, duration_s=40, **EXACT, **STEADY_CLOCK
    )
    doppler, phase = grid(epochs, "doppler_hz"), grid(epochs, "phase_cycles")
    integral = np.cumsum(doppler[1:] + doppler[:-1], axis=0) / 2 / 20
    assert abs(phase[1:] - phase[0] + integral).max() < 0.01


def test_the_ionosphere_delays_the_code_and_advances_the_phase_by_the_inverse_square():
    def metres(field, **changes):
        return grid(run(SHORT, systems="G", frequencies=2, **changes)[0], field)

    delay = metres("pseudorange_m") - metres("pseudorange_m", ionosphere=False)
    advance = (metres("phase_cycles", ionosphere=False) - metres("phase_cycles"))[:, ::2] * L1_M
    assert 1.5 < delay[:, ::2].min() < delay[:, ::2].max() < 15
    assert delay[:, 1::2] == pytest.approx(delay[:, ::2] * (77 / 60) ** 2, abs=0.004)
    assert advance == pytest.approx(delay[:, ::2], abs=0.002)
    assert metres("pseudorange_m", ionosphere_error=0.5) - metres("pseudorange_m") == pytest.approx(
        delay / 2, abs=0.002
    )


def test_low_orbit_doppler_follows_from_the_states_that_come_with_it():
    epochs, truths = run(
        SHORT, systems="L", ionosphere=False, troposphere=False, clock_drift_mps=0.0, **EXACT
    )
    epoch, truth = epochs[-1], truths[-1]
    assert len(epoch.observations) >= 6
    assert np.isnan(epoch.observations["pseudorange_m"]).all()
    # In the inertial frame that coincides with the Earth's at reception.
    spin = np.array([0, 0, EARTH_ROTATION_RADPS])
    position, velocity = epoch.satellite_states[:, :3], epoch.satellite_states[:, 3:6]
    flight = np.linalg.norm(position - truth.position_m, axis=1, keepdims=True) / SPEED_OF_LIGHT_MPS
    velocity = velocity + np.cross(spin, position)
    position, velocity = (vector - flight * np.cross(spin, vector) for vector in (position, velocity))
    sight = position - truth.position_m
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)
    receding = (sight * velocity).sum(axis=1)
    own = sight @ (truth.velocity_mps + np.cross(spin, truth.position_m))
    rate = (receding - own) / (1 + receding / SPEED_OF_LIGHT_MPS)
    rate += truth.clock_drift_mps - epoch.satellite_states[:, 7]
    measured = -epoch.observations["doppler_hz"] * SPEED_OF_LIGHT_MPS / epoch.observations["frequency_hz"]
    assert measured == pytest.approx(rate, abs=5e-4)


@pytest.mark.parametrize(
    ("field", "sigma_field", "nominal"),
    [
        ("pseudorange_m", "pseudorange_sigma_m", 0.5),
        ("doppler_hz", "doppler_sigma_hz", 0.02 / L1_M),
        ("phase_cycles", "phase_sigma_cycles", 0.002 / L1_M),
    ],
)
def test_noise_is_white_with_the_stated_sigma(field, sigma_field, nominal):
    (noisy, _), (exact, _) = (
        run(SHORT, duration_s=600, report_sigmas=True),
        run(SHORT, duration_s=600, **EXACT),
    )
    sigma = nominal * 10 ** ((45 - grid(noisy, "cn0_dbhz")) / 20)
    assert grid(noisy, sigma_field) == pytest.approx(sigma, abs=1e-4)
    normalised = (grid(noisy, field) - grid(exact, field)) / sigma
    assert normalised.std() == pytest.approx(1, abs=0.03)
    assert abs((normalised[1:] * normalised[:-1]).mean()) < 0.04


def test_multipath_has_its_sigma_and_its_memory():
    base = replace(SHORT, duration_s=1500)
    error = grid(run(base, multipath_sigma_m=2.0, multipath_time_s=5.0)[0], "pseudorange_m")
    error -= grid(run(base)[0], "pseudorange_m")
    assert error.std() == pytest.approx(2, rel=0.05)
    assert (error[5:] * error[:-5]).mean() / error.var() == pytest.approx(1 / math.e, abs=0.05)


def test_random_motion_and_the_clock_have_the_covariance_of_their_models():
    scenario = Scenario(
        motion="random", systems="J", duration_s=10000, rate_hz=0.5, acceleration_psd_m2ps3=(0.1, 0.001)
    )
    states = np.array([truth.state for truth in run(scenario)[1]])
    axes = local_axes(scenario).T
    value = np.column_stack([states[:, :3] @ axes, states[:, 6]])
    rate = np.column_stack([states[:, 3:6] @ axes, states[:, 7]])
    for axis, (psd, white) in enumerate([(0.1, 0), (0.1, 0), (0.001, 0), (0.04, 0.01)]):
        steps = np.diff(value[:, axis]) - 2 * rate[:-1, axis], np.diff(rate[:, axis])
        model = psd * np.array([[8 / 3, 2], [2, 2]]) + np.diag([2 * white, 0])
        assert np.cov(np.linalg.solve(np.linalg.cholesky(model), steps)) == pytest.approx(np.eye(2), abs=0.08)


@pytest.mark.parametrize(("motion", "top_mps", "range_m"), [("drive", 14.1, 1800), ("walk", 1.61, 400)])
def test_a_route_is_believable_and_its_velocity_is_its_derivative(motion, top_mps, range_m):
    _, truths = run(Scenario(motion=motion, systems="J", duration_s=1200, rate_hz=5.0))
    states = np.array([truth.state for truth in truths])
    position, velocity = states[:, :3], states[:, 3:6]
    assert np.diff(position, axis=0) == pytest.approx((velocity[1:] + velocity[:-1]) / 10, abs=1e-4)
    speed = np.linalg.norm(velocity, axis=1)
    assert 0.8 * top_mps < speed.max() < top_mps
    assert 0.02 < (speed == 0).mean() < 0.3
    assert np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() * 5 < 3
    assert range_m / 4 < np.linalg.norm(position - position[0], axis=1).max() < range_m
    assert max(abs(to_geodetic(*place)[2] - 50) for place in position) < 4.1


def test_what_is_switched_off_is_absent():
    (epoch, *_), _ = run(SHORT, satellites=5, pseudorange=False, phase=False)
    assert len(epoch.observations) == 5
    assert np.isfinite(epoch.observations["doppler_hz"]).all()
    assert all(np.isnan(epoch.observations[field]).all() for field in ("pseudorange_m", "phase_cycles"))


@pytest.mark.parametrize(
    ("fault", "field", "expected"),
    [
        (
            Outlier(start_s=3, duration_s=2, size_m=-40, sats=("G10", "E07")),
            "pseudorange_m",
            during(3, 5) * -40,
        ),
        (Outlier(start_s=2.5, duration_s=0, rate_mps=2), "doppler_hz", during(3, 4) * -2 / L1_M),
        (Outlier(start_s=3), "phase_cycles", np.zeros(12)),
        (Reflection(start_s=4, count=3), "cn0_dbhz", during(4, 12) * -8),
        (Reflection(start_s=4, duration_s=3, loss_db=0), "pseudorange_m", during(4, 7) * 30),
        (Reflection(start_s=4, duration_s=3), "flags", during(4, 5) | during(7, 8)),
        (Drift(start_s=2, rate_mps=0.5), "pseudorange_m", during(2, 12) * (np.arange(12) - 2) / 2),
        (CycleSlip(start_s=5, cycles=-3), "phase_cycles", during(5, 12) * -3),
        (CycleSlip(start_s=5), "flags", np.zeros(12)),
        (CycleSlip(start_s=5, flagged=True), "flags", during(5, 6)),
    ],
)
def test_a_fault_changes_its_own_satellites_and_epochs_only(fault, field, expected):
    change, named = effect(fault, field)
    assert named.sum() == (len(fault.sats) or fault.count)
    assert change == pytest.approx(np.outer(expected, named).astype(float), abs=0.002)


@pytest.mark.parametrize("phase", [True, False])
def test_a_clock_jump_moves_all_ranges_and_the_instant_of_sampling(phase):
    fault = ClockJump(start_s=5, phase=phase)
    earlier = grid(run(SHORT)[0], "doppler_hz") * L1_M * 1e-3 + 0.03  # the clock's drift is in the Doppler
    for field, unit, jump in (("pseudorange_m", 1, 299792.458), ("phase_cycles", L1_M, 299792.458 * phase)):
        assert effect(fault, field)[0] * unit == pytest.approx(
            during(5, 12)[:, None] * (jump + earlier), abs=0.003
        )


def test_a_wrong_start_observes_another_place_but_keeps_the_truth():
    static = replace(SHORT, motion="static", lat_deg=0.0, lon_deg=0.0, height_m=0.0)
    (wrong, truths), (home, true) = run(static, faults=(WrongStart(),)), run(static)
    there, _ = run(static, lon_deg=math.degrees(math.atan(1000 / 6378137)), height_m=1000**2 / 2 / 6378137)
    expected = np.vstack([grid(there, "pseudorange_m")[:5], grid(home, "pseudorange_m")[5:]])
    assert grid(wrong, "pseudorange_m") == pytest.approx(expected, abs=0.05, rel=0)
    assert [truth.state for truth in truths] == [truth.state for truth in true]


def test_reversed_doppler():
    (right, _), (wrong, _) = run(SHORT, **EXACT), run(SHORT, faults=(ReversedDoppler(),), **EXACT)
    assert (grid(wrong, "doppler_hz") == -grid(right, "doppler_hz")).all()


@pytest.mark.parametrize("keep", [0, 3])
def test_an_outage_keeps_some_satellites_and_the_others_lose_lock(keep):
    epochs, _ = run(SHORT, faults=(Outage(start_s=2, duration_s=3, keep=keep),))
    assert [len(epoch.observations) for epoch in epochs[1:6]] == [14, keep, keep, keep, 14]
    assert [epoch.observations["flags"].sum() for epoch in epochs[4:7]] == [0, 14 - keep, 0]


def test_a_silent_outage_has_no_epochs():
    epochs, _ = run(SHORT, faults=(Outage(start_s=2, duration_s=8, silent=True),))
    assert [epoch.tow - 302400 for epoch in epochs] == [0, 1, 10, 11]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rate_hz": 0.0}, "rate_hz"),
        ({"duration_s": math.nan}, "duration_s"),
        ({"duration_s": 86400, "rate_hz": np.float64(100)}, "2,000,000 epochs"),
        ({"systems": "GX"}, "systems"),
        ({"systems": "L", "doppler": False}, "Doppler only"),
        ({"pseudorange": False, "doppler": False, "phase": False}, "nothing is observed"),
        ({"faults": (Outlier(start_s=12),)}, "after the last epoch"),
        ({"faults": (Outlier(sats=("G01",)),)}, "needs G01 .* G10 G14"),
        ({"faults": (Outage(), Outlier())}, "which are: none"),
    ],
)
def test_an_impossible_scenario_is_refused_before_anything_is_produced(changes, cause):
    with pytest.raises(InputError, match=cause):
        simulate(replace(SHORT, **changes))
