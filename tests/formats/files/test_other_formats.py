"""Raw logs behind other text, formats that are not read, and errors in plain words."""

import random
import struct

import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.codec import decode_message
from tests.formats.raw.frames import TOW, msm, nmea, novatel, rawx, ubx
from tests.formats.rinex_text import (
    epochs_of,
    labelled,
    navigation,
    observations3,
    orbits_of,
    read,
    simulated,
)

GGA = nmea("GNGGA,120000,4717.11,N,00833.91,E,1,09,1.0,499.6,M,48.0,M,,")
LEADS = {
    "gpsd": b'{"class":"VERSION","release":"3.25"}\r\n',
    "caster": b"ICY 200 OK\r\n\r\n",
    "page": b"<html><body>Logger</body></html>\n",
    "nmea": GGA * 5000,
    "gpsd and nmea": b'{"class":"VERSION"}\n' + GGA * 5000,
    "banner": b"=~=~= a terminal's log, begun today =~=~=\n" * 9000,
    "noise": random.Random(0).randbytes(100_000),
}


@pytest.mark.parametrize("lead", LEADS)
def test_a_raw_log_is_recognised_whatever_precedes_it(tmp_path, lead):
    messages, _ = read(tmp_path, LEADS[lead] + rawx(TOW) + rawx(TOW + 1))
    assert [epoch.tow for epoch in messages] == [TOW, TOW + 1]


OTHERS = {
    "plain NMEA": (GGA * 9, "NMEA positions only"),
    "a phone's NMEA": (b"NMEA,%b,1700000000000\n" % GGA.strip() * 9, "NMEA positions only"),
    "timed NMEA": (b"# log\n" + b"2024-05-15 12:00:00.123 %b" % GGA * 9, "NMEA positions only"),
    "NovAtel": (novatel(140, bytes(100)) * 3 + GGA, "NovAtel.*convbin"),
    "NovAtel with corrections": (novatel(233, msm(1077, 0)) * 3, "NovAtel.*convbin"),
    "NovAtel text": (b"#RANGEA,COM1,0,54.0,FINESTEERING,2314,302400.000;1,5,0*12345678\r\n" * 3, "NovAtel"),
    "Unicore": (novatel(12, bytes(100), unicore=True) * 3, "Unicore.*convbin"),
    "Javad": (b"JP055RLOGF JPS ALPHA Receiver Log File\n~~005" + bytes(5), "Javad.*convbin"),
    "RTCM 2": (bytes(random.Random(0).choices(range(0x40, 0x80), k=900)), "RTCM 2.*convbin"),
    "old UBX": (ubx(0x0210, struct.pack("<ihB25x", 0, 2314, 1)) * 3, "RXM-RAW .*convbin"),
    "another receiver's": (bytes(range(256)) * 4, "convbin"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_a_format_that_is_not_read_is_named_with_the_remedy(tmp_path, name):
    content, cause = OTHERS[name]
    with pytest.raises(InputError, match=f"file0: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("line", "column", "text", "cause"),
    [
        (0, 1, "xx", "'Gxx' is no satellite"),
        (0, 9, "13", "is no date and time"),
        (0, 9, "  ", "is no date and time"),
        (1, 8, "oops", "is not a number"),
        (1, 4, "inf".rjust(19), "'inf' is not a number"),
        (2, 23, "9.0".rjust(19), "its eccentricity is impossible"),
    ],
)
def test_a_damaged_navigation_record_is_described_in_plain_words(tmp_path, line, column, text, cause):
    lines = navigation(simulated("G")[1][:2]).split("\n")
    lines[2 + line] = lines[2 + line][:column] + text + lines[2 + line][column + len(text) :]
    (note,) = read(tmp_path, "\n".join(lines))[1]
    assert note.endswith(cause)


def test_a_fault_in_the_first_line_of_a_rinex_file_is_placed_there(tmp_path):
    text = observations3(simulated()[0]).replace("RINEX VERSION", "RINEX  VERSION")
    assert len(read(tmp_path, text)[0]) == len(simulated()[0])
    with pytest.raises(InputError, match="line 1: the RINEX version is not a number"):
        read(tmp_path, text.replace("3.04", "3,04", 1))


@pytest.mark.parametrize(
    ("field", "tgd2_s", "source"), [(0, 2e-9, "INAV"), (0, 0, "FNAV"), (1, 0, "INAV"), (258, 2e-9, "FNAV")]
)
def test_galileos_message_is_told_by_its_group_delays_where_the_source_is_missing(
    tmp_path, field, tgd2_s, source
):
    lines = navigation(simulated("E")[1][:1]).split("\n")
    lines[7] = f"{lines[7][:23]}{field:19.12E}{lines[7][42:]}"
    lines[8] = f"{lines[8][:42]}{1e-9:19.12E}{tgd2_s:19.12E}"
    assert [orbit.source for orbit in orbits_of(read(tmp_path, "\n".join(lines))[0])] == [source]


def test_a_new_leap_second_is_taken_from_rinex_headers(tmp_path):
    leap_line = labelled("    19", "LEAP SECONDS")
    messages, (note,) = read(tmp_path, observations3(simulated()[0], header=[leap_line]))
    assert {epoch.leap_seconds for epoch in epochs_of(messages)} == {19}
    assert "19 s ahead" in note
    (orbit,) = simulated("R")[1][:1]
    text = navigation([orbit]).replace("\n", f"\n{leap_line}\n", 1)
    assert orbits_of(read(tmp_path, text)[0])[0].toe_s == orbit.toe_s + 1


def test_whole_numbers_may_be_written_as_floats():
    epoch = decode_message('{"v":1.0,"type":"epoch","week":2.4e3,"tow":1.5,"observations":[]}')
    assert (epoch.week, epoch.tow) == (2400, 1.5)
    with pytest.raises(InputError, match="week"):
        decode_message('{"v":1.0,"type":"epoch","week":2400.5,"tow":1.5,"observations":[]}')


def test_a_cell_may_repeat_its_columns_unit_but_give_no_other(tmp_path):
    table = "week,tow,sat,pseudorange_m,doppler_hz,cn0_dbhz\n2400,30 s,G08,22923533.226 m,-242.5Hz,33 dB-Hz\n"
    (epoch,) = read(tmp_path, table)[0]
    assert epoch.observations[["pseudorange_m", "doppler_hz", "cn0_dbhz"]].tolist() == [
        (22923533.226, -242.5, 33)
    ]
    with pytest.raises(InputError, match="km' is not a number"):
        read(tmp_path, table.replace(" m,", " km,"))
