"""A positioning daemon: a receiver in, a line for each position out, and no broker.

python examples/daemon.py serial:///dev/ttyACM0 [ntrip://USER:PASSWORD@HOST:2101/MOUNT]
"""

import asyncio
import contextlib
import sys

import recursive_lsq


async def main(source: str, *base: str) -> None:
    async for solution in recursive_lsq.solutions(source, base=base):
        if solution.status in ("ok", "adapted"):
            place = f"{solution.lat_deg:.8f} {solution.lon_deg:.8f} {solution.height_m:.3f}"
            print(solution.utc, place, f"+/- {solution.ellipse_major_m:.3f} m", flush=True)
        else:
            print(solution.utc, solution.status, solution.reason, flush=True)


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main(*sys.argv[1:]))
