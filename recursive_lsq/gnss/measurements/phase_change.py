"""Time-differenced carrier phase, in which the ambiguity cancels (van Graas and Soloviev, 2004).

    reduced phase now - reduced phase at the previous solution = -eᵀ displacement + phase clock + noise

with e the unit vector to the satellite. It is used without corrections, where phase itself would need a state
for each signal. The changes of the ionosphere and of the satellite's clock count as noise.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term, begin_row, remove_median
from recursive_lsq.gnss.measurements.doppler import turning_variance
from recursive_lsq.gnss.measurements.epoch_data import EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import PHASE
from recursive_lsq.gnss.states.clock import PHASE_CLOCK
from recursive_lsq.gnss.states.layout import DISPLACEMENT, POSITION


@leaf
def write_rows(data: EpochData, equations: EpochEquations, first: int) -> int:
    rows = equations.rows
    count = first
    for source in range(len(data.combinations)):
        combination = data.combinations[source]
        if combination.kind != PHASE or combination.variance == 0:
            continue
        sight = data.sights[combination.satellite]
        gradient = sight.gradient
        turning = turning_variance(sight.rate_gradient, data.old_covariance, data.tuning[0])
        row = rows[count]
        begin_row(row, source, combination.value, combination.variance + turning * data.conditions[0].dt ** 2)
        row.withheld = data.history[combination.satellite].drifting > 0
        add_term(row, PHASE_CLOCK, 1.0)
        for k in range(3):
            add_term(row, DISPLACEMENT + k, gradient[k])
            row.observed += gradient[k] * (data.point[0].position[k] - data.old_x[POSITION + k])
        count += 1
    remove_median(rows[first:count], equations.x, equations.scratch)
    return count if count > first + 1 else first
