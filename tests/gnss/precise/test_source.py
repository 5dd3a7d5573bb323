"""Corrections from product files, for satellites whose true states are known."""

import math
import random

import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.products.schedule import ProductSchedule
from recursive_lsq.gnss.core.observations import Epoch, blank_observations
from recursive_lsq.gnss.core.signals import satellite_id, signal_id
from recursive_lsq.gnss.orbits.store import empty_table
from recursive_lsq.gnss.precise.products import ClockSample, ProductsMessage
from recursive_lsq.gnss.precise.source import PreciseSource
from tests.formats.products import texts
from tests.formats.products.texts import ANTENNA, DAY, WEEK, C, antenna_lines, antex, bias_line, opened

RECEIVER = np.array([4e6, 3e6, 3.95e6])
FLIGHT_S = 0.075
ORBITS = texts.sp3(-86400 + 64800, 86400 - 900)
SATELLITE = antenna_lines("BLOCK IIIA", "G01", {"G01": (0, 0, 1200), "G02": (0, 0, 700)})


class Run:
    def __init__(self, *contents, antenna=""):
        self.files = [opened(content, f"file {k}", 1 << 18) for k, content in enumerate(contents)]
        self.schedule, self.source, self.antenna = ProductSchedule(self.files), PreciseSource(), antenna

    def at(self, since, signals=("G01 1C",), receiver=RECEIVER):
        for message in self.schedule.due(DAY + since, self.antenna):
            self.source.add(message)
        return self.source.corrections(epoch(since, signals), empty_table(), receiver, self.antenna)


def epoch(since, signals):
    rows = blank_observations(len(signals))
    rows["sat"] = [satellite_id(name.split()[0]) for name in signals]
    rows["signal"] = [signal_id(name.split()[1]) for name in signals]
    rows["pseudorange_m"] = FLIGHT_S * C
    return Epoch(WEEK, 259200.0 + since, rows)


def sent(sat, since):
    return since - FLIGHT_S - texts.clock(sat, since)


def position_error(row, since):
    return np.linalg.norm(row["state"][:3] - texts.position("G01", sent("G01", since)))


def test_states_between_samples_and_across_days():
    run = Run(texts.sp3(-21600, -900), texts.sp3(), texts.clocks(-3600, 3600), antex(SATELLITE))
    for since in range(-2000, 2000, 217):
        (row,) = run.at(since)
        t = sent("G01", since)
        assert position_error(row, since) < 0.002
        velocity = texts.position("G01", t + 0.5) - texts.position("G01", t - 0.5)
        assert row["state"][3:6] == pytest.approx(velocity, abs=2e-5)

        def clock_m(t):
            size = 2 * math.sqrt(texts.GM * texts.RADIUS_M) * texts.ECCENTRICITY / C
            return C * texts.clock("G01", t) - size * math.sin(texts.anomaly("G01", t))

        assert row["state"][6] == pytest.approx(clock_m(t), abs=1e-4)
        assert row["state"][7] == pytest.approx(clock_m(t + 0.5) - clock_m(t - 0.5), abs=1e-6)
        assert row["range_sigma_m"] == pytest.approx(0.01, abs=0.002)


def test_the_sigma_covers_a_products_edges_and_nothing_is_covered_beyond():
    run = Run(texts.sp3(0, 14400), texts.clocks(-600, 16000), antex(SATELLITE))
    assert not run.at(-30)["covered"].any()
    for since in [0, 100, 450, 14000, 14500, 14900, 15290]:
        (row,) = run.at(since)
        assert row["covered"]
        assert position_error(row, since) < 2 * row["range_sigma_m"]
    assert run.at(15330).tobytes() == bytes(row.nbytes)


def test_no_polynomial_runs_across_a_manoeuvre():
    def edit(sat, since, line):
        moved = f"{line[:4]}{float(line[4:18]) + 0.5:14.6f}{line[18:]}"
        return line if since < 18000 else f"{moved:78}M" if since == 18000 else moved

    run = Run(texts.sp3(edit=edit))
    assert position_error(run.at(16600)[0], 16600) < 0.03
    assert not run.at(17500)["covered"].any()
    assert position_error(run.at(18400)[0], 18400) == pytest.approx(500, abs=0.03)


def test_the_sigma_between_sparse_clocks_follows_their_noise():
    walk = np.cumsum(np.random.default_rng(0).normal(0, 0.02, 1500))  # metres, every 30 s
    run = Run(ORBITS, texts.clocks(0, 43200, 300, offset=lambda sat, t: walk[t // 30] / C), antex(SATELLITE))
    plain = Run(ORBITS, texts.clocks(0, 43200, 300, offset=lambda sat, t: 0.0))
    ratios = []
    for since in range(3150, 43200, 300):
        (row,), (other,) = run.at(since), plain.at(since)
        ratios.append((row["state"][6] - other["state"][6] - walk[since // 30]) / row["range_sigma_m"])
    assert 0.75 < np.std(ratios) < 1.3


def test_short_gaps_in_a_clock_are_bridged_and_long_ones_are_not():
    def offset(sat, since):
        return None if 600 < since < 780 or 1200 < since < 1800 else texts.clock(sat, since)

    run = Run(ORBITS, texts.clocks(offset=offset))
    assert [run.at(since)["covered"][0] for since in (690, 1215, 1500, 1800)] == [True, True, False, True]


def test_a_new_days_clock_datum_is_reported_as_a_step():
    today = texts.clocks(offset=lambda sat, since: texts.clock(sat, since) + 0.4 / C)
    run = Run(ORBITS, texts.clocks(-3600, -30), today)
    rows = np.concatenate([run.at(since) for since in (-60, -15, 0, 30)])
    assert rows["range_step_m"] == pytest.approx([0, 0, -0.4, 0], abs=1e-4)
    assert rows["covered"].all()
    assert not rows["slip"].any()


def test_a_flagged_clock_jump_breaks_the_phase_once():
    run = Run(texts.sp3(edit=lambda sat, since, line: f"{line:74}E" if since == 18000 else line))
    assert [run.at(since)["slip"][0] for since in (17900, 18010, 18040)] == [False, True, False]


def test_biases_are_added_to_the_model_and_a_change_of_file_breaks_the_phase():
    def day(start, end):
        given = ("C1W", 10), ("C2W", 16), ("L1W", 0.2)
        return texts.biases([bias_line("G01", *each, start=start, end=end) for each in given])

    signals = "G01 1W", "G01 1C", "G01 2W", "G01 5Q"
    flat = antex(antenna_lines("BLOCK IIF", "G01", {"G01": (0, 0, 1500)}))
    run = Run(ORBITS, flat, day("2026:020:00000", "2026:021:00000"), day("2026:021:00000", "2026:022:00000"))
    run.at(-60, signals)
    rows, plain = run.at(-30, signals), Run(ORBITS, flat).at(-30, signals)
    assert (rows["code_m"] - plain["code_m"]) / C * 1e9 == pytest.approx([10, 10, 16, 0], abs=1e-4)
    assert (rows["phase_m"] - plain["phase_m"]) / C * 1e9 == pytest.approx([0.2, 0.2, 0, 0], abs=1e-4)
    assert rows["code_bias_sigma_m"].tolist() == [0.1, 0.3, 0.1, 4.0]
    assert rows["integer"].tolist() == [True, True, False, False]
    assert not rows["slip"].any()
    for _ in range(2):  # the same epoch may be asked for again
        assert run.at(0, signals)["slip"].tolist() == [True, True, False, False]
    assert not run.at(30, signals)["slip"].any()


def test_the_satellites_antenna_shortens_the_range_by_band():
    signals = "G01 1C", "G01 2W", "G01 5Q"
    below = texts.position("G01", 0) * 6.37e6 / np.linalg.norm(texts.position("G01", 0))
    rows = Run(ORBITS, antex(SATELLITE)).at(0, signals, below)
    none = Run(ORBITS, antex(antenna_lines("BLOCK IIIA", "G01", {"G01": (0, 0, 0)}))).at(0, signals, below)
    assert rows["phase_m"] - none["phase_m"] == pytest.approx([-1.2, -0.7, -0.7], abs=1e-4)
    # Broadcast group delays already hold the difference between the bands.
    assert rows["code_m"] - none["code_m"] == pytest.approx([-(2.5457 * 1.2 - 1.5457 * 0.7)] * 3, abs=1e-3)


def test_the_receivers_antenna_and_its_radome():
    lines = antenna_lines(
        ANTENNA, variation=lambda azimuth, zenith: zenith / 10 + (azimuth == 90), azimuth_step=90
    )
    run = Run(ORBITS, antex(lines), antenna="TEST1000.00     DOME")
    run.at(0)
    assert any("that of 'TEST1000.00 NONE' is used" in note for note in run.source.take_notes())
    run.at(30)
    assert run.source.take_notes() == []
    half = math.sqrt(0.5)
    directions = [(0, 0, 1), (half, 0, half), (-0.5, 0.5, half), (0, 0, 1)]
    delays = run.source.antenna_delays(ANTENNA, np.array([1575.42e6] * 3 + [1176.45e6]), np.array(directions))
    assert 1000 * delays == pytest.approx([-90, 5.5 - 92 * half, 4.5 + 0.5 - 90 * half, -120], abs=1e-6)
    assert run.source.antenna_delays("OTHER", np.array([1575.42e6]), np.array([[0, 0, 1.0]])) is None


def test_wind_up_stays_continuous_over_a_day():
    run = Run(ORBITS)
    # A receiver that stays below the satellite sees its whole yaw, and more as its own north turns.
    times = range(0, 80000, 200)
    rows = np.concatenate([run.at(t, receiver=0.24 * texts.position("G01", t)) for t in times])
    cycles = (rows["phase_m"] - rows["code_m"]) * 1575.42e6 / C
    assert abs(np.diff(cycles)).max() < 0.2
    assert abs(cycles).max() > 0.5


def test_what_cannot_be_modelled_is_not_covered():
    rows = Run(ORBITS).at(0, ["R05 1C", "G07 1C", "L12345 1C", "G01 7Q", "E11 7Q"])
    assert rows["covered"].tolist() == [False, False, False, False, True]
    assert not Run(ORBITS).at(0, receiver=np.full(3, np.nan))["covered"].any()
    assert np.isfinite(Run(ORBITS).at(0, receiver=np.zeros(3))["phase_m"]).all()
    assert len(Run(ORBITS).at(0, [])) == 0


def test_results_do_not_depend_on_how_early_products_come_or_on_a_restart():
    biases = texts.biases([bias_line("G01", "L1C", 1)])
    run = Run(
        ORBITS, texts.clocks(0, 14400), biases, antex(SATELLITE, antenna_lines(ANTENNA)), antenna=ANTENNA
    )
    early, sizes = PreciseSource(), []
    for message in ProductSchedule(run.files).everything():
        early.add(message)
    for since in range(7, 14400, 600):
        copied, saved = run.source.copy(), run.source.to_bytes()
        expected = early.corrections(epoch(since, ["G01 1C"]), empty_table(), RECEIVER, ANTENNA)
        assert run.at(since).tobytes() == expected.tobytes()
        assert copied.to_bytes() == saved
        run.source = PreciseSource.from_bytes(run.source.to_bytes())
        sizes.append(len(saved))
    assert max(sizes[12:]) < 1.1 * sizes[3]


def test_a_damaged_saved_state_is_refused():
    run, rng = Run(ORBITS, antex(SATELLITE)), random.Random(0)
    run.at(0)
    for _ in range(200):
        saved = bytearray(run.source.to_bytes())
        saved[rng.randrange(len(saved))] ^= 1 << rng.randrange(8)
        with pytest.raises(InputError, match="saved precise products"):
            PreciseSource.from_bytes(bytes(saved))


def test_ambiguities_are_integers_only_with_the_products_own_antenna_model():
    biases = texts.biases([bias_line("G01", "L1C", 1)])
    older = antex(SATELLITE).replace(b"IGS20", b"IGS14")
    runs = Run(ORBITS, biases, antex(SATELLITE)), Run(ORBITS, biases, older), Run(ORBITS, biases)
    assert [run.at(0)["integer"][0] for run in runs] == [True, False, False]
    assert any("antenna model IGS20_2401" in note for note in runs[1].source.take_notes())


def test_products_far_ahead_of_the_epochs_are_bounded_with_a_note():
    run = Run(ORBITS, texts.clocks())
    run.at(0)
    sats = [f"G{number:02d}" for number in range(1, 100)]
    for hour in range(1, 7):
        times = range(259200 + 3600 * hour, 259200 + 3600 * (hour + 1), 30)
        common = {"product": "early", "week": WEEK, "interval_s": 30.0, "sats": sats, "offset_s": [0.0] * 99}
        run.source.add(ProductsMessage(clocks=[ClockSample(tow=tow, **common) for tow in times]))
    assert run.at(30)["covered"].all()
    assert any("some were dropped" in note for note in run.source.take_notes())
    assert len(run.source.to_bytes()) < 700_000


def test_a_system_is_reported_as_uncovered_only_after_two_minutes():
    run, notes = Run(texts.sp3(sats=["G01"])), []
    for since in 0, 90, 120, 150:
        run.at(since, ["G01 1C", "E11 1C"])
        notes.append([note for note in run.source.take_notes() if note.startswith("Galileo")])
    assert notes == [[], [], ["Galileo: no precise orbits and clocks"], []]
