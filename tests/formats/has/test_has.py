"""Galileo HAS, against the worked example of its ICD, against reedsolo, and on pages made to order."""

import contextlib
import random
import re

import numpy as np
import pytest

from recursive_lsq.formats.has.messages import read_message
from recursive_lsq.formats.has.pages import HasDecoder
from recursive_lsq.formats.has.reed_solomon import decode_pages, generator_matrix
from recursive_lsq.formats.has.text import PageReader, looks_like_pages
from recursive_lsq.formats.raw.bits import BadFrame
from recursive_lsq.gnss.core.time import WEEK_S
from tests.formats.has.pages import MASK, ORBITS, clocks, encode, message, page
from tests.formats.raw.frames import TOW, WEEK, bits
from tests.formats.raw.ssr_frames import assert_valid, damaged
from tests.support import data

HOUR = WEEK * WEEK_S + TOW
FIRST = message(0, "110000", MASK + ORBITS)


def test_the_generator_matrix_is_the_icds():
    path = data("ppp-has-tokyo", "Galileo-HAS-SIS-ICD_1.0_Annex_B_Reed_Solomon_Generator_Matrix.txt")
    assert (generator_matrix() == np.loadtxt(path, delimiter=",")).all()


def listed(text, start, end):
    """The rows of numbers between two headings of the ICD's example, by satellite."""
    rows = re.findall(r"^([-\d.\s]+?)// ([GE]\d\d)", text[text.index(start) :].split(end)[0], re.MULTILINE)
    return {sat: [float(each) for each in numbers.split()] for numbers, sat in rows}


def test_the_worked_examples_of_the_icd():
    path = data("ppp-has-tokyo", "Galileo-HAS-SIS-ICD-1.0_Annex_D_HAS_Message_Decoding_Example.txt")
    first, second, _ = path.read_text().split("END HAS MESSAGE DECODING EXAMPLE")
    decoder, messages = HasDecoder(), []
    for message_id, text in enumerate((first, second)):
        pages = re.findall(r"// PID\s+(\d+)\s+// HAS encoded page\s+\[([\d\s]+)\]", text)
        for number, octets in pages:
            encoded = bytes(map(int, octets.split()))
            messages += decoder.add(page(encoded, len(pages), int(number), message_id), HOUR + 20)
    orbits, codes, phases, clock = messages
    assert [(m.tow - TOW, m.valid_s, m.iod_ssr) for m in messages] == [
        (0, 300, 11), (0, 3600, 11), (0, 60, 11), (7, 60, 11),
    ]  # fmt: skip
    expected = listed(first, "=== ORBIT CORRECTIONS", "=== CODE BIASES")
    assert len(expected) == 53
    assert {o.sat: [o.iode, *o.offset_m] for o in orbits.orbits} == {
        sat: row for sat, row in expected.items() if row[1] != -10.24
    }
    expected = listed(first, "=== CODE BIASES", "=== PHASE BIASES")
    assert {c.sat: list(c.biases_m.values()) for c in codes.code_biases} == expected
    assert list(codes.code_biases[0].biases_m) == ["1C", "2L"]
    assert list(codes.code_biases[-1].biases_m) == ["1C", "5Q", "7Q", "6C"]
    expected = listed(first, "=== PHASE BIASES", "END MESSAGE BODY")
    assert {value for row in expected.values() for value in row[::2]} == {-10.24}  # none is available
    assert [each.biases for each in phases.phase_biases] == [{}] * 53
    expected = listed(second, "Delta Clock C0", "END MESSAGE BODY")
    assert {c.sat: c.c0_m for c in clock.clocks} == pytest.approx(
        {sat: value * (3 if sat[0] == "G" else 1) for sat, (value,) in expected.items() if value != -10.24}
    )


@pytest.mark.parametrize("size", [1, 2, 15, 32])
def test_any_pages_that_reedsolo_encoded_give_the_message(size):
    rng = random.Random(size)
    content = rng.randbytes(53 * size)
    pages = encode(content)
    for _ in range(5):
        numbers = rng.sample([*range(1, size + 1), *range(33, 256)], size)
        assert decode_pages({number: pages[number - 1] for number in numbers}) == content


def test_every_block_of_a_message():
    subset = bits((0, 4), (1, 4), (0, 4), (3, 2), (0b01, 2), (-10, 13))
    codes = bits((14, 4), *((count, 11) for count in (50, -1024, -1, 2, 3)))
    phases = bits((5, 4), (100, 11), (2, 2), *[(-1024, 11), (0, 2)] * 3, (-50, 11), (1, 2))
    content = message(3590, "111111", MASK + ORBITS + clocks(100, 4095, -4096) + subset + codes + phases)
    orbit, clock, some, code, phase = read_message(content, HOUR + 5, {}, "HAS")
    assert (orbit.time, orbit.iod_ssr, orbit.reference) == (HOUR - 10, 3 * 32 + 2, "phase_centre")
    assert [(o.sat, o.iode, o.offset_m) for o in orbit.orbits] == [
        ("G01", 7, (0.1, -0.4, 0.2)),
        ("E02", 300, (-1.0, 1.0, 0.0)),
    ]
    assert ([(c.sat, c.c0_m) for c in clock.clocks], clock.withdrawn) == ([("G01", 0.75)], ("G03",))
    assert ([(c.sat, c.c0_m) for c in some.clocks], some.valid_s) == ([("G03", -0.1)], 5)
    assert [c.biases_m for c in code.code_biases] == [{"1C": 1.0}, {"1C": -0.02}, {"1C": 0.04, "5Q": 0.06}]
    given = [
        (p.sat, k, round(b.bias_m, 4), b.discontinuity)
        for p in phase.phase_biases
        for k, b in p.biases.items()
    ]
    assert given == [("G01", "1C", 0.1903, 2), ("E02", "5Q", -0.1274, 1)]


def test_corrections_need_a_recent_mask_of_their_own():
    masks = {}
    assert read_message(message(10, "001000", clocks(1, 2, 3)), HOUR + 20, masks, "HAS") == []
    read_message(FIRST, HOUR + 20, masks, "HAS")
    for seconds, mask_id, count in ((10, 3, 1), (10, 4, 0), (1900, 3, 0)):
        content = message(seconds, "001000", clocks(1, 2, 3), mask_id)
        assert len(read_message(content, HOUR + seconds + 5, masks, "HAS")) == count


def test_a_message_is_given_once_and_its_id_may_be_used_again_at_once():
    decoder, pages = HasDecoder(), encode(FIRST + bytes(53))
    counts = [len(decoder.add(page(pages[n - 1], 2, n), HOUR + 9)) for n in (40, 40, 200, 1, 77)]
    assert counts == [0, 0, 1, 0, 0]
    pages = encode(message(10, "001000", clocks(1, 2, 3)) + bytes(53))
    assert [len(decoder.add(page(pages[n - 1], 2, n), HOUR + 19)) for n in (50, 51)] == [0, 1]


def test_pages_that_are_too_far_apart_are_not_joined():
    decoder, pages = HasDecoder(), encode(FIRST + bytes(53))
    arrivals = ((40, 0), (41, 151), (42, 152))
    assert [len(decoder.add(page(pages[n - 1], 2, n), HOUR + at)) for n, at in arrivals] == [0, 0, 1]


def test_the_services_status_is_heeded():
    decoder = HasDecoder()
    assert decoder.add(page(FIRST, status=2), HOUR) == []
    assert decoder.add(page(FIRST, status=0), HOUR)[0].source == "Galileo HAS in test mode"
    notices = decoder.add(page(FIRST, status=3), HOUR + 1)
    assert [each.withdrawn for each in notices] == [("E02", "G01", "G03")] * 2
    assert decoder.add(page(message(10, "001000", clocks(1, 2, 3))), HOUR + 11) == []


def test_a_text_of_pages_names_the_lines_that_it_skips():
    line = f"{WEEK}\t{TOW + 5}\t12\t6\t62\t{page(FIRST)[:62].hex()}"
    lines = ["# pages", line.replace("\t62\tff", "\t62\tfe"), "", line[:-9], line.upper().replace("\t", ", ")]
    reader = PageReader()
    assert [message.time for message in reader.read(lines)] == [HOUR]
    assert [note.split(", first at ")[1] for note in reader.notes()] == ["line 2", "line 4"]
    assert looks_like_pages("\n".join(lines)) and not looks_like_pages("2400 1 2 3 4 5\n")


def test_damaged_pages_give_valid_corrections_or_none():
    rng, decoder, count = random.Random(3), HasDecoder(), 0
    plain = [FIRST, message(9, "001110", clocks(1, 2, 3) + "01" * 40), message(9, "000001", "0" * 70)]
    for step in range(3000):
        content = damaged(rng, rng.choice(plain)).ljust(53, b"\0")
        size, number = rng.choice([(1, 1), (1, 1), (rng.randint(1, 4), rng.randrange(256))])
        with contextlib.suppress(BadFrame):
            messages = decoder.add(page(content, size, number, rng.randrange(32)), HOUR + step % 100)
            assert_valid(messages)
            count += len(messages)
    assert count > 300
    line = f"{WEEK} {TOW} 12 6 62 {page(FIRST)[:62].hex()}".encode()
    assert_valid(PageReader().read(damaged(rng, line).decode("latin-1") for _ in range(1000)))
