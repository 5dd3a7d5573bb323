"""The estimator's speed beside FilterPy's and statsmodels', and its cost against the problem's size.

Run it with `python benchmarks/estimator.py`. Each figure is the best of several rounds, taken in turns with
the peer's, and each pair is checked to have computed the same estimate.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recursive_lsq.estimation import Estimator


@dataclass(frozen=True)
class Comparison:
    ours_s: float
    peer_s: float

    @property
    def speedup(self) -> float:
        return self.peer_s / self.ours_s


def best_times(*jobs: Callable[[], object], rounds: int) -> list[float]:
    """The least processor time of each job. Their first run compiles, and is not counted."""
    times = np.empty((rounds + 1, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index]()
        times[turn, index] = time.process_time() - start
    return times[1:].min(axis=0).tolist()


class Tracking:
    """A dense dynamic model, with a new design matrix and uncorrelated observations at each epoch."""

    def __init__(self, states: int, rows: int, epochs: int) -> None:
        random = np.random.default_rng(1)
        self.states, self.rows = states, rows
        self.transition = np.linalg.qr(random.normal(size=(states, states))).Q
        mixing = random.normal(size=(states, states))
        self.process_noise = 0.01 * (mixing @ mixing.T / states + np.eye(states))
        self.variances = random.uniform(0.5, 2.0, rows)
        self.epochs = [(random.normal(size=(rows, states)), random.normal(size=rows)) for _ in range(epochs)]

    def ours(self) -> np.ndarray:
        estimator = Estimator(self.states, np.zeros(self.states), 100.0)
        for design, observations in self.epochs:
            estimator.predict(self.transition, self.process_noise)
            update = estimator.update(design, observations, self.variances)
            # Results are computed on demand, so ask for them.
            results = update.state, update.covariance, update.test.passed, update.w
        return results[0]

    def filterpy(self) -> np.ndarray:
        from filterpy.kalman import KalmanFilter

        peer = KalmanFilter(self.states, self.rows)
        peer.F, peer.Q, peer.R = self.transition, self.process_noise, np.diag(self.variances)
        peer.P *= 100.0
        for design, observations in self.epochs:
            peer.predict()
            peer.H = design
            peer.update(observations)
        return peer.x.ravel()


def predict_and_update(states: int = 11, rows: int = 60, epochs: int = 200, rounds: int = 50) -> Comparison:
    """Seconds an epoch: ours with state, covariance, overall test and w-tests; FilterPy's without tests."""
    model = Tracking(states, rows, epochs)
    np.testing.assert_allclose(model.ours(), model.filterpy(), atol=1e-8)
    return Comparison(*(total / epochs for total in best_times(model.ours, model.filterpy, rounds=rounds)))


def regression(rows: int = 100_000, unknowns: int = 10, rounds: int = 3) -> Comparison:
    """Seconds for all rows, keeping the estimate after each. The peer is `RecursiveLS(...).fit()`."""
    from statsmodels.regression.recursive_ls import RecursiveLS

    random = np.random.default_rng(2)
    design = random.normal(size=(rows, unknowns))
    observations = design @ random.normal(size=unknowns) + random.normal(size=rows)

    def ours() -> np.ndarray:
        return Estimator(unknowns).update_rows(design, observations).states

    def peer() -> np.ndarray:
        return RecursiveLS(observations, design).fit().recursive_coefficients.filtered.T

    np.testing.assert_allclose(ours()[unknowns:], peer()[unknowns:], atol=1e-6)
    return Comparison(*best_times(ours, peer, rounds=rounds))


def scaling(
    states: tuple[int, ...] = (2, 11, 30, 100), rows: tuple[int, ...] = (1, 10, 60, 300)
) -> dict[tuple[int, int], Comparison]:
    """`predict_and_update` for each number of states and of rows."""
    return {(n, m): predict_and_update(n, m, epochs=20, rounds=20) for n in states for m in rows}


def main() -> None:
    epoch, rows = predict_and_update(), regression()
    print("| Work | recursive-lsq | Peer | Times faster |\n|---|---|---|---|")
    print(
        f"| Predict and update, 11 states, 60 rows | {epoch.ours_s * 1e6:.1f} µs "
        f"| FilterPy, {epoch.peer_s * 1e6:.0f} µs | {epoch.speedup:.1f} |"
    )
    print(
        f"| 100,000 regression rows, 10 unknowns | {rows.ours_s:.3f} s "
        f"| statsmodels, {rows.peer_s:.2f} s | {rows.speedup:.1f} |"
    )
    print("\n| States | Rows | recursive-lsq, µs | FilterPy, µs |\n|---|---|---|---|")
    for (states, count), cost in scaling().items():
        print(f"| {states} | {count} | {cost.ours_s * 1e6:.0f} | {cost.peer_s * 1e6:.0f} |")


if __name__ == "__main__":
    main()
