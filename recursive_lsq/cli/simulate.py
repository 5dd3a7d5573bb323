"""`recursive-lsq simulate`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from recursive_lsq.errors import InputError

_FAULT_HELP = (
    "KIND:NAME=VALUE,... as in outlier:start_s=30,size_m=80. Kinds: outlier, reflection, drift, cycle_slip, "
    "clock_jump, outage, wrong_start, reversed_doppler. Repeatable."
)


def simulate(
    out: Annotated[Path | None, Option(help="The JSON Lines log.", show_default="standard output")] = None,
    truth: Annotated[
        Path | None, Option(help="The truth CSV.", show_default="NAME.truth.csv by --out")
    ] = None,
    motion: Annotated[str | None, Option(help="static, walk, drive or random.", show_default="drive")] = None,
    duration: Annotated[float | None, Option(help="Seconds.", show_default="300")] = None,
    rate: Annotated[float | None, Option(help="Epochs a second.", show_default="1")] = None,
    seed: Annotated[int | None, Option(help="Decides the route and the noise.", show_default="0")] = None,
    systems: Annotated[
        str | None, Option(help="Letters of GRECJL; L is low orbits.", show_default="GE")
    ] = None,
    satellites: Annotated[int | None, Option(help="The most tracked at once.", show_default="all")] = None,
    frequencies: Annotated[int | None, Option(help="1, 2 or 3.", show_default="1; 2 with a base")] = None,
    street: Annotated[
        str | None, Option(help="Buildings along the route: NAME=VALUE,... as in height_m=25,width_m=30.")
    ] = None,
    base: Annotated[
        list[str] | None,
        Option(help="A base station: NAME=VALUE,... as in distance_m=5000,latency_s=1. Repeatable."),
    ] = None,
    base_fault: Annotated[
        list[str] | None, Option(help="A fault of each --base, written like --fault. Repeatable.")
    ] = None,
    base_out: Annotated[
        Path | None, Option(help="A log of its own for the base's epochs.", show_default="among the rover's")
    ] = None,
    fault: Annotated[list[str] | None, Option(help=_FAULT_HELP)] = None,
    setting: Annotated[
        list[str] | None, Option("--set", help="NAME=VALUE of any other field, as in phase=true. Repeatable.")
    ] = None,
    scenario: Annotated[
        Path | None, Option(help="A TOML file of the scenario's fields. The other options win over it.")
    ] = None,
    samples: Annotated[
        Path | None, Option(help="Instead, write the ready-made logs of replay_data/ into this folder.")
    ] = None,
) -> None:
    """Write a simulated receiver's log, with known truth and optional faults."""
    from recursive_lsq import simulation
    from recursive_lsq.simulation.logs import truth_path, write_log
    from recursive_lsq.simulation.samples import write_samples
    from recursive_lsq.simulation.settings import parse_base, parse_scenario, parse_street

    given = {
        "motion": motion, "duration_s": duration, "rate_hz": rate, "seed": seed,
        "systems": systems and systems.upper(), "satellites": satellites, "frequencies": frequencies,
        "street": None if street is None else parse_street(street),
        "bases": [parse_base(text, base_fault or ()) for text in base] if base else None,
    }  # fmt: skip
    if base_fault and not base:
        raise InputError("--base-fault needs --base: in a scenario file, write [[bases.faults]]")
    if samples:
        if (
            any(option is not None for option in (out, truth, base_out, scenario, *given.values()))
            or fault
            or setting
        ):
            raise InputError("--samples writes fixed scenarios: give it no other option")
        write_samples(samples)
        print(f"Wrote the simulated logs into {samples}", file=sys.stderr)
        return
    parsed = parse_scenario(given, setting or (), fault or (), scenario)
    messages = simulation.simulate(parsed)
    if base_out and not parsed.bases:
        raise InputError("--base-out needs a base: add --base distance_m=5000")
    beside = truth_path(out) if out and not truth and (out.is_file() or not out.exists()) else None
    truth = truth or beside
    _require_different({"--out": out, "--truth": truth, "--base-out": base_out, "--scenario": scenario})
    with contextlib.ExitStack() as files:
        base_log = files.enter_context(base_out.open("wb")) if base_out else None
        log = files.enter_context(out.open("wb")) if out else sys.stdout.buffer
        write_log(messages, log, truth, base_log)
    if out:
        print(
            f"Wrote the simulated log {out}" + (f" and its truth {truth}" if truth else ""), file=sys.stderr
        )


def _require_different(paths: dict[str, Path | None]) -> None:
    options: dict[Path, str] = {}
    for option, path in paths.items():
        if path and options.setdefault(path.resolve(), option) != option:
            raise InputError(f"{path}: {options[path.resolve()]} and {option} must be different files")
