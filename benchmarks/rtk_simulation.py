"""How often RTK fixes, and fixes wrongly, in simulation: `python -m benchmarks.rtk_simulation`.

Each row pools drives with the default settings. The receivers are of unlike makes, both slip, and the
rover has half cycles. A fix is wrong when it is more than 0.1 m off horizontally, or 0.2 m vertically.
"""

import argparse
import itertools
from dataclasses import dataclass

import numpy as np

from benchmarks.scoring import compare, score
from benchmarks.simulated import SimulatedRun, run_scenario
from recursive_lsq.simulation import BaseStation, Scenario, Street

SKIES = {"open": None, "street": Street()}
WRONG_HORIZONTAL_M = 0.1
WRONG_VERTICAL_M = 0.2


def scenario(sky: str, distance_km: float, bands: int, seed: int, options: argparse.Namespace) -> Scenario:
    base = BaseStation(
        distance_m=1000 * distance_km,
        azimuth_deg=137.5 * seed % 360,
        latency_s=options.latency,
        other_attributes=True,
        glonass_code_bias_m=0.2,
        glonass_phase_bias_m=0.01,
        slips_per_hour=0.5,
    )
    return Scenario.with_base(
        base,
        seed=seed,
        # The constellations start alike in every scenario, so only another place gives another geometry.
        lon_deg=137.5 * seed % 360 - 180,
        duration_s=options.duration,
        systems=options.systems,
        frequencies=bands,
        street=SKIES[sky],
        ionosphere_waves_m=options.waves,
        slips_per_hour=2,
        half_cycle_s=3,
    )


@dataclass
class FixCounts:
    """Epochs, summed over runs."""

    epochs: int = 0
    solved: int = 0
    fixed: int = 0
    wrong: int = 0
    inside: int = 0

    def add(self, run: SimulatedRun) -> None:
        self.epochs += len(run.reference.time_s)
        if comparison := compare(*run):
            fixed = comparison.current & comparison.shown.fixed
            far = comparison.horizontal_m > WRONG_HORIZONTAL_M
            far |= np.abs(comparison.error_m[:, 2]) > WRONG_VERTICAL_M
            self.solved += comparison.current.sum()
            self.fixed += fixed.sum()
            self.wrong += (fixed & far).sum()
            self.inside += round(score(*run)["inside95"] * comparison.current.sum())

    def cells(self) -> str:
        wrong = f"{self.wrong / self.fixed:.4f} ({self.wrong} of {self.fixed})" if self.fixed else "no fix"
        inside = f"{self.inside / self.solved:.3f}" if self.solved else "no solution"
        return f"{self.fixed / self.epochs:.3f} | {wrong} | {inside}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--skies", nargs="+", choices=SKIES, default=list(SKIES), help="surroundings")
    parser.add_argument("--km", nargs="+", type=float, default=[1, 5, 20, 50], help="baselines")
    parser.add_argument("--bands", nargs="+", type=int, choices=[1, 2, 3], default=[1, 2, 3], help="bands")
    parser.add_argument("--seeds", type=int, default=5, help="drives in a row of the table")
    parser.add_argument("--duration", type=float, default=300, help="seconds of each drive, at 1 Hz")
    parser.add_argument("--systems", default="GREC", help="letters of GRECJ")
    parser.add_argument("--latency", type=float, default=0, help="of the base, in seconds")
    parser.add_argument("--waves", type=float, default=0.15, help="ionosphere_waves_m; 1.5 is disturbed")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    print("| Sky | km | Bands | Fixed | Wrong fixes | inside95 |\n|---|---|---|---|---|---|")
    total = FixCounts()
    for sky, distance_km, bands in itertools.product(options.skies, options.km, options.bands):
        row = FixCounts()
        for seed in range(options.seeds):
            run = run_scenario(scenario(sky, distance_km, bands, seed, options))
            row.add(run)
            total.add(run)
        print(f"| {sky} | {distance_km:g} | {bands} | {row.cells()} |", flush=True)
    print(f"| all | | | {total.cells()} |")


if __name__ == "__main__":
    main()
