"""Where its vertical speed is poorly observed, the receiver is taken to keep to those that it has shown.

    0 = uᵀ v + noise

with u the unit vector up. A climb lasts, so the variance is that which white noise would need to average out
as slowly. With the learned clock, this lets three satellites give a position.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term, begin_row
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, EpochData, EpochEquations
from recursive_lsq.gnss.states.layout import VELOCITY
from recursive_lsq.gnss.states.motion import distance_travelled, vertical_speed
from recursive_lsq.gnss.stochastic.variance_components import CLIMB_SQUARE


@leaf
def write_rows(data: EpochData, equations: EpochEquations, first: int) -> int:
    rows = equations.rows
    tuning = data.tuning[0]
    dt = data.conditions[0].dt
    climb = data.levels[CLIMB_SQUARE]
    if data.conditions[0].dynamics[1] == 0 or dt == 0 or climb.redundancy == 0:
        return first
    if (
        vertical_speed(data.old_x, data.old_covariance, data.point[0].to_enu[2])[1]
        < tuning.level_known_mps**2
    ):
        return first
    slope_mps = tuning.level_slope * distance_travelled(data.old_x, 1.0)
    variance = tuning.level_speed_mps**2 + slope_mps**2 + climb.value
    begin_row(rows[first], NO_SOURCE, 0.0, variance * (1 + 2 * tuning.level_correlation_s / dt))
    for k in range(3):
        add_term(rows[first], VELOCITY + k, data.point[0].to_enu[2, k])
    return first + 1
