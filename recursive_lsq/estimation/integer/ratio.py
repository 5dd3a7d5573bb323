"""Thresholds for the ratio test with a fixed failure rate.

The test accepts the best candidate if the second's squared distance is at least the threshold times its own.
A failure is a wrong candidate that is accepted. The threshold is the lowest that keeps the chance of a
failure at the given rate, provided that the floats are unbiased, normal and have the stated covariance.
"""

import itertools
import math

import numpy as np

from recursive_lsq.compiled import kernel
from recursive_lsq.estimation.arrays import Array
from recursive_lsq.estimation.integer.bootstrapping import success_rate
from recursive_lsq.estimation.integer.reduction import Decorrelation
from recursive_lsq.estimation.integer.search import enumerate_nearest

# The range over which `benchmarks/integer.py fit` has fitted the coefficients.
MIN_FAILURE_RATE = 1e-6
MAX_BOOTSTRAPPED_FAILURE_RATE = 0.5
MAX_REDUCTION = 5000.0  # the bootstrapped failure rate over the one that is asked for
MAX_SIZE = 256  # thresholds fall with the size, so larger problems can use this size's

_BATCH = 4096  # samples drawn at a time, which bounds the memory
_POWERS = tuple(powers for powers in itertools.product(range(5), repeat=3) if sum(powers) <= 4)
_COEFFICIENTS = (
    1.3066, 0.5765, -0.4586, -0.5906, 0.5098, 0.8409, -1.8388, 4.055, -0.8859, 2.2977, -7.8703, -1.7692,
    -9.6881, 8.7669, 5.5124, -7.653, -1.2349, -0.137, -0.3179, 18.1807, 14.8079, -1.5115, -4.4097, -8.8225,
    -6.7717, -2.0149, -4.3948, 1.4568, -11.7527, -3.996, 13.9933, 7.8836, 3.2749, -3.5242, -2.7969,
)  # fmt: skip


def approximate_threshold(size: int, bootstrapped_failure_rate: float, failure_rate: float = 1e-3) -> float:
    """A threshold that errs on the high side, from a formula fitted to the least favourable covariances.

    It is 1 where the model alone keeps the failure rate, and infinite where the model is too weak for the
    fitted range. The formula is `ln threshold = x exp(p) / size`, where `x` is the logarithm of the
    bootstrapped failure rate over the wanted one, and `p` is a polynomial.
    """
    if bootstrapped_failure_rate <= failure_rate:
        return 1.0
    weakest = min(MAX_BOOTSTRAPPED_FAILURE_RATE, MAX_REDUCTION * failure_rate)
    if failure_rate < MIN_FAILURE_RATE or not bootstrapped_failure_rate <= weakest:
        return math.inf
    size = min(size, MAX_SIZE)
    terms = polynomial_terms(size, bootstrapped_failure_rate, failure_rate)
    polynomial = sum(coefficient * term for coefficient, term in zip(_COEFFICIENTS, terms, strict=True))
    return math.exp(math.log(bootstrapped_failure_rate / failure_rate) * math.exp(polynomial) / size)


def polynomial_terms(size: int, bootstrapped_failure_rate: float, failure_rate: float) -> list[float]:
    """The terms of `p`, in three variables that each lie between 0 and 1 over the fitted range."""
    smallness = 1 / math.sqrt(size)
    weakness = 1 / math.sqrt(math.log(2 / bootstrapped_failure_rate))
    reduction = math.log(bootstrapped_failure_rate / failure_rate) / math.log(MAX_REDUCTION)
    return [smallness**i * weakness**j * reduction**k for i, j, k in _POWERS]


def simulated_threshold(
    problem: Decorrelation, size: int, failure_rate: float, samples: int, seed: int, max_nodes: int
) -> float:
    """The threshold for the first `size` entries, from float solutions drawn with their covariance."""
    if 1 - success_rate(problem, size) <= failure_rate:
        return 1.0
    ratios = ratios_of_wrong_solutions(problem, size, samples, seed, max_nodes)
    # The chance of exceeding the k-th largest of n samples is k / (n + 1) on average.
    rank = max(int(failure_rate * samples), 1)
    return 1.0 if len(ratios) < rank else sorted(ratios)[-rank]


def ratios_of_wrong_solutions(
    problem: Decorrelation, size: int, samples: int, seed: int, max_nodes: int
) -> list[float]:
    """The ratios of the simulated solutions whose best candidate is wrong. The true integers are zero.

    Running out of nodes can only raise the threshold: where the best candidate is not known for certain, it
    counts as wrong with an infinite ratio.
    """
    random = np.random.default_rng(seed)
    factor, variances = problem.factor[:size, :size].copy(), problem.variances[:size]
    root = factor * np.sqrt(variances)
    ratios = []
    for start in range(0, samples, _BATCH):
        noise = random.standard_normal((min(_BATCH, samples - start), size))
        ratios += _wrong_ratios(noise @ root.T, factor, variances, max_nodes).tolist()
    return ratios


@kernel
def _wrong_ratios(floats: Array, factor: Array, variances: Array, max_nodes: int) -> Array:
    samples, size = floats.shape
    best, distance = np.empty((1, size)), np.empty(1)
    pair, distances = np.empty((2, size)), np.empty(2)
    ratios = np.empty(samples)
    wrong = 0
    for sample in range(samples):
        row = floats[sample]
        _, complete = enumerate_nearest(row, factor, variances, math.inf, max_nodes, best, distance)
        if not complete:
            ratios[wrong] = math.inf
            wrong += 1
        elif best.any():
            enumerate_nearest(row, factor, variances, math.inf, max_nodes, pair, distances)
            ratios[wrong] = max(distances[0], distances[1]) / distance[0]
            wrong += 1
    return ratios[:wrong]
