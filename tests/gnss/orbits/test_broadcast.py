import csv

import msgspec
import numpy as np
import pytest

from recursive_lsq.compiled.records import table_of, zeroed
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import Epoch, blank_observations
from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, satellite_id, signal_id
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.corrections.correction import UNCORRECTED
from recursive_lsq.gnss.measurements.selection import Request, select_signals
from recursive_lsq.gnss.measurements.signals import CODE, NO_EPHEMERIS, UNHEALTHY, USED, SignalGroup
from recursive_lsq.gnss.models.ranges import AtmosphereOptions, model_ranges
from recursive_lsq.gnss.orbits.store import MAX_RECORDS, empty_table, with_orbits
from recursive_lsq.gnss.stochastic.satellite_history import SatelliteHistory
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from tests.support import case_files, data

WEEK, TOW = 2400, 302400.0
PLACE = (3923000.0, 300000.0, 5002800.0)


def sky_at(orbits, sat, week=WEEK, tow=TOW, pseudorange=np.nan, signal="1C", receiver=PLACE):
    observations = blank_observations(1)
    observations[["sat", "signal", "pseudorange_m", "doppler_hz"]] = (
        satellite_id(sat),
        signal_id(signal),
        pseudorange,
        0,
    )
    table = with_orbits(empty_table(), orbits, 0.0)
    return selected(Epoch(week, tow, observations), table, receiver)


def selected(epoch, table, receiver=PLACE):
    time = float(epoch.week * WEEK_S + epoch.tow)
    request = Request(epoch.week, float(epoch.tow), time, 0xFF, 1.0, tuple(receiver), 0.0)
    history, groups = zeroed(SatelliteHistory, 0), zeroed(SignalGroup, 0)
    return select_signals(epoch, request, table, UNCORRECTED.signals, history, groups)


def simulated(system):
    message, _ = next(iter(simulate(Scenario(systems=system))))
    return [*message.kepler, *message.glonass]


@pytest.fixture(scope="module")
def esbjerg():
    orbits = {}
    for message in open_inputs(case_files("station-esbjerg")):
        if isinstance(message, EphemerisMessage):
            for orbit in (*message.kepler, *message.glonass):
                orbits.setdefault(orbit.sat, []).append(orbit)
    return orbits


def test_states_agree_with_rtklib_for_every_system(esbjerg):
    """To the millimetre with RTKLIB's own choice of record, and to metres with ours."""
    rows = list(csv.DictReader(data("station-esbjerg", "satellites.csv").read_text().splitlines()))
    assert {row["sat"][0] for row in rows} == set("GRECJ")
    assert any(row["sat"] == "C05" for row in rows)
    for row in rows:
        week, tow = divmod(float(row["receive_gps_seconds"]), WEEK_S)
        expected = np.array([float(value) for value in list(row.values())[3:]])
        when = row["sat"], int(week), tow, float(row["pseudorange_m"])
        errors = [
            np.abs(sky_at([orbit], *when).satellites["state"][0] - expected) for orbit in esbjerg[row["sat"]]
        ]
        best = min(errors, key=lambda error: error[:3].max() + error[6])
        assert best[[0, 1, 2, 6]].max() < 0.01, row["sat"]
        assert best[[3, 4, 5, 7]].max() < 0.001, row["sat"]
        chosen = sky_at(esbjerg[row["sat"]], *when).satellites[0]
        if chosen["reason"] != UNHEALTHY:
            assert np.abs(chosen["state"] - expected)[[0, 1, 2, 6]].max() < 10, row["sat"]


def test_beidou_59_is_geostationary_like_05(esbjerg):
    orbit = esbjerg["C05"][0]
    when = orbit.week, (orbit.toe_s + 1000) % WEEK_S
    states = [
        sky_at([msgspec.structs.replace(orbit, sat=sat)], sat, *when).satellites["state"][0]
        for sat in ("C05", "C59", "C62")
    ]
    assert np.array_equal(states[0], states[1]) and np.array_equal(states[0], states[2])
    assert np.linalg.norm(states[1][3:6]) < 150


@pytest.mark.parametrize("system", "GREC")
def test_the_range_rate_is_the_derivative_of_the_range(system):
    velocity, step = np.array([20.0, -15.0, 0.0]), 0.05
    velocity -= velocity @ PLACE * np.array(PLACE) / np.dot(PLACE, PLACE)
    air = table_of(AtmosphereOptions((0.0,) * 8, True, False, True, -2.0))
    orbits = simulated(system)
    signal = "2I" if system == "C" else "1C"

    def modelled(orbit, dt):
        place = tuple(PLACE + velocity * dt)
        seen = sky_at([orbit], orbit.sat, tow=TOW + dt, signal=signal, receiver=place)
        (sight,) = model_ranges(seen.satellites, np.r_[place, velocity], air, WEEK * WEEK_S + TOW + dt).sights
        return sight

    checked = 0
    for orbit in orbits:
        rate, elevation = modelled(orbit, 0.0).rate_mps, modelled(orbit, 0.0).elevation
        if elevation > 0.1:
            change = modelled(orbit, step).range_m - modelled(orbit, -step).range_m
            assert rate == pytest.approx(change / (2 * step), abs=2e-4 if elevation > 0.3 else 1e-3)
            checked += 1
    assert checked


def test_the_newest_health_flag_wins():
    old = msgspec.structs.replace(simulated("G")[0], toe_s=TOW, toc_s=TOW, sent_s=TOW - 7000)
    new = msgspec.structs.replace(old, toe_s=TOW + 7000, sent_s=TOW - 100)

    def reason(*orbits, tow=TOW):
        return sky_at(orbits, old.sat, tow=tow).satellites["reason"][0]

    def sick(orbit, **changes):
        return msgspec.structs.replace(orbit, health=63, **changes)

    assert reason(old, sick(new)) == reason(sick(new), old) == UNHEALTHY
    assert reason(old, sick(old)) == UNHEALTHY
    assert reason(sick(old), new) == reason(sick(old), old) == USED
    assert reason(old, sick(new), tow=TOW - 200) == USED  # not yet on the air


def test_galileo_takes_its_clock_and_group_delay_from_one_record():
    inav = msgspec.structs.replace(simulated("E")[0], source="INAV", af0_s=1e-6, tgd_s=3e-9, tgd2_s=5e-9)
    fnav = msgspec.structs.replace(inav, source="FNAV", af0_s=1e-6 - 2e-9, tgd2_s=0.0)

    def corrected(*orbits):
        seen = sky_at(orbits, inav.sat, pseudorange=2.5e7)
        return seen.signals["measured"][0, CODE], seen.satellites["state"][0, 6]

    assert corrected(inav)[0] == pytest.approx(2.5e7 - 5e-9 * SPEED_OF_LIGHT_MPS, abs=1e-6)
    assert corrected(fnav)[0] == pytest.approx(2.5e7 - 3e-9 * SPEED_OF_LIGHT_MPS, abs=1e-6)
    assert sum(corrected(fnav)) == pytest.approx(sum(corrected(inav)), abs=1e-6)
    assert corrected(inav, fnav) == corrected(fnav, inav) == corrected(inav)


def test_a_callers_clock_may_differ_between_one_satellites_signals():
    observations = blank_observations(2)
    observations["sat"], observations["signal"] = satellite_id("G01"), [signal_id("1C"), signal_id("2W")]
    observations["pseudorange_m"] = 2e7 - 100, 2e7 - 103
    states = np.array([[0, 0, 2.6e7, 0, 0, 0, clock, 0] for clock in (100, 103)], float)
    seen = selected(Epoch(WEEK, TOW, observations, states), empty_table())
    assert (seen.signals["measured"][:, CODE] + seen.satellites["state"][0, 6]).tolist() == [2e7, 2e7]


def test_an_expired_orbit_is_a_last_resort_with_a_large_variance():
    orbit = simulated("G")[0]
    late = sky_at([orbit], orbit.sat, tow=orbit.toe_s + 10 * 3600).satellites[0]
    assert late["reason"] == USED and late["expired"] and late["orbit_variance"] > 50**2
    assert sky_at([orbit], orbit.sat, tow=orbit.toe_s + 20 * 3600).satellites["reason"][0] == NO_EPHEMERIS


def test_the_store_stays_small_as_records_are_superseded():
    orbit, table = simulated("E")[0], empty_table()
    for toe in range(0, 86400, 600):
        record = msgspec.structs.replace(orbit, toe_s=float(toe), toc_s=float(toe), sent_s=None)
        table = with_orbits(table, [record, record], WEEK * WEEK_S + toe)
    assert (table["toe"] % WEEK_S).tolist() == list(range(81600, 86400, 600))
    flood = [msgspec.structs.replace(orbit, toe_s=float(toe), sent_s=None) for toe in range(MAX_RECORDS + 50)]
    assert len(with_orbits(empty_table(), flood, 0.0)) == MAX_RECORDS
