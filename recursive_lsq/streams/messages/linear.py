"""The message of a linear stream, as it stands in JSON."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

MAX_STATES = 256  # the published covariance is then about 1.4 MB
MAX_ROWS = 10_000  # in one message
MAX_DESIGN_NUMBERS = 250_000  # rows × states in one message: it must not hold up other streams for long
MAX_CORRELATED_ROWS = 500  # in a message with a full covariance matrix
MAX_NAME_LENGTH = 200
# Products and squares of numbers within these stay far inside double precision.
MAX_VALUE = 1e30
MIN_VARIANCE, MAX_VARIANCE = 1e-60, 1e60

_Row = Annotated[list[float], Meta(max_length=MAX_STATES)]
_Column = Annotated[list[float], Meta(max_length=MAX_ROWS)]
_CovarianceRow = Annotated[list[float], Meta(max_length=MAX_CORRELATED_ROWS)]
Matrix = Annotated[list[_Row], Meta(max_length=MAX_STATES)]
Names = Annotated[
    list[Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]], Meta(max_length=MAX_STATES)
]
ProcessNoise = float | Annotated[list[float | _Row], Meta(max_length=MAX_STATES)]


class Prior(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What is known before the first epoch. A variance of 0 fixes a state; null (or inf) says nothing."""

    x: _Row
    variances: Annotated[list[float | None], Meta(max_length=MAX_STATES)] | None = None
    covariance: Matrix | None = None


class Constraints(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Equations `A x = y` that hold exactly."""

    A: Matrix
    y: _Row


class LinearMessage(
    msgspec.Struct, kw_only=True, tag="linear", omit_defaults=True, forbid_unknown_fields=True
):
    """One group of observation equations `E{y} = A x`, after the time update `x' = transition x + noise`."""

    v: Literal[1] = msgspec.field(default_factory=lambda: 1)  # a plain default would be omitted
    time: float | None = None
    A: Annotated[list[_Row], Meta(max_length=MAX_ROWS)]
    y: Annotated[list[float | None], Meta(max_length=MAX_ROWS)]  # null is a missing observation
    variances: _Column | None = None
    covariance: Annotated[list[_CovarianceRow], Meta(max_length=MAX_CORRELATED_ROWS)] | None = None
    names: Names | None = None
    transition: Matrix | None = None
    process_noise: ProcessNoise | None = None  # a covariance matrix, its diagonal, or one variance for all
    prior: Prior | None = None  # in a stream's first message
    constraints: Constraints | None = None
