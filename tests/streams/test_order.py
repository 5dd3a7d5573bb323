"""Duplicates, late epochs, gaps, wild times, commands and unexpected errors, through `StreamSolver.step`."""

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recursive_lsq.errors import InputError
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.gnss.stream import ReceiverStream
from recursive_lsq.streams.linear.stream import LinearStream
from recursive_lsq.streams.messages.commands import Command
from recursive_lsq.streams.messages.linear import LinearMessage
from recursive_lsq.streams.messages.outputs import Event, Solution
from recursive_lsq.streams.order import MAX_HELD, MAX_SPANS
from recursive_lsq.streams.order_config import OrderConfig
from recursive_lsq.streams.stream import StreamSolver

RESET = Command(command="reset")


def at(time):
    return LinearMessage(time=time, A=[[1.0]], y=[1.0])


def window(seconds):
    return StreamConfig(order=OrderConfig(reorder_window_s=seconds))


def through(messages, config=None, saving=False):
    stream, outputs = StreamSolver("s", config), []
    for message in messages:
        outputs += stream.step(message)
        if saving:
            stream = StreamSolver.from_bytes(stream.to_bytes(), config)
    return outputs + stream.flush()


def solutions(outputs):
    return [output for output in outputs if isinstance(output, Solution)]


def kinds(outputs):
    return [output.kind for output in outputs if isinstance(output, Event)]


@pytest.fixture(scope="module")
def drive():
    """The orbits, and 20 epochs."""
    orbits, *epochs = (message for message, _ in simulate(Scenario(duration_s=20)))
    return orbits, epochs


def later(epoch, weeks=0, seconds=0.0):
    return msgspec.structs.replace(epoch, week=epoch.week + weeks, tow=epoch.tow + seconds)


@pytest.mark.parametrize(
    ("times", "applied", "events"),
    [
        ([1, 2, 2, 3], [1, 2, 3], ["duplicate"]),
        ([1, 3, 2, 4], [1, 3, 4], ["late"]),
        ([None, None, 5, None, 5], [None, None, 5, None], ["duplicate"]),
        ([0, -1], [0], ["late"]),
        ([1, 2, 3, 4, 9, 10], [1, 2, 3, 4, 9, 10], ["gap"]),
        ([1, 2, 7, 8, 30], [1, 2, 7, 8, 30], []),  # irregular by nature
        ([10, 5, 6, 7, 8, 11], [10, 11], ["late"] * 4),  # they soon catch up
        ([1, 2, 1e12, 3, 4, 5, 6], [1, 2, 1e12, 5, 6], ["late", "late", "time_reset"]),
        ([1e12, 1, 2, 3, 4], [1e12, 3, 4], ["late", "late", "time_reset"]),
        ([1, 1e9, 2e9, 2, 3, 4, 1], [1, 1e9, 2e9, 4], ["late", "late", "time_reset", "duplicate"]),
        ([1, float("nan"), float("inf"), 2], [1, 2], ["refused"] * 2),
    ],
)
def test_the_order_of_linear_epochs(times, applied, events):
    outputs = through(map(at, times))
    assert [None if s.time is msgspec.UNSET else s.time for s in solutions(outputs)] == applied
    assert [s.epoch for s in solutions(outputs)] == list(range(1, len(applied) + 1))
    assert kinds(outputs) == events


def test_input_that_is_sent_twice_is_applied_once():
    once = [at(time) for time in range(1000)]
    assert solutions(through(once + once)) == solutions(through(once))


def test_a_refused_epoch_does_not_use_up_its_time():
    bad = LinearMessage(time=2, A=[[1.0]], y=[1.0], variances=[-1.0])
    assert solutions(through([at(1), bad, at(2)])) == solutions(through([at(1), at(2)]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(0, 2.9), min_size=1, max_size=30), st.booleans())
def test_the_reorder_window_undoes_any_delay_shorter_than_itself(delays, saving):
    arrivals = sorted(range(len(delays)), key=lambda time: time + delays[time])
    assert through(map(at, arrivals), window(3), saving) == through(map(at, range(len(delays))))


def test_the_reorder_window_is_bounded_and_a_wild_time_does_not_close_it():
    stream = StreamSolver("s", window(3600))
    assert sum(len(solutions(stream.step(at(time)))) for time in range(MAX_HELD + 5)) == 5
    outputs = through(map(at, [1, 1e12, 3, 2, 5, 4, 6]), window(2))
    assert [s.time for s in solutions(outputs)] == [1, 2, 3, 4, 5, 6, 1e12]


@pytest.mark.parametrize("saving", [False, True])
@pytest.mark.parametrize(("weeks", "events"), [(500, ["time_jump", "wild_time"]), (-500, ["late"])])
def test_a_wild_gnss_time_changes_no_solution(drive, weeks, events, saving):
    orbits, epochs = drive
    outputs = through([orbits, *epochs[:10], later(epochs[10], weeks), *epochs[10:]], saving=saving)
    plain = through([orbits, *epochs])
    assert solutions(outputs) == solutions(plain)
    assert sorted(kinds(outputs)) == sorted(kinds(plain) + events)


@pytest.mark.parametrize(("weeks", "lost"), [(500, 2), (-500, 0)])
def test_a_wild_first_gnss_time_does_not_block_the_stream(drive, weeks, lost):
    orbits, epochs = drive
    found = solutions(through([orbits, later(epochs[0], weeks), *epochs]))[1:]
    assert [s.tow for s in found] == [epoch.tow for epoch in epochs[lost:]]
    assert all(s.x for s in found)


@pytest.fixture(scope="module")
def long_drive():
    """The orbits, and 400 epochs."""
    orbits, *epochs = (message for message, _ in simulate(Scenario(duration_s=400, satellites=6)))
    return orbits, epochs


@pytest.mark.parametrize(
    ("start", "end", "shift"),
    [
        (0, 8, {"weeks": 1}),
        (10, 30, {"weeks": 1024}),
        (0, 350, {"weeks": 1}),
        (10, 350, {"seconds": 3600}),
        (10, 350, {"seconds": 200}),  # the true times return within those that the wrong run used up
        (0, 350, {"seconds": 200}),
    ],
)
def test_a_gnss_stream_recovers_from_any_run_of_wrong_times_and_solves_no_repeat(
    long_drive, start, end, shift
):
    orbits, epochs = long_drive
    sent = [*epochs[:start], *(later(epoch, **shift) for epoch in epochs[start:end]), *epochs[end : end + 20]]
    stream = StreamSolver("s")
    outputs = [output for message in [orbits, *sent[:end]] for output in stream.step(message)]
    for message in sent[end:]:
        stream = StreamSolver.from_bytes(stream.to_bytes())
        outputs += stream.step(message)
    found = solutions(outputs)[end:]
    assert [(s.week, s.tow) for s in found] == [(e.week, e.tow) for e in sent[end + 2 :]]
    assert all(s.x for s in found)
    assert kinds(outputs).count("time_reset") == 1
    assert not solutions([output for message in sent for output in stream.step(message)])


@pytest.mark.parametrize("first", [0, 1, 150, 395])
def test_gnss_input_that_is_sent_again_from_any_point_is_applied_once(long_drive, first):
    orbits, epochs = long_drive
    once = epochs[:100] + epochs[250:]
    again = [epoch for epoch in once if epoch.tow >= epochs[first].tow]
    assert solutions(through([orbits, *once, *again])) == solutions(through([orbits, *once]))


def test_a_recording_of_which_only_the_end_had_arrived_gives_no_epoch_twice(long_drive):
    orbits, epochs = long_drive
    found = [s.tow for s in solutions(through([orbits, *epochs[200:300], *epochs]))]
    assert sorted(found) == [epoch.tow for epoch in epochs[2:]]


def test_the_spans_of_a_stream_with_many_gaps_are_bounded_and_still_show_repeats(drive):
    orbits, epochs = drive
    sent = [later(epoch, seconds=200.0 * gap) for gap in range(2 * MAX_SPANS) for epoch in epochs[:3]]
    stream = StreamSolver("s")
    assert len(solutions([out for message in [orbits, *sent, *sent] for out in stream.step(message)])) == len(
        sent
    )
    assert len(msgspec.msgpack.decode(stream.to_bytes())["timeline"]["spans"]) == MAX_SPANS


def test_a_restarted_linear_clock_is_dropped_with_the_remedy():
    outputs = through(map(at, [*range(100), *range(50)]))
    assert len(solutions(outputs)) == 100
    assert 'on_clock_restart = "reset"' in outputs[-1].message


@pytest.mark.parametrize("saving", [False, True])
def test_a_linear_stream_may_be_set_to_start_afresh_when_its_clock_does(saving):
    config = StreamConfig(order=OrderConfig(on_clock_restart="reset"))
    first = [at(time) for time in range(100)]
    second = [LinearMessage(time=time, A=[[1.0]], y=[5.0]) for time in range(10)]
    stragglers = [at(50.5), *first[-20:], at(100)]
    outputs = through([*first, *stragglers, *second], config, saving)
    assert [s.time for s in solutions(outputs)] == [*range(101), *range(10)]
    assert (outputs[-1].x, outputs[-1].redundancy) == (pytest.approx([5.0]), 9)
    assert kinds(outputs) == [
        "time_jump",
        *["duplicate"] * 20,
        "late",
        "time_jump",
        "time_jump",
        "time_reset",
    ]


def test_a_true_outage_loses_no_epoch():
    orbits, *epochs = (message for message, _ in simulate(Scenario(duration_s=1000)))
    outputs = through([orbits, *epochs[:5], *epochs[-5:]])
    assert [s.tow for s in solutions(outputs)] == [epoch.tow for epoch in epochs[:5] + epochs[-5:]]
    assert {"time_jump", "gap"} <= set(kinds(outputs))


def test_a_stream_refuses_the_other_kind_until_it_is_reset(drive):
    orbits, epochs = drive
    bad = LinearMessage(A=[[1.0]], y=[])
    outputs = through([bad, orbits, epochs[0], at(1), RESET, at(1), epochs[1], orbits])
    assert kinds(outputs) == ["refused", "refused", "reset", "refused", "refused"]
    assert [(s.epoch, len(s.x) > 1) for s in solutions(outputs)] == [(1, True), (2, False)]


def test_reset_forgets_the_estimate_and_the_time_but_not_the_orbits_or_the_count(drive):
    orbits, epochs = drive
    fresh = solutions(through([orbits, *epochs[:3]]))
    again = solutions(through([orbits, *epochs, RESET, *epochs[:3]]))[len(epochs) :]
    assert [s.epoch for s in again] == [21, 22, 23]
    assert [msgspec.structs.replace(s, epoch=s.epoch - 20) for s in again] == fresh


def failing(monkeypatch, cls, numbers):
    step, calls = cls.step, iter(range(1000))

    def faulty(self, *arguments):
        return 1 / 0 if next(calls) in numbers else step(self, *arguments)

    monkeypatch.setattr(cls, "step", faulty)


def test_an_unexpected_error_skips_one_message_and_keeps_a_linear_estimate(monkeypatch):
    expected = solutions(through(map(at, [1, 3])))
    failing(monkeypatch, LinearStream, {1})
    outputs = through(map(at, [1, 2, 3]))
    assert solutions(outputs) == expected
    assert "ZeroDivisionError" in outputs[1].message


def test_errors_that_go_on_start_the_stream_afresh(monkeypatch):
    failing(monkeypatch, LinearStream, {2, 3, 4})
    last = through(map(at, range(6)))[-1]
    assert (last.epoch, last.redundancy) == (3, 0)


def test_an_unexpected_error_restarts_a_gnss_filter(monkeypatch, drive):
    orbits, epochs = drive
    failing(monkeypatch, ReceiverStream, {5})
    outputs = through([orbits, *epochs])
    assert kinds(outputs).count("internal_error") == 1
    assert [s.x for s in solutions(outputs)[5:]] == [s.x for s in solutions(through([orbits, *epochs[6:]]))]


@pytest.mark.parametrize("data", [b"", b"junk", msgspec.msgpack.encode({"version": 3})])
def test_bytes_that_are_no_state_are_refused(data):
    with pytest.raises(InputError, match="state"):
        StreamSolver.from_bytes(data)
