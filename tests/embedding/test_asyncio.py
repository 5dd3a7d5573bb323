"""`solutions`, `subscribe` and `serve`, on real sockets and brokers."""

import asyncio
import contextlib
import gc
import json
import logging
import signal
import socket

import aiomqtt
import pytest

import recursive_lsq
from recursive_lsq import InputError
from recursive_lsq.embedding import serving
from recursive_lsq.streams.messages.codec import encode_output
from tests.brokers import DEADLINE_S, Mosquitto, listening
from tests.dashboard.made_up import linear_solution
from tests.embedding.test_stream import DRIVE, replayed, solutions_of
from tests.formats.raw.frames import rawx

ROW = {"type": "linear", "A": [[1]], "y": [2.5]}


def process_settings():
    names = "", "amqtt", "transitions", "recursive_lsq", "mqtt", "asyncio"
    loggers = [(each.level, each.propagate, len(each.handlers)) for each in map(logging.getLogger, names)]
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
    return loggers, handlers, gc.isenabled(), gc.get_freeze_count()


@contextlib.asynccontextmanager
async def leaving_no_trace():
    settings, tasks = process_settings(), asyncio.all_tasks()
    async with asyncio.timeout(4 * DEADLINE_S):
        yield
    await asyncio.sleep(0.01)  # the MQTT client cancels its own task without waiting for it
    assert process_settings() == settings
    assert asyncio.all_tasks() <= tasks


async def publish(url, topic, payload, **options):
    async with aiomqtt.Client("127.0.0.1", int(url.rpartition(":")[2])) as client:
        await client.publish(
            topic, json.dumps(payload) if isinstance(payload, dict) else payload, 1, **options
        )


async def cancelled(task):
    task.cancel()
    await asyncio.wait([task])
    return task.cancelled()


async def test_a_files_outputs_are_replays():
    async with leaving_no_trace():
        everything = recursive_lsq.solutions(DRIVE, stream="car", events=True, residuals=True)
        assert [each.to_dict() async for each in everything] == replayed(DRIVE, residuals=True)
        solutions = [each.to_dict() async for each in recursive_lsq.solutions(DRIVE, stream="car")]
    assert solutions == solutions_of(replayed(DRIVE))


async def test_a_live_source_is_solved_as_it_sends_and_cancelling_hangs_up():
    connections, received = asyncio.Queue(), asyncio.Queue()

    async def consume(url):
        async for solution in recursive_lsq.solutions(url):
            received.put_nowait(solution)

    server = await asyncio.start_server(lambda *pair: connections.put_nowait(pair), "127.0.0.1", 0)
    async with server, leaving_no_trace():
        task = asyncio.create_task(consume(f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"))
        reader, writer = await connections.get()
        for tow in (100.0, 101.0):
            writer.write(rawx(tow))
            assert (await received.get()).tow == tow
        assert await cancelled(task)
        assert await reader.read() == b""
        writer.close()


async def test_leaving_the_block_early_stops_the_reading_and_bad_sources_raise():
    async with leaving_no_trace():
        async with recursive_lsq.solutions(DRIVE) as solutions:
            assert (await anext(solutions)).epoch == 1
        with pytest.raises(InputError, match="no such file"):
            await anext(recursive_lsq.solutions("absent.obs"))
        with pytest.raises(InputError, match="tcp://"):
            await anext(recursive_lsq.solutions("udp://127.0.0.1:1"))


async def test_the_service_with_its_own_broker_gives_way_on_a_taken_port(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = {"service": {"embedded_port": taken.getsockname()[1], "prefix": "site"}}
        with pytest.raises(InputError, match="cannot listen"):
            async with recursive_lsq.serve(config=config):
                pass
        monkeypatch.setattr(serving, "USUAL_PORT", taken.getsockname()[1])
        async with (
            leaving_no_trace(),
            recursive_lsq.serve(config=config) as url,
            recursive_lsq.subscribe(url, "level", config=config) as solutions,
        ):
            await publish(url, "site/level/in", ROW)
            assert (await anext(solutions)).x.tolist() == [2.5]
    assert not listening(int(url.rpartition(":")[2]))


async def test_a_cancelled_service_keeps_its_state_and_the_blocks_error_passes_unchanged(tmp_path):
    config = {"service": {"state_dir": str(tmp_path / "state")}}
    solved = asyncio.Queue()

    async def one_epoch(url, then):
        async with recursive_lsq.serve(url, config), recursive_lsq.subscribe(url) as solutions:
            await publish(url, "lsq/level/in", ROW)
            solved.put_nowait((await anext(solutions)).epoch)
            await then()

    async def fail():
        raise KeyError("ours")

    with Mosquitto(tmp_path) as broker:
        async with leaving_no_trace():
            task = asyncio.create_task(one_epoch(broker.url, asyncio.Event().wait))
            assert await solved.get() == 1
            assert await cancelled(task)
            with pytest.raises(KeyError, match="ours"):
                await one_epoch(broker.url, fail)
            assert await solved.get() == 2


async def test_a_subscriber_takes_only_its_streams_and_outlives_the_broker(tmp_path, caplog):
    def state(name, epoch):
        return f"lsq/{name}/state", encode_output(linear_solution(epoch, stream=name))

    with Mosquitto(tmp_path) as broker:
        await publish(broker.url, *state("bus-1", 1), retain=True)
        async with leaving_no_trace(), recursive_lsq.subscribe(broker.url, ["bus-*"]) as solutions:
            for message in (state("tram", 2), ("lsq/bus-1/state", b"{"), state("bus-2", 3)):
                await publish(broker.url, *message)
            assert (await anext(solutions)).epoch == 3
            following = asyncio.ensure_future(anext(solutions))
            await asyncio.to_thread(broker.restart)
            while not following.done():
                await publish(broker.url, *state("bus-2", 4))
                await asyncio.wait([following], timeout=0.1)
            assert following.result().epoch == 4
    assert "skipped a message on 'lsq/bus-1/state'" in caplog.text


async def test_a_refused_login_raises(tmp_path):
    with Mosquitto(tmp_path, anonymous=False) as broker, pytest.raises(InputError, match="user and password"):
        await anext(recursive_lsq.subscribe(broker.url))
