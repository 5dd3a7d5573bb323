"""Going over to new coefficients of the broadcast ionosphere while the filter runs.

A live stream gets its first ones minutes after its start. The modelled delays then step by metres, and the
true ones do not. The states are delays beyond the model, so a step δ moves their prior's mean, and

    x' = x + P Σ⁻¹ δ - δ

with Σ their prior covariance. What the observations have determined stays, and the rest follows the model.
"""

import numpy as np

from recursive_lsq.compiled.records import Table, copied
from recursive_lsq.gnss.filter.state import FilterState
from recursive_lsq.gnss.measurements.signals import Satellite
from recursive_lsq.gnss.models.ranges import LineOfSight
from recursive_lsq.gnss.states.ionosphere import IONOSPHERE, SLANT_IONOSPHERE

_SHAPE_SIGMA_M = 0.1  # of the part of a step that a vertical delay and its gradients cannot follow


def under_new_model(
    old: FilterState, satellites: Table[Satellite], before: Table[LineOfSight], after: Table[LineOfSight]
) -> FilterState:
    """`before` and `after` model those satellites with the old coefficients and with the new."""
    states, x, covariance = old.estimates
    common, used = np.flatnonzero(states["block"] == IONOSPHERE), after["used"]
    if not (len(common) and used.any()):
        return old
    priors = np.maximum(states["settled_variance"], np.diag(covariance)[: len(x)])
    steps, design = (after["ionosphere_m"] - before["ionosphere_m"])[used], after["ionosphere_slant"][used]
    normal = design.T @ design + np.diag(_SHAPE_SIGMA_M**2 / priors[common])
    shifts = np.zeros(len(x))
    shifts[common] = np.linalg.solve(normal, design.T @ steps)
    for sat, rest in zip(satellites["sat"][used], steps - design @ shifts[common], strict=True):
        shifts[(states["block"] == SLANT_IONOSPHERE) & (states["key"] == sat)] = rest
    moved = np.flatnonzero(shifts)
    x = x + covariance[: len(x), moved] @ (shifts[moved] / priors[moved]) - shifts

    history = copied(old.history)  # its phases were reduced with the old model
    history["phase_signals"][:] = history["geometry_free_signals"][:] = 0
    return old._replace(estimates=old.estimates._replace(x=x), history=history)
