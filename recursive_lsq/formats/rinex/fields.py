"""The compiled reader of fixed-width observation fields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from recursive_lsq.compiled import kernel, leaf
from recursive_lsq.gnss.core.observations import HALF_CYCLE, SLIP
from recursive_lsq.gnss.core.signals import SYSTEM_STRIDE, SYSTEMS

NAME_WIDTH = 3
VALUE_WIDTH = 14
FIELD_WIDTH = 16  # the value, the loss-of-lock digit and the strength digit
KINDS = "CLDS"
CODE, PHASE, DOPPLER, STRENGTH = range(len(KINDS))
MAX_NUMBER = 99  # of a satellite

# Where one signal of one system stands in a satellite's line. A system's list ends at signal 0.
SIGNAL_LAYOUT = np.dtype(
    [
        ("signal", np.int64),
        ("field", np.int64, len(KINDS)),  # -1: not in the file
        ("scale", np.float64, len(KINDS)),  # what the value was multiplied by
        ("lowest", np.float64, len(KINDS)),
        ("highest", np.float64, len(KINDS)),
        ("frequency_hz", np.float64, MAX_NUMBER + 1),  # by satellite number
    ]
)

_SYSTEM_OF_BYTE = np.array([SYSTEMS.removesuffix("L").find(chr(byte).upper()[0]) for byte in range(256)])
_SPACE, _PLUS, _MINUS, _POINT, _ZERO, _LINE_FEED = b" +-.0\n"
_DECIMALS_SCALE = 1000.0  # RINEX writes three decimals
_UNREADABLE = np.inf
_POINT_AT = 10
_SIGN_SHIFT = 16


def _plain_tables() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """By byte and place in a field as RINEX prescribes it: the worth in thousandths, and the shape.

    A shape has one bit for each place that is not blank, and above those one for each minus sign.
    """
    worth, shape = np.zeros((256, VALUE_WIDTH), np.int64), np.full((256, VALUE_WIDTH), 1 << 2 * _SIGN_SHIFT)
    for place in range(VALUE_WIDTH):
        bit = VALUE_WIDTH - 1 - place
        shape[_SPACE, place] = 0
        if place == _POINT_AT:
            shape[_POINT, place] = 1 << bit
            continue
        worth[_ZERO : _ZERO + 10, place] = np.arange(10) * 10 ** (bit - (place < _POINT_AT))
        shape[_ZERO : _ZERO + 10, place] = 1 << bit
        if place < _POINT_AT:
            shape[_MINUS, place] = 1 << bit | 1 << bit + _SIGN_SHIFT
    return worth, shape


_WORTH, _SHAPE = _plain_tables()


def line_starts(text: bytes) -> NDArray[np.intp]:
    """Where each line of a text begins, and then where the last, with its line feed, ends."""
    return np.concatenate([[0], np.flatnonzero(np.frombuffer(text, np.uint8) == _LINE_FEED) + 1])


@leaf
def _plain_value(text: NDArray[np.uint8], start: int) -> float:
    """The number in a field as RINEX prescribes it, else NaN. Tables spare it mispredicted branches."""
    thousandths = shape = 0
    for place in range(VALUE_WIDTH):
        byte = text[np.uintp(start + place)]
        thousandths, shape = thousandths + _WORTH[byte, place], shape + _SHAPE[byte, place]
    filled, minus = shape & (1 << _SIGN_SHIFT) - 1, shape >> _SIGN_SHIFT
    unbroken = (filled & filled + 1 == 0) & ((filled == 0) | (filled >> VALUE_WIDTH - 1 - _POINT_AT != 0))
    signed = -thousandths if minus else thousandths
    return signed / _DECIMALS_SCALE if unbroken & ((minus == 0) | (2 * minus == filled + 1)) else np.nan


@leaf
def _value(text: NDArray[np.uint8], start: int, line_end: int) -> float:
    """The number in a field; 0 if blank, infinite if unreadable or cut short by the line's end."""
    end = min(start + VALUE_WIDTH, line_end)
    at = start
    while at < end and text[at] == _SPACE:
        at += 1
    if at >= end:
        return 0.0
    sign = -1.0 if text[at] == _MINUS else 1.0
    if text[at] == _MINUS or text[at] == _PLUS:
        at += 1
    digits = 0
    while at < end and _ZERO <= text[at] <= _ZERO + 9:
        digits = 10 * digits + (text[at] - _ZERO)
        at += 1
    scale = 1.0
    if at < end and text[at] == _POINT:
        at += 1
        while at < end and _ZERO <= text[at] <= _ZERO + 9:
            digits = 10 * digits + (text[at] - _ZERO)
            scale *= 10.0
            at += 1
    while at < end and text[at] == _SPACE:
        at += 1
    if at < end or (end < start + VALUE_WIDTH and scale < _DECIMALS_SCALE):
        return _UNREADABLE
    return sign * digits / scale  # both are exact, so the quotient is the nearest float


@leaf
def _digit(text: NDArray[np.uint8], at: int, line_end: int) -> int:
    """The digit at a place; 0 if blank, negative if anything else."""
    if at >= line_end or text[at] == _SPACE:
        return 0
    return int(text[at]) - _ZERO if _ZERO <= text[at] <= _ZERO + 9 else -1000


@kernel
def read_fields(
    text: NDArray[np.uint8], starts: NDArray[np.intp], layout: NDArray[np.void], rows: NDArray[np.void]
) -> NDArray[np.int64]:
    """Fill `rows` from lines of "G05" and fields. Returns the rows and the faults before each start.

    `layout` is of SIGNAL_LAYOUT, by system and signal. A value of zero is one that is missing.
    """
    tally = np.empty((2, len(starts)), np.int64)
    _read_lines(text, starts, layout, rows, tally, np.empty(len(KINDS)))
    return tally


@leaf
def _read_lines(
    text: NDArray[np.uint8], starts: NDArray[np.intp], layout: Any, rows: Any, tally: Any, values: Any
) -> None:
    count = faults = 0
    for line in range(len(starts) - 1):
        tally[0, line], tally[1, line] = count, faults
        start, end = starts[line], starts[line + 1] - 1
        number = 10 * _digit(text, start + 1, end) + _digit(text, start + 2, end)
        system = _SYSTEM_OF_BYTE[text[start]] if end - start >= NAME_WIDTH else -1
        if system < 0 or number <= 0 or layout[system, 0]["signal"] == 0:
            faults += 1
            continue
        previous = 0
        for index in range(layout.shape[1]):
            signal = layout[system, index]
            if signal["signal"] == 0:
                break
            for kind in range(len(KINDS)):
                at, value = start + NAME_WIDTH + signal["field"][kind] * FIELD_WIDTH, 0.0
                if start < at < end:
                    value = _plain_value(text, at) if at + VALUE_WIDTH <= end else np.nan
                    if np.isnan(value):
                        value = _value(text, at, end)
                if signal["scale"][kind] != 1.0:
                    value /= signal["scale"][kind]
                if not signal["lowest"][kind] <= value <= signal["highest"][kind]:
                    faults, value = faults + 1, 0.0
                values[kind] = value if value != 0.0 else np.nan
            if np.isnan(values[CODE]) and np.isnan(values[PHASE]) and np.isnan(values[DOPPLER]):
                continue
            if signal["signal"] == previous:  # RINEX 2 may have BeiDou's B1I in two places
                continue
            previous = signal["signal"]
            if count == len(rows):
                faults += 1
                break
            row = rows[count]
            row["sat"] = system * SYSTEM_STRIDE + number
            row["signal"] = signal["signal"]
            row["pseudorange_m"] = values[CODE]
            row["phase_cycles"] = values[PHASE]
            row["doppler_hz"] = values[DOPPLER]
            row["cn0_dbhz"] = values[STRENGTH]
            row["frequency_hz"] = signal["frequency_hz"][number]
            row["flags"] = 0
            if signal["field"][PHASE] >= 0:
                at = start + NAME_WIDTH + signal["field"][PHASE] * FIELD_WIDTH + VALUE_WIDTH
                row["flags"] = max(_digit(text, at, end), 0) & (SLIP | HALF_CYCLE)
            count += 1
    tally[0, -1], tally[1, -1] = count, faults
