"""Assumptions that narrow the search for the integers, where the floats alone do not single them out.

Each gives the ambiguities and their covariance as they would be if it held.
"""

from collections.abc import Callable

import numpy as np

from recursive_lsq.compiled.records import Floats, Table
from recursive_lsq.gnss.fixing.candidates import Ambiguity, between_satellites
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE, SLANT_IONOSPHERE
from recursive_lsq.gnss.states.layout import Estimates
from recursive_lsq.gnss.stochastic.tuning import Tuning

Guide = Callable[[Floats, Floats, Table[Ambiguity], Estimates, Tuning], tuple[Floats, Floats]]

_KNOWN_SIGMA_M = 0.001


def with_held(
    floats: Floats, covariance: Floats, ambiguities: Table[Ambiguity], *_: object
) -> tuple[Floats, Floats]:
    """The held differences are known."""
    held = ambiguities["held"]
    among_held = between_satellites(ambiguities[held])
    design = np.zeros((len(among_held), len(floats)))
    design[:, held] = among_held
    cross = design @ covariance
    gain = np.linalg.solve(cross @ design.T + _KNOWN_SIGMA_M**2 * np.eye(len(design)), cross).T
    conditioned = covariance - gain @ cross
    return floats + gain @ (design @ (ambiguities["held_m"] - floats)), (conditioned + conditioned.T) / 2


def with_quiet_ionosphere(
    floats: Floats, covariance: Floats, ambiguities: Table[Ambiguity], estimates: Estimates, tuning: Tuning
) -> tuple[Floats, Floats]:
    """The ionosphere between the two ends is as even as it mostly is."""
    blocks = estimates.states["block"]
    states = np.flatnonzero((blocks == IONOSPHERE) | (blocks == SLANT_IONOSPHERE))
    rows = estimates.covariance[states]
    cross = rows[:, ambiguities["state"]]
    quiet = tuning.quiet_ionosphere_share**2 * estimates.states["settled_variance"][states]
    gain = np.linalg.solve(rows[:, states] + np.diag(quiet + _KNOWN_SIGMA_M**2), cross).T
    conditioned = covariance - gain @ cross
    return floats - gain @ estimates.x[states], (conditioned + conditioned.T) / 2
