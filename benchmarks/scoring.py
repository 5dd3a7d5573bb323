"""Scores solutions against a known truth: `python -m benchmarks.scoring CASE_FOLDER SOLUTIONS`.

SOLUTIONS is a .pos file in latitude, longitude and GPS time, or the JSON Lines that `replay` writes.
In a program, call `score(Trajectory.from_solutions(solutions), Reference.from_case(folder))`.
docs/recordings.md defines each figure.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from benchmarks.trajectory import Array, Mask, Trajectory, local_axes
from recursive_lsq.errors import InputError
from recursive_lsq.simulation import TrueState

_ELLIPSE_95 = 5.991  # chi-square with two degrees of freedom
_INTERVAL_95 = 1.96
_SAME_TIME_S = 0.06  # some receivers tag their epochs tens of milliseconds off the second
_LONGEST_DIFFERENCE_S = 2.1  # over a longer span, the difference of two positions is no velocity


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How a case is judged. The names are those of its case.json."""

    truth_sigma_m: float = 0.0  # on each horizontal axis; the height's is twice this
    horizontal_only: bool = False
    settle_s: float = 0.0  # accuracy and coverage count from this long after the first epoch
    wrong_m: float | None = None  # with a base: a fix that is further off horizontally is wrong
    converged_m: float | None = None


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The truth at the epochs that should have a solution. One position stands for a fixed point."""

    time_s: Array | None  # GPS seconds since 1980; None judges a fixed point at the solutions' own times
    position_m: Array  # ECEF
    velocity_mps: Array | None = None  # None: from the differences of the positions
    rules: Rules = Rules()

    @classmethod
    def from_case(cls, folder: Path) -> Self:
        try:
            return cls._read_case(folder)
        except (ValueError, IndexError) as error:
            raise InputError(f"{folder}: case.json or truth.csv cannot be read: {error}") from None

    @classmethod
    def _read_case(cls, folder: Path) -> Self:
        case = json.loads((folder / "case.json").read_bytes())
        rules = Rules(**{field.name: case[field.name] for field in fields(Rules) if field.name in case})
        if "point" in case:
            grid = case.get("epochs")
            times = grid["first"] + grid["step"] * np.arange(grid["count"]) if grid else None
            return cls(time_s=times, position_m=np.array(case["point"]), rules=rules)
        table = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, ndmin=2, encoding="utf-8-sig")
        times, positions = table[:, 0], table[:, 1:4]
        first, last = case.get("window", (-np.inf, np.inf))
        kept = (times >= first - _SAME_TIME_S) & (times <= last + _SAME_TIME_S)
        velocities = _differenced(times, positions)
        return cls(time_s=times[kept], position_m=positions[kept], velocity_mps=velocities[kept], rules=rules)

    @classmethod
    def from_simulation(cls, truths: Sequence[TrueState], rules: Rules | None = None) -> Self:
        return cls(
            time_s=np.array([truth.gps_seconds for truth in truths]),
            position_m=np.array([truth.position_m for truth in truths]),
            velocity_mps=np.array([truth.velocity_mps for truth in truths]),
            rules=rules or Rules(),
        )


def _differenced(times: Array, positions: Array) -> Array:
    """Velocities by central differences. They are not numbers at both ends and beside a gap."""
    velocities = np.full(positions.shape, np.nan)
    inner = np.flatnonzero(times[2:] - times[:-2] < _LONGEST_DIFFERENCE_S) + 1
    spans = times[inner + 1] - times[inner - 1]
    velocities[inner] = (positions[inner + 1] - positions[inner - 1]) / spans[:, None]
    return velocities


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """For each epoch of the truth from the first solution on, the latest solution and its error."""

    epochs: int  # of the truth, with those before the first solution
    start_s: float  # the earlier of the first truth and the first solution
    elapsed_s: Array  # since the truth's first epoch
    shown: Trajectory
    current: Mask  # the solution belongs to this epoch, and is not left over from an earlier one
    error_m: Array  # east, north, up
    true_velocity_mps: Array  # east, north, up

    @property
    def horizontal_m(self) -> Array:
        return np.hypot(self.error_m[:, 0], self.error_m[:, 1])


def compare(solved: Trajectory, reference: Reference) -> Comparison | None:
    """Pair solutions with the truth. None means that no solution came before the truth ended."""
    if not len(solved.time_s):
        return None
    solved = solved.rows(np.argsort(solved.time_s, kind="stable"))
    times = solved.time_s if reference.time_s is None else reference.time_s
    interval = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    tolerance = min(_SAME_TIME_S, 0.6 * interval) or _SAME_TIME_S
    given = np.searchsorted(solved.time_s, times + tolerance)  # how many solutions each epoch has seen
    if not given.any():
        return None
    judged, shown = times[given > 0], solved.rows(given[given > 0] - 1)
    age = judged - shown.time_s
    current = age < max(interval - tolerance, tolerance)
    # A receiver that samples between the truth's epochs is judged at its own instants.
    instants = np.where(current & (age > tolerance), shown.time_s, judged)
    positions = np.broadcast_to(reference.position_m, (len(times), 3))
    if reference.velocity_mps is not None:
        velocities = reference.velocity_mps
    else:
        velocities = 0 * positions if reference.position_m.ndim == 1 else _differenced(times, positions)

    def interpolated(vectors: Array) -> Array:
        return np.column_stack([np.interp(instants, times, vectors[:, axis]) for axis in range(3)])

    axes = local_axes(shown.position_m)
    return Comparison(
        epochs=len(times),
        start_s=min(times[0], solved.time_s[0]),
        elapsed_s=judged - times[0],
        shown=shown,
        current=current,
        error_m=(axes @ (shown.position_m - interpolated(positions))[..., None])[..., 0],
        true_velocity_mps=(axes @ interpolated(velocities)[..., None])[..., 0],
    )


def score(solved: Trajectory, reference: Reference) -> dict[str, float]:
    """The figures by name. One that the solutions or the case give no ground for is left out."""
    comparison, rules = compare(solved, reference), reference.rules
    if comparison is None:
        return {"available": 0.0}
    figures = {"available": comparison.current.sum() / comparison.epochs}
    settled = comparison.elapsed_s >= rules.settle_s
    if settled.any():
        figures |= _accuracy(comparison, settled, rules) | _coverage(comparison, settled, rules)
        figures |= _integrity(comparison, settled)
    if rules.wrong_m is not None:
        figures |= _fixing(comparison, rules.wrong_m)
    if rules.converged_m is not None:
        staying = np.logical_and.accumulate(comparison.horizontal_m[::-1] < rules.converged_m)[::-1]
        if staying.any():
            figures["converged_min"] = comparison.elapsed_s[staying][0] / 60
    return {name: float(value) for name, value in figures.items()}


def _share(holds: Mask, among: Mask) -> float:
    return float(holds[among].mean()) if among.any() else 0.0


def _accuracy(comparison: Comparison, settled: Mask, rules: Rules) -> dict[str, float]:
    figures = {f"h{level}": np.percentile(comparison.horizontal_m[settled], level) for level in (50, 95)}
    if not rules.horizontal_only:
        figures["v95"] = np.percentile(abs(comparison.error_m[settled, 2]), 95)
    if comparison.shown.velocity_mps is not None:
        misses = np.linalg.norm((comparison.shown.velocity_mps - comparison.true_velocity_mps)[:, :2], axis=1)
        if np.isfinite(misses).any():
            figures["speed95"] = np.nanpercentile(misses, 95)
    return figures


def _coverage(comparison: Comparison, settled: Mask, rules: Rules) -> dict[str, float]:
    covariance, counted = comparison.shown.covariance_m2, comparison.current & settled
    variances, directions = np.linalg.eigh(covariance[:, :2, :2])
    along = (comparison.error_m[:, None, :2] @ directions)[:, 0]
    widened = variances + rules.truth_sigma_m**2
    proper = widened[:, 0] > 0  # an ellipse without an area holds nothing
    distance = (along**2 / np.where(proper[:, None], widened, 1.0)).sum(axis=1)
    figures = {
        "inside95": _share(proper & (distance <= _ELLIPSE_95), counted),
        "radius95": np.median(np.sqrt(_ELLIPSE_95 * variances[settled, 1])),
    }
    if not rules.horizontal_only:
        sigma = np.sqrt(covariance[:, 2, 2] + (2 * rules.truth_sigma_m) ** 2)
        figures["inside95_up"] = _share(abs(comparison.error_m[:, 2]) <= _INTERVAL_95 * sigma, counted)
    return figures


def _integrity(comparison: Comparison, settled: Mask) -> dict[str, float]:
    shown, counted = comparison.shown, comparison.current & settled
    if shown.sound is None:
        return {}
    figures = {"sound": _share(shown.sound, counted)}
    if shown.protection_m is not None:
        beyond = comparison.horizontal_m > shown.protection_m
        figures["beyond_protection"] = _share(beyond, counted & shown.sound)
    return figures


def _fixing(comparison: Comparison, wrong_m: float) -> dict[str, float]:
    shown, current, error = comparison.shown, comparison.current, comparison.horizontal_m
    fixed = current & (False if shown.fixed is None else shown.fixed)
    figures = {
        "fixed": fixed.sum() / comparison.epochs,
        "wrong_fixed": _share(error > wrong_m, fixed),
        "within10cm": (error[current] <= 0.1).sum() / comparison.epochs,
        "within50cm": (error[current] <= 0.5).sum() / comparison.epochs,
    }
    if fixed.any():
        figures["first_fix_s"] = shown.time_s[fixed][0] - comparison.start_s
    return figures


def score_file(case: Path, solutions: Path) -> dict[str, float]:
    """The figures of a .pos or JSON Lines file on the case in a folder."""
    return score(Trajectory.from_file(solutions), Reference.from_case(case))


def main() -> None:
    parser = argparse.ArgumentParser(description="Score solutions against a recording's truth.")
    parser.add_argument("case", type=Path, help="a folder with a case.json")
    parser.add_argument("solutions", type=Path, help="a .pos or JSON Lines file")
    arguments = parser.parse_args()
    try:
        figures = score_file(arguments.case, arguments.solutions)
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))


if __name__ == "__main__":
    main()
