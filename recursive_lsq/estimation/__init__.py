"""Least squares and testing. Knows nothing of GNSS, files or networks.

The public API is what `__all__` lists. Each name is imported on first use, which keeps start-up short.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from recursive_lsq.estimation.estimator import Estimator
    from recursive_lsq.estimation.information.equations import decorrelate
    from recursive_lsq.estimation.information.rows import Track
    from recursive_lsq.estimation.integer.conditioning import condition_on_integers
    from recursive_lsq.estimation.integer.equivariant import EquivariantEstimate
    from recursive_lsq.estimation.integer.problem import IntegerFix, IntegerProblem
    from recursive_lsq.estimation.integer.search import IntegerCandidates
    from recursive_lsq.estimation.nonlinear.conditions import adjust_conditions
    from recursive_lsq.estimation.nonlinear.iteration import ConvergenceError
    from recursive_lsq.estimation.results.estimate import (
        Ellipse,
        Ellipsoid,
        Estimate,
        NotEstimableError,
        s_transformation,
    )
    from recursive_lsq.estimation.results.smoother import Elimination
    from recursive_lsq.estimation.results.testing import ModelTest
    from recursive_lsq.estimation.results.update import Update
    from recursive_lsq.estimation.stochastic.components import Components, VarianceComponents
    from recursive_lsq.estimation.stochastic.cusum import Cusum, cusum, cusum_of_squares
    from recursive_lsq.estimation.stochastic.likelihood import NoiseFit, fit_noise
    from recursive_lsq.estimation.window import SlidingWindow

__all__ = [
    "Components",
    "ConvergenceError",
    "Cusum",
    "Elimination",
    "Ellipse",
    "Ellipsoid",
    "EquivariantEstimate",
    "Estimate",
    "Estimator",
    "IntegerCandidates",
    "IntegerFix",
    "IntegerProblem",
    "ModelTest",
    "NoiseFit",
    "NotEstimableError",
    "SlidingWindow",
    "Track",
    "Update",
    "VarianceComponents",
    "adjust_conditions",
    "condition_on_integers",
    "cusum",
    "cusum_of_squares",
    "decorrelate",
    "fit_noise",
    "s_transformation",
]

_MODULES = {
    "NoiseFit": "stochastic.likelihood",
    "fit_noise": "stochastic.likelihood",
    "cusum_of_squares": "stochastic.cusum",
    "IntegerProblem": "integer.problem",
    "IntegerFix": "integer.problem",
    "IntegerCandidates": "integer.search",
    "EquivariantEstimate": "integer.equivariant",
    "condition_on_integers": "integer.conditioning",
    "Components": "stochastic.components",
    "VarianceComponents": "stochastic.components",
    "adjust_conditions": "nonlinear.conditions",
    "decorrelate": "information.equations",
    "Ellipse": "results.estimate",
    "Estimate": "results.estimate",
    "ModelTest": "results.testing",
    "Ellipsoid": "results.estimate",
    "NotEstimableError": "results.estimate",
    "s_transformation": "results.estimate",
    "Estimator": "estimator",
    "ConvergenceError": "nonlinear.iteration",
    "Cusum": "stochastic.cusum",
    "Track": "information.rows",
    "cusum": "stochastic.cusum",
    "Elimination": "results.smoother",
    "Update": "results.update",
    "SlidingWindow": "window",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
