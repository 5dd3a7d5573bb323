"""Payloads in, outputs out: nothing may raise, and nothing refused may leave a trace."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recursive_lsq.formats.channel import Channel
from recursive_lsq.streams.messages.codec import decode_message, decode_output, encode_output
from recursive_lsq.streams.messages.outputs import Event, Solution
from recursive_lsq.streams.shared_orbits import KEPT_ORBITS, SharedOrbits
from tests.service.scenes import FIRST, gnss, rtcm

LINEAR = {"type": "linear", "A": [[1, 0], [1, 1], [1, 2]], "y": [1, 2, 3.1]}
FULL = LINEAR | {"time": 5, "covariance": [[2, 1, 0], [1, 2, 0], [0, 0, 1]], "process_noise": [0.1, 0.1]}
EXTREMES = [0, -1, 1e-320, 1e-60, 1e9, 1e29, -1e29, 1e308, 2**64, 0.5, 604799.9]
VALUES = st.recursive(
    st.sampled_from(EXTREMES) | st.none() | st.booleans() | st.text(max_size=3) | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=5,
)
PROPERTY = settings(derandomize=True, deadline=None, max_examples=400, database=None)


def payload(message):
    return json.dumps(message).encode()


def channel_after(*payloads):
    channel = Channel("s", residuals=True)
    for each in payloads:
        channel.message(each)
    return channel


@pytest.fixture(scope="module")
def drive():
    return gnss(24, satellites=8)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"", "empty"),
        (b"\xff\xfe{}", "malformed"),
        (b'{"type":"linear","names":["\xff"],"A":[[1]],"y":[1]}', "UTF-8"),
        (b"[1]", "object"),
        (b"\xd3\x00\x13", "raw topic"),
        (b'{"a":' + b"[" * 200_000, "nested"),
        (b'{"type":"linear","A":[[1]],"y":[NaN]}', "NaN"),
        (b'{"type":"linear","A":[[1]],"y":[-Infinity]}', "Infinity"),
        (b'{"type":"linear","A":[[1]],"y":[1e999]}', "range"),
        (payload(FIRST | {"v": 2}), "$.v"),
        (payload(FIRST | {"x" * 100_000: 1}), "unknown field"),
        (payload(FIRST | {"time": 2, "y": [1e300, 1]}), "y"),
        (payload(FIRST | {"time": 2, "variances": [1, -1]}), "variances"),
        (payload(FIRST | {"time": 2, "variances": None, "covariance": [[1, 2], [2, 1]]}), "definite"),
        (payload(FIRST | {"time": 2, "A": [[1, 2], [1, 2]]}), "A"),
        (payload(FIRST | {"time": 2, "A": [[1] * 5000] * 2}), "length"),
        (payload({"type": "epoch", "week": 1, "tow": 1, "observations": [{"sat": "G01"}] * 5000}), "length"),
        (payload({"type": "epoch", "week": 1, "tow": 1, "observations": []}), "linear stream"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_payload_gets_a_short_event_with_its_cause_and_leaves_the_state(bad, cause):
    channel = channel_after(payload(FIRST))
    before = channel.to_bytes()
    (event,) = channel.message(bad)
    assert (event.kind, event.epoch) == ("refused", 1)
    assert cause in event.message
    assert len(event.message) < 400
    assert channel.to_bytes() == before


def test_a_byte_order_mark_and_a_line_end_are_no_fault():
    assert isinstance(Channel("s").message(b"\xef\xbb\xbf" + payload(FIRST) + b"\r\n")[0], Solution)


def mutated(draw, value):
    """The JSON value with one part replaced or removed."""
    if not value or not isinstance(value, list | dict):
        return draw(st.sampled_from(EXTREMES) | VALUES)
    copy = value.copy()
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    match draw(st.integers(0, 9)):
        case 9:
            del copy[key]
        case 8:
            copy[key] = draw(VALUES)
        case _:
            copy[key] = mutated(draw, value[key])
    return copy


def assert_sound(channel, bad, following):
    """Whatever `bad` is, the outputs are valid, a refusal leaves no trace, and good input is then solved."""
    before = channel.to_bytes()
    outputs = channel.message(bad)
    if [output.kind for output in outputs if isinstance(output, Event)] == ["refused"]:
        assert channel.to_bytes() == before
    channel = Channel.from_bytes(channel.to_bytes())
    for each in following:
        outputs += channel.message(each)
    assert all(decode_output(encode_output(output)) == output for output in outputs)  # NaN would be null
    assert not [output for output in outputs if isinstance(output, Event) and output.kind == "internal_error"]
    return [output for output in outputs if isinstance(output, Solution)][-1]


@PROPERTY
@given(st.data())
def test_no_damaged_linear_message_crashes_or_poisons_a_stream(data):
    bad = data.draw(st.binary(max_size=30)) if data.draw(st.integers(0, 9)) == 9 else None
    bad = bad or payload(mutated(data.draw, FULL))
    channel = channel_after(payload(LINEAR))
    last = assert_sound(channel, bad, [payload(LINEAR)])
    assert last.epoch == channel.stream.epoch + 1
    assert last.x is not None


@settings(PROPERTY, max_examples=200)
@given(st.data())
def test_no_damaged_gnss_message_crashes_or_poisons_a_stream(drive, data):
    index = data.draw(st.sampled_from([0, 1, 6, 6]))  # the orbits, the first epoch or a later one
    message = json.loads(drive[index])
    if data.draw(st.integers(0, 3)) < 3:
        key = "observations" if index else "kepler"
        message[key] = mutated(data.draw, message[key])
    else:
        message = mutated(data.draw, message)
    last = assert_sound(channel_after(*drive[:index]), payload(message), [drive[0], *drive[7:]])
    assert last.tow == json.loads(drive[-1])["tow"]
    assert (last.lat_deg, last.lon_deg) == pytest.approx((52.0, 4.37), abs=0.02)


@settings(PROPERTY, max_examples=100)
@given(st.binary(max_size=200))
def test_no_bytes_crash_the_raw_or_the_command_input(junk):
    channel = Channel("s")
    outputs = channel.raw(b"\xd3\x00" + junk, 1.7e9) + channel.raw(b"\xb5\x62" + junk) + channel.command(junk)
    assert {output.kind for output in outputs} <= {"refused"}


def test_raw_input_goes_on_from_bytes_at_any_cut():
    whole, restored, ours, theirs = Channel("s"), Channel("s"), [], []
    for chunk in rtcm(100):
        theirs += whole.raw(chunk)
        ours += restored.raw(chunk)
        restored = Channel.from_bytes(restored.to_bytes())
    assert ours == theirs
    assert [output for output in ours if isinstance(output, Solution)][-1].x


def test_raw_input_that_gives_no_epoch_is_reported_ever_more_rarely():
    channel = Channel("s")
    events = [event for _ in range(128) for event in channel.raw(b"x" * 1024)]
    assert [(event.kind, event.message.split()[0]) for event in events] == [
        ("no_epochs", str(1024 * count)) for count in (16, 32, 64, 128)
    ]


@pytest.mark.parametrize(
    "command",
    [
        b"reset",
        b" reset\n",
        b'"reset"',
        b'{"command":"reset"}',
        b'{"v":1,"type":"command","command":"reset"}',
    ],
)
def test_the_spellings_of_a_command(command):
    assert [event.kind for event in Channel("s").command(command)] == ["reset"]


def test_shared_orbits_serve_a_gnss_stream_and_leave_a_linear_one_alone(drive):
    receiver, fit = Channel("s", residuals=True), Channel("s", residuals=True)
    for channel in (receiver, fit):
        assert channel.share(decode_message(drive[0])) == []
    receiver = Channel.from_bytes(receiver.to_bytes(), residuals=True)
    assert receiver.message(drive[1]) == channel_after(drive[0]).message(drive[1])
    fit.message(payload(FIRST))
    assert fit.to_bytes() == channel_after(payload(FIRST)).to_bytes()


def test_only_the_latest_shared_orbits_are_kept(drive):
    shared, message = SharedOrbits(), json.loads(drive[0])
    for week in (9000, *range(10)):
        shared.add(decode_message(payload(message | {"kepler": [message["kepler"][0] | {"week": week}]})))
    kept = SharedOrbits.from_bytes(shared.to_bytes()).message().kepler
    assert [orbit.week for orbit in kept] == list(range(10 - KEPT_ORBITS, 10))
