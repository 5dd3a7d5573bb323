"""Pseudorange (Teunissen and Montenbruck, Springer Handbook of GNSS, chapter 19).

    code - modelled = -eᵀ δr + clock + signal bias + m T + γ I + range error + multipath + noise

with e the unit vector to the satellite, T the wet zenith delay and m its mapping, I the slant delay of L1 in
the ionosphere, and γ = (f₁ / f)². For a combination of signals, the biases and γ are the weighted sums.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term, begin_row
from recursive_lsq.gnss.corrections.correction import BROADCAST
from recursive_lsq.gnss.measurements.epoch_data import EpochData, EpochEquations
from recursive_lsq.gnss.measurements.range_terms import add_range_terms, common_states, satellite_states
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.models.ranges import reduced
from recursive_lsq.gnss.states.layout import CLOCK, find_state
from recursive_lsq.gnss.states.multipath import MULTIPATH, multipath_key
from recursive_lsq.gnss.states.signal_biases import SIGNAL_BIAS


@leaf
def write_rows(data: EpochData, equations: EpochEquations, first: int) -> int:
    rows = equations.rows
    states = equations.states
    corrections = data.conditions[0].source
    indices = common_states(states)
    multipath = 0
    count = first
    for source in range(len(data.combinations)):
        combination = data.combinations[source]
        if combination.kind != CODE:
            continue
        sat = data.satellites[combination.satellite].sat
        sight = data.sights[combination.satellite]
        row = rows[count]
        begin_row(row, source, 0.0, combination.variance)
        row.withheld = data.history[combination.satellite].drifting > 0
        for k in range(combination.count):
            signal = data.signals[combination.signals[k]]
            row.observed += combination.weights[k] * reduced(signal, sight, CODE)
            if signal.slot > 0:
                add_term(row, find_state(states, SIGNAL_BIAS, signal.group, CLOCK), combination.weights[k])
        indices = satellite_states(states, sat, corrections != BROADCAST, indices)
        add_range_terms(row, indices, sight, data.point[0], combination.ionosphere_factor)
        add_term(row, CLOCK, 1.0)
        key = multipath_key(sat, combination, data.signals, corrections)
        multipath = find_state(states, MULTIPATH, key, multipath)
        add_term(row, multipath, 1.0)
        count += 1
    return count
