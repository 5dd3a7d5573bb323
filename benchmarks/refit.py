"""Refits the tuning record, and scores each recording with a fit that left it out: `python -m
benchmarks.refit`.

Each fitted constant is tried lower and higher. A fit moves those that lower the mean loss of its recordings
by more than a threshold, half-way, since their effects do not simply add. The command prints the fit to all
recordings, the constants that changed nothing, and each group's figures under the fit to the others. To go
further, copy the fit into tuning.py and run it again. It takes about ten minutes.
"""

import argparse
import math
import statistics
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.cases import (
    AS_RECORDED,
    COLD_STARTS,
    OPEN_SKY,
    STREET_GROUPS,
    STREETS,
    VARIANTS,
    figures_of,
    peer_figures,
    present,
    print_table,
)
from recursive_lsq.gnss.stochastic.tuning import DEFAULT_TUNING, Tuning

# The fitted constants, by the recordings that bear on them. A number picks one of a tuple.
IN_STREETS = (
    "displacement_noise", "displacement_noise_reflected", "level_correlation_s", "signal_slope.0",
    "multipath_m",
    "diffuse_multipath_m", "reflection_mean", "own_error_share", "doppler_misfit_power", "odds_by_share",
    "short_discount", "street_range_bias_m", "street_outlier_share", "shared_by_bias", "shared_unseen_m",
    "shared_wall_dop", "shared_at_start", "range_bias_learning.1", "signal_learning.1", "first_signal_factor",
    "shared_standing",
)  # fmt: skip
UNDER_OPEN_SKY = (
    "structure_sigma_m", "structure_share", "combining_structure_m", "equatorial_structure_m", "structure_s",
    "ionosphere_share", "ionosphere_gradient_prad", "range_error_s", "position_walk_m2ps", "multipath_s",
    "ionosphere_walk_s",
)  # fmt: skip
STEP = 1.6
THRESHOLD = 0.01  # of the mean loss: about 1% of h95
NOTHING = 0.002  # a smaller change of every recording's loss
COVERAGE = 0.95

Figures = dict[str, float]


class Trial(NamedTuple):
    constant: str
    factor: float


def loss(figures: Figures) -> float:
    """The logarithm of the error, with penalties for an ellipse that misses and for one that is merely
    large."""
    if "h95" not in figures:
        return 0.0
    missed = sum(max(COVERAGE - figures.get(name, 1.0), 0.0) for name in ("inside95", "inside95_up"))
    errors = math.log(figures["h95"]) + 0.25 * math.log(figures.get("v95", 1.0))
    return (
        errors + 0.2 * math.log(figures["radius95"]) + 3 * missed + 10 * figures.get("beyond_protection", 0.0)
    )


def value_of(tuning: Tuning, constant: str) -> float:
    name, _, index = constant.partition(".")
    return getattr(tuning, name)[int(index)] if index else getattr(tuning, name)


def with_value(tuning: Tuning, constant: str, value: float) -> Tuning:
    name, _, index = constant.partition(".")
    if not index:
        return tuning._replace(**{name: value})
    values = tuple(value if k == int(index) else old for k, old in enumerate(getattr(tuning, name)))
    return tuning._replace(**{name: values})


def scaled(tuning: Tuning, constant: str, factor: float) -> Tuning:
    return with_value(tuning, constant, value_of(tuning, constant) * factor)


def _losses(case: str, trials: Sequence[Trial]) -> dict[Trial, float]:
    """What each trial adds to the case's loss, as recorded and with cold starts."""

    def mean_loss(tuning: Tuning) -> float:
        return statistics.fmean(
            loss(figures_of(case, tuning, variant)) for variant in (AS_RECORDED, COLD_STARTS)
        )

    before = mean_loss(DEFAULT_TUNING)
    return {trial: mean_loss(scaled(DEFAULT_TUNING, *trial)) - before for trial in trials}


def fitted(losses: dict[str, dict[Trial, float]], cases: Sequence[str]) -> Tuning:
    tuning = DEFAULT_TUNING
    for constant in (*IN_STREETS, *UNDER_OPEN_SKY):
        changes = {
            factor: [
                losses[case][trial] for case in cases if (trial := Trial(constant, factor)) in losses[case]
            ]
            for factor in (1 / STEP, STEP)
        }
        means = {factor: statistics.fmean(values) for factor, values in changes.items() if values}
        if means and min(means.values()) < -THRESHOLD:
            tuning = scaled(tuning, constant, math.sqrt(min(means, key=means.get)))
    return tuning


def _all_variants(case: str, tuning: Tuning) -> dict[str, Figures]:
    return {variant: figures_of(case, tuning, variant) for variant in VARIANTS}


def report(left_out: dict[str, dict[str, Figures]]) -> None:
    peers = peer_figures()
    recorded = {case: figures[AS_RECORDED] for case, figures in left_out.items()}
    print_table(
        "Case | h95, m | RTKLIB's best | inside95 | inside95_up | radius95, m | Sound | Beyond protection",
        (
            [case, f["h95"], peers.get(case, {}).get("h95", ""), f["inside95"], f.get("inside95_up", ""),
             f["radius95"], f["sound"], f"{f['beyond_protection']:.4f}"]
            for case, f in recorded.items()
        ),
    )  # fmt: skip
    for name, cases in (("streets", STREETS), ("open sky", OPEN_SKY)):
        if shares := [recorded[case]["h95"] / peers[case]["h95"] for case in present(cases) if case in peers]:
            print(f"\nh95 as a share of RTKLIB's, {name}: {statistics.geometric_mean(shares):.3f}")
    ratios = [figures["radius95"] / figures["h95"] for figures in recorded.values()]
    print(f"radius95 / h95: {statistics.geometric_mean(ratios):.2f}")
    print(f"Sound: {statistics.fmean(figures['sound'] for figures in recorded.values()):.3f}")

    rows = []
    for variant in VARIANTS:
        runs = {case: figures[variant] for case, figures in left_out.items() if "h95" in figures[variant]}
        growth = statistics.geometric_mean(f["h95"] / recorded[case]["h95"] for case, f in runs.items())
        row: list[object] = [variant, growth]
        for name in ("inside95", "inside95_up"):
            shares = [f[name] for f in runs.values() if name in f]
            row += [statistics.fmean(shares), min(shares)]
        rows.append([*row, f"{max(f['beyond_protection'] for f in runs.values()):.4f}"])
    print_table(
        "Variant | h95, times | inside95 | Least | inside95_up | Least | Most beyond protection", rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    parser.add_argument("--no-fit", action="store_true", help="only score the record as it stands")
    arguments = parser.parse_args()
    cases = present(STREETS + OPEN_SKY)
    trials = [
        [
            Trial(name, f)
            for name in (IN_STREETS if case in STREETS else UNDER_OPEN_SKY)
            for f in (1 / STEP, STEP)
        ]
        for case in cases
    ]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        losses = {case: {} for case in cases}
        if not arguments.no_fit:
            losses = dict(zip(cases, pool.map(_losses, cases, trials), strict=True))
            _print_fit(losses, cases)
        groups = {case: next((group for group in STREET_GROUPS if case in group), (case,)) for case in cases}
        fits = [fitted(losses, [other for other in cases if other not in groups[case]]) for case in cases]
        report(dict(zip(cases, pool.map(_all_variants, cases, fits), strict=True)))


def _print_fit(losses: dict[str, dict[Trial, float]], cases: Sequence[str]) -> None:
    fit = fitted(losses, cases)
    rows = []
    for constant in (*IN_STREETS, *UNDER_OPEN_SKY):
        lower, higher = (
            [own[t] for own in losses.values() if (t := Trial(constant, f)) in own] for f in (1 / STEP, STEP)
        )
        if lower:
            idle = max(map(abs, lower + higher)) < NOTHING
            now, then = (f"{value_of(tuning, constant):.3g}" for tuning in (DEFAULT_TUNING, fit))
            means = (f"{statistics.fmean(changes):+.3f}" for changes in (lower, higher))
            rows.append([constant, now, *means, "does nothing" if idle else then])
    print_table("Constant | Now | Loss if lower | If higher | Fit", rows)


if __name__ == "__main__":
    main()
