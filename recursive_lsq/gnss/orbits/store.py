"""The broadcast records that a stream has received, and the choice among them."""

import operator
import struct
from collections.abc import Sequence
from itertools import starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.gnss.core.signals import GALILEO, SYSTEM_STRIDE, SYSTEMS, satellite_id
from recursive_lsq.gnss.core.time import BEIDOU_OFFSET_S, WEEK_S
from recursive_lsq.gnss.orbits.broadcast import KEPLER_ELEMENTS, ORBIT
from recursive_lsq.gnss.orbits.ephemeris import REACH_S, VALIDITY_S, GlonassOrbit, KeplerOrbit

NO_ORBIT, UNHEALTHY = -1, -2
MAX_RECORDS = 16384  # two days of every system, for callers who send whole files ahead

_VALIDITY_S = np.array([VALIDITY_S.get(letter, 0.0) for letter in SYSTEMS])
_REACH_S = np.array([REACH_S.get(letter, 0.0) for letter in SYSTEMS])
# How far from its reference time a record is at its best: beyond, a nearer one is preferred.
_FRESH_S = np.array([{"G": 7260, "J": 3660, "E": 7200, "C": 3900, "R": 1020}.get(s, 0.0) for s in SYSTEMS])
_EARLY_GALILEO_S = 1800.0  # its orbits are fitted from their reference time on
# A stale orbit's range error levels off, and is half of that so long after it was fresh.
_STALE_M, _STALE_S = 100.0, 3.5 * 3600
# How long before its reference time a record goes on the air, for those that do not say.
_LEAD_S = {"G": 7260.0, "J": 3660.0, "E": 0.0, "C": 0.0, "R": 960.0}
# A healthy QZSS satellite sends one of L1 C/A and L1 C/B, and flags the other.
_QZSS_HEALTH_BITS = 0b101110
_FNAV_HANDICAP_S = 1800.0  # I/NAV carries both group delays, so F/NAV must be this much newer to win
# Galileo flags each signal: E1 and E5b in I/NAV, and E5a in F/NAV. These are their bits in RINEX, by band.
_GALILEO_HEALTH_BITS = {1: 0o007, 5: 0o070, 7: 0o700}
_INAV_BANDS, _FNAV_BANDS, _ALL_BANDS = 1 << 1 | 1 << 7, 1 << 5, (1 << 10) - 1
# Records already on the air that are kept for each satellite and source. Corrections name those of the last
# hour, and Galileo issues one every ten minutes.
_KEPT, _KEPT_INAV = 3, 8
_PACKED = struct.Struct("<ihhhhi24d")  # an ORBIT: numpy fills records from tuples several times slower
_TOE = 6
_sort_key = operator.itemgetter(0, 1, _TOE)
_elements = operator.attrgetter(*KEPLER_ELEMENTS)
_MANY_ORBITS = 32  # fewer are quick to convert, and are mostly one stream's own
_last_converted: list[tuple[tuple[KeplerOrbit | GlonassOrbit, ...], NDArray[np.void]]] = []  # at most one


def empty_table() -> NDArray[np.void]:
    return np.empty(0, ORBIT)


def orbits_from_version_1(data: bytes) -> NDArray[np.void]:
    """The table that version 1 saved. Its `healthy` was eight bytes wide, and it kept no issue of data."""
    table = np.frombuffer(bytearray(data), ORBIT)
    table["iode"] = -1
    return table


def with_orbits(
    table: NDArray[np.void], orbits: Sequence[KeplerOrbit | GlonassOrbit], now: float
) -> NDArray[np.void]:
    """The table with these records added and the superseded ones dropped. `now` is in GPS seconds."""
    if not orbits:
        return table
    table = _merged(table, _as_table(orbits), float(now))
    if len(table) > MAX_RECORDS:
        distance = np.abs(table["toe"] - (now or _record(orbits[-1])[_TOE]))
        return table[np.sort(np.argsort(distance, kind="stable")[:MAX_RECORDS])]
    return table


def _as_table(orbits: Sequence[KeplerOrbit | GlonassOrbit]) -> NDArray[np.void]:
    """A large message for all streams reaches each in turn, so its table is kept. It must not be changed."""
    for seen, table in _last_converted:
        if len(seen) == len(orbits) and all(map(operator.is_, seen, orbits)):
            return table
    records = sorted(map(_record, orbits), key=_sort_key)
    table = np.frombuffer(bytearray().join(starmap(_PACKED.pack, records)), ORBIT)
    if len(orbits) >= _MANY_ORBITS:
        _last_converted[:] = [(tuple(orbits), table)]
    return table


def _record(orbit: KeplerOrbit | GlonassOrbit) -> tuple[Any, ...]:
    letter = orbit.sat[0]
    start = orbit.week * WEEK_S + (BEIDOU_OFFSET_S if letter == "C" else 0)
    toe = start + orbit.toe_s
    sent = toe - _LEAD_S[letter] if orbit.sent_s is None else start + orbit.sent_s
    sat = satellite_id(orbit.sat)
    if isinstance(orbit, GlonassOrbit):
        elements = (*orbit.position_m, *orbit.velocity_mps, *orbit.acceleration_mps2, *[0.0] * 6)
        clock = (orbit.af0_s, orbit.af1_sps, 0.0)
        return sat, 0, orbit.channel, not orbit.health, 0, 0, toe, toe, sent, 0.0, *clock, 0.0, 0.0, *elements
    toc = toe + (orbit.toc_s - orbit.toe_s + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    healthy = not orbit.health & (_QZSS_HEALTH_BITS if letter == "J" else -1) and orbit.accuracy_m >= 0
    flagged_bands = 0
    if letter == "E":
        own_bands = _FNAV_BANDS if orbit.source == "FNAV" else _INAV_BANDS
        flagged_bands = sum(1 << band for band, bits in _GALILEO_HEALTH_BITS.items() if orbit.health & bits)
        if orbit.accuracy_m < 0 or orbit.health > sum(_GALILEO_HEALTH_BITS.values()):
            flagged_bands |= own_bands
        healthy = flagged_bands & own_bands != own_bands
    return (
        sat, orbit.source == "FNAV", 0, healthy, flagged_bands, orbit.iode, toe, toc, sent, orbit.accuracy_m,
        orbit.af0_s, orbit.af1_sps, orbit.af2_sps2, orbit.tgd_s, orbit.tgd2_s, *_elements(orbit),
    )  # fmt: skip


@kernel
def _merged(table: Any, added: Any, now: float) -> NDArray[np.void]:
    """All three sort by satellite, source and reference time, and then by arrival. The last go first here."""
    merged: Any = np.empty(len(table) + len(added), ORBIT)
    i, j, first, aired, newest = len(table) - 1, len(added) - 1, len(merged), 0, 0.0
    record = added[j]
    while i >= 0 or j >= 0:
        later = record
        if j < 0 or (i >= 0 and _sorts_after(table[i], added[j])):
            record, i = table[i], i - 1
        else:
            record, j = added[j], j - 1
        same = first < len(merged) and record.sat == later.sat and record.fnav == later.fnav
        if not same:
            aired, newest = 0, 0.0
        if same and _repeats(record, later):
            keep = False
        elif record.sent > now:
            keep = not (same and record.toe == later.toe and record.sent == later.sent)
        else:
            inav = record.sat // SYSTEM_STRIDE == GALILEO and not record.fnav
            keep = aired < (_KEPT_INAV if inav else _KEPT) or record.sent > newest
            aired, newest = aired + 1, max(newest, record.sent)
        if keep:
            first -= 1
            merged[first] = record
    return merged[first:]  # type: ignore[no-any-return]


@leaf
def _repeats(a: Any, b: Any) -> bool:
    same_health = a.healthy == b.healthy and a.flagged_bands == b.flagged_bands
    return bool(a.toe == b.toe and (a.iode == b.iode or a.iode < 0) and same_health)


@leaf
def _sorts_after(a: Any, b: Any) -> bool:
    return bool(a.sat > b.sat if a.sat != b.sat else a.fnav > b.fnav if a.fnav != b.fnav else a.toe > b.toe)


@leaf
def choose_orbit(table: Any, sat: int, now: float, previous_toe: float, expired: bool) -> tuple[int, int]:
    """The row to use at `now` (or NO_ORBIT or UNHEALTHY), and a row with the reference time `previous_toe`.

    The newest record on the air is chosen while it is fresh, else the nearest. The newest health flag wins,
    among the records of one navigation message. `unhealthy_bands` tells which signals the row serves.
    """
    first, system = _first_row(table, sat), sat // SYSTEM_STRIDE
    reach_s = (_REACH_S if expired else _VALIDITY_S)[system]
    newest_rows = (
        _newest_row(table, first, sat, 0, now, reach_s),
        _newest_row(table, first, sat, 1, now, reach_s),
    )
    best, best_cost, previous = NO_ORBIT, np.inf, NO_ORBIT
    for k in range(first, len(table)):
        record = table[k]
        if record.sat != sat:
            break
        if record.toe == previous_toe and (previous < 0 or not record.fnav):
            previous = k
        distance = abs(now - record.toe)
        if distance > reach_s:
            continue
        newest = newest_rows[1] if record.fnav else newest_rows[0]
        on_air = record.sent <= now and distance <= _FRESH_S[system]
        cost = (now - record.sent if on_air else WEEK_S + distance) + record.fnav * _FNAV_HANDICAP_S
        if not record.healthy or (newest >= 0 and not table[newest].healthy):
            best = best if best >= 0 else UNHEALTHY
        elif cost <= best_cost:
            best, best_cost = k, cost
    return best, previous


@leaf
def unhealthy_bands(table: Any, row: int, now: float) -> int:
    """A bit for each RINEX band that must not be used, of the satellite for which `row` was chosen.

    Galileo states health and accuracy for each signal, and neither of its messages speaks for the other's.
    A signal that no message speaks for is used only while no other is flagged.
    """
    sat = table[row].sat
    if sat // SYSTEM_STRIDE != GALILEO:
        return 0
    first, flagged, spoken_for = _first_row(table, sat), 0, 0
    for fnav in range(2):
        newest = _newest_row(table, first, sat, fnav, now, _VALIDITY_S[GALILEO])
        if newest < 0 and table[row].fnav == fnav:
            newest = row
        if newest >= 0:
            own_bands = _FNAV_BANDS if fnav else _INAV_BANDS
            flagged |= table[newest].flagged_bands | (0 if table[newest].healthy else own_bands)
            spoken_for |= own_bands
    return flagged | (_ALL_BANDS & ~spoken_for) if flagged else 0


@leaf
def _first_row(table: Any, sat: int) -> int:
    low, high = 0, len(table)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle].sat < sat else (low, middle)
    return low


@leaf
def _newest_row(table: Any, first: int, sat: int, fnav: int, now: float, reach_s: float) -> int:
    """The record of one navigation message that went on the air last, or NO_ORBIT."""
    newest = NO_ORBIT
    for k in range(first, len(table)):
        record = table[k]
        if record.sat != sat:
            break
        aired = record.fnav == fnav and record.sent <= now and abs(now - record.toe) <= reach_s
        if aired and (newest < 0 or record.sent >= table[newest].sent):
            newest = k
    return newest


@leaf
def orbit_variance(orbit: Any, now: float) -> float:
    """What a record's age and stated accuracy add to the usual variance of a range, m²."""
    system = orbit.sat // SYSTEM_STRIDE
    fresh = _EARLY_GALILEO_S if system == GALILEO and now < orbit.toe else _FRESH_S[system]
    stale = (max(abs(now - orbit.toe) - fresh, 0.0) / _STALE_S) ** 2
    # Satellites state 2 to 4 m when all is well, and more when it is not.
    return float((_STALE_M * stale / (1 + stale)) ** 2 + max(orbit.accuracy_m / 2 - 2, 0.0) ** 2)
