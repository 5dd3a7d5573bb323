"""Commands to a stream. They are messages like any other, so that a recorded log replays them."""

from typing import Literal

import msgspec


class Command(msgspec.Struct, kw_only=True, frozen=True, tag="command", forbid_unknown_fields=True):
    """`reset` forgets the estimate and the time; `flush` applies the epochs held for reordering."""

    v: Literal[1] = 1
    command: Literal["reset", "flush"]
