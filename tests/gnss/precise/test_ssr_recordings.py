"""Recorded correction streams, judged by final orbits and by a station's own pseudoranges."""

import datetime as dt
import functools
import json
from collections import defaultdict

import numpy as np
import pytest
from msgspec.structs import replace

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.frames import EARTH_ROTATION_RADPS
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import (
    SPEED_OF_LIGHT_MPS,
    SYSTEM_STRIDE,
    carrier_hz,
    satellite_id,
    signal_id,
)
from recursive_lsq.gnss.core.time import WEEK_S, from_calendar
from recursive_lsq.gnss.orbits.store import empty_table, with_orbits
from recursive_lsq.gnss.precise.ssr import CorrectionStore
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from tests.formats.raw.frames import decode, orbits
from tests.support import data

AIRA = ("ppp-ssr-aira", "aira.obs.gz", "aira.nav.gz", "SSRA02IGS0.rtcm3")
TOKYO = ("ppp-has-tokyo", "G5P3162a_15m.sbf.gz")


def sp3_positions(path, time):
    """By a polynomial through all of the file's few epochs, in the inertial frame that is ECEF at `time`."""
    samples = defaultdict(list)
    for line in path.read_text().splitlines():
        if line.startswith("*"):
            *whole, second = line[1:].split()
            week, tow = from_calendar(*map(int, whole), float(second))
        elif line.startswith("P"):
            since_s, (x, y, z) = week * WEEK_S + tow - time, map(float, line[4:46].split())
            turned = complex(x, y) * np.exp(1j * EARTH_ROTATION_RADPS * since_s)
            samples[line[1:4]].append([since_s / 3600, turned.real, turned.imag, z])
    tables = {satellite_id(sat): np.array(rows) for sat, rows in samples.items()}
    return {sat: 1e3 * np.polyfit(t[:, 0], t[:, 1:], len(t) - 1)[-1] for sat, t in tables.items()}


def test_corrected_orbits_agree_with_an_sp3_file():
    stream = data("formats", "ssr", "SSRA03IGS0_2026188140760_3epoch.rtcm3")
    navigation = data("formats", "ssr", "BRDC00WRD_S_20261880000_01D_MN_GPS_SSR_20261881400.rnx")
    messages = decode(stream.read_bytes(), dt.date(2026, 7, 7))
    last = max(messages, key=lambda message: message.time)
    table = with_orbits(empty_table(), orbits(open_inputs([navigation])), last.time)
    truth = sp3_positions(
        data("formats", "ssr", "IGS0OPSULT_20261870600_02D_15M_ORB_20261881315_07E.SP3"), last.time
    )

    def misses_m(scale):
        """Across the radius, since the file has the centre of mass and the stream the antenna."""
        store = CorrectionStore()
        for message in messages:
            scaled = [replace(o, offset_m=tuple(scale * each for each in o.offset_m)) for o in message.orbits]
            store.add(replace(message, orbits=tuple(scaled)))
        held = store.advance(last.week, last.tow, table)
        rows = np.flatnonzero(np.isin(held.corrections["sat"], list(truth)))
        positions = held.states(rows, last.week, np.full(len(rows), last.tow))[:, :3]
        errors = positions - [truth[sat] for sat in held.corrections["sat"][rows]]
        return np.linalg.norm(np.cross(errors, positions), axis=1) / np.linalg.norm(positions, axis=1)

    corrected = misses_m(1)
    assert len(corrected) >= 25
    assert np.median(corrected) < np.median(misses_m(0)) / 4


@functools.cache
def recorded(case, *names):
    return list(open_inputs([data(case, name) for name in names]))


def walk(*files, change=lambda message: message, step=1):
    """Each epoch with the store at its time, and the corrections that hold."""
    store, table, count = CorrectionStore(), empty_table(), 0
    pending = []
    for message in recorded(*files):
        if isinstance(message, EphemerisMessage):
            pending += [*message.kepler, *message.glonass]
        elif isinstance(message, CorrectionsMessage):
            store.add(change(message))
        elif isinstance(message, Epoch) and (count := count + 1) % step == 0:
            table, pending = with_orbits(table, pending, message.week * WEEK_S + message.tow), []
            yield message, store, store.advance(message.week, message.tow, table)


def scatter_m(files, signals, bias_factor=1, **options):
    """The scatter of the satellites' mean ionosphere-free pseudorange residuals, above 20 degrees."""
    point = np.array(json.loads(data(files[0], "case.json").read_text())["point"])
    system, ids = satellite_id(signals[0] + "01") // SYSTEM_STRIDE, [signal_id(name) for name in signals[1:]]
    squares = np.array([carrier_hz(system * SYSTEM_STRIDE + 1, each) for each in ids]) ** 2
    weights = squares * [1, -1] / (squares[0] - squares[1])
    residuals = defaultdict(list)
    for epoch, store, held in walk(*files, **options):
        found = {}
        for row, sat in enumerate(held.corrections["sat"].tolist()):
            rows = epoch.observations[
                (epoch.observations["sat"] == sat) & np.isin(epoch.observations["signal"], ids)
            ]
            rows = np.sort(rows, order="signal")
            biases = store.biases(rows["sat"], rows["signal"])
            if sat // SYSTEM_STRIDE != system or len(rows) < 2 or not biases["has_code"].all():
                continue
            range_m = weights @ (rows["pseudorange_m"] + bias_factor * biases["code_m"])
            if np.isnan(range_m):
                continue
            sent = epoch.tow - range_m / SPEED_OF_LIGHT_MPS
            sent -= held.states([row], epoch.week, np.array([sent]))[0, 6] / SPEED_OF_LIGHT_MPS
            x, y, z, *_, clock_m, _ = held.states([row], epoch.week, np.array([sent]))[0]
            distance = np.linalg.norm([x, y, z] - point)
            sine = ([x, y, z] - point) @ point / distance / np.linalg.norm(point)
            rotation_m = EARTH_ROTATION_RADPS * (x * point[1] - y * point[0]) / SPEED_OF_LIGHT_MPS
            if sine > 0.34:
                found[sat] = range_m - distance - rotation_m + clock_m - 2.45 / sine
        for sat, value in found.items():
            residuals[sat].append(value - np.mean(list(found.values())))
    assert len(residuals) >= 4
    return np.std([np.mean(each) for each in residuals.values()])


@pytest.mark.parametrize(
    ("files", "signals", "step"), [(AIRA, ("E", "1X", "5X"), 2), (TOKYO, ("E", "1C", "7Q"), 20)]
)
def test_pseudoranges_fit_best_with_the_signs_of_orbits_and_clocks_as_read(files, signals, step):
    def reversed_orbits(message):
        orbits = [replace(o, offset_m=tuple(-each for each in o.offset_m)) for o in message.orbits]
        return replace(message, orbits=tuple(orbits))

    def reversed_clocks(message):
        return replace(message, clocks=tuple(replace(c, c0_m=-c.c0_m) for c in message.clocks))

    as_read = scatter_m(files, signals, step=step)
    assert as_read < 0.3
    assert scatter_m(files, signals, step=step, change=reversed_orbits) > 1.3 * as_read
    assert scatter_m(files, signals, step=step, change=reversed_clocks) > 1.3 * as_read


_MISFIT = pytest.mark.xfail(strict=True, reason="at AIRA, this pair of codes fits best without the biases")


@pytest.mark.parametrize(
    ("files", "signals", "step"),
    [
        pytest.param(AIRA, ("G", "1C", "2W"), 2, marks=_MISFIT),
        (TOKYO, ("E", "1C", "7Q"), 20),
        pytest.param(AIRA, ("E", "1X", "7X"), 2, marks=_MISFIT),
    ],
)
def test_code_biases_are_added(files, signals, step):
    added, left_out, subtracted = (scatter_m(files, signals, factor, step=step) for factor in (1, 0, -1))
    assert added < left_out < subtracted


def test_added_code_biases_bring_two_codes_of_one_band_together():
    """Neither geometry nor ionosphere is in their difference."""
    measured, given = defaultdict(list), {}
    for epoch, store, _ in walk(*AIRA):
        rows = epoch.observations[
            (epoch.observations["sat"] < SYSTEM_STRIDE) & (epoch.observations["cn0_dbhz"] > 30)
        ]
        p_code, civil = (
            {row["sat"]: row for row in rows if row["signal"] == signal_id(n)} for n in ("2W", "2X")
        )
        for sat in p_code.keys() & civil.keys():
            biases_m = store.biases(np.full(2, sat), np.array([signal_id("2W"), signal_id("2X")]))["code_m"]
            measured[sat].append(civil[sat]["pseudorange_m"] - p_code[sat]["pseudorange_m"])
            given[sat] = biases_m[1] - biases_m[0]
    added, left_out, subtracted = (
        np.std([np.mean(measured[sat]) + factor * given[sat] for sat in given]) for factor in (1, 0, -1)
    )
    assert len(given) >= 5
    assert 2 * added < left_out < subtracted


def test_code_biases_of_the_wrong_sign_are_turned_round():
    def reversed_biases(message):
        entries = [replace(c, biases_m={k: -v for k, v in c.biases_m.items()}) for c in message.code_biases]
        return replace(message, code_biases=tuple(entries))

    *_, (epoch, plain, _) = walk(*TOKYO, step=100)
    *_, (_, turned, _) = walk(*TOKYO, step=100, change=reversed_biases)
    expected, got = (
        s.biases(epoch.observations["sat"], epoch.observations["signal"]) for s in (plain, turned)
    )
    assert expected["has_code"].sum() > 30
    assert got.tolist() == expected.tolist()
    assert plain.notes() == []
    assert "were reversed" in turned.notes()[0]


def test_a_real_stream_corrects_three_systems_at_the_phase_centre():
    *_, (_, store, held) = walk(*AIRA, step=20)
    assert store.notes() == []
    assert np.bincount(held.corrections["sat"] // SYSTEM_STRIDE).tolist() == [30, 17, 25]
    assert not held.corrections["centre_of_mass"].any()
