"""The status of a solution, and the reason for one that is not sound."""

from typing import Literal, NamedTuple

import numpy as np

from recursive_lsq.estimation.distributions import chi2_critical
from recursive_lsq.gnss.filter.epoch import FilteredEpoch
from recursive_lsq.gnss.filter.state import FilterSettings
from recursive_lsq.gnss.measurements.selection import EpochSatellites
from recursive_lsq.gnss.measurements.signals import BELOW_MASK, CODE, DOPPLER, REASONS, USED
from recursive_lsq.gnss.stochastic.learning import Verdicts

Status = Literal["waiting", "ok", "adapted", "coasting", "unreliable"]

SATELLITES_FOR_A_FIX = 4


class Judgement(NamedTuple):
    status: Status
    reason: str = ""
    doubted: bool = False  # whether most satellites contradict the estimate


class OverallTest(NamedTuple):
    statistic: float
    dof: int


def overall_tests(verdicts: Verdicts) -> tuple[OverallTest, OverallTest]:
    """Of all observations, and of those kept. The phase's clock is free, and takes one degree of freedom."""
    code, doppler, phase = verdicts
    return (
        OverallTest(
            code.statistic + doppler.statistic + phase.statistic,
            code.tested + doppler.tested + max(phase.tested - 1, 0),
        ),
        OverallTest(
            max(code.kept_statistic + doppler.kept_statistic + phase.kept_statistic, 0.0),
            code.kept + doppler.kept + max(phase.kept - 1, 0),
        ),
    )


def judge(filtered: FilteredEpoch, sky: EpochSatellites, settings: FilterSettings, doubts: int) -> Judgement:
    """`doubts` counts the epochs in a row before this one that were doubted."""
    usage = filtered.usage
    tested, agreeing, used = usage.counts.tested, usage.counts.agreeing, usage.counts.used
    # Any four satellites agree on some place, so among few, a bare majority proves nothing.
    if tested - agreeing >= 2 and (2 * agreeing <= tested or agreeing <= SATELLITES_FOR_A_FIX):
        return Judgement(
            "unreliable", f"only {agreeing} of {tested} satellites agree with the estimate", True
        )
    # Among many wrong ranges some agree by chance sooner or later, so it takes more to end a long doubt.
    far_off, lost = usage.counts.far_off, doubts >= settings.tuning.patience_epochs
    if far_off > 2 and (lost or 3 * far_off > tested):
        limit_m = settings.tuning.max_plausible_residual_m
        return Judgement("unreliable", f"{far_off} of {tested} pseudoranges are over {limit_m:g} m off", lost)
    if used < (1 if settings.static else SATELLITES_FOR_A_FIX):
        low = (sky.satellites["reason"] == USED) & ~filtered.data.sights["used"]
        return Judgement("coasting", _why_too_few(np.where(low, BELOW_MASK, sky.satellites["reason"]), used))
    statistic, dof = overall_tests(filtered.updated.verdicts)[1]
    if statistic > dof > 0 and statistic > chi2_critical(settings.config.alpha**2, dof):
        return Judgement("unreliable", "the residuals are too large, and no one observation is to blame")
    if usage.counts.expired:
        return Judgement("unreliable", "too few current ephemerides, so expired ones are used")
    weak = not usage.dilutions.defined or usage.dilutions.pdop > settings.tuning.max_unchecked_pdop
    if weak and used == SATELLITES_FOR_A_FIX and not settings.static:
        return Judgement("unreliable", "four satellites in a weak geometry, which nothing checks")
    return Judgement("adapted" if usage.exclusions or filtered.hypotheses.adopted else "ok")


def why_waiting(sky: EpochSatellites) -> str:
    usable = int(np.count_nonzero(sky.satellites["reason"] == USED))
    if usable and not sky.signals["has"][:, [CODE, DOPPLER]].any():
        return "no usable signal: there is neither a pseudorange nor a Doppler"
    if usable < SATELLITES_FOR_A_FIX:
        return _why_too_few(sky.satellites["reason"], usable)
    return "the observations do not yet agree on a position"


def _why_too_few(reasons: np.ndarray, usable: int) -> str:
    if not len(reasons):
        return "no observations"
    counts = np.bincount(reasons).tolist()
    causes = ", ".join(
        f"{REASONS[reason]}: {count}" for reason, count in enumerate(counts) if reason and count
    )
    return f"too few satellites: {usable} of {len(reasons)} usable" + (f" ({causes})" if causes else "")
