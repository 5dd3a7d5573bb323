"""Products from files, handed out just ahead of the epochs that need them."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from recursive_lsq.formats.products.file import ProductFile
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, satellite_name
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.products import (
    CLOCK_GAP_S,
    CODE_BIAS_LIFE_S,
    MAX_RECORDS,
    Antenna,
    ClockSample,
    OrbitSample,
    ProductsMessage,
    SignalBiases,
    antenna_key,
    clock_reach,
    orbit_reach,
    without_radome,
)

Record = OrbitSample | ClockSample | SignalBiases | Antenna

MAX_MESSAGE_BYTES = 90_000  # of JSON, which any broker takes
_BATCH_S = 600.0
_JITTER_S = 120.0  # a base's epochs, or late ones, may lag by this
_FEW_RECEIVER_ANTENNAS = 4  # a file with no more was made for its user, who needs them all
_MAX_ANTENNA_NAMES = 64  # damaged input could name a new one in each epoch
_FIELDS = {OrbitSample: "orbits", ClockSample: "clocks", SignalBiases: "biases", Antenna: "antennas"}


class ProductSchedule:
    """Gives each sample once, whatever the order of the files, and again if the epochs go back in time.

    Where files overlap for a system, one is used: a clock file before an SP3 file's clocks, and then the one
    that begins later. `antennas` names the receiver antennas that are known to be needed.
    """

    def __init__(self, files: Sequence[ProductFile], antennas: Iterable[str] = ()) -> None:
        self._files = sorted(files, key=lambda file: (file.format == "clock", file.start, file.name))
        self._wanted = [name for name in antennas if name]
        for file in self._files:
            if len(file.receiver_antennas) <= _FEW_RECEIVER_ANTENNAS:
                self._wanted += sorted(file.receiver_antennas)
        self._names_seen = {""}
        self._receivers_given: set[str] = set()
        self._given_until: dict[tuple[ProductFile, str], float] = {}
        self._quiet_from = self._quiet_until = math.inf
        self._used: set[ProductFile] = set()
        self._notes: dict[str, None] = {}

    def due(self, time: float, antenna: str = "") -> Iterable[ProductsMessage]:
        """What an epoch at `time` (GPS seconds since 1980) needs and has not been given."""
        quiet = self._quiet_from <= time < self._quiet_until
        if quiet and antenna in self._names_seen:
            return ()
        records: list[Record] = [*self._receiver_antennas([*self._wanted, antenna])]
        if not quiet:
            if time < self._quiet_from:
                self._given_until.clear()
            self._quiet_from, self._quiet_until = time - _JITTER_S, time + _BATCH_S
            records += self._between(self._quiet_from, self._quiet_until)
        return _messages(records)

    def everything(self) -> Iterable[ProductsMessage]:
        """All that the files hold, but for satellite antennas of other times and receiver antennas."""
        timed = [file for file in self._files if file.coverage]
        first = min((file.start for file in timed), default=-math.inf)
        last = max((file.end for file in timed), default=math.inf)
        return _messages([*self._receiver_antennas(self._wanted), *self._between(first, last)])

    def notes(self) -> list[str]:
        unused = [file.name for file in self._files if file not in self._used and file.format != "antex"]
        notes = list(self._notes)
        if unused and self._quiet_from < math.inf:
            notes.append(f"no epoch needed these products, which are of another time: {', '.join(unused)}")
        if {"clock", "bias"} & (formats := {file.format for file in self._files}) and "sp3" not in formats:
            notes.append("precise clocks and biases are used only with their orbits: give the SP3 file too")
        return notes

    def _between(self, first: float, last: float) -> Iterator[Record]:
        for file in self._files:
            if file.format == "antex":
                yield from self._begun(file, file.contents().satellite_antennas, first, last)
            elif file.format == "bias":
                yield from self._biases(file, first, last)
            else:
                yield from self._samples(file, first, last)

    def _samples(self, file: ProductFile, first: float, last: float) -> Iterator[Record]:
        needed = False
        for kind, coverage in file.coverage.items():
            back = ahead = orbit_reach(coverage.interval_s)
            if kind == "clocks":
                back, ahead = clock_reach(coverage.interval_s), coverage.interval_s + CLOCK_GAP_S
            if coverage.end < first - back or coverage.start > last + ahead:
                continue
            needed = True
            rows = getattr(file.contents(), kind)
            after = max(self._given_until.get((file, kind), -math.inf), first - back)
            self._given_until[file, kind] = max(after, last + ahead)
            # numpy would copy the column of times for each search.
            low, high = (bisect.bisect_right(rows["time"], limit) for limit in (after, last + ahead))
            rows = self._not_superseded(file, kind, rows[low:high])
            edges = [0, *(np.flatnonzero(np.diff(rows["time"])) + 1).tolist(), len(rows)]
            yield from (_sample(file, kind, rows[a:b]) for a, b in itertools.pairwise(edges) if a < b)
        if needed:
            self._used.add(file)
        else:
            file.release()

    def _not_superseded(self, file: ProductFile, kind: str, rows: NDArray[np.void]) -> NDArray[np.void]:
        for other in self._files[self._files.index(file) + 1 :]:
            if not len(rows) or (better := other.coverage.get(kind)) is None:
                continue
            inside = (rows["time"] >= better.start) & (rows["time"] <= better.end)
            if not inside.any():
                continue
            rows = rows[~(inside & np.isin(rows["sat"] // SYSTEM_STRIDE, better.systems))]
            if other.format == file.format and other.start == file.start:
                self._notes[f"{other.name} is used before {file.name} where both give {kind}"] = None
            elif other.format != file.format and _of_different_centres(file, other):
                text = f"{file.name} and {other.name} come from different analysis centres"
                self._notes[f"{text}: orbits and clocks fit only within one solution"] = None
        return rows

    def _biases(self, file: ProductFile, first: float, last: float) -> Iterator[Record]:
        superseded = any(other.format == "bias" and file.end <= other.start <= first for other in self._files)
        if file.start > last or file.end < first - CODE_BIAS_LIFE_S or superseded:
            file.release()
            return
        self._used.add(file)
        clocks = [
            f for f in self._files if "clocks" in f.coverage and f.start < file.end and f.end > file.start
        ]
        foreign = any(_of_different_centres(file, other) for other in clocks)
        for biases in self._begun(file, file.contents().biases, min(first, file.end - 1), last):
            if foreign and biases.phase_m:
                self._notes[f"{file.name}: its phase biases are not used with another centre's clocks"] = None
                biases = msgspec.structs.replace(biases, phase_m={})
            yield biases

    def _begun(self, file: ProductFile, records: list[Any], first: float, last: float) -> list[Any]:
        """The records that hold at some time from `first` to `last`, and have not been given."""
        given = self._given_until.get((file, ""), -math.inf)
        self._given_until[file, ""] = max(given, last)
        return [each for each in records if given < each.valid_from_s <= last and each.valid_until_s > first]

    def _receiver_antennas(self, names: list[str]) -> Iterator[Antenna]:
        for name in names:
            if name in self._names_seen or len(self._names_seen) > _MAX_ANTENNA_NAMES:
                continue
            self._names_seen.add(name)
            for key in antenna_key(name), without_radome(antenna_key(name)):
                if key in self._receivers_given:
                    break
                if antenna := next(filter(None, (f.receiver_antenna(key) for f in self._files)), None):
                    self._receivers_given.add(key)
                    yield from (msgspec.structs.replace(antenna, bands=[band]) for band in antenna.bands)
                    break


def _of_different_centres(first: ProductFile, second: ProductFile) -> bool:
    return bool(first.centre and second.centre and first.centre != second.centre)


def _sample(file: ProductFile, kind: str, rows: NDArray[np.void]) -> OrbitSample | ClockSample:
    week, tow = divmod(float(rows["time"][0]), WEEK_S)
    common: dict[str, Any] = {
        "product": file.product,
        "week": int(week),
        "tow": tow,
        "interval_s": file.coverage[kind].interval_s,
        "sats": _names(rows["sat"]),
        "predicted": _names(rows["sat"][rows["predicted"]]),
    }
    broken = _names(rows["sat"][rows["broken"]])
    if kind == "clocks":
        return ClockSample(offset_s=rows["offset_s"].tolist(), jumped=broken, **common)
    return OrbitSample(
        position_m=[(x, y, z) for x, y, z in rows["position_m"].tolist()],
        sigma_m=rows["sigma_m"].tolist(),
        manoeuvred=broken,
        antenna_model=file.contents().antenna_model,
        **common,
    )


def _names(sats: NDArray[np.int32]) -> list[str]:
    return list(_names_of(sats.tobytes())) if len(sats) else []


@functools.lru_cache(maxsize=16)
def _names_of(sats: bytes) -> tuple[str, ...]:
    return tuple(map(satellite_name, np.frombuffer(sats, np.int32).tolist()))


def _messages(records: list[Record]) -> Iterator[ProductsMessage]:
    message, size, count = ProductsMessage(), 0, 0
    for record in records:
        length = len(msgspec.json.encode(record)) + 1
        if count and (size + length > MAX_MESSAGE_BYTES or count == MAX_RECORDS):
            yield message
            message, size, count = ProductsMessage(), 0, 0
        getattr(message, _FIELDS[type(record)]).append(record)
        size, count = size + length, count + 1
    if count:
        yield message
