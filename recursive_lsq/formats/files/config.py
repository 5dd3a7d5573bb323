"""Settings for reading files: the `[input]` table."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from recursive_lsq.errors import InputError


class InputConfig(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """Mostly how to read CSV files: other formats describe themselves."""

    skip_bad: bool = False  # count a bad line of a log or table and go on, rather than stop
    # Columns of linear rows, by their headings.
    response: str | None = None
    regressors: tuple[str, ...] | None = None  # None: every column that has no other part
    intercept: bool = False
    weight: str | None = None
    sigma: str | None = None
    time: str | None = None
    keep_gaps: bool = False  # a row with a missing value still makes an epoch, so that time passes
    # Headings of GNSS columns where they are not the usual ones, as in {"pseudorange_m": "PR"}.
    columns: dict[str, str] = {}
    # What a file may leave in doubt. None: tell from the file, or stop and ask.
    time_scale: Literal["gps", "utc"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: Annotated[str, Meta(pattern=r'^[^"\r\n]$', max_length=1)] | None = None

    def __post_init__(self) -> None:
        if self.weight is not None and self.sigma is not None:
            raise InputError("name a weight column or a sigma column, not both")
