"""Notice a receiver that sends Doppler with the wrong sign."""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.gnss.sky import DOPPLER, USED, Sky

_MIN_SPREAD_MPS = 100.0  # range rates differ by several hundred; no land or air vehicle explains this much
_BETTER = 0.2


@leaf
def is_reversed(sky: Sky) -> bool:
    """Whether the Dopplers contradict the ranges' change, and agree with it once reversed.

    Only differences between satellites count, since the receiver's drift is common to all.
    """
    count = votes = 0
    last_plain = last_flipped = 0.0
    for satellite in sky.satellites:
        signal = sky.signals[satellite.signals[0]]
        if satellite.reason == USED and math.isfinite(signal.measured[DOPPLER]):
            plain, flipped = signal.reduced[DOPPLER], signal.reduced[DOPPLER] - 2 * signal.measured[DOPPLER]
            spread = abs(plain - last_plain)
            votes += count > 0 and spread > _MIN_SPREAD_MPS and abs(flipped - last_flipped) < _BETTER * spread
            count, last_plain, last_flipped = count + 1, plain, flipped
    return count >= 4 and 2 * votes >= count


@leaf
def reverse(sky: Sky) -> None:
    for signal in sky.signals:
        signal.measured[DOPPLER] *= -1
