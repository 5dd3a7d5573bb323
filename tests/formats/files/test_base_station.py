"""A base station's files among a rover's, and what files say of their station."""

import datetime as dt
import json

import numpy as np
import pytest
from msgspec.structs import replace

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.stations import antenna_name
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch, Station
from recursive_lsq.streams.messages.codec import (
    decode_message,
    encode_message,
    pack_measurement,
    unpack_measurement,
)
from tests.formats.raw.frames import TOW, WEEK, gps_orbit, msm, rawx, station_position
from tests.formats.rinex_text import epochs_of, labelled, observations3, orbits_of, read, simulated, write
from tests.support import case_files, data

EPOCH = replace(simulated()[0][0], week=WEEK, station=None)
STATION = Station(name="HILL", id=7, position_m=(6378137.0, 0.0, 0.0), antenna="LEIAR25.R4      LEIT")


def log(*seconds, kind=lambda epoch: epoch):
    return b"".join(encode_message(kind(replace(EPOCH, tow=TOW + second))) + b"\n" for second in seconds)


def merged(folder, rover, base):
    return open_inputs([write(folder, "rover", rover)], base=[write(folder, "base", base)])


def order(inputs):
    return " ".join(
        f"b{each.epoch.tow - TOW:g}" if isinstance(each, BaseEpoch) else f"r{each.tow - TOW:g}"
        for each in inputs
        if isinstance(each, Epoch | BaseEpoch)
    )


@pytest.mark.parametrize(
    ("rover", "base", "expected"),
    [
        ((0, 1, 2), (0, 1, 2, 3), "b0 r0 b1 r1 b2 r2"),
        ((0.99, 1.99), (1.002, 2.002), "b1.002 r0.99 b2.002 r1.99"),
        ((0.9, 1, 1.1, 30), (0, 1, 30), "b0 r0.9 b1 r1 r1.1 b30 r30"),
        ((0, 1, 2), (0, 1, 1, 0, 2), "b0 r0 b1 r1 b2 r2"),
        ((0, 1, 2), (0, 9000, 1, 2), "b0 r0 b1 r1 b2 r2"),
        ((0, 9000, 1, 2), (0, 1, 2), "b0 r0 b1 r9000 r1 b2 r2"),
        ((0, 9000, 9001), (0, 9000, 9001), "b0 r0 b9000 r9000 b9001 r9001"),
    ],
)
def test_each_base_epoch_comes_once_before_the_rovers_of_its_time(tmp_path, rover, base, expected):
    assert order(merged(tmp_path, log(*rover), log(*base))) == expected
    assert (
        order(merged(tmp_path, log(*rover) + log(0, kind=BaseEpoch), log(*base, kind=BaseEpoch))) == expected
    )


def test_an_undated_base_takes_the_rovers_date_and_gives_it_orbits(tmp_path):
    messages = list(merged(tmp_path, rawx(TOW), gps_orbit() + msm(1077, TOW * 1000)))
    assert [(orbit.sat, orbit.week) for orbit in orbits_of(messages)] == [("G05", WEEK)]
    base = messages[1].epoch
    assert (base.week, base.station.name) == (WEEK, "base")
    (base, rover) = merged(tmp_path, msm(1077, TOW * 1000), rawx(TOW))
    assert base.epoch.week == rover.week == WEEK


@pytest.mark.parametrize(
    ("second", "cause"), [(5000, "after the rover's last"), (-5000, "before the rover's")]
)
def test_a_base_of_another_time_is_pointed_out(tmp_path, second, cause):
    inputs = merged(tmp_path, log(0, 1), log(second))
    list(inputs)
    assert cause in inputs.notes()[0]


def test_a_base_without_observations_is_refused(tmp_path):
    with pytest.raises(InputError, match="base: the base has no GNSS observations"):
        merged(tmp_path, log(0), gps_orbit())


def test_the_station_survives_the_wire_and_a_saved_state():
    epoch = replace(EPOCH, station=STATION, leap_seconds=19)
    assert json.loads(encode_message(BaseEpoch(epoch)))["type"] == "base"
    assert json.loads(encode_message(EPOCH)).keys() == {"type", "v", "week", "tow", "observations"}
    for copy in (
        decode_message(encode_message(BaseEpoch(epoch))).epoch,
        decode_message(encode_message(epoch)),
        unpack_measurement(pack_measurement(epoch)),
    ):
        assert (copy.station, copy.leap_seconds) == (STATION, 19)


def header(position=(0, 6378137, 0), offsets=(1.5, 0.25, 0.125)):
    return [
        labelled("HILL", "MARKER NAME"),
        labelled(f"{'1':20}{'LEICA GR50':20}4.31", "REC # / TYPE / VERS"),
        labelled(f"{'2':20}LEIAR25.R4      LEIT", "ANT # / TYPE"),
        labelled("".join(f"{each:14.4f}" for each in position), "APPROX POSITION XYZ"),
        labelled("".join(f"{each:14.4f}" for each in offsets), "ANTENNA: DELTA H/E/N"),
    ]


def test_a_rinex_header_gives_the_antenna_reference_point(tmp_path):
    """On the equator at 90° east, up is y, east is -x and north is z."""
    first, *others = epochs_of(read(tmp_path, observations3(simulated()[0], header=header()))[0])
    assert first.station.position_m == pytest.approx((-0.25, 6378138.5, 0.125), abs=1e-6)
    assert (first.station.name, first.station.receiver) == ("HILL", "LEICA GR50")
    assert first.station.antenna == STATION.antenna
    assert all(each.station is first.station for each in others)
    (unplaced,) = read(tmp_path, observations3([EPOCH], header=header(position=(0, 0, 0))))[0]
    assert unplaced.station.position_m is None


def test_event_records_change_the_height_and_end_the_position(tmp_path):
    head, *records = observations3(simulated()[0][:3], header=header()).split("> ")
    events = [f"{'':29}4  1\n{header(offsets=(2, 0, 0))[-1]}\n", f"{'':29}2  0\n"]
    text = "> ".join([head, records[0], events[0], records[1], events[1], records[2]])
    _, raised, moving = (each.station.position_m for each in read(tmp_path, text)[0])
    assert raised == pytest.approx((0, 6378139, 0), abs=1e-6)
    assert moving is None


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("TRM59800.00 SCIS", "TRM59800.00     SCIS"),
        ("trm59800.00\0\0", "TRM59800.00     NONE"),
        ("Unknown         NONE", ""),
        ("", ""),
    ],
)
def test_antennas_are_spelt_as_in_antex(text, name):
    assert antenna_name(text) == name


@pytest.mark.parametrize(("case", "count"), [("kowloon", 205), ("stromlo", 1134), ("galway-walk", 1300)])
def test_recorded_bases_give_their_published_positions(case, count):
    meta = json.loads(data(f"rtk-{case}", "case.json").read_text())
    date = dt.date.fromisoformat(meta["date"]) if "date" in meta else None
    inputs = open_inputs(case_files(f"rtk-{case}"), date=date, base=[data(f"rtk-{case}", *meta["base"])])
    epochs = [message.epoch for message in inputs if isinstance(message, BaseEpoch)]
    assert len(epochs) >= count
    assert np.diff([epoch.week * 604800 + epoch.tow for epoch in epochs]).min() > 0.99
    assert epochs[-1].station.position_m == pytest.approx(meta["base_position"], abs=2e-4)


def test_a_rovers_log_is_its_own_base_if_it_holds_the_corrections(tmp_path):
    frames = (msm(1077, (TOW + second) * 1000) + rawx(TOW + second + 0.004) for second in range(2))
    path = write(tmp_path, "log", station_position(STATION.position_m) + b"".join(frames))
    alone, both = open_inputs([path]), open_inputs([path], base=[path])
    assert (order(alone), order(both)) == ("r0.004 r1.004", "b0 r0.004 b1 r1.004")
    assert "--base" in alone.notes()[0]
    assert both.notes() == []
