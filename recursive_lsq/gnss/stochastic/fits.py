"""How each combination fared: its test before the update, and its residual after it."""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Table
from recursive_lsq.estimation.covariance.outliers import RowTest
from recursive_lsq.estimation.covariance.rows import Row
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, Combination
from recursive_lsq.gnss.states.layout import Estimates
from recursive_lsq.gnss.stochastic.variance_components import KINDS


class Fit:
    tested: bool  # whether it had a row. If not, the rest is zero
    withheld: bool  # as its satellite is drifting
    kept: bool
    predicted: float  # these four as in RowTest
    sigma: float
    w: float
    weight: float
    residual: float  # after the update. Multipath stays in it, being part of a signal's noise
    fitted_variance: float  # of what the states explain of the row, likewise without multipath
    common: float  # what was taken off the residual, since all of its kind had it


@leaf
def write_fits(
    combinations: Table[Combination],
    rows: Table[Row],
    tests: Table[RowTest],
    estimates: Estimates,
    fits: Table[Fit],
) -> None:
    """`fits` is zeros, with a row for each combination."""
    for i in range(len(rows)):
        if rows[i].source == NO_SOURCE:
            continue
        test = tests[i]
        fit = fits[rows[i].source]
        fit.tested = True
        fit.withheld = rows[i].withheld
        fit.kept = test.kept
        fit.predicted = test.predicted
        fit.sigma = test.sigma
        fit.w = test.predicted / test.sigma if fit.withheld else test.w
        fit.weight = test.weight
        fit.residual, fit.fitted_variance = _residual(rows[i], estimates)
    for kind in range(KINDS):
        _remove_common(combinations, fits, kind)


@leaf
def _residual(row: Row, estimates: Estimates) -> tuple[float, float]:
    residual = row.observed
    variance = 0.0
    counted = 0  # a bit for each term
    for k in range(row.terms):
        state = row.states[k]
        if estimates.states[state].is_signal_error:
            continue
        counted |= 1 << k
        residual -= row.partials[k] * estimates.x[state]
        covariances = estimates.covariance[state]
        shared = row.partials[k] * covariances[state] / 2
        for j in range(k):
            shared += (counted >> j & 1) * row.partials[j] * covariances[row.states[j]]
        variance += 2 * row.partials[k] * shared
    return residual, max(variance, 0.0)


@leaf
def _remove_common(combinations: Table[Combination], fits: Table[Fit], kind: int) -> None:
    """What all residuals share is the clock's error. Were it learned as noise, that noise would hide it."""
    lowest = math.inf
    highest = -math.inf
    count = 0
    for k in range(len(fits)):
        if fits[k].tested and combinations[k].kind == kind:
            lowest = min(lowest, fits[k].residual)
            highest = max(highest, fits[k].residual)
            count += 1
    if count < 3:
        return
    common = max(lowest, 0.0) + min(highest, 0.0)
    for k in range(len(fits)):
        if fits[k].tested and combinations[k].kind == kind:
            fits[k].residual -= common
            fits[k].common = common
