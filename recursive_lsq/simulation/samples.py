"""The small logs in replay_data/."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from recursive_lsq.simulation.logs import truth_path, write_log
from recursive_lsq.simulation.scenario import ClockJump, Outage, Outlier, Reflection, Scenario
from recursive_lsq.simulation.simulator import simulate
from recursive_lsq.streams.messages.linear import LinearMessage

SCENARIOS = {
    "drive": Scenario(
        seed=2,
        duration_s=300,
        multipath_sigma_m=0.5,
        faults=(
            Outlier(start_s=60, duration_s=5, size_m=60),
            Reflection(start_s=110, duration_s=15, size_m=35, count=2),
            ClockJump(start_s=170),
            Outage(start_s=220, duration_s=10),
        ),
    ),
    "static": Scenario(
        motion="static", duration_s=3600, rate_hz=1 / 30, systems="G", frequencies=2, phase=True,
        multipath_sigma_m=0.3, multipath_time_s=120,
    ),
    "low-orbit": Scenario(motion="static", duration_s=600, rate_hz=0.2, systems="L"),
}  # fmt: skip

CALIBRATION = {"offset": 0.5, "gain": 2.0, "curvature": -0.03}
_CALIBRATION_SIGMA = 0.05
_BLUNDER_TIME = 120


def _calibration() -> Iterator[tuple[LinearMessage, None]]:
    """A sensor's readings of a known input, three a second, one of them wrong by 20 sigma."""
    random = np.random.default_rng(0)
    for time in range(1, 201):
        design = np.vander(random.uniform(0, 10, 3).round(2), 3, increasing=True).round(4)
        readings = design @ list(CALIBRATION.values()) + random.normal(0, _CALIBRATION_SIGMA, 3)
        readings[0] += 20 * _CALIBRATION_SIGMA * (time == _BLUNDER_TIME)
        message = LinearMessage(
            time=time,
            A=design.tolist(),
            y=readings.round(4).tolist(),
            variances=[round(_CALIBRATION_SIGMA**2, 8)] * 3,
            names=list(CALIBRATION),
        )
        yield message, None


def write_samples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, scenario in SCENARIOS.items():
        path = folder / f"{name}.jsonl"
        with path.open("wb") as log:
            write_log(simulate(scenario), log, truth_path(path))
    with (folder / "linear.jsonl").open("wb") as log:
        write_log(_calibration(), log, None)
