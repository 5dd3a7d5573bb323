import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files import text
from recursive_lsq.formats.files.text import byte_lines, decode, text_lines

LINES = ["station Zürich, 20 °C", "", "  second  ", "€ last"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_lines(encoding, end):
    for tail in ("", end):
        content = (end.join(LINES) + tail).encode(encoding)
        assert list(text_lines(io.BytesIO(content))) == LINES
        assert [decode(line) for line in byte_lines(bytes([byte]) for byte in content)] == LINES


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.text("ab\r\n", max_size=12)))
def test_lines_do_not_depend_on_how_the_bytes_are_cut(pieces):
    blocks = [b"sixteen bytes go first", *(piece.encode() for piece in pieces)]
    assert list(byte_lines(blocks)) == list(byte_lines([b"".join(blocks)]))


@pytest.mark.parametrize("tail", [b"\x1a", b"\0" * 100])
def test_what_dos_and_power_cuts_leave_at_the_end_is_no_line(tail):
    assert list(byte_lines([b"one\ntwo\n" + tail])) == [b"one", b"two"]


def test_an_endless_line_is_refused(monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_BYTES", 1000)
    with pytest.raises(InputError, match="a line is longer"):
        list(byte_lines(iter(lambda: b"x" * 100, None)))
