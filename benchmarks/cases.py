"""The recordings as messages in memory, their harder variants, and the filter run over them with any
tuning."""

import datetime as dt
import functools
import json
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.scoring import Reference, score
from benchmarks.trajectory import Trajectory
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.core.signals import BAND_STRIDE, BEIDOU, GPS, SYSTEM_STRIDE
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING, Tuning
from recursive_lsq.streams.gnss.stream import ReceiverStream
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message
from recursive_lsq.streams.messages.outputs import Output
from tests.support import DATA

# Recordings of one drive or one receiver are in one group, and are left out of a fit together.
STREET_GROUPS = (
    ("drive-beijing", "drive-beijing-elevated"),
    ("drive-berlin",),
    ("drive-california-phone",),
    ("drive-hongkong", "drive-hongkong-huawei", "drive-hongkong-novatel", "drive-hongkong-phone"),
    ("canyon-hongkong",),
)
OPEN_SKY = (
    "station-esbjerg", "station-svalbard", "station-hongkong", "station-zimmerwald", "station-tokyo-ublox",
    "drive-kamakura",
)  # fmt: skip
STREETS = tuple(case for group in STREET_GROUPS for case in group)
WITH_BASE = (
    "rtk-wettzell", "rtk-fujisawa", "rtk-nagoya", "rtk-stromlo", "rtk-fujisawa-drive", "rtk-pasaia",
    "rtk-galway-walk", "rtk-kowloon", "rtk-barcelona",
)  # fmt: skip
WITH_PRODUCTS = ("ppp-esbjerg", "ppp-fujisawa", "ppp-ssr-aira", "ppp-has-tokyo")

AS_RECORDED, COLD_STARTS = "as recorded", "cold starts"
_COLD_START_S, _COLD_START_EPOCHS = 180.0, 30  # a start after both, so that slow logs get some epochs too


class Case(NamedTuple):
    messages: list[Message]
    config: GnssConfig
    reference: Reference


def present(cases: Iterable[str]) -> list[str]:
    """Only some of the recordings can be downloaded."""
    return [case for case in cases if (DATA / case / "case.json").exists()]


def peer_figures() -> dict[str, dict[str, float]]:
    """The best peer's on each case, where those are at hand."""
    path = DATA / "rtklib.json"
    return json.loads(path.read_text()) if path.exists() else {}


@functools.cache
def load(name: str) -> Case:
    folder = DATA / name
    meta = json.loads((folder / "case.json").read_text())
    files = meta["observations"] + meta["navigation"] + meta.get("products", [])
    if "raw" in meta:  # the log holds all but the antennas
        files = meta["raw"] + [file for file in meta["products"] if ".atx" in file]
    antenna = meta.get("antenna", "")
    inputs = open_inputs(
        [folder / file for file in files],
        date=dt.date.fromisoformat(meta["date"]) if "date" in meta else None,
        base=[folder / file for file in meta.get("base", [])],
        antennas=[antenna] if antenna else [],
    )
    position = tuple(meta["base_position"]) if "base_position" in meta else None
    return Case(
        list(inputs), GnssConfig(base_position=position, antenna=antenna), Reference.from_case(folder)
    )


def _gps_alone(observations: np.ndarray) -> np.ndarray:
    return observations[observations["sat"] // SYSTEM_STRIDE == GPS]


def _one_band(observations: np.ndarray) -> np.ndarray:
    bands = observations["signal"] // BAND_STRIDE
    return observations[(bands == 1) | ((bands == 2) & (observations["sat"] // SYSTEM_STRIDE == BEIDOU))]


def _without_cn0(observations: np.ndarray) -> np.ndarray:
    observations = observations.copy()
    observations["cn0_dbhz"] = np.nan
    return observations


VARIANTS: dict[str, Callable[[np.ndarray], np.ndarray] | None] = {
    AS_RECORDED: None,
    COLD_STARTS: None,
    "GPS alone": _gps_alone,
    "one band": _one_band,
    "no C/N0": _without_cn0,
}


def outputs_of(
    name: str,
    tuning: Tuning = DEFAULT_TUNING,
    variant: str = AS_RECORDED,
    *,
    smooth: bool = False,
    residuals: bool = False,
    **settings: object,
) -> Iterator[Output]:
    """All that the filter gives, or only its smoothed solutions."""
    case, change = load(name), VARIANTS[variant]
    stream = ReceiverStream(name, replace(case.config, **settings), smooth, tuning=tuning)
    number = started_number = 0
    last_s = started_s = -np.inf
    for message in case.messages:
        if isinstance(message, EphemerisMessage):
            stream.add_ephemeris(message)
        elif isinstance(message, BaseEpoch):
            stream.add_base(message)
        elif not isinstance(message, Epoch):
            stream.add_corrections(message)
        elif (time := message.week * WEEK_S + message.tow) > last_s:
            due = time - started_s >= _COLD_START_S and number - started_number >= _COLD_START_EPOCHS
            if not number or (variant == COLD_STARTS and due):
                stream.restart()
                started_s, started_number = time, number
            last_s, number = time, number + 1
            epoch = replace(message, observations=change(message.observations)) if change else message
            outputs = stream.step(epoch, number, residuals)
            yield from () if smooth else outputs
    yield from stream.smoothed() if smooth else ()


def figures_of(
    name: str, tuning: Tuning = DEFAULT_TUNING, variant: str = AS_RECORDED, **options: object
) -> dict[str, float]:
    return score(
        Trajectory.from_solutions(outputs_of(name, tuning, variant, **options)), load(name).reference
    )


def print_table(headings: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n| {headings} |\n{'|---' * (headings.count('|') + 1)}|")
    for row in rows:
        print(
            "|",
            " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row),
            "|",
            flush=True,
        )
