import json
import random

import numpy as np
import pytest

import recursive_lsq
from recursive_lsq import Event, InputError, Residuals, Solution, Stream
from recursive_lsq.formats.files.inputs import open_inputs
from recursive_lsq.gnss.core.observations import BaseEpoch
from recursive_lsq.replaying.run import Replay
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from tests.formats.raw import frames as rtcm_frames
from tests.support import ROOT, case_files

DRIVE = ROOT / "replay_data" / "drive.jsonl"
LINES = DRIVE.read_text().splitlines()
WEEK, TOW = json.loads(LINES[1])["week"], round(json.loads(LINES[1])["tow"])


def replayed(*files, residuals=False, **options):
    """What `replay` writes, as its JSON reads."""
    outputs = []
    Replay(open_inputs(files, **options), StreamConfig(), "car").run([outputs.append], residuals=residuals)
    return [json.loads(encode_output(output)) for output in outputs]


def cut_anywhere(content, seed=1):
    sizes, start = random.Random(seed), 0
    while start < len(content):
        yield content[start : (start := start + sizes.choice([1, 2, 7, 300, 5000]))]


def solutions_of(outputs):
    return [each for each in outputs if each["type"] == "solution"]


@pytest.mark.parametrize("form", [json.loads, str, str.encode], ids=["dictionary", "text", "bytes"])
def test_every_form_of_a_message_gives_replays_outputs(form):
    stream = Stream("car", residuals=True)
    outputs = [output for line in LINES for output in stream.push(form(line))]
    assert [output.to_dict() for output in outputs] == replayed(DRIVE, residuals=True)
    assert {type(output) for output in outputs} == {Solution, Residuals, Event}
    assert (stream.name, stream.epoch) == ("car", 300)


def test_state_and_covariance_are_arrays_and_arrays_go_in():
    stream = Stream("line")
    design, y = np.array([[1.0, 0], [1, 1], [1, 2]]), np.array([1.0, 3.1, 4.9])
    (waiting,) = stream.push({"type": "linear", "A": design[:1], "y": y[:1]})
    (solution,) = stream.push({"type": "linear", "A": design[1:], "y": y[1:], "time": np.float32(2)})
    assert (waiting.status, waiting.x, waiting.covariance) == ("waiting", None, None)
    np.testing.assert_allclose(solution.x, np.linalg.lstsq(design, y)[0])
    np.testing.assert_allclose(solution.covariance[:, 1], np.linalg.inv(design.T @ design)[:, 1])
    assert solution != waiting


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ({"type": "linear", "A": [[1]], "y": [1], "variances": [np.nan]}, "NaN is not a JSON number"),
        ({"type": "linear", "A": [[1, 2]], "y": [1]}, "2"),
        ("$GPGGA,", "JSON"),
        (b'{"type": "epoch"}', "week"),
        (b"\xd3\x00", "linear stream"),
    ],
)
def test_a_bad_message_is_refused_and_changes_nothing(message, cause):
    stream = Stream("level")
    stream.push({"type": "linear", "A": [[1]], "y": [1]})
    before = stream.to_bytes()
    (event,) = stream.push(message)
    assert (event.kind, cause in event.message) == ("refused", True)
    assert stream.to_bytes() == before


def test_mistakes_of_the_program_raise():
    with pytest.raises(TypeError, match="not list"):
        Stream("a").push([{"type": "linear"}])
    with pytest.raises(InputError, match="profile"):
        Stream("a", {"gnss": {"profile": "rocket"}})
    with pytest.raises(InputError, match="YYYY-MM-DD"):
        Stream("a", date="yesterday")
    for junk in (b"", b"\x81\xa1a\x01", Stream("a").to_bytes()[:-3]):
        with pytest.raises(InputError, match=r"Stream\.to_bytes"):
            Stream.from_bytes(junk)


def test_a_saved_stream_keeps_its_settings_unless_it_is_given_others(tmp_path):
    (tmp_path / "a.toml").write_text('[streams."c*".gnss]\nelevation_mask_deg = 30\n')
    steady, restored = (Stream("car", tmp_path / "a.toml", residuals=True) for _ in range(2))
    for line in LINES[:30]:
        restored = Stream.from_bytes(restored.to_bytes())
        assert restored.push(line) == steady.push(line)
    unmasked = Stream.from_bytes(restored.to_bytes(), {})
    assert unmasked.push(LINES[30])[0].satellites_used > restored.push(LINES[30])[0].satellites_used


def test_a_receivers_bytes_cut_anywhere_and_saved_in_mid_frame_give_replays_solutions(tmp_path):
    (recording,) = case_files("ubx-walk")
    (tmp_path / "start.ubx").write_bytes(content := recording.read_bytes()[:400_000])
    stream, outputs = Stream("car"), []
    for number, piece in enumerate(cut_anywhere(content)):
        outputs += stream.push(piece)
        stream = stream if number % 50 else Stream.from_bytes(stream.to_bytes())
    ours = solutions_of(each.to_dict() for each in outputs + stream.flush())
    assert ours == solutions_of(replayed(tmp_path / "start.ubx"))
    assert ours[-1]["x"]


def test_the_gain_tells_how_the_state_follows_an_observation():
    stream = Stream("car", gain=True)
    assert stream.gain() is None
    for line in LINES[:20]:
        stream.push(line)
    twin, epoch = Stream.from_bytes(stream.to_bytes()), json.loads(LINES[20])
    plain = stream.push(epoch)[0]
    (changed := epoch["observations"][0])["pseudorange_m"] += 0.01
    moved = twin.push(epoch)[0]
    gain = stream.gain()
    column = gain.observations.index(f"{changed['sat']} {changed.get('signal', '1C')} pseudorange")
    assert gain.matrix.shape == (len(plain.names), len(gain.observations))
    expected = gain.matrix[:3, column]
    assert np.linalg.norm((moved.x - plain.x)[:3] / 0.01 - expected) < 0.05 * np.linalg.norm(expected)
    with pytest.raises(InputError, match="gain=True"):
        Stream("car").gain()


def test_a_bases_own_epochs_give_centimetres():
    stream = Stream("car")
    for message, truth in simulate(Scenario.with_base(duration_s=20)):
        if isinstance(message, BaseEpoch):
            stream.push_base(encode_message(message.epoch))
        elif outputs := stream.push(encode_message(message)):
            solution, position = outputs[0], truth.position_m
    assert solution.fix == "fixed"
    assert np.linalg.norm(solution.x[:3] - position) < 0.05
    (event,) = stream.push_base({"type": "command", "command": "reset"})
    assert (event.kind, event.message.startswith("of the base")) == ("refused", True)


def test_a_bases_bytes_without_a_week_are_dated_by_the_rover_in_mid_frame():
    def base_epoch(second):
        return rtcm_frames.msm(1077, round(1000 * (TOW + second)))

    stream, taken = Stream("car"), []
    stream.push_base(base_epoch(0) + base_epoch(1)[:10])
    for line in LINES[:2]:
        stream.push(line)
    stream = Stream.from_bytes(stream.to_bytes())
    stream._channel.tap = taken.append
    stream.push_base(base_epoch(1)[10:])
    times = [(each.epoch.week, each.epoch.tow) for each in taken if isinstance(each, BaseEpoch)]
    assert times == [(WEEK, TOW), (WEEK, TOW + 1)]


def test_the_package_lists_what_it_exports():
    assert all(getattr(recursive_lsq, name) for name in recursive_lsq.__all__)
    assert set(recursive_lsq.__all__) <= set(dir(recursive_lsq))
