"""The start that `live` and `demo` share."""

import gc

from recursive_lsq.compiled import announce_compilation
from recursive_lsq.dashboard.server import Dashboard
from recursive_lsq.service.engine.warm_up import warm_up


async def prepare_kernels(dashboard: Dashboard) -> None:
    """Load or compile them while the page is up, and have the page and the terminal say so."""
    announce_compilation()
    dashboard.fleet.preparing = True
    await warm_up()
    dashboard.fleet.preparing = False
    gc.freeze()  # a full collection would stall the streams to walk through the compiler's objects
