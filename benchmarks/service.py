"""The rate, latency and memory of `serve` through Mosquitto, beside a bare aiomqtt client.

    python benchmarks/service.py [--streams 200] [--epochs 100]

The service has its journal on and publishes states only. The peer decodes each message and publishes a
state-sized reply, either awaiting each or with many in flight; the faster of the two counts. The load comes
from a client on a plain socket, which costs little enough not to hide the difference.
"""

import argparse
import asyncio
import contextlib
import multiprocessing
import select
import socket
import struct
import sys
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import aiomqtt
import msgspec
import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parent.parent))

from recursive_lsq.formats.channel import Channel
from recursive_lsq.service.mqtt.connection import mqtt_client
from recursive_lsq.simulation import Scenario, simulate
from recursive_lsq.streams.messages.codec import encode_message, encode_output
from tests.brokers import Mosquitto, Serve

SATELLITES = 20
IN_FLIGHT = 200  # epochs without their state, at full load
SETTLING_EPOCHS = 5
LATENCY_RUN_S = 35.0  # long enough for a round of checkpoints to fall into it
MOST_PACED = 800  # epochs a stream in that run
SILENCE_S = 120.0

Publication = tuple[str, bytes]  # a stream and a payload for its `in` topic


@dataclass(frozen=True)
class Figures:
    rate_hz: float  # epochs a second
    peer_rate_hz: float
    median_latency_s: float  # from publish to state, at half of `rate_hz`
    p99_latency_s: float
    peer_median_latency_s: float  # at the same rate
    peer_p99_latency_s: float
    stolen: float  # the share of the processors' time that a virtual machine's host withheld meanwhile
    bytes_per_stream: float  # growth of resident memory

    @property
    def ratio(self) -> float:
        return self.rate_hz / self.peer_rate_hz


class Driver:
    """Just enough MQTT 3.1.1 to publish at QoS 1 and to time the states that come back."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._buffer, self._count = b"", 0
        self._socket.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\x00\x00" + _text("driver")))
        self._socket.sendall(_packet(0x82, b"\x00\x01" + _text("lsq/+/state") + b"\x00"))
        while 0x90 not in [kind for kind, _ in self._packets(SILENCE_S)]:
            pass

    def publish(self, stream: str, payload: bytes) -> None:
        self._count += 1
        packet_id = struct.pack("!H", self._count % 0xFFFF + 1)
        self._socket.sendall(_packet(0x32, _text(f"lsq/{stream}/in") + packet_id + payload))

    def run(self, epochs: Iterable[Publication], rate_hz: float | None = None) -> list[float]:
        """Each epoch's latency. At a given rate, it counts from when the epoch was due to leave."""
        sent: dict[str, deque[float]] = defaultdict(deque)
        latencies: list[float] = []
        start, count = time.perf_counter(), 0

        def receive(timeout_s: float) -> None:
            for kind, body in self._packets(timeout_s):
                if kind == 0x30:
                    stream = body[2:200].split(b"/")[1].decode()
                    latencies.append(time.perf_counter() - sent[stream].popleft())

        for stream, payload in epochs:
            due = start + count / rate_hz if rate_hz else time.perf_counter()
            while (wait_s := due - time.perf_counter()) > 0:
                receive(wait_s)
            while count - len(latencies) >= IN_FLIGHT:
                receive(SILENCE_S)
            sent[stream].append(due)
            self.publish(stream, payload)
            count += 1
        while len(latencies) < count:
            receive(SILENCE_S)
        return latencies

    def rate_hz(self, epochs: Iterable[Publication]) -> float:
        start = time.perf_counter()
        return len(self.run(epochs)) / (time.perf_counter() - start)

    def close(self) -> None:
        self._socket.close()

    def _packets(self, timeout_s: float) -> list[tuple[int, bytes]]:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            if timeout_s == SILENCE_S:
                raise TimeoutError("no state came back")
            return []
        if not (chunk := self._socket.recv(1 << 20)):
            raise ConnectionError("the broker hung up")
        data, start, packets = self._buffer + chunk, 0, []
        while (span := _body(data, start)) is not None:
            packets.append((data[start], data[span[0] : span[1]]))
            start = span[1]
        self._buffer = data[start:]
        return packets


def _text(text: str) -> bytes:
    return struct.pack("!H", len(text)) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    head, length = [kind], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + body


def _body(data: bytes, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` lies, if all of it has come."""
    length = 0
    for index, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 127) << 7 * index
        if byte < 128:
            first = start + 2 + index
            return (first, first + length) if first + length <= len(data) else None
    return None


class Fleet:
    """The same simulated drive under many names, handed out epoch by epoch."""

    def __init__(self, streams: int, epochs: int, rate_hz: float = 1.0) -> None:
        scenario = Scenario(
            duration_s=epochs / rate_hz, rate_hz=rate_hz, systems="GEC", satellites=SATELLITES
        )
        self.names = [f"rover-{index}" for index in range(streams)]
        self.payloads = [encode_message(message) for message, _ in simulate(scenario)]
        self.rewind()

    def rewind(self) -> None:
        self._next = iter(self.payloads)

    def epochs(self, driver: Driver, count: int) -> Iterator[Publication]:
        """`count` more epochs of every stream. Orbits get no reply, so they go to `driver` on the way."""
        while count:
            payload = next(self._next)
            if b'"ephemeris"' in payload[:30]:
                for name in self.names:
                    driver.publish(name, payload)
            else:
                yield from ((name, payload) for name in self.names)
                count -= 1


@contextlib.contextmanager
def serving() -> Iterator[tuple[Driver, psutil.Process]]:
    """A Mosquitto, a durable service and a driver."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        Serve(broker.url, "--state-dir", Path(folder, "state"), "--no-residuals") as service,
        contextlib.closing(Driver(broker.port)) as driver,
    ):
        yield driver, psutil.Process(service.process.pid)


async def _reply(url: str, reply: bytes, concurrent: bool, subscribed) -> None:
    async with mqtt_client(url) as client, asyncio.TaskGroup() as tasks:
        client.pending_calls_threshold = 1 << 20
        await client.subscribe("lsq/+/in", 1)
        subscribed.set()
        async for message in client.messages:
            if msgspec.json.decode(message.payload)["type"] == "epoch":
                sending = client.publish(message.topic.value.removesuffix("in") + "state", reply, 1, True)
                if concurrent:
                    tasks.create_task(sending)
                else:
                    await sending


def _peer(*arguments) -> None:
    with contextlib.suppress(aiomqtt.MqttError):
        asyncio.run(_reply(*arguments))


@contextlib.contextmanager
def replying(fleet: Fleet, concurrent: bool) -> Iterator[Driver]:
    """A Mosquitto, the peer and a driver, past the settling epochs."""
    channel = Channel("rover-100")
    reply = encode_output([channel.message(payload) for payload in fleet.payloads[:3]][-1][0])
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        subscribed = multiprocessing.Event()
        peer = multiprocessing.Process(target=_peer, args=(broker.url, reply, concurrent, subscribed))
        peer.start()
        try:
            subscribed.wait(SILENCE_S)
            with contextlib.closing(Driver(broker.port)) as driver:
                driver.run(fleet.epochs(driver, SETTLING_EPOCHS))
                yield driver
        finally:
            peer.kill()
            peer.join()


def latencies(driver: Driver, fleet: Fleet, rate_hz: float) -> list[float]:
    """The median and the 99th percentile."""
    epochs = min(MOST_PACED, max(1, round(LATENCY_RUN_S * rate_hz / len(fleet.names))))
    return np.percentile(driver.run(fleet.epochs(driver, epochs), rate_hz), [50, 99]).tolist()


def measure(streams: int = 200, epochs: int = 100) -> Figures:
    fleet = Fleet(streams, SETTLING_EPOCHS + epochs + MOST_PACED)
    with serving() as (driver, process):
        empty = process.memory_info().rss
        driver.run(fleet.epochs(driver, SETTLING_EPOCHS))
        rate_hz = driver.rate_hz(fleet.epochs(driver, epochs))
        psutil.cpu_times_percent()
        ours = latencies(driver, fleet, rate_hz / 2)
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0) / 100
        grown = process.memory_info().rss - empty
    peers = []
    for concurrent in (False, True):
        fleet.rewind()
        with replying(fleet, concurrent) as driver:
            peers.append(
                (driver.rate_hz(fleet.epochs(driver, epochs)), latencies(driver, fleet, rate_hz / 2))
            )
    peer_rate_hz, peer = max(peers)
    return Figures(rate_hz, peer_rate_hz, *ours, *peer, stolen, grown / streams)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streams", type=int, default=200)
    parser.add_argument("--epochs", type=int, default=100, help="for each stream, at full load")
    figures = measure(**vars(parser.parse_args()))
    print(f"serve             {figures.rate_hz:8.0f} epochs/s")
    print(f"bare aiomqtt      {figures.peer_rate_hz:8.0f} messages/s")
    print(f"ratio             {figures.ratio:8.2f}")
    print(f"latency, median   {figures.median_latency_s * 1e3:8.1f} ms at half load")
    print(f"latency, p99      {figures.p99_latency_s * 1e3:8.1f} ms")
    print(f"bare, median      {figures.peer_median_latency_s * 1e3:8.1f} ms at that rate")
    print(f"bare, p99         {figures.peer_p99_latency_s * 1e3:8.1f} ms")
    print(f"stolen by a host  {figures.stolen:8.0%}")
    print(f"memory a stream   {figures.bytes_per_stream / 1e3:8.0f} kB")


if __name__ == "__main__":
    main()
