"""What each kind of observation is tested for, and what to assume when the tests blame the prediction."""

from typing import NamedTuple

from recursive_lsq.estimation.covariance.outliers import NO_JUMP, SCALAR_JUMP, VECTOR_JUMP, Screen, Verdict
from recursive_lsq.estimation.covariance.rows import NO_STATE
from recursive_lsq.gnss.integrity.protection import tail_factor
from recursive_lsq.gnss.measurements.kinds import ObservationKind
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, PHASE
from recursive_lsq.gnss.states.motion import MIN_STEP_S
from recursive_lsq.gnss.stochastic.surroundings import Surroundings
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import CARRIER

UNTESTED = Verdict(0, 0, 0.0, 0.0, NO_JUMP, 0.0, 0.0, 0.0, 0.0, 0.0)
_MAX_SPEED_MPS = 1e4
_MORE_ROOM = 1.5  # a manoeuvre is adopted anew only if it is this much larger than the last


class Hypotheses(NamedTuple):
    """What is assumed of the receiver in this attempt at an epoch, and what may yet be."""

    resting: bool  # then the motion model leaves room for nothing
    may_jump: bool = True  # the clock or its drift
    may_manoeuvre: bool = True
    clock_jump_m: float = 0.0
    drift_jump_mps: float = 0.0
    manoeuvre_mps2: float = 0.0
    all_slipped: bool = False

    @property
    def adopted(self) -> bool:
        return bool(self.clock_jump_m or self.drift_jump_mps or self.manoeuvre_mps2 or self.all_slipped)


class CriticalValues(NamedTuple):
    w: float
    vector: float  # of chi-square with three degrees


def screen_for(
    kind: ObservationKind,
    hypotheses: Hypotheses,
    earlier: dict[int, Verdict],
    critical: CriticalValues,
    surroundings: Surroundings,
    tuning: Tuning,
    dt: float,
) -> Screen:
    """`earlier` has the verdicts so far in this epoch, by kind of combination."""
    combination = kind.combination
    if combination is None:
        return Screen(critical.w)
    vector = kind.vector_jump if hypotheses.may_manoeuvre else NO_STATE
    if not hypotheses.resting:
        if combination == CODE and any(verdict.kept > 3 for verdict in earlier.values()):
            vector = NO_STATE  # the motion has been measured
        elif combination >= PHASE and dt > tuning.max_manoeuvre_interval_s:
            vector = NO_STATE
    share = surroundings.outlier_shares[combination]
    margin = tuning.jump_margin + tuning.jump_margin_by_share * share
    odds = tuning.odds_by_share * share
    return Screen(
        critical=critical.w * tail_factor(critical.w, surroundings.excess_kurtosis[combination]),
        scalar=kind.scalar_jump if hypotheses.may_jump else NO_STATE,
        scalar_critical=margin * critical.w**2,
        vector=vector,
        vector_critical=margin * critical.vector,
        odds_high=odds,
        odds_low=odds * tuning.short_odds if combination == CODE else odds,
        low_discount=1 - tuning.short_discount * surroundings.nlos_weight if combination == CODE else 1.0,
    )


def reconsider(
    hypotheses: Hypotheses, verdicts: dict[int, Verdict], dt: float, tuning: Tuning
) -> Hypotheses | None:
    """The hypotheses with which to do the epoch again, or None if it stands."""
    if hypotheses.resting and _has_stirred(verdicts):
        return Hypotheses(resting=False, all_slipped=hypotheses.all_slipped)
    for kind, verdict in verdicts.items():
        if verdict.jump == SCALAR_JUMP and kind == CODE:
            return hypotheses._replace(clock_jump_m=hypotheses.clock_jump_m + verdict.scalar_jump)
        if verdict.jump == SCALAR_JUMP:
            return hypotheses._replace(drift_jump_mps=hypotheses.drift_jump_mps + verdict.scalar_jump)
        if verdict.jump == VECTOR_JUMP:
            return _with_manoeuvre(hypotheses, kind, verdicts, dt, tuning)
    if hypotheses.manoeuvre_mps2 * dt > tuning.violent_mps and _many_excluded(verdicts):
        # It has not explained the data, and would leave the position to whichever outliers agree.
        return hypotheses._replace(manoeuvre_mps2=0.0, may_manoeuvre=False)
    carrier = verdicts.get(CARRIER, UNTESTED)
    if 2 * carrier.kept < carrier.tested and not hypotheses.all_slipped:  # the rest agree by chance
        return hypotheses._replace(all_slipped=True)
    return None


def _with_manoeuvre(
    hypotheses: Hypotheses, kind: int, verdicts: dict[int, Verdict], dt: float, tuning: Tuning
) -> Hypotheses:
    step = max(dt, MIN_STEP_S)
    jump = verdicts[kind].vector_jump
    acceleration = min(jump / step if kind == DOPPLER else 2 * jump / step**2, _MAX_SPEED_MPS / step)
    # Something else is at fault if there was room for this much, or the Dopplers saw none of it.
    unseen = kind >= PHASE and verdicts.get(DOPPLER, UNTESTED).kept > 3 and acceleration > tuning.violent_mps2
    if acceleration < _MORE_ROOM * hypotheses.manoeuvre_mps2 or unseen:
        return hypotheses._replace(may_manoeuvre=False)
    return hypotheses._replace(manoeuvre_mps2=acceleration)


def _has_stirred(verdicts: dict[int, Verdict]) -> bool:
    """Whether rest is refuted, or can no longer be checked."""
    checked = False
    for kind, verdict in verdicts.items():
        if verdict.jump != NO_JUMP:
            return verdict.jump == VECTOR_JUMP
        checked = checked or (kind != CODE and verdict.vector_weight > 0)
    return not checked or _many_excluded(verdicts)


def _many_excluded(verdicts: dict[int, Verdict]) -> bool:
    return any(4 * verdict.kept < 3 * verdict.tested for verdict in verdicts.values())
