"""Adjust a levelling network, and find the line that was booked wrongly.

python examples/network_adjustment.py
"""

import numpy as np

import recursive_lsq

BENCHMARKS_M = {"BM1": 12.345, "BM2": 15.120}
POINTS = ["A", "B", "C"]
SIGMA_M = 0.001  # for a line of one kilometre
# From, to, the difference in height (m) and the length (km). The sixth is 20 mm too large.
LINES = [
    ("BM1", "A", 1.1554, 0.8),
    ("A", "B", 0.7493, 1.1),
    ("B", "BM2", 0.8706, 0.9),
    ("BM1", "C", -0.4458, 1.3),
    ("C", "B", 2.3509, 1.6),
    ("A", "C", -1.5803, 0.7),
    ("C", "BM2", 3.2191, 2.0),
    ("A", "BM2", 1.6208, 1.5),
]

design = np.array([[(point == end) - (point == start) for point in POINTS] for start, end, _, _ in LINES])
observed = [rise + BENCHMARKS_M.get(start, 0) - BENCHMARKS_M.get(end, 0) for start, end, rise, _ in LINES]
variances = [SIGMA_M**2 * length for *_, length in LINES]

stream = recursive_lsq.Stream("levelling", {"linear": {"exclude": True}})
solution, *_ = stream.push(
    {"type": "linear", "names": POINTS, "A": design, "y": observed, "variances": variances}
)

for name, height, sigma in zip(
    solution.names, solution.x, np.sqrt(solution.covariance.diagonal()), strict=True
):
    print(f"{name}: {height:.4f} m +/- {1000 * sigma:.1f} mm")
for row in solution.excluded:
    start, end, *_ = LINES[int(row)]
    print(f"level {start} to {end} again")
