"""An epoch's residuals, cut down to what the sky plot, the C/N0 bars and the w plot draw."""

from typing import Literal

import msgspec

from recursive_lsq.dashboard.samples import shortened
from recursive_lsq.streams.messages.outputs import Residual, Residuals

MAX_MARKS = 96  # more satellites than any receiver sees, and as many bars as can be told apart
_MAX_BANDS = 9


class Mark(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """A satellite, or one row of a linear stream."""

    name: str
    state: Literal["used", "excluded", "unused"]  # excluded if any pseudorange or Doppler is
    w: float | None = None  # the largest among its pseudoranges, or the row's own
    doppler_w: float | None = None
    azimuth: float | None = None
    elevation: float | None = None
    cn0: dict[str, float] = {}  # in dB-Hz, by RINEX signal: the strongest of each band
    note: str = ""  # what was left out, and why


class Marks(msgspec.Struct):
    epoch: int
    marks: list[Mark]


def to_marks(residuals: Residuals) -> Marks:
    groups: dict[str, list[Residual]] = {}
    for residual in residuals.observations:
        if residual.kind != "phase":  # a cycle slip is an event; it does not put the satellite out of use
            groups.setdefault(residual.sat or residual.name, []).append(residual)
    marks = [_mark(name, group) for name, group in groups.items()]
    if len(marks) > MAX_MARKS:
        largest = sorted(range(len(marks)), key=lambda k: -abs(marks[k].w or 0.0))[:MAX_MARKS]
        marks = [marks[k] for k in sorted(largest)]
    return Marks(residuals.epoch, marks)


def _mark(name: str, group: list[Residual]) -> Mark:
    left_out = [residual for residual in group if not residual.used]
    # An observation with a w was tested and refused. One without never came that far: too low, no orbit.
    excluded = [residual for residual in left_out if residual.w is not None]
    mark = Mark(
        name=shortened(name),
        state="excluded" if excluded else "unused" if len(left_out) == len(group) else "used",
        w=_largest_w([residual for residual in group if residual.kind in (None, "pseudorange")]),
        doppler_w=_largest_w([residual for residual in group if residual.kind == "doppler"]),
        cn0=_strongest_signals(group),
    )
    if mark.state != "used":
        first = (excluded or left_out)[0]
        mark.note = shortened(f"{first.name}: {first.reason or mark.state}")
    for residual in group:
        if residual.azimuth_deg is not None and residual.elevation_deg is not None:
            mark.azimuth, mark.elevation = round(residual.azimuth_deg, 1), round(residual.elevation_deg, 1)
            break
    return mark


def _strongest_signals(group: list[Residual]) -> dict[str, float]:
    heard = sorted((each.cn0_dbhz, each.signal[:2]) for each in group if each.cn0_dbhz and each.signal)
    by_band = {signal[0]: (signal, round(cn0, 1)) for cn0, signal in heard}
    return dict(sorted(by_band.values())[:_MAX_BANDS])


def _largest_w(group: list[Residual]) -> float | None:
    return max((round(residual.w, 2) for residual in group if residual.w is not None), key=abs, default=None)
