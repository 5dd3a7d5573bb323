"""The gain matrix of an epoch's update."""

from typing import NamedTuple

import numpy as np

from recursive_lsq.compiled.records import Floats
from recursive_lsq.gnss.filter.receiver import EpochResult
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE
from recursive_lsq.gnss.measurements.signals import PHASE
from recursive_lsq.streams.gnss.solutions import observation_name


class Gain(NamedTuple):
    matrix: Floats  # a row for each published state, and a column for each observation, in m or m/s
    observations: list[str]


def gain_of(result: EpochResult) -> Gain | None:
    """`K = P Aᵀ R⁻¹`, with `P` the covariance after the update. It is that of the float solution.

    Signals that were combined share their row's column by their weights. An excluded one has zeros.
    """
    if result.filtered is None or result.position is None:
        return None
    data, updated = result.filtered.data, result.filtered.updated
    published = updated.estimates.covariance[result.position.indices]
    columns, names = [], []
    for row, test in zip(updated.rows, updated.tests, strict=True):
        if row.source == NO_SOURCE:
            continue
        column = published[:, row.states[: row.terms]] @ row.partials[: row.terms]
        column *= test.kept / (row.variance + test.added_variance)
        combination = data.combinations[row.source]
        sat = int(data.satellites[combination.satellite].sat)
        for k in range(combination.count):
            columns.append(combination.weights[k] * column)
            signal = int(data.signals[combination.signals[k]].id)
            names.append(observation_name(sat, signal, min(int(combination.kind), PHASE)))
    return Gain(np.reshape(columns, (len(names), len(published))).T, names)
