import gzip
import re

import msgspec
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.orbits.ephemeris import GlonassOrbit, KeplerOrbit
from tests.formats.rinex_text import (
    END,
    first_line,
    navigation,
    orbit_lines,
    orbits_of,
    read,
    simulated,
    text_of,
    wire,
)
from tests.support import data

_, ORBITS, MODEL = simulated("GRECJ")
TEXT = navigation(ORBITS, MODEL)
GPS, GALILEO, GLONASS = (next(each for each in ORBITS if each.sat[0] == system) for system in "GER")


def assert_same(found, expected):
    assert len(found) == len(expected)
    for mine, true in zip(
        *(sorted(each, key=lambda o: (o.sat, o.toe_s)) for each in (found, expected)), strict=True
    ):
        for name in true.__struct_fields__:
            value = true.toe_s - 600 if name == "sent_s" else getattr(true, name)
            close = value if isinstance(value, str) else pytest.approx(value, rel=1e-11, abs=0)
            assert getattr(mine, name) == close, (true.sat, name)


@pytest.mark.parametrize("version", [3.04, 4.0])
def test_what_was_written_is_read(tmp_path, version):
    messages, notes = read(tmp_path, navigation(ORBITS, MODEL, version))
    assert_same(orbits_of(messages), ORBITS)
    (model,) = messages[0].ionosphere
    assert model.alpha + model.beta == pytest.approx(MODEL.alpha + MODEL.beta, rel=1e-4)
    assert notes == []


@pytest.mark.parametrize(("system", "kind"), [("G", "N: GPS NAV DATA"), ("R", "GLONASS NAV DATA")])
def test_rinex_2_tells_the_system_by_the_file_s_type(tmp_path, system, kind):
    orbits = [each for each in ORBITS if each.sat[0] == system]
    messages, _ = read(tmp_path, navigation(orbits, MODEL, 2.11, kind))
    assert_same(orbits_of(messages), orbits)
    assert len(messages[0].ionosphere) == 1


VARIANTS = {
    "D exponents": lambda text: re.sub(r"E([-+])", r"D\1", text),
    "small exponents": lambda text: re.sub(r"E([-+])", r"d\1", text),
    "utf-16 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "padded": lambda text: text_of(line.ljust(90) for line in text.splitlines()),
    "blank for zero": lambda text: re.sub(r" 0\.0{12}E\+00(?=.)", " " * 19, text),
    "no fit interval": lambda text: re.sub(r"(?m)^( {4}.{19}) 4\.0{12}E\+00$", r"\1", text),
    "G 5": lambda text: re.sub(r"(?m)^([GRECJ])0", r"\1 ", text),
    "blank lines": lambda text: re.sub(r"(?m)^(?=[GRECJ]\d\d )", "\n", text),
    "joined with itself": lambda text: text + text,
    "other systems": lambda text: text + text_of(orbit_lines(GLONASS)).replace(GLONASS.sat, "S23"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_as_it_really_comes_gives_the_clean_result(tmp_path, variant):
    changed = VARIANTS[variant](TEXT)
    assert changed != TEXT
    messages, notes = read(tmp_path, changed)
    assert (wire(messages), notes) == (wire(read(tmp_path, TEXT)[0]), [])


def test_both_galileo_records_are_kept_with_their_source(tmp_path):
    orbits = [GALILEO, msgspec.structs.replace(GALILEO, source="FNAV", af0_s=1e-5, tgd2_s=0.0)]
    found = orbits_of(read(tmp_path, navigation(orbits))[0])
    assert {each.source: each.af0_s for each in found} == pytest.approx({"INAV": GALILEO.af0_s, "FNAV": 1e-5})


def test_the_week_comes_from_the_calendar_and_crosses_its_end(tmp_path):
    orbit = msgspec.structs.replace(GPS, toc_s=604784.0, toe_s=0.0)
    (found,) = orbits_of(read(tmp_path, navigation([orbit]))[0])
    assert (found.week, found.toe_s, found.toc_s, found.sent_s) == (GPS.week + 1, 0, 604784, -600)


@pytest.mark.parametrize("placeholder", [" 9.999000000000E+08", " 0.000000000000E+00", " 1.000000000000E+00"])
def test_an_unknown_transmission_time_is_left_out(tmp_path, placeholder):
    text = navigation([GPS]).replace(f"{GPS.toe_s - 600:19.12E}", placeholder)
    assert orbits_of(read(tmp_path, text)[0])[0].sent_s is None


def test_impossible_and_damaged_records_are_skipped_and_counted(tmp_path):
    impossible = orbit_lines(msgspec.structs.replace(GPS, eccentricity=0.9))
    lines = [first_line(3.04, "N"), END, *impossible, *orbit_lines(GLONASS)[:-1], *orbit_lines(GALILEO)]
    messages, notes = read(tmp_path, text_of(lines))
    assert_same(orbits_of(messages), [GALILEO])
    assert re.search("skipped 2 unusable navigation records, the first at line 3: .*eccentricity", notes[0])


@pytest.mark.parametrize("last", [GPS, GLONASS])
def test_a_record_cut_anywhere_gives_no_wrong_orbit(tmp_path, last):
    text = navigation([GALILEO, last])
    clean = orbits_of(read(tmp_path, text)[0])
    allowed = {*clean, *(msgspec.structs.replace(each, sent_s=None) for each in clean)}
    for cut in range(1, len(text_of(orbit_lines(last)))):
        assert {*orbits_of(read(tmp_path, text[:-cut])[0])} <= allowed


def test_rinex_4_records_that_are_not_used_cause_no_fuss(tmp_path):
    others = [
        f"> EPH {GPS.sat} CNAV",
        *orbit_lines(GPS),
        "     1.0",
        "> STO G01 LNAV",
        "    2026 01 07",
        "     1.0",
    ]
    messages, notes = read(tmp_path, navigation([GALILEO], version=4.0) + text_of(others))
    assert ([each.sat for each in orbits_of(messages)], notes) == ([GALILEO.sat], [])


def test_a_file_without_orbits_says_so(tmp_path):
    with pytest.raises(InputError, match="no usable orbits"):
        read(tmp_path, navigation([]))


def test_every_record_of_a_real_rinex_4_file_is_read():
    path = data("formats", "KMS300DNK_R_20221591000_01H_MN.rnx.gz")
    text = gzip.decompress(path.read_bytes()).decode()
    inputs = open_inputs([path])
    messages = list(inputs)
    found = orbits_of(messages)
    assert sum(isinstance(each, KeplerOrbit) for each in found) == len(re.findall("> EPH [GECJ]", text))
    assert sum(isinstance(each, GlonassOrbit) for each in found) == text.count("> EPH R")
    assert sum(getattr(each, "source", "") == "FNAV" for each in found) == len(
        re.findall("EPH E.. FNAV", text)
    )
    assert {model.system for model in messages[0].ionosphere} == {"G", "C"}
    assert inputs.notes() == []
