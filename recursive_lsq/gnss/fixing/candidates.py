"""The ambiguities that may be fixed, and their differences between satellites, which are whole cycles."""

import numpy as np

from recursive_lsq.compiled import writer
from recursive_lsq.compiled.records import Floats, Table, zeroed
from recursive_lsq.gnss.core.signals import BEIDOU, GLONASS, SYSTEM_STRIDE
from recursive_lsq.gnss.measurements.epoch_data import EpochData
from recursive_lsq.gnss.states.ambiguities import AMBIGUITY, ambiguity_key
from recursive_lsq.gnss.states.layout import Estimates, find_state
from recursive_lsq.gnss.stochastic.fits import Fit
from recursive_lsq.gnss.stochastic.tuning import Tuning
from recursive_lsq.gnss.stochastic.variance_components import CARRIER

_GEOSTATIONARY_MPS = 300.0  # a satellite that moves more slowly over the ground
_FAMILY_STRIDE = 2048


class Ambiguity:
    state: int
    family: int  # those of one family differ by whole cycles
    held: bool  # these two as in its State
    held_m: float
    wavelength_m: float
    multipath_variance: float  # by which it may differ from a whole number of cycles, m²
    has_channels: bool  # whether the family's wavelengths differ, as GLONASS's do


def list_ambiguities(data: EpochData, fits: Table[Fit], estimates: Estimates) -> Table[Ambiguity]:
    """Those that may be fixed at this epoch."""
    ambiguities = zeroed(Ambiguity, len(fits))
    return ambiguities[: _list(data, fits, estimates, ambiguities)]


@writer
def _list(data: EpochData, fits: Table[Fit], estimates: Estimates, ambiguities: Table[Ambiguity]) -> int:
    count = state = 0
    for k in range(len(fits)):
        combination = data.combinations[k]
        if combination.kind != CARRIER or not fits[k].kept:
            continue
        satellite = data.satellites[combination.satellite]
        signal = data.signals[combination.signals[0]]
        correction = data.corrections[combination.signals[0]]
        if signal.half_cycle or not correction.integer:
            continue
        state = find_state(
            estimates.states, AMBIGUITY, ambiguity_key(satellite.sat, signal, correction), state
        )
        system = satellite.sat // SYSTEM_STRIDE
        speed_square = satellite.state[3] ** 2 + satellite.state[4] ** 2 + satellite.state[5] ** 2
        # Some receivers put half a cycle between BeiDou's geostationary satellites and its others.
        apart = system == BEIDOU and speed_square < _GEOSTATIONARY_MPS**2
        ambiguity = ambiguities[count]
        ambiguity.state = state
        ambiguity.family = signal.group * _FAMILY_STRIDE + 2 * correction.reference + (1 if apart else 0)
        ambiguity.held = estimates.states[state].held
        ambiguity.held_m = estimates.states[state].held_m
        ambiguity.wavelength_m = signal.wavelength_m
        ambiguity.multipath_variance = estimates.states[state].settled_variance
        ambiguity.has_channels = system == GLONASS
        count += 1
    return count


def between_satellites(ambiguities: Table[Ambiguity]) -> Floats:
    """The matrix that takes the best of its family off each other ambiguity."""
    order = np.lexsort((ambiguities["multipath_variance"], ambiguities["family"]))
    families = ambiguities["family"][order]
    pivots = order[np.searchsorted(families, families)]
    others = order != pivots
    matrix = np.zeros((np.count_nonzero(others), len(order)))
    rows = np.arange(len(matrix))
    matrix[rows, order[others]] = 1.0
    matrix[rows, pivots[others]] = -1.0
    return matrix


def whole_cycle_covariance(estimates: Estimates, ambiguities: Table[Ambiguity], tuning: Tuning) -> Floats:
    """Of the ambiguities as estimates of whole cycles, in m².

    A delay between code and phase is the same in metres on all of GLONASS's channels, and so not in cycles.
    Leaving it free lets only those integers be fixed in which it cancels, whatever the makes of the
    receivers.
    """
    states, families = ambiguities["state"], ambiguities["family"]
    alike = (families[:, None] == families) & ambiguities["has_channels"]
    covariance = estimates.covariance[states][:, states] + np.diag(ambiguities["multipath_variance"])
    return np.asarray(covariance + tuning.glonass_offset_sigma_m**2 * alike)
