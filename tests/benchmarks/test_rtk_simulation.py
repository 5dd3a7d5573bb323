import numpy as np

from benchmarks.rtk_simulation import FixCounts
from benchmarks.scoring import Reference
from benchmarks.simulated import SimulatedRun
from benchmarks.trajectory import Trajectory


def test_a_fix_is_wrong_if_it_is_off_horizontally_or_vertically():
    point = np.array([6378137.0, 0.0, 0.0])  # up is x and east is y
    solved = Trajectory(
        time_s=np.arange(4.0),
        position_m=point + np.array([[0, 0.01, 0], [0, 0.15, 0], [0.3, 0, 0], [0, 2, 0]]),
        covariance_m2=np.tile(0.01**2 * np.eye(3), (4, 1, 1)),
        fixed=np.array([True, True, True, False]),
    )
    counts = FixCounts()
    counts.add(SimulatedRun(solved, Reference(time_s=np.arange(5.0), position_m=point)))
    assert counts == FixCounts(epochs=5, solved=4, fixed=3, wrong=2, inside=2)
