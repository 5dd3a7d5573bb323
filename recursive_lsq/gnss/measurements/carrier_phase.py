"""Carrier phase in metres, one row a signal (Teunissen and Montenbruck, Springer Handbook of GNSS, chapter
19).

    phase - modelled = -eᵀ δr + phase clock + phase bias + m T - γ I + range error + ambiguity + noise

The letters are those of `pseudorange`. With a base, the modelled value holds the base's own residual. So this
is a single difference between receivers, and the rows stay uncorrelated.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term, begin_row, remove_median
from recursive_lsq.gnss.measurements.epoch_data import EpochData, EpochEquations
from recursive_lsq.gnss.measurements.range_terms import add_range_terms, common_states, satellite_states
from recursive_lsq.gnss.states.ambiguities import AMBIGUITY, ambiguity_key
from recursive_lsq.gnss.states.clock import PHASE_CLOCK
from recursive_lsq.gnss.states.layout import find_state
from recursive_lsq.gnss.states.signal_biases import PHASE_BIAS
from recursive_lsq.gnss.stochastic.variance_components import CARRIER


@leaf
def write_rows(data: EpochData, equations: EpochEquations, first: int) -> int:
    rows = equations.rows
    states = equations.states
    indices = common_states(states)
    ambiguity = 0
    count = first
    for source in range(len(data.combinations)):
        combination = data.combinations[source]
        if combination.kind != CARRIER:
            continue
        sat = data.satellites[combination.satellite].sat
        signal = data.signals[combination.signals[0]]
        row = rows[count]
        begin_row(row, source, combination.value, combination.variance)
        row.withheld = data.history[combination.satellite].drifting > 0
        indices = satellite_states(states, sat, True, indices)
        add_range_terms(
            row, indices, data.sights[combination.satellite], data.point[0], -signal.ionosphere_factor
        )
        add_term(row, PHASE_CLOCK, 1.0)
        add_term(row, find_state(states, PHASE_BIAS, signal.group, PHASE_CLOCK), 1.0)
        key = ambiguity_key(sat, signal, data.corrections[combination.signals[0]])
        ambiguity = find_state(states, AMBIGUITY, key, ambiguity)
        add_term(row, ambiguity, 1.0)
        count += 1
    remove_median(rows[first:count], equations.x, equations.scratch)
    return count if count > first + 1 else first
