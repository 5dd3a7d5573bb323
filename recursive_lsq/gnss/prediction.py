"""The time update of one epoch, with the combinations of signals on which its noise depends."""

import numpy as np

from recursive_lsq.compiled import inner
from recursive_lsq.gnss.combination import combine, prepare_signals
from recursive_lsq.gnss.geometry import Site
from recursive_lsq.gnss.hypotheses import MIN_STEP_S, Adopted
from recursive_lsq.gnss.layout import CLOCK, DRIFT, VELOCITY, Memory, admit
from recursive_lsq.gnss.motion import Motion, move, stray
from recursive_lsq.gnss.noise import JOLT_LEVEL, factor
from recursive_lsq.gnss.sky import Sky
from recursive_lsq.gnss.transition import Transition, blank_transition, predict
from recursive_lsq.gnss.wander import wander_common, wander_tracks

_MAX_JUMP_SIGMA = 1000.0


@inner
def predicted(
    old: Memory, sky: Sky, site: Site, motion: Motion, adopted: Adopted, critical: float, dt: float
) -> tuple[Memory, Transition]:
    new, sources = admit(old, sky, dt)
    combine(
        sky, old, new.noise, dt, critical, prepare_signals(sky, old, new, dt, np.empty(len(sky.satellites)))
    )
    transition = blank_transition(sources)
    jolts = motion.jolts * max(factor(old.noise, JOLT_LEVEL), 1.0) + adopted.manoeuvre**2 * dt
    motion = Motion(motion.horizontal_mps2, motion.vertical_mps2, motion.correlation_s, jolts)
    move(transition, motion, site.to_enu[2], dt, np.zeros((6, 3)))
    if jolts and dt:
        stray(transition, old, dt)
    wander_common(transition, old, new, sky, dt)
    wander_tracks(transition, old, new, sky, dt)
    # A jump goes in as its estimate, with room for that to be wrong: as noise alone it would cost the digits.
    transition.shift[CLOCK], transition.shift[DRIFT] = adopted.clock_jump, adopted.drift_jump
    transition.variance[CLOCK] += (
        min(abs(adopted.clock_jump) + abs(adopted.drift_jump) * dt, _MAX_JUMP_SIGMA) ** 2
    )
    transition.variance[DRIFT] += min(abs(adopted.drift_jump), _MAX_JUMP_SIGMA) ** 2
    for k in range(0 if dt else 3):  # at a start, a manoeuvre is a speed beyond the prior's
        transition.variance[VELOCITY + k] += (adopted.manoeuvre * MIN_STEP_S) ** 2
    predict(old, transition, new)
    return new, transition
