"""The time update and other changes of the states, each in the form that loses no digits.

The covariance form rounds to a share of the largest sigma. That does no harm where the sigmas are like the
observations', and it lets a state that decays without noise become exact. After a start without a prior, or
with a huge one, that rounding would swamp what the observations have determined. The information form
(`elimination`) then takes over.
"""

import numpy as np

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.elimination import Eliminated, eliminate
from recursive_lsq.estimation.information.gaussian import LinearMap, row_lengths
from recursive_lsq.estimation.information.kernels import NEARLY_EXACT

VAGUE = 1e4  # a state's sigma over that of one observation of it, or over its own conditional sigma
ROUNDED_ZERO = 1e-14  # an entry of a transition, relative to its row and its column, such as sin(π)
INVARIANT = 1e-11  # the relative error up to which a transition keeps the undetermined directions


def predict(before: Information, transition: Array, noise: Array, offset: Array) -> Information:
    """The time update `x' = transition x + offset + noise w`."""
    if before.rank == len(transition) and before.subspace is None:
        after = before.propagated(transition, noise, offset, VAGUE)
        if after is not None:
            return after
    arrays.bounded(transition, "transition")
    return transform(before, LinearMap.of(transition, arrays.bounded(offset, "offset"), noise), before.reach)


def change_states(before: Information, change: LinearMap) -> Information:
    """A map whose matrix only adds, removes or reorders states."""
    return transform(before, change, change.matrix @ before.reach)


def transform(before: Information, change: LinearMap, reach: Array) -> Information:
    moved = change.apply(before.gaussian)
    if not all((np.abs(part) <= arrays.LARGEST).all() for part in moved):
        raise InputError(f"the transition takes a state or its sigma beyond {arrays.LARGEST:g}")
    if eliminated := in_information_form(before, change, reach):
        after = eliminated.after
    else:
        after = Information.of(moved).replace(before.wrss, before.redundancy, before.noise)
    after.reach, after.faded = reach, before.faded
    return after


def in_information_form(before: Information, change: LinearMap, reach: Array) -> Eliminated | None:
    """The change in information form; or None, where the covariance form is the better one."""
    sigmas = row_lengths(before.local.root)
    spreads = np.abs(change.matrix) @ sigmas + row_lengths(change.noise.root)
    huge = (spreads * reach > VAGUE).any() or (sigmas * before.reach > VAGUE).any()
    condition = float((sigmas * row_lengths(before.columns()[:-1])).max(initial=0.0))
    if not huge and (condition * NEARLY_EXACT > 1 or not before.defect):
        return None
    vague = bool(huge) and condition > VAGUE
    if before.defect and len(change.matrix) == before.size:
        change = change._replace(matrix=_without_rounded_zeros(change.matrix))
    eliminated = eliminate(before, change, vague)
    if not (np.abs(eliminated.after.factor) <= arrays.LARGEST).all():
        return None
    _keep_null_space(before, change.matrix, eliminated.after)
    return eliminated


def _without_rounded_zeros(transition: Array) -> Array:
    """Through such an entry an unobservable state would seem observed, with a sigma of 10¹⁶.

    The small entries of a triangular transition, such as `dt² / 2`, are real.
    """
    sizes = np.abs(transition)
    in_row, in_column = sizes.max(axis=1, keepdims=True), sizes.max(axis=0)
    tiny = sizes <= ROUNDED_ZERO * np.minimum(in_row, in_column)
    beside = (sizes - np.diag(sizes.diagonal())).max(axis=0)
    return np.where(tiny & ((sizes.T > 0) | (sizes <= ROUNDED_ZERO * beside)), 0.0, transition)


def _keep_null_space(before: Information, transition: Array, after: Information) -> None:
    """Where the transition maps the undetermined directions onto themselves, leave them exactly as they were.

    Their rounding errors would otherwise grow at each step in a mode that decays, until it seemed observed.
    """
    if after.size != before.size or not after.defect == before.defect > 0:
        return
    free = np.arange(after.size) if after.subspace is None else after.subspace.free
    missing, null = ~after.determined, before.local.diffuse
    moved = transition @ null
    if np.array_equal(null[free[missing]], np.eye(after.defect)):
        terms = np.abs(transition) @ np.abs(null)
        if (np.abs(moved - null @ moved[free[missing]]) <= INVARIANT * terms).all():
            triangle = after.factor[:, :-1]
            triangle[:, missing] = -triangle[:, ~missing] @ null[free[~missing]]
            after.faint = None
