"""Identification and adaptation: leaving out outliers until the other observations pass."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from recursive_lsq.estimation.distributions import noncentrality
from recursive_lsq.estimation.information.kernels import STRAINED
from recursive_lsq.estimation.results.testing import Levels
from recursive_lsq.estimation.results.update import Identified, Update

Refit = Callable[[tuple[int, ...]], Update]

FEW_IN_A_GROUP = 2  # so many may go even where they are most of their group
FEW_IN_ALL = 5  # the same, of all observations so far
LONGEST_RUN = 64  # exclusions between two factorisations
CANCELLED_SUM = 1e-8  # a residual sum that has fallen to this share of itself has too few digits left


class Suspects(NamedTuple):
    """How many observations there have been, and how many of them the tests have held to be outliers."""

    observations: int = 0
    outliers: int = 0


def adapt(first: Update, refit: Refit, exclude: bool | int, so_far: Suspects, linear: bool) -> Update:
    """Leave out the worst observation, again and again, until the rest pass or none can be identified.

    Where most would go, of this group or of all so far, the variances are at fault and not the observations.
    Then only those go that stand out under the estimated variance factor, and the update does not pass.
    """
    if not exclude or first.passed:
        return first
    rows, levels = first._rows, first._levels
    limit = rows if exclude is True else int(exclude)
    half = max(rows // 2, FEW_IN_A_GROUP)
    allowed = rows if _all_contradict_the_prediction(first) else half
    update = _exclude(first, refit, levels, min(limit, allowed + 1), linear)
    outliers = len(update.excluded)
    half_of_all = max((so_far.observations + rows) // 2, FEW_IN_ALL)
    if outliers > allowed or (outliers and so_far.outliers + outliers > half_of_all and so_far.outliers):
        update = _exclude(first, refit, levels._replace(estimated=True), min(limit, half, outliers), linear)
        update.too_many_outliers = True
    update._outliers = outliers
    return update


def _all_contradict_the_prediction(update: Update) -> bool:
    """Then the whole group may go, as a lone observation may: the prediction stands without it."""
    if update._equations.mixing is not None:
        return False
    sizes = np.delete(np.abs(update.predicted_residuals) / update.predicted_sigmas, list(update.missing))
    return bool((sizes > update._misfit.critical_w(update._levels, update._levels.alpha)).all())


def _exclude(first: Update, refit: Refit, levels: Levels, limit: int, linear: bool) -> Update:
    update = first
    while run := _next_outliers(
        update, levels, min(limit - len(update.excluded), LONGEST_RUN if linear else 1)
    ):
        identified = update._identified + run
        update = refit(tuple(each.observation for each in identified))
        update.excluded = tuple(each.observation for each in identified)
        update._identified, update._first = identified, first
    return update


def _next_outliers(update: Update, levels: Levels, limit: int) -> tuple[Identified, ...]:
    """The next observations to go, found without a new factorisation for each.

    Leaving out observation i takes `s sᵀ / sᵢ` from `S⁻¹`, with `s` its column i. The run ends early where
    those subtractions have cancelled too many digits.
    """
    precisions, misfit = update._precisions.copy(), update._misfit
    w = update._used_w.copy()
    shift = noncentrality(levels.alpha, levels.power)
    found: list[Identified] = []
    columns = np.empty((max(limit, 0), len(w)))
    while len(found) < limit and (worst := misfit.outlier(levels, w)) is not None:
        size, precision, done = float(w[worst]), float(precisions[worst]), len(found)
        found.append(Identified(worst, size, math.sqrt(shift / precision)))
        misfit = misfit.without(size)
        if len(found) == limit or misfit.squares <= CANCELLED_SUM * update._statistic:
            break
        column = update._inverse_predicted_column(worst) - columns[:done, worst] @ columns[:done]
        columns[done] = column = column / math.sqrt(precision)
        w[worst], left = np.nan, precisions - column * column
        tested = ~np.isnan(w)
        if (
            precision <= STRAINED * update._weights[worst]
            or (left <= STRAINED * update._weights)[tested].any()
        ):
            break
        w[tested] = (w * np.sqrt(np.abs(precisions)) - column * size)[tested] / np.sqrt(left[tested])
        precisions = left
    return tuple(found)
