"""Damaged files give an InputError, or messages that a service would take as they are."""

import gzip
import random
import re

import hatanaka
import pytest

from recursive_lsq.config import load_config
from recursive_lsq.errors import InputError
from recursive_lsq.streams.messages.codec import decode_message
from tests.formats.csv.test_csv import GNSS, LINEAR, ROWS
from tests.formats.files.test_inputs import PACKERS
from tests.formats.rinex_text import navigation, observations2, observations3, read, simulated, wire, write
from tests.support import ROOT

ROUNDS = 300
EPOCHS, ORBITS, MODEL = simulated(duration_s=3, satellites=5)
FEW_ORBITS = list({orbit.sat[0]: orbit for orbit in ORBITS}.values())
OBSERVATIONS = observations3(EPOCHS).encode()
IONOSPHERE = (
    "> ION G01 LNAV\n    2026 01 07 12 00 00" + f"{1e-8:19.12E}" * 3 + f"\n    {f'{1e-8:19.12E}' * 4}" * 2
)
DATED = "utc,sat,pr\n17/05/2021 02:33:13.5,G08,2e7\n2021-05-17T02:33:14+00:00,E01,2e7\n"
SAMPLES = {
    "rinex 2": (observations2(simulated("G", 3, elevation_mask_deg=0)[0]).encode(), {}),
    "rinex 3": (OBSERVATIONS, {}),
    "navigation 2": (navigation(FEW_ORBITS[:1] * 2, MODEL, 2.11).encode(), {}),
    "navigation 3": (navigation(FEW_ORBITS, MODEL).encode(), {}),
    "navigation 4": ((navigation(FEW_ORBITS, None, 4.0) + IONOSPHERE).encode(), {}),
    "hatanaka": (hatanaka.rnx2crx(OBSERVATIONS), {}),
    "gzip": (gzip.compress(OBSERVATIONS, mtime=0), {}),
    **{name: (PACKERS[name](OBSERVATIONS), {}) for name in ("zip", "compress", "bzip2", "xz")},
    "log": (b"\n".join(wire(EPOCHS)), {}),
    "gnss table": (GNSS.encode(), {}),
    "dated table": (DATED.encode(), {}),
    "linear table": (ROWS.encode(), LINEAR),
}
TOKENS = [
    b"nan", b"inf", b"-1", b"0", b"1e999", b"1e-320", b"1e300", b"9" * 30, b"9999", b'"', b"\0", b"\xff",
    b">", b"[", b"\n", b"\r", b" " * 20, b"-", b".", b",", "²".encode(), b"",
]  # fmt: skip


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at, token = rng.randrange(len(content) + 1), rng.choice(TOKENS)
        match rng.randrange(7):
            case 0:
                content[at : at + 1] = rng.randbytes(1)
            case 1:
                del content[at : at + rng.choice([1, 5, 80, 10**6])]
            case 2:
                content[at:at] = token
            case 3:
                content[at : at + len(token)] = token
            case 4:
                start = rng.randrange(len(content) + 1)
                content[at:at] = content[start : start + 200]
            case _ if numbers := list(re.finditer(rb"\d[\d.E+-]*", bytes(content))):
                number = rng.choice(numbers)
                content[slice(*number.span())] = token.rjust(len(number[0]))
    return bytes(content)


@pytest.mark.parametrize("name", SAMPLES)
def test_recordings(tmp_path, name):
    content, options = SAMPLES[name]
    assert read(tmp_path, content, **options)[0]
    rng = random.Random(name)
    for round in range(ROUNDS):
        try:
            messages, _ = read(tmp_path, damaged(content, rng), skip_bad=round % 2 == 0, **options)
        except InputError as error:
            assert "file0" in str(error)
        else:
            assert wire(map(decode_message, wire(messages))) == wire(messages)


@pytest.mark.parametrize("name", ["vehicle", "linear"])
def test_settings(tmp_path, name):
    text = (ROOT / "configs" / f"{name}.toml").read_bytes()
    content = re.sub(rb"(?m)^#.*\n", b"", re.sub(rb"(?m)^# (?=\w+ = |\[)", b"", text))
    rng = random.Random(name)
    for _ in range(ROUNDS):
        try:
            load_config(write(tmp_path, "settings.toml", damaged(content, rng))).for_stream("car")
        except InputError as error:
            assert "settings.toml" in str(error)
