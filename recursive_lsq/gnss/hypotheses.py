"""What to assume of the receiver when an epoch's tests blame the prediction, and not the observations."""

from typing import Any, NamedTuple

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.outliers import SCALAR_JUMP, VECTOR_JUMP
from recursive_lsq.gnss.sky import CODE, DOPPLER, PHASE

MIN_STEP_S = 0.01
_MAX_SPEED_MPS = 1e4
_VIOLENT_MPS2, _VIOLENT_MPS = 10.0, 30.0  # more than tyres or feet can do; the second within one epoch


class Adopted(NamedTuple):
    """Hypotheses beyond the nominal dynamics; 0 where not adopted."""

    clock_jump: float  # m
    drift_jump: float  # m/s
    manoeuvre: float  # m/s²


class Tests(NamedTuple):
    critical: float  # of |w|
    vector_critical: float  # of chi-square with three degrees
    jumps: bool  # whether a jump of the clock or its drift may be adopted
    manoeuvres: bool
    resting: bool  # then the motion model leaves room for nothing


@leaf
def reconsider(
    adopted: Adopted, tests: Tests, moving: Tests, verdicts: Any, dt: float
) -> tuple[bool, Adopted, Tests]:
    """Whether to do the epoch again, and how. `moving` are the tests for a receiver that is not at rest."""
    if tests.resting and _has_stirred(verdicts):
        return True, Adopted(0.0, 0.0, 0.0), moving
    clock, drift, manoeuvre = adopted
    no_manoeuvres = Tests(tests.critical, tests.vector_critical, tests.jumps, False, tests.resting)
    for kind in (CODE, DOPPLER, PHASE):
        jump, shift = verdicts[kind].jump, verdicts[kind].shift
        if jump == SCALAR_JUMP and kind == CODE:
            return True, Adopted(clock + shift, drift, manoeuvre), tests
        if jump == SCALAR_JUMP:
            return True, Adopted(clock, drift + shift, manoeuvre), tests
        if jump == VECTOR_JUMP:
            step = max(dt, MIN_STEP_S)
            seen = min(shift / step if kind == DOPPLER else 2 * shift / step**2, _MAX_SPEED_MPS / step)
            # Something else is at fault if there was room for this much, or the Dopplers saw none of it.
            unseen = kind == PHASE and verdicts[DOPPLER].kept > 3 and seen > _VIOLENT_MPS2
            if seen < 1.5 * manoeuvre or unseen:
                return True, adopted, no_manoeuvres
            return True, Adopted(clock, drift, seen), tests
    if manoeuvre * dt > _VIOLENT_MPS and _many_excluded(verdicts):
        # It has not explained the data, and would leave the position to whichever outliers agree.
        return True, Adopted(clock, drift, 0.0), no_manoeuvres
    return False, adopted, tests


@leaf
def _has_stirred(verdicts: Any) -> bool:
    """Whether rest is refuted, or can no longer be checked."""
    for kind in (CODE, DOPPLER, PHASE):
        if verdicts[kind].jump:
            return bool(verdicts[kind].jump == VECTOR_JUMP)
    checked = verdicts[DOPPLER].vector_weight > 0 or verdicts[PHASE].vector_weight > 0
    return not checked or _many_excluded(verdicts)


@leaf
def _many_excluded(verdicts: Any) -> bool:
    many = False
    for kind in (CODE, DOPPLER, PHASE):
        many = many or 4 * verdicts[kind].kept < 3 * verdicts[kind].count
    return many
