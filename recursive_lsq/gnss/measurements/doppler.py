"""Doppler, as a range rate: `rate = -λ doppler`.

    rate - modelled rate = -eᵀ δv + gᵀ δr - γ ṡ V + drift + noise

with e the unit vector to the satellite, V the ionosphere's vertical delay and s its slant factor, and g the
rate's gradient by the position (Kaplan and Hegarty, Understanding GPS/GNSS, the section on velocity). That is
so small that a bias of 1 cm/s looks like 70 m. So where pseudoranges give the position, δr is the
displacement alone. Low orbits pass thirty times faster, and always count for the position.
"""

from recursive_lsq.compiled import leaf, writer
from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.estimation.covariance.rows import NO_STATE, add_term, begin_row
from recursive_lsq.gnss.corrections.correction import BASE
from recursive_lsq.gnss.measurements.epoch_data import EpochData, EpochEquations
from recursive_lsq.gnss.measurements.signals import CODE, DOPPLER, Satellite, Signal
from recursive_lsq.gnss.models.ranges import LineOfSight, reduced
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE
from recursive_lsq.gnss.states.layout import DISPLACEMENT, DRIFT, POSITION, VELOCITY, find_state
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import has_ranged

# The linearisation leaves out (turn rate * position error)² over the satellite's speed, and that error lasts.
_CURVATURE_SPM = 3 / 7000
_LOW_ORBIT_RADPS = 5e-4  # a line of sight that turns faster is not to a navigation satellite
_MIN_SPREAD_MPS = 100.0  # range rates differ by several hundred; no land or air vehicle explains this much
_REVERSED_SHARE = 0.2  # of that spread, which may be left once the sign is reversed


@leaf
def turning_variance(rate_gradient: Floats, covariance: Floats, tuning: Tuning) -> float:
    """What the position's error does to a range rate as the line of sight turns, where no term has it.

    It is small, but it lasts, and a weak geometry feeds it back into the position many times over.
    """
    variance = 0.0
    for i in range(3):
        for j in range(3):
            variance += rate_gradient[i] * covariance[POSITION + i, POSITION + j] * rate_gradient[j]
    return tuning.turning_epochs * variance


@leaf
def write_rows(data: EpochData, equations: EpochEquations, first: int) -> int:
    rows = equations.rows
    point = data.point[0]
    ranged = has_ranged(data.levels)
    for combination in data.combinations:
        ranged = ranged or combination.kind == CODE
    position_variance = data.old_covariance[0, 0] + data.old_covariance[1, 1] + data.old_covariance[2, 2]
    # With a base, the states hold only a difference of the delay, and Doppler is not differenced.
    vertical = (
        NO_STATE if data.conditions[0].source == BASE else find_state(equations.states, IONOSPHERE, 0, 0)
    )
    count = first
    for source in range(len(data.combinations)):
        combination = data.combinations[source]
        if combination.kind != DOPPLER:
            continue
        sight = data.sights[combination.satellite]
        gradient = sight.rate_gradient
        turn = gradient[0] ** 2 + gradient[1] ** 2 + gradient[2] ** 2
        relative = ranged and turn < _LOW_ORBIT_RADPS**2
        row = rows[count]
        curvature = _CURVATURE_SPM * turn * position_variance
        begin_row(row, source, combination.value, combination.variance + curvature**2)
        if relative and data.conditions[0].dt > 0:
            row.variance += turning_variance(gradient, data.old_covariance, data.tuning[0])
        row.withheld = data.history[combination.satellite].drifting > 0
        add_term(row, DRIFT, 1.0)
        add_term(row, vertical, -combination.ionosphere_factor * sight.ionosphere_slant_rate)
        for k in range(3):
            origin = data.old_x[POSITION + k] if relative else 0.0
            add_term(row, (DISPLACEMENT if relative else POSITION) + k, gradient[k])
            add_term(row, VELOCITY + k, -sight.direction[k])
            row.observed += (
                gradient[k] * (point.position[k] - origin) - sight.direction[k] * point.velocity[k]
            )
        count += 1
    return count


@writer
def has_wrong_sign(satellites: Table[Satellite], signals: Table[Signal], sights: Table[LineOfSight]) -> bool:
    """Whether the Dopplers contradict the ranges' change, and agree with it once reversed.

    Only differences between satellites count, since the receiver's drift is common to all.
    """
    count = votes = 0
    last_plain = last_reversed = 0.0
    for i in range(len(satellites)):
        signal = signals[satellites[i].signals[0]]
        if not (sights[i].used and signal.has[DOPPLER]):
            continue
        plain = reduced(signal, sights[i], DOPPLER)
        reverse = plain - 2 * signal.measured[DOPPLER]
        spread = abs(plain - last_plain)
        if count > 0 and spread > _MIN_SPREAD_MPS and abs(reverse - last_reversed) < _REVERSED_SHARE * spread:
            votes += 1
        count += 1
        last_plain = plain
        last_reversed = reverse
    return count >= 4 and 2 * votes >= count
