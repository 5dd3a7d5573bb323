"""SP3, clock RINEX, Bias-SINEX and ANTEX, whole and damaged."""

import gzip
import random
import re

import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.products.schedule import ProductSchedule
from recursive_lsq.gnss.core.signals import satellite_id
from recursive_lsq.gnss.precise.source import PreciseSource
from recursive_lsq.streams.messages.codec import decode_message, encode_message
from tests.formats.files.test_fuzzed_files import damaged
from tests.formats.files.test_inputs import PACKERS
from tests.formats.products import texts
from tests.formats.products.texts import DAY, C, antenna_lines, antex, bias_line, opened
from tests.formats.rinex_text import wire, write
from tests.support import data

SAMPLES = {
    "sp3": texts.sp3(last=1800),
    "clock": texts.clocks(last=90),
    "bias": texts.biases(
        [bias_line("G01", "C1C", 1, "C1W"), bias_line("G01", "C1W", 2, "C2W")]
        + [bias_line(sat, "L1C", 0.1) for sat in ("E11", "E12")]
    ),
    "antex": antex(antenna_lines("BLOCK IIF", "G01", valid=[2020]), antenna_lines("A", azimuth_step=90)),
}


def everything(content):
    return list(ProductSchedule([opened(content)]).everything())


def test_sp3_gives_metres_seconds_and_the_stated_accuracy():
    contents = opened(SAMPLES["sp3"]).contents()
    row = contents.orbits[(contents.orbits["sat"] == satellite_id("E11"))][1]
    assert row["time"] == DAY + 900
    assert row["position_m"] == pytest.approx(texts.position("E11", 900), abs=6e-4)
    assert row["sigma_m"] == 0.016
    assert contents.clocks["offset_s"][-1] == pytest.approx(texts.clock("E11", 1800), abs=1e-12)
    assert (contents.antenna_model, contents.notes) == ("IGS20_2401", [])


def test_sp3_leaves_out_absent_values_and_keeps_flags():
    def edit(sat, since, line):
        absent = f"{line[:4]}{f'{0:14.6f}' * 3}{line[46:]}", f"{line[:46]} 999999.999999"
        return {"G01": absent[0], "G02": absent[1], "E11": f"{line:74}EP  MP"}.get(sat, line)

    contents = opened(texts.sp3(last=0, edit=edit)).contents()
    flags = ["sat", "broken", "predicted"]
    others = [(satellite_id("R05"), False, False), (satellite_id("E11"), True, True)]
    assert contents.orbits[flags].tolist() == [(2, False, False), *others]
    assert contents.clocks[flags].tolist() == [(1, False, False), *others]
    assert contents.notes == []


@pytest.mark.parametrize(("system", "shift"), [("UTC", -18), ("BDT", -14), ("TAI", 19), ("GAL", 0)])
def test_sp3_times_become_gps_time(system, shift):
    assert opened(texts.sp3(last=900, system=system, shift=shift)).start == DAY


def test_positions_after_a_lost_epoch_line_are_not_given_the_earlier_time():
    lines = SAMPLES["sp3"].splitlines(keepends=True)
    file = opened(b"".join(lines[:12] + lines[13:]))
    assert set(file.contents().orbits["time"] - DAY) == {0, 1800}
    assert file.notes() == ["skipped 1 unreadable record at line 13: 'G01' stands twice in one epoch"]


@pytest.mark.parametrize("version", [2.0, 3.0, 3.04])
def test_clock_versions(version):
    rows = opened(texts.clocks(last=600, version=version)).contents().clocks
    assert len(rows) == 21 * 4
    rows = rows[rows["sat"] == 1]
    assert rows["time"].tolist() == list(range(DAY, DAY + 601, 30))
    assert rows["offset_s"] == pytest.approx([texts.clock("G01", t) for t in range(0, 601, 30)], abs=1e-16)


def test_a_bad_clock_record_costs_only_itself():
    lines = SAMPLES["clock"].splitlines(keepends=True)
    lines[5] = lines[5].replace(b"E-04", b"E-0x")
    file = opened(b"".join(lines))
    assert len(file.contents().clocks) == 15
    assert file.notes()[0].startswith("skipped 1 unreadable record at line 6: 'AS G02")


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_cut_anywhere_gives_no_wrong_value(name):
    whole = opened(SAMPLES[name]).contents()
    for end in range(len(SAMPLES[name]) - 150, len(SAMPLES[name])):
        part = opened(SAMPLES[name][:end]).contents()
        for rows, all_rows in (part.orbits, whole.orbits), (part.clocks, whole.clocks):
            assert {row.tobytes() for row in rows} <= {row.tobytes() for row in all_rows}
        assert all(each in whole.biases for each in part.biases)
        assert part.satellite_antennas == whole.satellite_antennas


@pytest.mark.parametrize("name", SAMPLES)
def test_text_as_people_save_it(name):
    text = SAMPLES[name].decode()
    for changed in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.encode("utf-16"),
        text.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        f"Dear all,\n\n{text}".replace("\n", "  \n\n").encode(),
    ):
        assert everything(changed) == everything(SAMPLES[name])


def test_daily_files_may_be_joined():
    assert everything(texts.sp3(last=900) + texts.sp3(1800, 2700)) == everything(texts.sp3(last=2700))
    assert everything(texts.clocks(60, 90) + texts.clocks(last=60)) == everything(texts.clocks(last=90))


def test_biases_are_in_metres_and_those_of_stations_are_left_out():
    lines = [
        bias_line("G01", "C1C", 10),
        bias_line("G01", "L2W", 0.5, unit="cyc"),
        bias_line("G01", "C1W", 7, station="TEST00XYZ"),
        bias_line("G", "C1W", 7, station="TEST"),
    ]
    file = opened(texts.biases(lines))
    (biases,) = file.contents().biases
    assert biases.code_m == {"1C": pytest.approx(2.997925)}
    assert biases.phase_m == {"2W": pytest.approx(0.122105)}
    assert (biases.valid_from_s, biases.valid_until_s) == (DAY, DAY + 86400)
    assert biases.antennas_applied
    assert file.notes() == []


def test_differential_biases_leave_the_clocks_combination_without_one():
    code = opened(SAMPLES["bias"]).contents().biases[0].code_m
    assert code["1C"] - code["1W"] == pytest.approx(1e-9 * C, abs=1e-5)
    assert code["1W"] - code["2W"] == pytest.approx(2e-9 * C, abs=1e-5)
    assert 154**2 * code["1W"] == pytest.approx(120**2 * code["2W"], rel=1e-5)


def test_the_mean_of_an_antenna_type_is_preferred_to_one_unit():
    unit = antenna_lines(texts.ANTENNA, "12345", {"G01": (0, 0, 1)})
    antenna = opened(antex(unit, antenna_lines(texts.ANTENNA))).receiver_antenna("TEST1000.00 NONE")
    assert [band.offset_mm for band in antenna.bands] == [(1, 2, 90), (-1, 0, 120)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SAMPLES["antex"].replace(b"A       ", b"R       ", 1), "line 2: these calibrations are relative"),
        (SAMPLES["antex"].replace(b" 1.4 ", b" 2.0 ", 1), "line 1: ANTEX '2.0' is not read"),
        (texts.sp3(last=0, system="GLO"), "line 5: time system 'GLO' is not read"),
        (texts.sp3(last=0, sats=["L01"]), "no position of a navigation satellite"),
        (texts.clocks(sats=[]), "no satellite clock"),
        (texts.biases([bias_line("G01", "C1C", 1, "C1W")]), "without the clock's two signals"),
    ],
    ids=range(6),
)
def test_files_of_no_use_say_why(content, cause):
    with pytest.raises(InputError, match=cause):
        opened(content)


def test_real_files_agree_with_each_other():
    orbit_file, clock_file, bias_file = (
        opened(
            gzip.decompress(data("ppp-fujisawa", f"COD0MGXFIN_2026021_{name}.gz").read_bytes()), size=1 << 18
        )
        for name in ("05M_ORB.SP3", "30S_CLK.CLK", "01D_OSB.BIA")
    )
    assert orbit_file.notes() + clock_file.notes() + bias_file.notes() == []
    coarse, fine = (
        {(t, sat): s for t, sat, _, _, s in f.contents().clocks.tolist()} for f in (orbit_file, clock_file)
    )
    # The clock file is a denser solution with its own datum, so they agree to a millimetre, not to the digit.
    differences = {key: coarse[key] - fine[key] for key in coarse.keys() & fine.keys()}
    between_satellites = np.array([value - differences[t, 1] for (t, _), value in differences.items()])
    assert len(differences) > 2500
    assert abs(between_satellites).max() * C < 0.001


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_give_an_error_or_messages_that_a_stream_takes(name):
    rng, readable = random.Random(name), 0
    for _ in range(300):
        try:
            messages = everything(bytes(damaged(SAMPLES[name], rng)))
        except InputError:
            continue
        readable += 1
        source = PreciseSource()
        for message in messages:
            assert decode_message(encode_message(message)) == message
            source.add(message)
    assert readable > 100


@pytest.mark.parametrize("packer", PACKERS)
def test_products_are_known_by_content_in_any_order_and_packing(tmp_path, packer):
    def messages(pack, order):
        paths = [write(tmp_path, f"file{k}", pack(content)) for k, content in enumerate(SAMPLES.values())]
        return [re.sub(rb'"product":"[^"]*"', b"", each) for each in wire(open_inputs(paths[::order]))]

    assert messages(PACKERS[packer], -1) == messages(bytes, 1) != []
