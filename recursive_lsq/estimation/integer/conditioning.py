"""The fixed solution: an estimate of all states, given the integers of some."""

import numpy as np
from numpy.typing import ArrayLike

from recursive_lsq.errors import InputError
from recursive_lsq.estimation import arrays
from recursive_lsq.estimation.arrays import Array, Selection
from recursive_lsq.estimation.information.core import Information
from recursive_lsq.estimation.information.gaussian import Gaussian, LinearMap
from recursive_lsq.estimation.integer.equivariant import EquivariantEstimate
from recursive_lsq.estimation.integer.problem import IntegerFix
from recursive_lsq.estimation.results.estimate import Estimate, compact


def condition_on_integers(
    estimate: Estimate, states: Selection, integers: IntegerFix | EquivariantEstimate | ArrayLike
) -> Estimate:
    """The estimate once its `states`, `a`, take the values `ǎ`: `x̌ = x̂ - Q_xa Q_aa⁻¹ (â - ǎ)`.

    `integers` is an accepted fix, a list of whole numbers or a complete equivariant estimate. The first two
    count as exact: the covariance leaves out the chance that they are wrong, and `wrss` and `redundancy` grow
    as they do with a constraint. The third passes its own covariance on to all states.
    """
    chosen = arrays.select(states, estimate.names)
    arrays.names_of([estimate.names[index] for index in chosen])  # refuses a state that is given twice
    selection = np.eye(len(estimate.names))[chosen]
    if isinstance(integers, EquivariantEstimate):
        _check_size(len(integers.state), len(selection))
        if not integers.complete:
            raise InputError("the equivariant estimate is incomplete: raise max_nodes, or use partial fixing")
        return _weighted(estimate, selection, integers)
    if isinstance(integers, IntegerFix):
        _check_size(integers.functions.shape[1], len(selection))
        if not integers.accepted:
            raise InputError("the fix was not accepted: check `accepted`, and keep the float estimate")
        return _constrained(estimate, integers.functions @ selection, integers.integers.astype(np.float64))
    values = arrays.bounded(arrays.vector(integers, "integers", len(selection), repeat=False), "integers")
    arrays.require(values == np.rint(values), values, "integers", "a whole number")
    return _constrained(estimate, selection, values)


def _check_size(solved: int, chosen: int) -> None:
    if solved != chosen:
        raise InputError(f"states has {chosen} entries, but the integer problem had {solved}")


def _constrained(estimate: Estimate, functions: Array, values: Array) -> Estimate:
    fixed, squares, dof = Information.of(estimate._gaussian).constrain(functions, values)
    return Estimate(estimate.names, fixed, estimate.wrss + squares, estimate.redundancy + dof)


def _weighted(estimate: Estimate, selection: Array, integers: EquivariantEstimate) -> Estimate:
    variances, axes = np.linalg.eigh(integers.covariance)
    root = axes * np.sqrt(np.maximum(variances, 0.0))
    given_integers = LinearMap.of(selection).reverse(estimate._gaussian)
    weighted = given_integers.apply(Gaussian(integers.state, root, root[:, :0]))
    return Estimate(estimate.names, compact(weighted), estimate.wrss, estimate.redundancy)
