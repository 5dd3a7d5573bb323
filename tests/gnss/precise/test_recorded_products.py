"""Real observations less the corrections, at a known point."""

import functools
import json
import math

import numpy as np
import pandas as pd
import pytest

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.core.signals import carrier_hz, satellite_name, signal_name
from recursive_lsq.gnss.orbits.store import empty_table, with_orbits
from recursive_lsq.gnss.precise.source import PreciseSource
from recursive_lsq.streams.messages.inputs import EphemerisMessage
from tests.support import case_files, data

C, ROTATION = 299792458.0, 7.2921151467e-5
PAIRS = {"G": ("1C", "2W"), "E": ("1X", "5X")}


@functools.cache
def residuals(case):
    """Code and phase (m) of both bands above 25 degrees, with the atmosphere and receiver's clock left in."""
    meta = json.loads(data(case, "case.json").read_text())
    point, source, table, now, found = np.array(meta["point"]), PreciseSource(), empty_table(), 0.0, []
    files = [*case_files(case), *(data(case, name) for name in meta["products"])]
    for message in open_inputs(files, antennas=[meta["antenna"]]):
        if isinstance(message, EphemerisMessage):
            table = with_orbits(table, message.kepler + message.glonass, now)
            continue
        if not isinstance(message, Epoch):
            source.add(message)
            continue
        now = message.week * 604800 + message.tow
        rows = source.corrections(message, table, point, meta["antenna"])
        for given, row in zip(message.observations[rows["covered"]], rows[rows["covered"]], strict=True):
            sat, signal, state = (
                satellite_name(int(given["sat"])),
                signal_name(int(given["signal"])),
                row["state"],
            )
            distance = math.dist(state[:3], point)
            sine = (state[:3] - point) @ point / distance / math.hypot(*point)
            if signal in PAIRS.get(sat[0], ()) and sine > math.sin(math.radians(25)):
                model = distance + ROTATION * (state[0] * point[1] - state[1] * point[0]) / C - state[6]
                frequency = carrier_hz(int(given["sat"]), int(given["signal"]))
                code = given["pseudorange_m"] - model - row["code_m"]
                phase = given["phase_cycles"] * C / frequency - model - row["phase_m"]
                found.append((now, sat, signal[0] == "1", sine, frequency, code, phase))
    rows = pd.DataFrame(found, columns=["time", "sat", "first", "sine", "f", "code", "phase"]).dropna()
    both = rows[rows["first"]].merge(rows[~rows["first"]], on=["time", "sat", "sine"], suffixes=("1", "2"))
    for kind in "code", "phase":
        both[kind] = (both.f1**2 * both[f"{kind}1"] - both.f2**2 * both[f"{kind}2"]) / (
            both.f1**2 - both.f2**2
        )
    return both[both.groupby("sat").time.transform("size") >= 40]


def off_integer(cycles):
    """How far values are from whole numbers, apart from what they have in common."""
    turns = np.exp(2j * np.pi * np.asarray(cycles))
    return np.angle(turns / turns.mean()) / (2 * np.pi)


def phase_fit(rows):
    """The ambiguities (m) and the residuals, with a clock for each epoch and one zenith delay."""
    sats = pd.get_dummies(rows.sat, dtype=float)
    mapping = 1.001 / np.sqrt(0.002001 + rows.sine**2)
    columns = sats.assign(zenith=mapping, phase=rows.phase - rows.groupby("time").code.transform("mean"))
    columns -= columns.groupby(rows.time).transform("mean")
    design, observed = columns.drop(columns="phase").to_numpy(), columns.phase.to_numpy()
    solution = np.linalg.lstsq(design, observed, rcond=1e-9)[0]
    return pd.Series(solution[:-1], sats.columns), observed - design @ solution


@pytest.mark.parametrize("system", PAIRS)
def test_final_products_leave_millimetres_and_whole_cycles(system):
    rows = residuals("ppp-fujisawa")
    rows = rows[rows.sat.str[0] == system]
    f1, f2 = rows.f1.iloc[0], rows.f2.iloc[0]
    wide = (f1 * rows.phase1 - f2 * rows.phase2) / (f1 - f2) - (f1 * rows.code1 + f2 * rows.code2) / (f1 + f2)
    wide = (wide * (f1 - f2) / C).groupby(rows.sat).mean()
    ambiguities, left = phase_fit(rows)
    whole = (wide - wide.iloc[0]).round()
    narrow = (ambiguities - C * f2 / (f1**2 - f2**2) * whole) * (f1 + f2) / C
    assert len(wide) >= 4
    assert left.std() < 0.01
    assert abs(off_integer(wide)).max() < 0.25
    assert abs(off_integer(narrow)).max() < 0.2


@pytest.mark.parametrize("system", PAIRS)
def test_a_correction_stream_leaves_a_centimetre_in_phase(system):
    rows = residuals("ppp-ssr-aira")
    assert phase_fit(rows[rows.sat.str[0] == system])[1].std() < 0.015


_COARSE = pytest.mark.xfail(strict=True, reason="0.73 m: two of its C1C biases are 0.2 m from CODE's")


@pytest.mark.parametrize("system", [pytest.param("G", marks=_COARSE), "E"])
def test_a_correction_stream_leaves_decimetres_in_code(system):
    rows = residuals("ppp-ssr-aira")
    rows = rows[rows.sat.str[0] == system]
    code = rows.code - 2.4 / rows.sine
    offsets = (code - code.groupby(rows.time).transform("mean")).groupby(rows.sat).mean()
    assert len(offsets) >= 3
    assert offsets.std() < 0.7
