"""The error that lasting reflections share, and that no residual shows.

A wall lengthens a satellite's range for as long as the street goes on, so the filter cannot average that
away. The part of such errors that looks like a change of position goes into the position whole:

    C = σ² (AᵀA)⁻¹

with AᵀA the mean normal matrix of the last half minute's pseudoranges, and σ the size of the lasting errors.
That follows from the part which the residuals do show. Walls leave only the high satellites, so C is largest
in height.

These are consider parameters: they add to the published covariance and change no gain. As states, their
variance would follow a noisy estimate, and the position with it.
"""

import math

from recursive_lsq.compiled import leaf
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.gnss.integrity.dop import invert
from recursive_lsq.gnss.measurements.epoch_data import Conditions
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import (
    MEAN_GEOMETRY,
    MEAN_RANGE_BIAS,
    MEAN_REFLECTION,
    STANDING_SHARE,
    WITHOUT_CN0,
    Level,
    experience,
)


@leaf
def write_shared_covariance(
    levels: Table[Level], conditions: Conditions, tuning: Tuning, shared: Floats
) -> None:
    """`shared` is 4 by 4. Its leading 3 by 3 becomes the covariance in east, north and up."""
    unexplored = math.exp(-experience(levels) / tuning.shared_experience)
    seen = tuning.shared_by_bias * max(levels[MEAN_RANGE_BIAS].value, 0.0) * tuning.nlos_switch
    unseen = tuning.shared_unseen_m * conditions.street_weight
    # At a standstill the same walls stay, and the position moves until their errors have no mean.
    staying = tuning.shared_standing * levels[STANDING_SHARE].value ** 2 * levels[MEAN_REFLECTION].value
    variance = (seen**2 + unseen**2) * (1 + tuning.shared_at_start * unexplored) ** 2
    variance += (staying * tuning.nlos_switch) ** 2
    variance *= (1 + tuning.shared_without_cn0 * levels[WITHOUT_CN0].value) ** 2
    for i in range(4):
        for j in range(4):
            shared[i, j] = levels[MEAN_GEOMETRY + 4 * i + j].value
        shared[i, i] += 1 / tuning.max_shared_dop**2
    invert(shared)
    for i in range(3):
        for j in range(3):
            shared[i, j] *= variance
        shared[i, i] += variance * tuning.shared_wall_dop**2
