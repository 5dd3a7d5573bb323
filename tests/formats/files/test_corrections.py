"""Files of corrections among a replay's inputs."""

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import Epoch
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from tests.formats.has.pages import MASK, ORBITS, message, page
from tests.formats.raw.frames import TOW, WEEK, rawx
from tests.formats.raw.ssr_frames import code_biases, combined


def order(folder, epoch_offsets, *contents):
    """The messages' seconds from TOW: an epoch's as a number, and a correction's as text."""
    paths = [folder / f"input{k}" for k in range(len(contents) + 1)]
    for path, content in zip(paths, (*contents, b"".join(rawx(TOW + k) for k in epoch_offsets)), strict=True):
        path.write_bytes(content)
    messages = [each for each in open_inputs(paths) if isinstance(each, Epoch | CorrectionsMessage)]
    assert {each.week for each in messages} == {WEEK}
    return [each.tow - TOW if isinstance(each, Epoch) else f"{each.tow - TOW:.0f}" for each in messages]


def stream(*offsets):
    return b"".join(combined(TOW + k) for k in offsets)


def test_corrections_are_dated_by_the_observations_and_come_before_the_epoch_of_their_time(tmp_path):
    assert order(tmp_path, [0, 9, 10, 30], stream(20, 30, 40), stream(-10, 0, 10)) == [
        "-10", "0", 0, 9, "10", 10, "20", "30", 30,
    ]  # fmt: skip


def test_a_correction_with_a_wild_time_holds_up_no_other(tmp_path):
    assert order(tmp_path, [0, 10], stream(90000, 0, 10)) == ["0", 0, "10", 10]


def test_an_epoch_with_a_wild_time_takes_nothing_from_the_others(tmp_path):
    assert order(tmp_path, [0, 9000, 10, 20], stream(0, 10, 20))[-4:] == ["10", 10, "20", 20]


def test_of_hours_of_earlier_corrections_only_the_last_biases_come(tmp_path):
    earlier = b"".join(combined(TOW - k) + code_biases(TOW - k) for k in range(9000, 999, -100))
    assert order(tmp_path, [0], earlier) == ["-1000", 0]


def test_a_text_of_has_pages_is_recognised(tmp_path):
    line = f"{WEEK} {TOW + 8} 12 6 62 {page(message(5, '110000', MASK + ORBITS))[:62].hex()}\r\n"
    assert order(tmp_path, [0, 10], line.encode("utf-8-sig")) == [0, "5", 10]
