"""The filter's memory before its first epoch."""

import numpy as np

from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.gnss.layout import (
    ACCELERATION,
    CLOCK,
    CORE,
    DRIFT,
    GROUP,
    POSITION,
    TRACK,
    VELOCITY,
    Memory,
)
from recursive_lsq.gnss.noise import initial_noise
from recursive_lsq.gnss.snapshot import Fix

# The snapshot only places the linearisation: its epoch is then filtered, so it must count for nothing itself.
_WIDENING = 10.0
_POSITION_SIGMA_M = 300.0
_CLOCK_SIGMA_M = 3000.0
_DRIFT_SIGMA_MPS = 1000.0  # 3 parts per million
_VELOCITY_SIGMA_MPS = 50.0  # anything faster is caught as a manoeuvre
_ACCELERATION_SIGMA_MPS2 = 1.0


def blank_memory() -> Memory:
    return Memory(
        np.zeros(CORE),
        with_padding(np.zeros((CORE, CORE))),
        np.zeros(0, GROUP),
        np.zeros(0, TRACK),
        initial_noise(),
    )


def started(old: Memory, fix: Fix, static: bool) -> Memory:
    """A start at the fix. It keeps what `old` has learned of the receiver and, if static, of its position."""
    n = CORE + len(old.groups)
    x, covariance = old.x[:n].copy(), old.covariance[:n, :n].copy()
    offset = fix.position - x[:3]
    keep_position = (
        static
        and len(old.groups) > 0
        and offset @ offset < 25 * np.trace(fix.covariance + covariance[:3, :3])
    )
    forgotten = slice(VELOCITY if keep_position else POSITION, CORE)
    x[forgotten], covariance[forgotten], covariance[:, forgotten] = 0.0, 0.0, 0.0
    if not keep_position:
        x[:3] = fix.position
        covariance[:3, :3] = _WIDENING * fix.covariance + _POSITION_SIGMA_M**2 * np.eye(3)
    x[CLOCK] = fix.clock
    covariance[CLOCK, CLOCK], covariance[DRIFT, DRIFT] = _CLOCK_SIGMA_M**2, _DRIFT_SIGMA_MPS**2
    if not static:
        for k in range(3):
            covariance[VELOCITY + k, VELOCITY + k] = _VELOCITY_SIGMA_MPS**2
            covariance[ACCELERATION + k, ACCELERATION + k] = _ACCELERATION_SIGMA_MPS2**2
    return Memory(x, with_padding(covariance), old.groups, old.tracks[:0], old.noise)
