"""The words for what a replay came to."""

import msgspec
import pytest

from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.replaying.summary import Summary
from recursive_lsq.streams.messages.outputs import Event
from recursive_lsq.streams.receiver_fix import cross_checked
from tests.formats.rinex_text import observations3, simulated, write
from tests.formats.solutions import fix, waiting


@pytest.fixture
def summary_of(tmp_path):
    def summarise(*outputs):
        summary = Summary(open_inputs([write(tmp_path, "rover", observations3(simulated()[0]))]))
        for output in outputs:
            summary.add(output)
        return summary

    return summarise


def event(kind, message):
    return Event(stream="rover", epoch=1, kind=kind, message=message)


def test_the_kinds_of_fix_and_the_commonest_hindrance_are_told(summary_of):
    reasons = ["too weak", "the base's data are 31 s old", "the base's data are 32 s old"]
    outputs = [waiting(), *[fix(fix="fixed")] * 4, *(fix(fix="float", fix_reason=each) for each in reasons)]
    lines = summary_of(*outputs, *[event("base", "HILL is at 1, 2, 3")] * 2).lines()
    assert lines[1:4] == [
        "fix: 4 fixed (50.0%), 3 float (37.5%)",
        "no better fix in 2 epochs: the base's data are 31 s old",
        "base: HILL is at 1, 2, 3",
    ]
    assert len(summary_of(fix(fix="single")).lines()) == 2


def test_only_the_systems_that_were_never_used_are_warned_of(summary_of):
    unused = [
        event("unused_system", f"{name} is seen and not used: no ephemeris") for name in ("QZSS", "GPS")
    ]
    summary = summary_of(*unused, event("system_used", "GPS is used now"), fix())
    assert summary.warnings() == [unused[0].message]


@pytest.mark.parametrize(("north_m", "status"), [(60, "ok"), (318, "unreliable")])
def test_a_solution_far_from_the_receivers_own_fix_is_no_result(summary_of, north_m, status):
    solution = fix()
    place = solution.lat_deg + north_m / 110_920, solution.lon_deg
    outputs = cross_checked(msgspec.structs.replace(simulated()[0][0], receiver_fix_deg=place), [solution])
    assert outputs[0].status == status
    assert ("318 m away" in (summary_of(*outputs).failure() or "")) == (status == "unreliable")
