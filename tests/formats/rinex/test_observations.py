import operator
import random
import re
import subprocess

import numpy as np
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.formats.rinex.observations import ObservationReader
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP
from recursive_lsq.gnss.core.signals import satellite_name, signal_name
from recursive_lsq.streams.messages.codec import decode_message
from tests.formats.rinex_text import (
    END,
    FIELDS,
    epochs_of,
    first_line,
    labelled,
    observations2,
    observations3,
    read,
    simulated,
    text_of,
    wire,
)
from tests.support import data, program

EPOCHS = simulated()[0]
GPS_EPOCHS = simulated("G", elevation_mask_deg=0)[0]
RINEX3, RINEX2 = observations3(EPOCHS), observations2(GPS_EPOCHS)


def table(epoch, fields=None):
    """Each signal's values by name, with None for those that are missing."""
    return {
        (satellite_name(int(row["sat"])), signal_name(int(row["signal"]))): tuple(
            None if np.isnan(row[field]) else round(float(row[field]), 3)
            for field in fields or FIELDS.values()
        )
        for row in epoch.observations
    }


def one_epoch(folder, types, *satellites, version=3.04, header=(), flag=0):
    lines = [first_line(version, "OBSERVATION DATA"), labelled(types, "SYS / # / OBS TYPES"), *header, END]
    epoch_line = f"> 2024 05 03 12 00  0.0000000  {flag}{len(satellites):3d}"
    messages, notes = read(
        folder, text_of([*lines, epoch_line, *satellites, "> 2024 05 03 12 00  1.0  0  0"])
    )
    return messages[0], notes


def fields(*values):
    return "".join(f"{value:14.3f}  " if isinstance(value, float) else f"{value:>16}" for value in values)


@pytest.mark.parametrize(("text", "epochs"), [(RINEX3, EPOCHS), (RINEX2, GPS_EPOCHS)], ids=["3", "2"])
def test_what_was_written_is_read(tmp_path, text, epochs):
    messages, notes = read(tmp_path, text)
    assert [(each.week, each.tow, table(each)) for each in messages] == [
        (each.week, each.tow, table(each)) for each in epochs
    ]
    assert notes == []


def before_epoch(text, index, *lines):
    start = [match.start() for match in re.finditer(r"^(> | \d\d [ \d]\d [ \d]\d )", text, re.M)][index]
    return text[:start] + text_of(lines) + text[start:]


COMMENT = labelled("> antenna moved by Søren", "COMMENT")
VARIANTS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "latin-1 comment": lambda text: text.replace(END, f"{COMMENT}\n{END}").encode("latin-1"),
    "padded": lambda text: text_of(line.ljust(80) + "   " for line in text.splitlines()),
    "no last line end": str.rstrip,
    "blank lines around": lambda text: f"\n{text}\n\n",
    "G 5": lambda text: re.sub(r"([GREC])0([1-9])", r"\1 \2", text),
    "joined files": lambda text: before_epoch(text, 3, *text[: text.index(END)].splitlines(), END),
}


@pytest.mark.parametrize("text", [RINEX3, RINEX2], ids=["3", "2"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_as_it_really_comes_gives_the_clean_result(tmp_path, text, variant):
    messages, notes = read(tmp_path, VARIANTS[variant](text))
    assert wire(messages) == wire(read(tmp_path, text)[0])
    assert notes == []


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("flag", [2, 3, 4, 5])
def test_event_records_are_passed_over(tmp_path, flag, dated):
    for text, lead in ((RINEX3, "> 2026 01 07 12 00  1.5000000"), (RINEX2, " 26  1  7 12  0  1.5000000")):
        lead = lead if dated else lead[0].ljust(len(lead))
        lines = [f"{lead}  {flag}  2", COMMENT, labelled("ROOF", "MARKER NUMBER"), f"{lead}  {flag}  0"]
        messages, notes = read(tmp_path, before_epoch(text, 2, *lines))
        assert (wire(messages), notes) == (wire(read(tmp_path, text)[0]), [])


def test_cycle_slip_records_are_no_epochs(tmp_path):
    slips3 = before_epoch(RINEX3, 2, "> 2026 01 07 12 00  1.0000000  6  1", "G01" + fields(0.0, 2.0))
    slips2 = before_epoch(RINEX2, 2, " 26  1  7 12  0  1.0000000  6  1G01", fields(0.0, 2.0), "")
    assert wire(read(tmp_path, slips3)[0]) == wire(read(tmp_path, RINEX3)[0])
    assert wire(read(tmp_path, slips2)[0]) == wire(read(tmp_path, RINEX2)[0])


def test_an_event_may_change_the_observation_types(tmp_path):
    lines = [first_line(3.04, "OBSERVATION DATA"), labelled("G    2 C1C D1C", "SYS / # / OBS TYPES"), END]
    lines += ["> 2024 05 03 12 00  0.0000000  0  1", "G01" + fields(2e7, 5.0)]
    lines += [f">{'':30}4  1", labelled("G    2 D1C C1C", "SYS / # / OBS TYPES")]
    lines += ["> 2024 05 03 12 00  1.0000000  0  1", "G01" + fields(5.0, 2e7)]
    first, second = read(tmp_path, text_of(lines))[0]
    assert table(first) == table(second) == {("G01", "1C"): (2e7, None, 5.0, None)}


@pytest.mark.parametrize(("name", "shift_s"), [("BDT", -14), ("GLO", -18), ("GAL", 0), ("QZS", 0), ("", 0)])
def test_times_become_gps_time(tmp_path, name, shift_s):
    messages, _ = read(tmp_path, observations3(EPOCHS, name, shift_s))
    assert [(each.week, each.tow) for each in messages] == [(each.week, each.tow) for each in EPOCHS]


def test_a_single_system_file_is_in_that_system_s_time(tmp_path):
    text = observations3(simulated("CG")[0], "", -14).replace("DATA    M", "DATA    C")
    assert read(tmp_path, text)[0][0].tow == EPOCHS[0].tow


@pytest.mark.parametrize(
    ("version", "written", "signal"),
    [(3.02, "1I", "2I"), (3.04, "1I", "2I"), (3.02, "1X", "2X"), (3.04, "1X", "1X")],
)
def test_beidou_b1i_in_band_1(tmp_path, version, written, signal):
    epoch, _ = one_epoch(tmp_path, f"C    1 C{written}", "C11" + fields(2e7), version=version)
    assert list(table(epoch)) == [("C11", signal)]


def test_zero_is_missing_and_a_signal_with_nothing_is_no_row(tmp_path):
    line = "G01" + fields(2e7, 0.0, "-0.000  ", 0.0, 0.0, 0.0, "", 40.0)
    epoch, notes = one_epoch(tmp_path, "G    8 C1C L1C D1C S1C C2W L2W D2W S2W", line)
    assert (table(epoch), notes) == ({("G01", "1C"): (2e7, None, None, None)}, [])


def test_loss_of_lock_bits_and_a_power_failure_become_flags(tmp_path):
    lines = [f"G0{bits + 1}" + fields("20000000.00015", f"5.000{bits}7") for bits in (0, 1, 2, 3, 4)]
    epoch, _ = one_epoch(tmp_path, "G    2 C1C L1C", *lines)
    assert epoch.observations["flags"].tolist() == [0, SLIP, HALF_CYCLE, SLIP | HALF_CYCLE, 0]
    epoch, _ = one_epoch(tmp_path, "G    2 C1C L1C", *lines, flag=1)
    assert all(epoch.observations["flags"] & SLIP)


def test_glonass_frequencies_come_from_the_slot_table(tmp_path):
    slots = labelled("  2 R01  1 R 2 -4", "GLONASS SLOT / FRQ #")
    lines = [f"R0{slot}" + fields(2e7, 2e7) for slot in (1, 2, 3)]
    epoch, _ = one_epoch(tmp_path, "R    2 C1C C2P", *lines, header=[slots])
    expected = [1602.5625e6, 1246.4375e6, 1599.75e6, 1244.25e6, np.nan, np.nan]
    np.testing.assert_array_equal(epoch.observations["frequency_hz"], expected)


def test_scale_factors_are_undone(tmp_path):
    scale = labelled("G  100   1 D1C", "SYS / SCALE FACTOR")
    epoch, _ = one_epoch(tmp_path, "G    2 C1C D1C", "G01" + fields(2e7, 12345.0), header=[scale])
    assert table(epoch) == {("G01", "1C"): (2e7, None, 123.45, None)}


def test_unreadable_and_impossible_values_are_left_out_and_counted(tmp_path):
    lines = ["G01" + fields("*" * 14 + "  ", 5.0, 40.0), "G02" + fields(2e7, 3e8, 255.0), "X03" + fields(2e7)]
    epoch, notes = one_epoch(tmp_path, "G    3 C1C D1C S1C", *lines)
    assert table(epoch) == {("G01", "1C"): (None, None, 5.0, 40.0), ("G02", "1C"): (2e7, None, None, None)}
    assert "skipped 4 unreadable or impossible values, the first at line 4" in notes[0]
    assert wire([decode_message(wire([epoch])[0])]) == wire([epoch])


def test_rinex_2_codes_become_signals(tmp_path):
    lines = [first_line(2.11, "OBSERVATION DATA")]
    lines += [labelled("     5    C1    P1    P2    C2    L2", "# / TYPES OF OBSERV"), END]
    lines += [" 99 12 31 23 59 59.0000000  0  2  5R07", *[fields(1.0, 2.0, 3.0, 4.0, 5.0)] * 2]
    (epoch,), _ = read(tmp_path, text_of(lines))
    assert (epoch.week, epoch.tow) == (1042, 518399.0)
    assert table(epoch, ["pseudorange_m", "phase_cycles"]) == {
        ("G05", "1C"): (1, None), ("G05", "1W"): (2, None), ("G05", "2W"): (3, 5), ("G05", "2X"): (4, None),
        ("R07", "1C"): (1, None), ("R07", "1P"): (2, None), ("R07", "2P"): (3, 5), ("R07", "2C"): (4, None),
    }  # fmt: skip


def test_rinex_2_gives_beidou_b1i_once_from_either_band(tmp_path):
    lines = [first_line(2.11, "OBSERVATION DATA"), labelled("     2    C1    C2", "# / TYPES OF OBSERV"), END]
    lines += [" 20  1  1  0  0  0.0000000  0  2C01C02", fields("", 2.0), fields(1.0, 2.0)]
    (epoch,), _ = read(tmp_path, text_of(lines))
    assert epoch.observations["pseudorange_m"].tolist() == [2, 1]
    assert list(table(epoch)) == [("C01", "2I"), ("C02", "2I")]


@pytest.mark.parametrize("text", [RINEX3, RINEX2], ids=["3", "2"])
def test_a_file_cut_anywhere_gives_no_wrong_value(tmp_path, text):
    clean = read(tmp_path, text)[0]
    for cut in [*range(1, 150), *range(150, len(text) // 5, 37)]:
        messages, notes = read(tmp_path, text[:-cut])
        assert len(messages) >= len(clean) - 2
        assert wire(messages[:-1]) == wire(clean[: len(messages) - 1])
        whole = table(clean[len(messages) - 1])
        for signal, values in table(messages[-1]).items():
            assert all(value in (None, true) for value, true in zip(values, whole[signal], strict=True))
        assert all("cut-off last record" in note for note in notes)
    assert "cut-off last record" in read(tmp_path, text[:-200])[1][0]


@pytest.mark.parametrize("text", [RINEX3, RINEX2], ids=["3", "2"])
def test_reading_goes_on_after_a_damaged_epoch(tmp_path, text):
    clean = wire(read(tmp_path, text)[0])
    messages, notes = read(tmp_path, re.sub(r" +0?7 12 +0?0  2\.0", " 77 12 00  2.0", text))
    assert wire(messages) == clean[:2] + clean[3:]
    assert "skipped 1 damaged record at line" in notes[0]


def test_a_lost_epoch_line_does_not_join_two_epochs(tmp_path):
    clean = wire(read(tmp_path, RINEX3)[0])
    messages, notes = read(tmp_path, re.sub(r"> .* 2\.0000000.*\n", "", RINEX3))
    assert wire(messages) == clean[:1] + clean[3:]
    assert "are announced" in notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RINEX3.replace("END OF HEADER", ""), "no END OF HEADER"),
        (RINEX3.replace("SYS / # / OBS TYPES", "COMMENT"), "lists no pseudorange"),
        (RINEX3.replace("     3.04", "     7.00"), "RINEX 7 is not supported"),
        (re.sub(" +", " ", RINEX3), "spacing has been changed"),
        (observations3(EPOCHS, "XYZ"), "time system XYZ"),
    ],
    ids=range(5),
)
def test_a_bad_header_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"file0: .*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "parts",
    [
        ("formats", "delf0010.21d"),
        ("formats", "pixel6.23o"),
        ("drive-berlin", "Berlin_Potsdamer_Platz.obs"),
    ],
)
def test_real_files_agree_with_rtklib_s_reading(tmp_path, parts):
    import hatanaka

    source, rewritten = tmp_path / "source.obs", tmp_path / "rewritten.obs"
    source.write_bytes(hatanaka.decompress(data(*parts)))
    command = [
        program("convbin"),
        "-r",
        "rinex",
        "-v",
        "3.04",
        "-od",
        "-os",
        "-f",
        "5",
        "-o",
        rewritten,
        source,
    ]
    subprocess.run(command, check=True, capture_output=True)
    ours, theirs = (epochs_of(open_inputs([path])) for path in (data(*parts), rewritten))
    assert len(ours) == len(theirs) > 40
    for mine, other in zip(ours[::5], theirs[::5], strict=True):
        assert mine.tow == pytest.approx(other.tow, abs=1e-6)
        found, expected = (table(each, ["pseudorange_m", "doppler_hz"]) for each in (mine, other))
        assert len(expected) > 8
        assert expected.items() <= found.items()


def test_any_field_reads_as_python_reads_it_or_is_a_fault(tmp_path):
    rng = random.Random(1)
    texts = [f"{rng.uniform(-1, 1) * 10 ** rng.uniform(-3, 9):14.3f}" for _ in range(1500)]
    for index in range(len(texts) // 2):
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(14)
            texts[index] = texts[index][:at] + rng.choice(" -+.07x") + texts[index][at + 1 :]
    texts += ["          .250", "         -.250", "           250", "              ", "-999999999.999"]
    lines = [first_line(3.04, "OBSERVATION DATA"), labelled("G    2 C1C L1C", "SYS / # / OBS TYPES"), END]
    for second, text in enumerate(texts):
        lines += [f"> 2024 05 03 12 {second // 60:02d} {second % 60:10.7f}  0  1", f"G01{fields(2e7)}{text}"]
    messages, _ = read(tmp_path, text_of(lines))
    for text, message in zip(texts, messages, strict=True):
        number = float(text) if re.fullmatch(r" *[-+]?(\d+\.?\d*|\.\d+) *", text) else 0.0
        expected = number if 0 < abs(number) <= 1e12 else None
        assert table(message, ["phase_cycles"])["G01", "1C"] == (expected and round(expected, 3),), text


@pytest.mark.parametrize("size", [50, 1000, 7000])
def test_records_read_the_same_wherever_the_blocks_are_cut(size):
    """Whole records within a block take a quicker way than those across two."""
    lines = observations3(simulated(duration_s=20, satellites=8)[0]).splitlines()
    lines[40] = lines[40][:8] + "x" + lines[40][9:]
    assert lines.pop(70).startswith(">")  # so two records are lost, and a third to the next line
    lines[100:100] = ["", lines[101]]
    text = text_of(lines).encode()
    whole, cut = ObservationReader(), ObservationReader()
    expected = wire(whole.read([text]))
    assert wire(cut.read(text[at : at + size] for at in range(0, len(text), size))) == expected
    assert cut.notes() == whole.notes() and len(whole.notes()) == 2 and len(expected) == 17


@pytest.mark.parametrize("as_text", [observations3, observations2])
def test_a_live_epoch_comes_with_its_last_line_but_not_with_half_of_it(as_text):
    text = as_text(GPS_EPOCHS).encode()
    lines = text.splitlines(keepends=True)
    waiting = iter(lines)
    live = ObservationReader(live=True).read(waiting)
    first = next(live)
    read_so_far = len(as_text(GPS_EPOCHS[:1]).splitlines())
    assert operator.length_hint(waiting) == len(lines) - read_so_far
    assert wire([first, *live]) == wire(ObservationReader().read([text]))
    assert len(list(ObservationReader(live=True).read([text.rstrip()[:-3]]))) == len(GPS_EPOCHS) - 1
