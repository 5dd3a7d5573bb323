"""Watch a fleet on a broker, and say when a vehicle's position can no longer be trusted, and when it can.

python examples/subscriber.py mqtt://127.0.0.1:1883 'bus-*'
"""

import asyncio
import contextlib
import sys

import recursive_lsq

ALERT_LIMIT_M = 50.0


async def main(broker: str, streams: str = "*") -> None:
    trusted: dict[str, bool] = {}
    async with recursive_lsq.subscribe(broker, streams) as solutions:
        print("subscribed", flush=True)
        async for solution in solutions:
            level = solution.horizontal_protection_m or float("inf")
            good = solution.status != "unreliable" and level < ALERT_LIMIT_M
            if good != trusted.get(solution.stream):
                print(solution.stream, "is good" if good else "is not to be trusted", flush=True)
            trusted[solution.stream] = good


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main(*sys.argv[1:]))
