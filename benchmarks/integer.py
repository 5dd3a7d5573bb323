"""Integer estimation: its speed, and the fit and the check of the approximate ratio threshold.

Run it from the project's root as `python -m benchmarks.integer speed`, `... fit` or `... verify`.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import itertools
import math
import textwrap
import timeit
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq, linprog
from scipy.special import ndtri

from recursive_lsq.estimation.integer import ratio
from recursive_lsq.estimation.integer.bootstrapping import success_rate
from recursive_lsq.estimation.integer.reduction import Decorrelation, decorrelate_floats
from recursive_lsq.estimation.integer.search import EPOCH_NODES, search
from tests.estimation.integer.models import double_differences, draw

SIZES = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64, 128, ratio.MAX_SIZE)
WEAK_COUNTS = (1, 2, 3, 4, 6, 8, 16, 32)
BOOTSTRAPPED_RATES = (1.2e-6, 1e-5, 1e-4, 1e-3, 4e-3, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
REDUCTIONS = (1.1, 1.5, 2.5, 5, 10, 25, 60, 150, 400, 1500, ratio.MAX_REDUCTION)
FIT_SAMPLES = 200_000
MARGIN = 0.03  # of the threshold's logarithm: for the points between the nodes, and for other covariances


@dataclass(frozen=True)
class Node:
    size: int
    bootstrapped_rate: float
    failure_rate: float


def diagonal_thresholds(random: np.random.Generator, rate: float, weak: int) -> Iterator[tuple[Node, float]]:
    """Thresholds for uncorrelated entries, of which `weak` share the failure rate and the rest never fail.

    Without correlation the search is no better than bootstrapping, so these models fail most often for their
    bootstrapped rate. They need no search either: the best candidate is the rounded one, and the second moves
    one entry. The first entry is always drawn wrong, and weights undo that, so that no sample is wasted.
    """
    each = -math.expm1(math.log1p(-rate) / weak)
    sigma = -0.5 / ndtri(each / 2)
    errors = sigma * random.standard_normal((weak, FIT_SAMPLES))
    errors[0] = -sigma * ndtri((np.arange(FIT_SAMPLES) + 0.5) / FIT_SAMPLES * each / 2)
    residuals = np.abs(errors - np.rint(errors))
    weights = weak * each / (np.abs(errors) > 0.5).sum(axis=0) / FIT_SAMPLES
    squares, gaps = (residuals**2).sum(axis=0), 1 - 2 * residuals.max(axis=0)
    for size in (size for size in SIZES if size >= weak):
        others = sigma**2 * random.gamma((size - weak) / 2, 2, FIT_SAMPLES)
        ratios = 1 + gaps / (squares + others)
        order = np.argsort(-ratios)
        failures = np.cumsum(weights[order])
        for reduction in REDUCTIONS:
            threshold = ratios[order[np.searchsorted(failures, rate / reduction)]]
            yield Node(size, rate, rate / reduction), threshold


def fit() -> None:
    """Print the polynomial that lies above the highest threshold of every node, and is lowest on average."""
    random = np.random.default_rng(1)
    highest: dict[Node, float] = {}
    for rate, weak in itertools.product(BOOTSTRAPPED_RATES, WEAK_COUNTS):
        for node, threshold in diagonal_thresholds(random, rate, weak):
            highest[node] = max(highest.get(node, 1.0), threshold)
    terms = np.array([ratio.polynomial_terms(n.size, n.bootstrapped_rate, n.failure_rate) for n in highest])
    scales = np.array([math.log(n.bootstrapped_rate / n.failure_rate) / n.size for n in highest])
    needed = np.log(np.log(list(highest.values())) / scales)
    solution = linprog(terms.mean(axis=0), A_ub=-terms, b_ub=-(needed + MARGIN), bounds=(None, None))
    coefficients = solution.x.round(4)
    print(textwrap.fill(", ".join(map(str, coefficients)), 104))
    excess = np.expm1(terms @ coefficients - needed)
    print(f"{len(highest)} nodes; the threshold's logarithm is too high by {excess.min():.1%} at least,")
    print(f"{np.median(excess):.1%} in the median and {excess.max():.1%} at most")


def covariances(random: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Models that the fit has not seen."""
    for satellites, bands in ((5, 1), (8, 1), (14, 1), (5, 2), (10, 2), (8, 3), (20, 3)):
        yield "Short baseline", double_differences(random, satellites, bands)
    for satellites, bands in ((5, 2), (9, 2), (12, 3), (30, 2)):
        yield "With ionosphere", double_differences(random, satellites, bands, ionosphere_m=0.03)
    for size in (2, 3, 5, 10, 20):
        root = random.standard_normal((size, size))
        yield "Random correlations", root @ root.T
    for size in (2, 4, 8, 20):
        yield "Equal correlations", np.eye(size) + 1
    for size in (1, 2, 7, 20, 50):
        yield "Uncorrelated", np.diag(random.uniform(0.5, 1.0, size))


def with_failure_rate(problem: Decorrelation, rate: float) -> Decorrelation:
    size = len(problem.floats)
    exponent = brentq(lambda x: 1 - success_rate(problem, size, math.exp(x)) - rate, -30, 30)
    return replace(problem, variances=problem.variances * math.exp(exponent))


def failure_share(problem: Decorrelation, wanted: float, failures: int, seed: int) -> float:
    """The failure rate over the wanted one, from as many samples as would give that number of failures."""
    size = len(problem.floats)
    ratios = ratio.ratios_of_wrong_solutions(problem, size, round(failures / wanted), seed, EPOCH_NODES)
    threshold = ratio.approximate_threshold(size, 1 - success_rate(problem, size), wanted)
    return sum(found >= threshold for found in ratios) / failures


def verify() -> None:
    """Print the failure rates that the approximate threshold gives, as shares of those asked for."""
    shares: dict[str, dict[float, list[float]]] = {}
    seeds = itertools.count()
    for family, covariance in covariances(np.random.default_rng(2)):
        problem = decorrelate_floats(np.zeros(len(covariance)), covariance)
        for rate, wanted in itertools.product((0.003, 0.015, 0.07, 0.25, 0.45), (0.001, 0.01)):
            if rate <= wanted:
                continue
            scaled = with_failure_rate(problem, rate)
            share = failure_share(scaled, wanted, 100, next(seeds))
            if share > 0.8:  # within two sigmas of 1, so it is measured again, and more closely
                share = failure_share(scaled, wanted, 1000, next(seeds))
            shares.setdefault(family, {}).setdefault(wanted, []).append(share)
    print("| Covariances | Asked for | Cases | Median share | Highest share |\n|---|---|---|---|---|")
    for family, by_rate in shares.items():
        for wanted, found in by_rate.items():
            print(f"| {family} | {wanted} | {len(found)} | {np.median(found):.2f} | {max(found):.2f} |")


def speed() -> None:
    random = np.random.default_rng(3)
    print("| Model | Ambiguities | Success rate | Decorrelation | Best two |\n|---|---|---|---|---|")
    for name, covariance in (
        ("Two bands, one epoch", double_differences(random, 11, 2)),
        ("Three bands, one epoch", double_differences(random, 35, 3)),
        ("Three bands, 100 epochs", double_differences(random, 44, 3, epochs=100)),
        ("The same with 10 cm of ionosphere", double_differences(random, 44, 3, 100, ionosphere_m=0.1)),
    ):
        floats, size = draw(random, covariance), len(covariance)
        problem = decorrelate_floats(floats, covariance)
        jobs = partial(decorrelate_floats, floats, covariance), partial(search, problem, size)
        times = " | ".join(f"{min(timeit.repeat(job, number=1, repeat=200)) * 1e6:.0f} µs" for job in jobs)
        print(f"| {name} | {size} | {success_rate(problem, size):.6f} | {times} |")


if __name__ == "__main__":
    commands = {"speed": speed, "fit": fit, "verify": verify}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    commands[parser.parse_args().command]()
