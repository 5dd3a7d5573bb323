"""Going back: the fixed-interval smoother, and the recovery of eliminated states."""

from typing import NamedTuple

import numpy as np

from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.gaussian import Gaussian, LinearMap
from recursive_lsq.estimation.information.time_update import in_information_form
from recursive_lsq.estimation.results.estimate import Estimate, compact
from recursive_lsq.estimation.stack import Stack

_ROUNDED = 1e-14  # relative difference between two ways of computing one prediction


class StateChange(NamedTuple):
    """A change of the states, what was known just before it, and the origin and reach just after it."""

    before: Information
    change: LinearMap
    origin: Array
    reach: Array

    def back(self, later: Gaussian) -> Gaussian:
        """The states before the change, given all that `later` says of those after it.

        Both are relative to their origins. Going back through a contraction magnifies small corrections, and
        would magnify the rounding of whole states with them.
        """
        if eliminated := in_information_form(self.before, self.change, self.reach):
            return compact(eliminated.reverse().apply(later.shifted(self._surprise(eliminated.after.origin))))
        (matrix, noise), local = self.change, self.before.local
        surprise = self._surprise(matrix @ (local.mean + self.before.origin) + noise.mean)
        reverse = LinearMap(matrix, noise.shifted(-noise.mean)).reverse(local.shifted(-local.mean))
        return compact(reverse.apply(later.shifted(surprise))).shifted(local.mean)

    def _surprise(self, prediction: Array) -> Array:
        """How far the origin lies from another computation of the prediction, where that is not rounding."""
        mean = self.before.local.mean + self.before.origin
        terms = np.abs(self.change.matrix) @ np.abs(mean) + np.abs(self.change.noise.mean)
        surprise: Array = self.origin - prediction
        surprise[np.abs(surprise) <= _ROUNDED * terms] = 0.0
        return surprise


class Observed(NamedTuple):
    """A measurement update: a moment for which the smoother gives an estimate."""

    names: tuple[str, ...]


SmootherHistory = Stack[StateChange | Observed]


def smooth(history: SmootherHistory, final: Information) -> list[Estimate]:
    """Rauch, Tung and Striebel's backward pass in square-root form, for singular models too."""
    estimates, local, origin = [], final.local, final.origin
    for entry in history:
        if isinstance(entry, StateChange):
            local, origin = entry.back(local), entry.before.origin
        else:
            estimates.append(Estimate(entry.names, local.shifted(origin), final.wrss, final.redundancy))
    return estimates[::-1]


class Elimination:
    """What `Estimator.remove_states` keeps in order to recover the removed states."""

    def __init__(self, names: tuple[str, ...], kept: tuple[str, ...], step: StateChange) -> None:
        self._names, self._kept, self._step = names, kept, step

    def recover(self, estimate: Estimate) -> Estimate:
        """All the states that there were before the removal, given a later estimate of those that stayed."""
        step = self._step
        kept = estimate.select(self._kept)._gaussian.shifted(-step.origin)
        gaussian = step.back(kept).shifted(step.before.origin)
        return Estimate(self._names, gaussian, estimate.wrss, estimate.redundancy)
