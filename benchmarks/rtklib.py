"""Running Debian's `rnx2rtkp` and our `replay` on the same files."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import hatanaka

from tests.support import data

# All five systems, broadcast ionosphere, fault exclusion and velocity.
SINGLE = {
    "pos1-posmode": "single", "pos1-navsys": 61, "pos1-elmask": 10, "pos1-ionoopt": "brdc",
    "pos1-tropopt": "saas", "pos1-posopt5": "on", "out-outvel": "on",
}  # fmt: skip
RTK = {
    "pos1-posmode": "kinematic", "pos1-navsys": 61, "pos1-elmask": 10, "pos1-frequency": "l1+2+3",
    "pos2-armode": "continuous", "ant2-postype": "xyz",
}  # fmt: skip
# GPS, GLONASS and Galileo, which the products cover, with antennas, wind-up and tides.
PPP = {
    "pos1-posmode": "ppp-kine", "pos1-navsys": 13, "pos1-elmask": 10, "pos1-frequency": "l1+2",
    "pos1-ionoopt": "dual-freq", "pos1-tropopt": "est-ztd", "pos1-sateph": "precise", "pos1-tidecorr": "on",
    "pos1-posopt1": "on", "pos1-posopt2": "on", "pos1-posopt3": "on",
}  # fmt: skip
_PRODUCT_SUFFIXES = ("sp3", "clk", "atx")  # by which rnx2rtkp tells them apart


class PlainCase(NamedTuple):
    """A recording's files, uncompressed."""

    observations: Path
    others: list[Path]  # navigation and products
    base: list[Path]
    meta: dict


def plain_case(case: str, folder: Path) -> PlainCase:
    meta = json.loads(data(case, "case.json").read_text())

    def plain(names: list[str], suffix: str) -> list[Path]:
        files = []
        for name in names:
            own = next((each for each in _PRODUCT_SUFFIXES if f".{each}" in name.lower()), suffix)
            files.append(folder / f"{case}-{name.split('.')[0]}.{own}")
            content = data(case, name).read_bytes()
            files[-1].write_bytes(hatanaka.decompress(content) if name.endswith(".gz") else content)
        return files

    others = plain(meta["navigation"] + meta.get("products", []), "nav")
    return PlainCase(plain(meta["observations"], "obs")[0], others, plain(meta.get("base", []), "obs"), meta)


def rnx2rtkp(case: PlainCase, out: Path) -> None:
    settings = SINGLE
    if case.base:
        settings = RTK | {f"ant2-pos{k}": x for k, x in enumerate(case.meta["base_position"], 1)}
    elif antex := next((file for file in case.others if file.suffix == ".atx"), None):
        settings = PPP | {
            "file-satantfile": antex,
            "file-rcvantfile": antex,
            "ant1-anttype": case.meta["antenna"],
        }
    config = out.with_suffix(".conf")
    config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    files = [case.observations, *case.base, *(file for file in case.others if file.suffix != ".atx")]
    subprocess.run(["rnx2rtkp", "-k", config, "-o", out, *files], check=True, stderr=subprocess.DEVNULL)


def replay(case: PlainCase, out: Path) -> None:
    options = [f"--base={file}" for file in case.base]
    if case.base:
        options.append("--base-position=" + ",".join(map(str, case.meta["base_position"])))
    if "antenna" in case.meta:
        options.append(f"--antenna={case.meta['antenna']}")
    command = [sys.executable, "-m", "recursive_lsq", "replay", case.observations, *case.others, *options]
    subprocess.run([*command, "--out", out], check=True, stderr=subprocess.DEVNULL)
