"""RTCM SSR and IGS SSR frames made to order, and a check that holds for any damaged input."""

import random

from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.streams.messages.codec import decode_message, encode_message
from tests.formats.raw.frames import DATE, TOW, bits, encoded, noise, rtcm

ORBIT_BITS, CLOCK_BITS = 121, 70


def ssr(number, bodies, tow=TOW, interval=2, iod_ssr=3, datum=False, phase=False):
    """`number` below 256 is an IGS message number. `bodies` has each satellite's bits."""
    igs, glonass = number < 256, 1063 <= number <= 1068 or number == 1266
    text = bits((4076, 12), (1, 3), (number, 8)) if igs else bits((number, 12))
    text += bits((tow, 17 if glonass else 20), (interval, 4), (0, 1)) + "0" * (datum and not igs)
    text += bits((iod_ssr, 4), (258, 16), (1, 4)) + "0" * (datum and igs) + "11" * phase
    return rtcm(text + bits((len(bodies), 6)) + "".join(bodies))


def combined(tow, sats=(5,), clock=1000):
    """Message 1060, with only a clock offset (0.1 mm) and the issue of data 0."""
    bodies = [bits((sat, 6), (0, 8 + ORBIT_BITS), (clock, 22), (0, CLOCK_BITS - 22)) for sat in sats]
    return ssr(1060, bodies, tow, datum=True)


def code_biases(tow):
    return ssr(1059, [bits((5, 6), (1, 5), (0, 5), (123, 14))], tow)


def random_ssr(rng, number, content, sat_bits=6, issue_bits=8, tow=TOW):
    def body(sat):
        text = bits((sat, sat_bits))
        if content in ("orbit", "combined"):
            text += noise(rng, issue_bits + ORBIT_BITS)
        if content == "code":
            return text + bits((2, 5)) + "".join(bits((k, 5)) + noise(rng, 14) for k in (0, 1))
        if content == "phase":
            return (
                text + bits((2, 5)) + noise(rng, 17) + "".join(bits((k, 5)) + noise(rng, 27) for k in (0, 1))
            )
        width = {"clock": CLOCK_BITS, "combined": CLOCK_BITS, "high_rate": 22, "accuracy": 6}.get(content)
        return text + (noise(rng, width) if width else "")

    bodies = [body(sat) for sat in (1, 4, 9)]
    return ssr(number, bodies, tow, datum=content in ("orbit", "combined"), phase=content == "phase")


def corrections(messages):
    return [message for message in messages if isinstance(message, CorrectionsMessage)]


def assert_any_cut_gives_the_same(data, most_bytes=300):
    """The decoder is saved and restored after each piece. Returns the messages."""
    rng, whole, decoder, got, start = random.Random(0), RawDecoder(DATE), RawDecoder(DATE), [], 0
    expected = whole.feed(data)
    while start < len(data):
        end = start + rng.choice([1, 2, 7, rng.randrange(1, most_bytes)])
        got += decoder.feed(data[start:end])
        decoder, start = RawDecoder.from_bytes(decoder.to_bytes()), end
    assert decoder.to_bytes() == whole.to_bytes()
    expected += whole.flush()
    assert encoded(got + decoder.flush()) == encoded(expected)
    return expected


def damaged(rng, content):
    """With a few bytes changed, or cut short."""
    content = bytearray(content)
    for _ in range(rng.randrange(4)):
        content[rng.randrange(len(content))] = rng.choice([0, 0x80, 0xFF, rng.randrange(256)])
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.15 else content)


def assert_valid(messages):
    """Whatever a decoder gives must be within the bounds of the JSON messages."""
    for message in messages:
        decode_message(encode_message(message))
