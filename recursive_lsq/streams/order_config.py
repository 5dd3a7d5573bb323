"""Settings of the order of a stream's epochs: the `[order]` table."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta


class OrderConfig(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    reorder_window_s: Annotated[
        float, Meta(ge=0, le=3600, description="Hold each epoch this long, for earlier ones to arrive")
    ] = 0.0
    max_jump_s: Annotated[
        float, Meta(ge=1, le=1e10, description="A GNSS epoch further ahead waits for the next to confirm it")
    ] = 600.0
    on_clock_restart: Annotated[
        Literal["drop", "reset"], Meta(description="What a linear stream does when its times begin again")
    ] = "drop"
