"""A run's figures, from every epoch: thinning does not touch them."""

import math
from array import array
from collections import Counter
from typing import Any

import numpy as np

from recursive_lsq.dashboard.samples import Sample

_NORMAL_95 = 1.959964


def inside_ellipse(east: float, north: float, ellipse: tuple[float, float, float]) -> bool:
    major, minor, azimuth = ellipse[0], ellipse[1], math.radians(ellipse[2])
    along = east * math.sin(azimuth) + north * math.cos(azimuth)
    across = east * math.cos(azimuth) - north * math.sin(azimuth)
    return major > 0 and minor > 0 and math.hypot(along / major, across / minor) <= 1


def _percentile(values: "array[float]", percent: float) -> float | None:
    return float(np.percentile(values, percent)) if values else None


class _Share:
    def __init__(self) -> None:
        self.hits = self.count = 0

    def add(self, hit: bool) -> None:
        self.hits += hit
        self.count += 1

    def value(self) -> float | None:
        return self.hits / self.count if self.count else None


class RunFigures:
    def __init__(self) -> None:
        self._statuses: Counter[str] = Counter()
        self._fixes: Counter[str] = Counter()
        self._ages = array("d")
        self._baselines = array("d")
        self._excluded = 0
        self._ellipses = array("d")
        self._satellites = array("d")
        self._horizontal = array("d")
        self._vertical = array("d")
        self._inside = _Share()
        self._inside_vertical = _Share()

    def add(self, sample: Sample) -> None:
        self._statuses[sample.status] += 1
        self._excluded += sample.excluded
        if sample.position:
            self._fixes[sample.fix] += 1
        if sample.correction_age is not None:
            self._ages.append(sample.correction_age)
        if sample.baseline is not None:
            self._baselines.append(sample.baseline)
        if sample.ellipse:
            self._ellipses.append(sample.ellipse[0])
        if sample.satellites:
            self._satellites.append(sample.satellites[0])
        if sample.error:
            self._add_error(sample, *sample.error)

    def _add_error(self, sample: Sample, east: float, north: float, up: float | None) -> None:
        self._horizontal.append(math.hypot(east, north))
        if sample.ellipse:
            self._inside.add(inside_ellipse(east, north, sample.ellipse))
        if up is not None:
            self._vertical.append(abs(up))
            if (sigma := sample.quantities[2][2]) is not None:
                self._inside_vertical.add(abs(up) <= _NORMAL_95 * sigma)

    def accuracy_text(self) -> str:
        if not self._horizontal:
            return "it has no position at a time that the truth covers, so no errors are shown"
        h95 = float(np.percentile(self._horizontal, 95))
        text = f"95% of horizontal errors are under {h95:.{3 if h95 < 0.1 else 2}f} m"
        inside = self._inside.value()
        return text if inside is None else f"{text}; the 95% ellipse held the truth in {inside:.1%} of epochs"

    def figures(self) -> dict[str, Any]:
        return {
            "epochs": self._statuses.total(),
            "statuses": dict(self._statuses),
            "fixes": dict(self._fixes),
            "median_age_s": _percentile(self._ages, 50),
            "max_age_s": _percentile(self._ages, 100),
            "median_baseline_m": _percentile(self._baselines, 50),
            "excluded": self._excluded,
            "median_ellipse_m": _percentile(self._ellipses, 50),
            "median_satellites": _percentile(self._satellites, 50),
            "compared": len(self._horizontal),
            "h50_m": _percentile(self._horizontal, 50),
            "h95_m": _percentile(self._horizontal, 95),
            "h_max_m": _percentile(self._horizontal, 100),
            "v95_m": _percentile(self._vertical, 95),
            "inside_share": self._inside.value(),
            "inside_vertical_share": self._inside_vertical.value(),
        }
