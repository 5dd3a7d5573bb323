"""The median, for kernels."""

from recursive_lsq.compiled import leaf
from recursive_lsq.estimation.covariance.lanes import Array


@leaf
def median(values: Array, count: int) -> float:
    """The lower median of the first `count` values, which it sorts."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(values[(count - 1) // 2]) if count else 0.0
