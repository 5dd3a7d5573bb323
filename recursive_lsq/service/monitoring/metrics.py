"""Prometheus metrics at /metrics, and a health check at /health."""

import contextlib
import itertools
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator

from aiohttp import web
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from recursive_lsq.errors import InputError
from recursive_lsq.service.monitoring.counters import OutputCounter
from recursive_lsq.service.mqtt.status import MAX_LISTED

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_LATENCY_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5, 1, 5, 30, 300)
_TOTALS = {
    "received": "Messages taken into the journal",
    "redelivered": "Messages that the broker sent again and the journal already had",
    "epochs": "Solutions made",
    "published": "Messages that the broker acknowledged",
    "unpublished": "Messages that the broker refused",
    "connections": "Connections made to the broker",
}
_LEVELS = {
    "streams": "Streams in memory",
    "backlog": "Messages in the journal that wait for their turn",
    "stalled": "Streams that are sending while all of it is dropped or refused",
    "journal_bytes": "Size of the journal",
}


class _Metrics(Collector):
    def __init__(self, counter: OutputCounter, problems: Callable[[], list[str]]) -> None:
        self._counter, self._problems = counter, problems

    def collect(self) -> Iterator[Metric]:
        counter = self._counter
        for name, text in _TOTALS.items():
            yield CounterMetricFamily(f"lsq_{name}", text, getattr(counter.counters, name))
        for name, text in _LEVELS.items():
            yield GaugeMetricFamily(f"lsq_{name}", text, getattr(counter.counters, name))
        yield GaugeMetricFamily("lsq_healthy", "1 while the health check passes", not self._problems())
        yield _labelled("lsq_solutions", "Solutions by status", "status", counter.solutions)
        yield _labelled("lsq_events", "Events by kind: refused, duplicate, late, ...", "kind", counter.events)
        yield _labelled("lsq_dropped", "Messages turned away before the journal", "reason", counter.dropped)


def _labelled(name: str, text: str, label: str, counts: Counter[str]) -> Metric:
    family = CounterMetricFamily(name, text, labels=[label])
    for value, count in sorted(counts.items()):
        family.add_metric([value], count)
    return family


@contextlib.asynccontextmanager
async def monitoring(
    host: str, port: int, counter: OutputCounter, problems: Callable[[], list[str]]
) -> AsyncIterator[None]:
    registry = CollectorRegistry()
    registry.register(_Metrics(counter, problems))
    ProcessCollector(registry=registry)
    latency = Histogram(
        "lsq_latency_seconds",
        "From a message's arrival to its solution",
        registry=registry,
        buckets=_LATENCY_BUCKETS_S,
    )
    counter.listeners.append(lambda _, arrival: latency.observe(max(0.0, time.time() - arrival)))

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": _CONTENT_TYPE})

    async def health(_: web.Request) -> web.Response:
        found = problems()
        verdict: dict[str, object] = {"healthy": not found, "problems": found}
        if stalled := counter.stalls.stalled:
            verdict["stalled"] = dict(itertools.islice(stalled.items(), MAX_LISTED))
        return web.json_response(verdict, status=503 if found else 200)

    application = web.Application()
    application.add_routes([web.get("/metrics", metrics), web.get("/health", health)])
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
        yield
    finally:
        await runner.cleanup()
