"""The choice among broadcast records, each signal's health, and its group delay."""

import functools
import struct

import numba
import pytest
from msgspec.structs import replace

from recursive_lsq.gnss.core.signals import SPEED_OF_LIGHT_MPS, satellite_id, signal_id
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.orbits.group_delays import group_delay, is_beidou_2
from recursive_lsq.gnss.orbits.store import (
    UNHEALTHY,
    choose_orbit,
    empty_table,
    orbits_from_version_1,
    unhealthy_bands,
    with_orbits,
)
from recursive_lsq.simulation import Scenario, simulate

WEEK, TOW = 2400, 302400.0
NOW = WEEK * WEEK_S + TOW
E1_OUT, E5A_OUT, E5B_OUT = 0b010, 0b010 << 3, 0b010 << 6


@functools.cache
def simulated(system):
    message, _ = next(iter(simulate(Scenario(systems=system))))
    return replace(message.kepler[0], week=WEEK, toe_s=TOW - 600, toc_s=TOW - 600, sent_s=TOW - 100)


def inav(**changes):
    return replace(simulated("E"), **{"source": "INAV"} | changes)


def fnav(**changes):
    return replace(simulated("E"), **{"source": "FNAV", "sent_s": TOW - 10} | changes)


@numba.njit
def chosen(table, sat):
    row, _ = choose_orbit(table, sat, NOW, 0.0, False)
    return row, unhealthy_bands(table, row, NOW) if row >= 0 else -1


@numba.njit
def delay(table, signal):
    return group_delay(table[0], signal, 1.0)[0], is_beidou_2(table[0], signal)


@pytest.mark.parametrize(
    ("records", "source", "bands"),
    [
        ([inav(), fnav()], "INAV", "15678"),
        ([inav()], "INAV", "15678"),
        ([inav(), fnav(accuracy_m=-1)], "INAV", "17"),
        ([inav(), fnav(health=E5A_OUT)], "INAV", "17"),
        ([inav(health=E1_OUT | E5B_OUT), fnav()], "FNAV", "5"),
        ([inav(accuracy_m=-1), fnav()], "FNAV", "5"),
        ([inav(health=E1_OUT), fnav()], "INAV", "57"),
        ([inav(health=E5B_OUT)], "INAV", "1"),
        ([inav(), inav(health=E1_OUT, sent_s=TOW - 5)], "INAV", "7"),
        ([inav(health=E1_OUT), inav(sent_s=TOW - 5)], "INAV", "15678"),
        ([inav(), inav(health=E1_OUT | E5B_OUT, sent_s=TOW - 5)], None, ""),
        ([fnav(accuracy_m=-1)], None, ""),
    ],
)
def test_galileo_health_belongs_to_a_signal(records, source, bands):
    table = with_orbits(empty_table(), records, NOW)
    row, flagged = chosen(table, satellite_id(records[0].sat))
    assert (None if row == UNHEALTHY else ["INAV", "FNAV"][table[row]["fnav"]]) == source
    assert "".join(band for band in "15678" if not flagged >> int(band) & 1) == bands


@pytest.mark.parametrize(
    ("sat", "tgd2_ns", "signal", "delay_ns", "old"),
    [
        ("C06", -3, "2I", 8, True),
        ("C06", -3, "7I", -3, True),
        ("C06", 8, "7I", 8, True),
        ("C06", 8, "2I", 8, False),
        ("C06", 8, "6I", 0, False),
        ("C06", 8, "5P", 0, False),
        ("C06", -3, "5P", 0, False),
        ("C06", 8, "7D", 0, False),
        ("C30", 0, "7I", 0, False),
    ],
)
def test_beidou_generations_go_by_signal_and_message(sat, tgd2_ns, signal, delay_ns, old):
    record = replace(simulated("C"), sat=sat, tgd_s=8 * 1e-9, tgd2_s=tgd2_ns * 1e-9)
    found = delay(with_orbits(empty_table(), [record], NOW), signal_id(signal))
    assert found == (pytest.approx(delay_ns * 1e-9 * SPEED_OF_LIGHT_MPS), old)


def test_records_that_differ_in_their_issue_are_both_kept():
    records = [replace(simulated("G"), iode=iode) for iode in (7, 7, 8)]
    assert with_orbits(empty_table(), records, NOW)["iode"].tolist() == [7, 8]


def test_a_table_of_version_1_opens():
    saved = b"".join(struct.pack("<ihhq24d", sat, 0, 0, sat == 1, NOW, NOW, *[0] * 22) for sat in (1, 2))
    table = orbits_from_version_1(saved)
    assert [chosen(table, sat)[0] for sat in (1, 2)] == [0, UNHEALTHY]
    assert table["iode"].tolist() == [-1, -1]


def test_streams_that_share_a_message_get_tables_of_their_own():
    orbits = [inav(sat=f"E{number:02d}") for number in range(1, 37)]
    first = with_orbits(empty_table(), orbits, NOW)
    expected, first["healthy"] = first.tobytes(), 0
    assert with_orbits(empty_table(), orbits, NOW).tobytes() == expected
    orbits[-1] = replace(orbits[-1], iode=999)
    assert with_orbits(empty_table(), orbits, NOW)["iode"][-1] == 999
