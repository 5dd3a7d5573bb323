"""Keeps a long run small enough to plot, without losing what stands out in it."""

import heapq
import math
from collections.abc import Iterator

from recursive_lsq.dashboard.marks import Marks
from recursive_lsq.dashboard.samples import Sample

KEEP_ALL_UP_TO = 4000  # epochs; SVG plots stay quick up to about twice this
EVEN_SAMPLES = 1600  # at most, evenly spaced, for the shape of the curves
BUCKETS = 256  # at most; each keeps its extremes of every plotted quantity
WORST_REJECTIONS = 1000
_BATCH = 8000  # samples taken between two thinnings
_SNAPSHOTS = 400  # at most; a sky takes some 4 kB
_SEVERITY = {"ok": 0, "adapted": 1, "waiting": 2, "coasting": 3, "unreliable": 4}


def _spacing(count: int, limit: int) -> int:
    """A power of two, so that the buckets of a longer run are unions of a shorter one's."""
    return 1 << max(0, math.ceil(math.log2(max(count, 1) / limit)))


class _Kept:
    __slots__ = ("number", "roughness", "sample")

    def __init__(self, number: int, sample: Sample) -> None:
        self.number = number
        self.sample = sample
        self.roughness = 0.0  # distance from the mean of its neighbours: finds a spike on a slope

    def scores(self) -> Iterator[tuple[str, float]]:
        """A bucket keeps the sample with the highest score under each key."""
        sample = self.sample
        yield "status", _SEVERITY[sample.status]
        yield f"fix {sample.fix}", 0.0  # one epoch of each kind, however brief
        if sample.satellites:
            yield "few satellites", -sample.satellites[0]
        if sample.protection:
            yield "protection", sample.protection[0]
        if sample.correction_age is not None:
            yield "correction age", sample.correction_age
        yield "roughness", self.roughness
        if sample.test:
            yield "test", sample.test[0] / sample.test[1]
        if sample.window_test:
            yield "window", sample.window_test[0] / sample.window_test[1]
        if sample.error:
            yield "horizontal error", math.hypot(*sample.error[:2])
            yield "vertical error", abs(sample.error[2] or 0.0)
        for name, value, _ in sample.quantities:
            yield "+" + name, value
            yield "-" + name, -value
        yield "sigma", max((sigma or 0.0 for _, _, sigma in sample.quantities), default=0.0)


class ThinnedSamples:
    """Takes any number of samples in bounded memory."""

    def __init__(self) -> None:
        self.count = 0
        self._kept: list[_Kept] = []
        self._last_two: list[_Kept] = []

    def add(self, sample: Sample) -> None:
        newest = _Kept(self.count, sample)
        if len(self._last_two) == 2:
            before, middle = self._last_two
            middle.roughness = _roughness(before.sample, middle.sample, sample)
        self._last_two = [*self._last_two[-1:], newest]
        self._kept.append(newest)
        self.count += 1
        if self.count % _BATCH == 0:
            self._thin()

    def samples(self) -> list[Sample]:
        if self.count > KEEP_ALL_UP_TO:
            self._thin()
        return [kept.sample for kept in self._kept]

    def _thin(self) -> None:
        step, width = _spacing(self.count, EVEN_SAMPLES), _spacing(self.count, BUCKETS)
        best: dict[tuple[int, str], tuple[float, int]] = {}
        for kept in self._kept:
            bucket = kept.number // width
            for key, score in kept.scores():
                if (bucket, key) not in best or score > best[bucket, key][0]:
                    best[bucket, key] = (score, kept.number)
        rejections = [(ratio, k.number) for k in self._kept if (ratio := k.sample.test_ratio or 0.0) > 1]
        wanted = {number for _, number in [*best.values(), *heapq.nlargest(WORST_REJECTIONS, rejections)]}
        wanted.add(self.count - 1)
        self._kept = [kept for kept in self._kept if kept.number % step == 0 or kept.number in wanted]


def _roughness(before: Sample, middle: Sample, after: Sample) -> float:
    triples = zip(before.quantities, middle.quantities, after.quantities, strict=False)
    return max((abs(b[1] - (a[1] + c[1]) / 2) for a, b, c in triples), default=0.0)


class ThinnedMarks:
    """Keeps, of each stretch of the run, the residuals of the epoch that was tested worst."""

    def __init__(self) -> None:
        self._count = 0
        self._width = 1
        self._best: dict[int, tuple[float, Marks]] = {}

    def wants(self, score: float) -> bool:
        """Count an epoch, and say whether to `keep` its marks: most need never be made."""
        self._count += 1
        if _spacing(self._count, _SNAPSHOTS) > self._width:
            self._width *= 2
            by_score = sorted(self._best.items(), key=lambda item: item[1][0])
            self._best = {bucket // 2: kept for bucket, kept in by_score}
        rival = self._best.get(self._bucket())
        return rival is None or score > rival[0]

    def keep(self, score: float, marks: Marks) -> None:
        self._best[self._bucket()] = (score, marks)

    def marks(self) -> list[Marks]:
        return [self._best[bucket][1] for bucket in sorted(self._best)]

    def _bucket(self) -> int:
        return (self._count - 1) // self._width
