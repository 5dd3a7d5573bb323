"""Input for the service's tests, and what an undisturbed stream makes of it."""

import contextlib
import itertools
import json
import math
import random
import socket
import threading
import time
import urllib.error
import urllib.request

import numpy as np

from recursive_lsq.formats.channel import Channel
from recursive_lsq.gnss.core.frames import to_ecef
from recursive_lsq.simulation import Outlier, Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from recursive_lsq.streams.messages.outputs import Solution
from tests.brokers import wait_until
from tests.service.rtcm_log import rtcm_epochs

FIRST = {"v": 1, "type": "linear", "time": 1, "A": [[1], [1]], "y": [10.2, 9.9], "variances": [1e-4, 1e-4]}


def settings(folder, text="", **service):
    """The options for a config file. No keep-alive runs out while a test holds the service's traffic."""
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in service.items())
    path = folder / "settings.toml"
    path.write_text(f"[service]\nkeepalive_s = 3600\n{keys}{text}")
    return "--config", path


def linear(count, timed=True, seed=0):
    """Payloads for a straight-line fit."""
    draw = random.Random(seed)
    payloads = []
    for index in range(count):
        x = draw.uniform(-1, 1)
        message = {"v": 1, "type": "linear", "A": [[1, x]], "y": [2 + 3 * x + draw.gauss(0, 1)]}
        payloads.append(json.dumps(message | ({"time": index} if timed else {})).encode())
    return payloads


def gnss(count, **changes):
    """Payloads of a simulated drive with an outlier: the orbits, then `count` epochs."""
    scenario = Scenario(duration_s=count, phase=True, faults=(Outlier(start_s=count // 2),), **changes)
    return [encode_message(message) for message, _ in simulate(scenario)]


def rtcm(count):
    """A simulated drive's RTCM 3, cut at random into `count` payloads."""
    recording = b"".join(rtcm_epochs(Scenario(duration_s=60, systems="G")))
    cuts = [0, *sorted(random.Random(0).sample(range(1, len(recording)), count - 1)), len(recording)]
    return [recording[start:end] for start, end in itertools.pairwise(cuts)]


def station(count, north_km=1.0):
    """A base so far north of the drive's start, as RTCM 3: one payload an epoch."""
    scenario = Scenario(
        duration_s=count, systems="G", motion="static", lat_deg=52.0 + north_km / 111.25, seed=1
    )
    position_m = to_ecef(math.radians(scenario.lat_deg), math.radians(scenario.lon_deg), scenario.height_m)
    return rtcm_epochs(scenario, position_m)


def wide_linear(rows, states, outliers=0):
    """A large payload with random rows, the first `outliers` of which are far off."""
    draw = np.random.default_rng(0)
    design = draw.normal(size=(rows, states)).round(3)
    y = design.sum(axis=1) + draw.normal(size=rows) + 100 * (np.arange(rows) < outliers)
    return json.dumps({"type": "linear", "A": design.tolist(), "y": y.tolist()}).encode()


def recorded(folder, name):
    """The messages in a stream's recorded log."""
    (log,) = folder.glob(f"{name}.*.jsonl")
    return [json.loads(line) for line in log.read_bytes().splitlines()]


def undisturbed(name, payloads, leaf="in", config=None):
    """The state payloads of a stream that is given each payload once, in this process."""
    channel = Channel(name, config)
    take = (lambda payload: channel.raw(payload, time.time())) if leaf == "raw" else channel.message
    return [encode_output(out) for payload in payloads for out in take(payload) if isinstance(out, Solution)]


def distinct_states(collector, name):
    """Repeats that are identical to the byte are left out; any other stays, and fails a comparison."""
    return list(dict.fromkeys(collector.payloads(f"lsq/{name}/state")))


def wait_for_states(collector, name, count):
    wait_until(lambda: len(distinct_states(collector, name)) >= count, f"{count} states of {name}")
    return distinct_states(collector, name)


def wait_for_event(collector, name, kind):
    def found():
        return [event for event in collector.received(f"lsq/{name}/events") if event["kind"] == kind]

    return wait_until(found, f"a {kind} event of {name}")[0]


def wait_for_status(collector, service, condition):
    def latest():
        statuses = collector.received(f"lsq/_service/{service}/status")
        return statuses and condition(statuses[-1]) and statuses[-1]

    return wait_until(latest, f"a status of {service}")


def http_get(port, path):
    """Status and text; status 0 while nothing listens."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except urllib.error.URLError:
        return 0, ""


class Relay:
    """A TCP relay in front of a broker. While `deaf`, what the client sends is lost."""

    def __init__(self, broker_port):
        self._broker_port = broker_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.deaf = False

    def cut(self):
        """End the present connections."""
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._server.accept()
                self.deaf = False
                broker = socket.create_connection(("127.0.0.1", self._broker_port))
                self._sockets += [client, broker]
                for ends in ((client, broker, True), (broker, client, False)):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, target, upward):
        with contextlib.suppress(OSError):
            while chunk := source.recv(1 << 16):
                if not (upward and self.deaf):
                    target.sendall(chunk)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._sockets.append(self._server)
        self.cut()
        for each in self._sockets:
            each.close()


def metric(port, name):
    """The value of one line of /metrics; 0 while it is absent."""
    lines = http_get(port, "/metrics")[1].splitlines()
    return next((float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith(name + " ")), 0.0)
