"""How long the costliest legal messages delay another stream and the health check.

    python benchmarks/stalls.py [--only WORD]

A quiet linear stream sends a row every 10 ms through Mosquitto to a durable service, and /health is asked as
often. The longest wait of each is taken while the service works on one large message of another stream.
The service has 200 GNSS streams besides, each of which takes what is sent to all.
"""

import argparse
import gc
import itertools
import json
import random
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from recursive_lsq.simulation import Scenario
from recursive_lsq.streams.messages.inputs import MAX_OBSERVATIONS, MAX_ORBITS
from tests.brokers import Collector, Mosquitto, Serve, wait_until
from tests.service.rtcm_log import rtcm_epochs
from tests.service.scenes import gnss, linear, metric, settings, wide_linear
from tests.support import free_port

LIMIT_S = 0.2
INTERVAL_S = 0.01
PAYLOAD_BYTES = 1 << 22
FLEET = 200
CONFIG = """[linear]
exclude = true
[streams.follower.gnss]
base = "mast"
[streams.window.order]
reorder_window_s = 3600
"""

Publications = list[tuple[str, bytes]]  # topics below the prefix, and payloads


def cases() -> Iterator[tuple[str, Callable[[], Publications]]]:
    orbits, *epochs = gnss(250, systems="GREC", frequencies=2)

    def rtcm(first: int = 0) -> bytes:
        return b"".join(rtcm_epochs(Scenario(duration_s=7000, systems="G"))[first:])

    def correlated() -> bytes:
        rows = json.loads(wide_linear(500, 256, outliers=50))
        return json.dumps(rows | {"covariance": (np.eye(500) + 0.5).tolist()}).encode()

    def crowded() -> bytes:
        epoch, draw = json.loads(epochs[5]), random.Random(0)
        signals = [band + attribute for band in "125678" for attribute in "CWXQILSP"]
        by_satellite = {each["sat"]: each for each in epoch["observations"]}.values()
        noisy = (
            each | {"signal": signal, "pseudorange_m": each["pseudorange_m"] + draw.gauss(0, 100)}
            for signal in signals
            for each in by_satellite
        )
        return json.dumps(epoch | {"observations": list(noisy)[:MAX_OBSERVATIONS]}).encode()

    def many_orbits() -> bytes:
        kepler = json.loads(orbits)["kepler"]
        shifted = [orbit | {"toe_s": 600.0 * step} for step in range(100) for orbit in kepler]
        return json.dumps({"type": "ephemeris", "kepler": shifted[:MAX_ORBITS]}).encode()

    yield "nothing large", lambda: [("small/in", row) for row in linear(20)]
    yield "RTCM, 7,000 epochs", lambda: [("loud/raw", rtcm())]
    yield "the same from a base", lambda: [("follower/in", orbits), ("mast/raw", rtcm())]
    yield "the same without a date", lambda: [("undated/raw", rtcm(1)), ("undated/raw", rtcm()[:4000])]
    yield "raw, false UBX starts", lambda: [("junk/raw", b"\xb5\x62\x02\x15\xf0\x0f" * (PAYLOAD_BYTES // 6))]
    yield "raw, false RTCM starts", lambda: [("junk/raw", b"\xd3\x03" * (PAYLOAD_BYTES // 2))]
    yield "JSON that is cut off", lambda: [("cut/in", b'{"type":"epoch","x":[' + b"1," * 2_000_000)]
    yield "linear, 500 by 256", lambda: [("wide/in", wide_linear(500, 256, outliers=50))]
    yield "the same, correlated", lambda: [("correlated/in", correlated())]
    yield "linear, 10,000 by 25", lambda: [("long/in", wide_linear(10_000, 25, outliers=50))]
    yield "linear, just under the worker's size", lambda: [("under/in", wide_linear(140, 28, outliers=50))]
    yield "epoch, 1,024 observations", lambda: [("crowd/in", m) for m in (orbits, *epochs[:5], crowded())]
    yield "4,096 orbits", lambda: [("orbits/in", many_orbits())]
    yield (
        f"the same for all {FLEET} streams",
        lambda: [("_ephemeris", many_orbits()), ("orbits/in", epochs[0])],
    )
    yield (
        "a full reorder window",
        lambda: [*(("window/in", m) for m in (orbits, *epochs)), ("window/command", b"flush")],
    )


class Probe(threading.Thread):
    """Calls `ask` again and again, and keeps the longest that it took."""

    def __init__(self, ask: Callable[[], object]) -> None:
        super().__init__(daemon=True)
        self._ask, self._ending = ask, threading.Event()
        self._longest_s = 0.0
        self.start()

    def run(self) -> None:
        while not self._ending.wait(INTERVAL_S):
            start = time.perf_counter()
            self._ask()
            self._longest_s = max(self._longest_s, time.perf_counter() - start)

    def longest_s(self) -> float:
        self._ending.set()
        self.join()
        return self._longest_s


def ask_health(port: int) -> None:
    """On a bare socket: urllib would take much of the processor that the service needs."""
    with socket.create_connection(("127.0.0.1", port)) as connection, connection.makefile("rb") as reply:
        connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        assert reply.read().startswith(b"HTTP/1.0 200")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="run the cases whose name has this word")
    only, port, (row,) = parser.parse_args().only, free_port(), linear(1, timed=False)
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(name) as broker,
        Serve(broker.url, "--state-dir", name, *settings(Path(name), CONFIG, metrics_port=port)),
        Collector(broker.url, "lsq/+/events") as sender,
        Collector(broker.url, "lsq/quiet/state") as quiet,
    ):
        answered = threading.Semaphore(0)
        quiet.client.on_message = lambda *_: answered.release()

        def ping() -> None:
            quiet.publish("lsq/quiet/in", row, wait=False)
            answered.acquire()

        def resets(stream: str) -> int:
            return sum(b'"reset"' in event for event in sender.payloads(f"lsq/{stream}/events"))

        ping()
        for payload, number in itertools.product(gnss(2), range(FLEET)):
            sender.publish(f"lsq/fleet-{number}/in", payload)
        wait_until(lambda: metric(port, "lsq_epochs_total") > 2 * FLEET, "the fleet's first epochs")
        print(f"{'':38}{'MB':>6}{'took, s':>9}{'stream, s':>11}{'health, s':>11}")
        worst_s = 0.0
        for title, make in (case for case in cases() if only in case[0]):
            publications = make()
            stream = publications[-1][0].split("/")[0]
            gc.collect()
            gc.disable()  # a collection in this process would stop both probes, and count against the service
            before, start = resets(stream), time.perf_counter()
            probes = Probe(ping), Probe(lambda: ask_health(port))
            for topic, payload in [*publications, (f"{stream}/command", b"reset")]:
                sender.publish(f"lsq/{topic}", payload, wait=False)
            wait_until(lambda stream=stream, before=before: resets(stream) > before, title)
            took_s, size = time.perf_counter() - start, max(len(payload) for _, payload in publications)
            time.sleep(0.1)
            stream_s, health_s = (probe.longest_s() for probe in probes)
            gc.enable()
            print(f"{title:38}{size / 1e6:6.2f}{took_s:9.2f}{stream_s:11.3f}{health_s:11.3f}", flush=True)
            worst_s = max(worst_s, stream_s, health_s)
    print(f"longest delay {worst_s:.3f} s; the limit is {LIMIT_S} s")
    sys.exit(worst_s > LIMIT_S)


if __name__ == "__main__":
    main()
