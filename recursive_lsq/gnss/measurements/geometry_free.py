"""Differences between a satellite's pseudoranges, which the combination of its bands leaves out.

    code k - code 1 = (γₖ - γ₁) I + signal bias k - signal bias 1 + noise

The letters are those of `pseudorange`. Their lasting errors have no states. So they are taken only now and
then, and after the first time with the variance that white noise would need to average out as slowly.
"""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.rows import add_term, begin_row
from recursive_lsq.gnss.measurements.epoch_data import NO_SOURCE, Combination, EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import CODE
from recursive_lsq.gnss.models.ranges import reduced
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE
from recursive_lsq.gnss.states.layout import CLOCK, find_state
from recursive_lsq.gnss.states.signal_biases import SIGNAL_BIAS


@leaf
def has_two_ranges(combination: Combination) -> bool:
    """Whether it holds the pseudorange of the satellite's best signal, and another."""
    return bool(
        combination.kind == CODE and combination.weights[0] != 0 and abs(combination.weights[0] - 1) > 1e-9
    )


@leaf
def write_rows(data: EpochData, equations: EpochEquations, first: int) -> int:
    rows = equations.rows
    tuning = data.tuning[0]
    dt = data.conditions[0].dt
    interval_s = max(tuning.comparison_interval_s, tuning.comparison_epochs * dt)
    due = False
    for combination in data.combinations:
        waited_s = data.history[combination.satellite].uncompared_s + dt
        due = due or (has_two_ranges(combination) and waited_s >= interval_s)
    if not due:  # when one satellite is, all are taken: one update costs less than many
        return first

    states = equations.states
    ionosphere = find_state(states, IONOSPHERE, 0, 0)
    count = first
    for combination in data.combinations:
        waited_s = data.history[combination.satellite].uncompared_s + dt
        if not has_two_ranges(combination) or waited_s < tuning.comparison_interval_s / 2:
            continue
        sight = data.sights[combination.satellite]
        best = data.signals[combination.signals[0]]
        repeats = 1 + 2 * tuning.range_error_s / waited_s
        for k in range(1, combination.count):
            if combination.weights[k] == 0:
                continue
            signal = data.signals[combination.signals[k]]
            spread = signal.ionosphere_factor - best.ionosphere_factor
            lasting = signal.code_bias_sigma_m**2 + best.code_bias_sigma_m**2
            lasting += spread**2 * combination.structure_variance
            noise = combination.noise[k] + combination.noise[0]
            row = rows[count]
            difference = reduced(signal, sight, CODE) - reduced(best, sight, CODE)
            begin_row(row, NO_SOURCE, difference, noise + lasting * repeats)
            add_term(row, find_state(states, SIGNAL_BIAS, signal.group, CLOCK), 1.0)
            add_term(row, find_state(states, SIGNAL_BIAS, best.group, CLOCK), -1.0)
            for j in range(3):
                add_term(row, ionosphere + j, spread * sight.ionosphere_slant[j])
            count += 1
    return count
