"""Time-differenced carrier phase, in which the ambiguity cancels (van Graas and Soloviev, 2004).

    reduced phase now - that at the previous solution = -eᵀ displacement - γ Δs V + phase clock + noise

with e the unit vector to the satellite, V the ionosphere's vertical delay and Δs the change of its slant
factor. On one band, that term is all that tells the delay from the height. Other changes of the ionosphere,
and those of the satellite's clock, count as noise.

It is used without corrections, where phase itself would need a state for each signal.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import NO_STATE, add_term, begin_row, remove_median
from recursive_lsq.gnss.measurements.doppler import turning_variance
from recursive_lsq.gnss.measurements.epoch_data import EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import PHASE
from recursive_lsq.gnss.states.clock import PHASE_CLOCK
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE
from recursive_lsq.gnss.states.layout import DISPLACEMENT, POSITION, find_state


@leaf
def write_rows(data: EpochData, equations: EpochEquations, first: int) -> int:
    rows = equations.rows
    vertical = find_state(equations.states, IONOSPHERE, 0, 0)
    former = find_state(data.old_states, IONOSPHERE, 0, vertical)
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
        steepening = combination.ionosphere_factor * sight.ionosphere_slant_rate * data.conditions[0].dt
        add_term(row, vertical, -steepening)
        if former != NO_STATE:  # the value allows for that estimate already
            row.observed -= steepening * data.old_x[former]
        for k in range(3):
            add_term(row, DISPLACEMENT + k, gradient[k])
            row.observed += gradient[k] * (data.point[0].position[k] - data.old_x[POSITION + k])
        count += 1
    remove_median(rows[first:count], equations.x, equations.scratch)
    return count if count > first + 1 else first
