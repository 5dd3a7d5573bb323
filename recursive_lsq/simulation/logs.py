"""A simulation as files: a log that `replay` and `feed` take, and the truth beside it."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from recursive_lsq.gnss.core.observations import BaseEpoch
from recursive_lsq.simulation.scenario import TrueState
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import Message


def truth_path(log: Path) -> Path:
    return log.with_suffix(".truth.csv")


def write_log(
    simulation: Iterable[tuple[Message, TrueState | None]],
    log: BinaryIO,
    truth: Path | None,
    base_log: BinaryIO | None = None,
) -> None:
    """JSON Lines into `log`, and true GPS seconds since 1980 with ECEF metres into `truth`.

    With a `base_log`, the bases' epochs go there, as the epochs of a receiver of its own.
    """
    with truth.open("w", encoding="ascii", newline="\n") if truth else contextlib.nullcontext() as table:
        if table:
            table.write("gps_seconds,x,y,z\n")
        for message, true in simulation:
            if base_log and isinstance(message, BaseEpoch):
                base_log.write(encode_message(message.epoch) + b"\n")
            else:
                log.write(encode_message(message) + b"\n")
            if table and true:
                x, y, z = true.position_m
                table.write(f"{true.gps_seconds:.6f},{x:.4f},{y:.4f},{z:.4f}\n")
