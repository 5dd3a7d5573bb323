"""A simulation as files: a log that `replay` and `feed` take, and the truth beside it."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from recursive_lsq.simulation.scenario import Truth
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import Message


def truth_path(log: Path) -> Path:
    return log.with_suffix(".truth.csv")


def write_log(simulation: Iterable[tuple[Message, Truth | None]], log: BinaryIO, truth: Path | None) -> None:
    """JSON Lines into `log`, and true GPS seconds since 1980 with ECEF metres into `truth`."""
    with truth.open("w", encoding="ascii", newline="\n") if truth else contextlib.nullcontext() as table:
        if table:
            table.write("gps_seconds,x,y,z\n")
        for message, true in simulation:
            log.write(encode_message(message) + b"\n")
            if table and true:
                x, y, z = true.position_m
                table.write(f"{true.gps_seconds:.6f},{x:.4f},{y:.4f},{z:.4f}\n")
