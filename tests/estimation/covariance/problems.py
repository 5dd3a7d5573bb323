"""Dense problems, in the forms that the covariance filter takes."""

import numpy as np

from recursive_lsq.compiled.records import zeroed
from recursive_lsq.estimation.covariance.outliers import RowTest
from recursive_lsq.estimation.covariance.padded import with_padding
from recursive_lsq.estimation.covariance.rows import Row, add_term, begin_row
from recursive_lsq.estimation.covariance.update import update


def rows_of(design, observed, variances):
    rows = zeroed(Row, len(design))
    for index, row in enumerate(rows):
        begin_row(row, index, observed[index], variances[index])
        for state in np.flatnonzero(design[index]):
            add_term(row, state, design[index, state])
    return rows


def updated(x, covariance, rows, screen):
    """The state, its covariance, the rows' tests and the verdict."""
    x, covariance, tests = x.copy(), with_padding(covariance), zeroed(RowTest, len(rows))
    verdict = update(x, covariance, rows, tests, screen)
    assert not covariance[len(x) :].any() and (covariance == covariance.T).all()
    return x, covariance[: len(x), : len(x)], tests, verdict
