"""Observations whose covariance is a sum of components, `Σ fₖ Qₖ`, with unknown factors `fₖ`."""

from typing import NamedTuple

import numpy as np

from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.information.equations import Equations

FASTEST_FALL = 0.1  # of a factor in one step, which keeps it positive


class Moments(NamedTuple):
    """Sums for each component `C = W fₖ Qₖ Wᵀ`, where `W` whitens, `B = W A U` and `P = U Uᵀ`."""

    squares: Array  # `êᵀ C ê`, of the whitened residuals
    traces: Array  # `tr C`
    shares: Array  # `Bᵀ C B`
    products: Array  # `tr(C C') - 2 tr(Bᵀ C C' B)`, for each pair

    @property
    def redundancies(self) -> Array:
        redundancies: Array = self.traces - np.trace(self.shares, axis1=1, axis2=2)
        return redundancies

    @property
    def helmert(self) -> Array:
        """Helmert's matrix: twice the Fisher information of the factors' logarithms."""
        matrix: Array = self.products + np.einsum("iab,jab->ij", self.shares, self.shares)
        return matrix


class OverlappingGroup(NamedTuple):
    design: Array
    observations: Array
    components: list[int]  # their places among all factors
    parts: Array  # a covariance matrix for each, or a diagonal for each

    def equations(self, factors: Array) -> Equations:
        covariance = np.tensordot(factors[self.components], self.parts, 1)
        return Equations.observed((self.design, self.observations, covariance))

    def add_to(
        self, moments: Moments, factors: Array, equations: Equations, mean: Array, root: Array
    ) -> None:
        own, whitener = self.components, equations.faults
        residuals, spread = (
            equations.columns[-1] - mean @ equations.columns[:-1],
            equations.columns[:-1].T @ root,
        )
        if self.parts.ndim == 2:
            parts = factors[own, None] * self.parts * np.square(whitener)
            squares, traces, weighted = (
                parts @ np.square(residuals),
                parts.sum(axis=1),
                parts[:, :, None] * spread,
            )
        else:
            parts = factors[own, None, None] * (whitener @ self.parts @ whitener.T)
            squares, traces, weighted = (
                parts @ residuals @ residuals,
                np.trace(parts, axis1=1, axis2=2),
                parts @ spread,
            )
        flat, flat_weighted = parts.reshape(len(own), -1), weighted.reshape(len(own), -1)
        moments.squares[own] += squares
        moments.traces[own] += traces
        moments.shares[own] += spread.T @ weighted
        moments.products[np.ix_(own, own)] += flat @ flat.T - 2 * flat_weighted @ flat_weighted.T


def scoring_step(moments: Moments) -> tuple[Array, float]:
    """The relative change of each factor by Fisher's scoring, and the largest of them in its own sigmas."""
    from scipy.optimize import nnls  # here, as scipy is slow to import

    scales = np.sqrt(moments.helmert.diagonal())
    root = np.linalg.cholesky(moments.helmert / np.outer(scales, scales)).T
    lowest = (FASTEST_FALL - 1) * scales
    target = np.linalg.solve(root.T, (moments.squares - moments.redundancies) / scales)
    step = nnls(root, target - root @ lowest)[0] + lowest
    return step / scales, float(np.abs(step).max())
