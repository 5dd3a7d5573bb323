import random
from collections import Counter

import msgspec
import pyrtcm
import pytest

from recursive_lsq.errors import InputError
from recursive_lsq.formats.raw import RawDecoder, looks_raw
from recursive_lsq.formats.raw.checksums import crc24q
from recursive_lsq.formats.raw.framing import Framer, rtcm_frame
from recursive_lsq.streams.messages.codec import decode_message
from tests.formats.raw.frames import (
    DATE,
    HIROSHIMA,
    ROLLOVER,
    TOW,
    WALK,
    decode,
    encoded,
    galileo_orbit,
    glonass_ms,
    gps_orbit,
    legacy,
    msm,
    nmea,
    rawx,
    ubx,
)
from tests.support import ROOT, data

FUZZ_RUNS = 150
FALSE_STARTS = [
    b"\xd3",
    b"\xd3\x03\xff",
    b"\xd3\x00\x02",
    b"\xb5",
    b"\xb5\x62\x02\x15\x00\x1f",
    b"$",
    b"$GP*1",
]


def made_frames():
    frames = [gps_orbit(), galileo_orbit()]
    for tow in range(TOW, TOW + 5):
        frames += [
            legacy(1004, tow * 1000, True),
            legacy(1012, glonass_ms(tow) % 2**27, True),
            nmea("GNTXT,01,01,02,hello"),
            msm(1075, tow * 1000, True, rng=random.Random(tow), sats=(1, 2, 3)),
            msm(1086, glonass_ms(tow)),
        ]
    return [*frames, rawx(TOW + 5), rawx(TOW + 6, signals=[(6, 1, 0), (3, 1, 7)])]


def recorded_frames(case, size):
    return list(Framer().split(data(*case).read_bytes()[:size], Counter()))


def with_garbage(frames, rng):
    return b"".join(rng.randbytes(rng.randrange(9)) + rng.choice(FALSE_STARTS) + frame for frame in frames)


@pytest.fixture(params=["made", HIROSHIMA, ROLLOVER, WALK], ids=lambda case: case[0])
def frames(request):
    return made_frames() if request.param == "made" else recorded_frames(request.param, 120000)


def test_the_crc_is_pyrtcms():
    rng = random.Random(0)
    for size in (0, 1, 2, 3, 28, 500, 1029):
        body = rng.randbytes(size)
        assert crc24q(body) == pyrtcm.calc_crc24q(body)


def test_garbage_costs_no_frame_and_is_counted(frames):
    clean, dirty, decoder = b"".join(frames), with_garbage(frames, random.Random(0)), RawDecoder()
    assert encoded(decoder.feed(dirty) + decoder.flush()) == encoded(decode(clean)) != []
    assert decoder.skipped["byte(s) outside any frame"] == len(dirty) - len(clean)


def test_byte_by_byte_gives_the_same_messages_and_state(frames):
    stream = with_garbage(frames, random.Random(1))[:60000]
    whole, bytewise = RawDecoder(), RawDecoder()
    messages = [message for byte in stream for message in bytewise.feed(bytes([byte]))]
    assert encoded(messages) == encoded(whole.feed(stream))
    assert bytewise.to_bytes() == whole.to_bytes()
    assert encoded(bytewise.flush()) == encoded(whole.flush())


def test_a_restored_decoder_goes_on_bit_for_bit(frames):
    stream, rng = b"".join(frames), random.Random(2)
    whole, resumed, messages, position = RawDecoder(), RawDecoder(), [], 0
    while position < len(stream):
        size = rng.randrange(1, len(stream) // 100)
        messages += resumed.feed(stream[position : (position := position + size)])
        resumed = RawDecoder.from_bytes(resumed.to_bytes())
    assert encoded(messages) == encoded(whole.feed(stream))
    assert resumed.to_bytes() == whole.to_bytes()
    assert len(whole.to_bytes()) < 10000


def test_a_state_that_cannot_be_read_is_refused():
    with pytest.raises(InputError, match="version 99"):
        RawDecoder.from_bytes(msgspec.msgpack.encode({"version": 99}))
    with pytest.raises(InputError, match="damaged"):
        RawDecoder.from_bytes(RawDecoder().to_bytes()[:-3])


@pytest.mark.parametrize("pattern", [*FALSE_STARTS, b"\0", b"A"])
def test_endless_false_starts_fill_no_buffer(pattern):
    decoder = RawDecoder()
    assert decoder.feed(b"$" + pattern * (30000 // len(pattern))) == []
    assert len(decoder.to_bytes()) < 9000


def mutated(frame, rng):
    """The frame with its content changed and its checksum made good, so that the change gets through."""
    if frame[0] == ord("$"):
        return frame
    payload = bytearray(frame[3:-3] if frame[0] == 0xD3 else frame[6:-2])
    for _ in range(rng.choice([1, 1, 3, 30])):
        place = rng.randrange(min(len(payload), rng.choice([4, 24, 9999])))
        payload[place] = rng.choice([0, 255, 127, rng.randrange(256), payload[place] ^ 1 << rng.randrange(8)])
    payload = bytes(payload[: rng.randrange(len(payload))] if rng.random() < 0.1 else payload)
    return rtcm_frame(payload) if frame[0] == 0xD3 else ubx(int.from_bytes(frame[2:4]), payload)


@pytest.mark.filterwarnings("error")
def test_fuzzing_finds_no_crash_and_no_message_past_the_limits(frames):
    produced = 0
    for seed in range(FUZZ_RUNS):
        rng = random.Random(seed)
        start = rng.randrange(max(len(frames) - 60, 1))
        decoder, now = RawDecoder(rng.choice([None, DATE])), rng.choice([None, 1.8e9])
        stream = b"".join(mutated(f, rng) if rng.random() < 0.5 else f for f in frames[start : start + 60])
        messages = decoder.feed(stream, now)
        try:
            messages += RawDecoder.from_bytes(decoder.to_bytes()).flush()
        except InputError as error:
            assert "--date" in str(error)
        payloads = encoded(messages)
        assert encoded(map(decode_message, payloads)) == payloads
        produced += len(messages)
    assert produced > FUZZ_RUNS


def test_recognition():
    assert looks_raw(b"the end of a frame\xd3\x01" + gps_orbit())
    assert looks_raw(nmea("GNTXT,01,01,02,hello") + rawx(TOW))
    assert not looks_raw(random.Random(0).randbytes(65536))
    assert not looks_raw(b"time,price\n1,$5\n")
    assert not looks_raw(nmea("GNTXT,01,01,02,hello") * 9)
    assert not looks_raw(b"")


def test_a_state_of_version_1_goes_on():
    """The first release saved it in the middle of a frame, with an epoch open."""
    stream, cut = b"".join(made_frames()), len(b"".join(made_frames()[:14])) + 5
    fresh = RawDecoder()
    fresh.feed(stream[:cut])
    resumed = RawDecoder.from_bytes((ROOT / "tests" / "stored" / "raw-decoder-1.bin").read_bytes())
    ours = resumed.feed(stream[cut:])
    assert [epoch.tow for epoch in ours] == list(range(TOW + 2, TOW + 7))
    for epoch, expected in zip(ours, fresh.feed(stream[cut:]), strict=True):
        assert epoch.observations["phase_cycles"].tobytes() == expected.observations["phase_cycles"].tobytes()
        # Version 1 kept no locks of signals that were missing, so it may see more slips, but never fewer.
        assert (epoch.observations["flags"] >= expected.observations["flags"]).all()
