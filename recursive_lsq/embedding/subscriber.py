"""`recursive_lsq.subscribe`: the solutions that services publish on a broker."""

import asyncio
import fnmatch
import logging
from collections.abc import AsyncGenerator, Sequence
from typing import Literal, overload

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from recursive_lsq.embedding.iterator import OutputIterator
from recursive_lsq.embedding.outputs import ArraySolution, PublicOutput, with_arrays
from recursive_lsq.errors import InputError
from recursive_lsq.replaying.arguments import ConfigSource, settings_from
from recursive_lsq.service.mqtt.connection import DEFAULT_BROKER, BrokerAddress, backoff, mqtt_client
from recursive_lsq.service.mqtt.topics import Topics, check_stream_name
from recursive_lsq.streams.messages.codec import decode_output
from recursive_lsq.streams.messages.outputs import Output
from recursive_lsq.streams.service_config import ServiceConfig

log = logging.getLogger(__name__)

MAX_WAITING_MESSAGES = 100_000  # that the caller has not taken; beyond it, the newest are dropped
_REFUSED_LOGIN = (0x86, 0x87)  # bad user name or password; not authorised
_REFUSED_SUBSCRIPTION = 0x80  # and above


@overload
def subscribe(
    broker: str | None = ...,
    streams: str | Sequence[str] = ...,
    *,
    config: ConfigSource = ...,
    events: Literal[False] = ...,
    residuals: Literal[False] = ...,
) -> OutputIterator[ArraySolution]: ...
@overload
def subscribe(
    broker: str | None = ...,
    streams: str | Sequence[str] = ...,
    *,
    config: ConfigSource = ...,
    events: bool = ...,
    residuals: bool = ...,
) -> OutputIterator[PublicOutput]: ...
def subscribe(
    broker: str | None = None,
    streams: str | Sequence[str] = "*",
    *,
    config: ConfigSource = None,
    events: bool = False,
    residuals: bool = False,
) -> OutputIterator[PublicOutput]:
    """Iterate with `async for` over the solutions on a broker, and on request its events and residuals.

    `streams` is a name, a pattern such as `bus-*`, or a list of them. `config` gives the prefix, the
    credentials and the certificates, as for the service. It connects again for as long as the broker is
    away, and what is published meanwhile is missed. A refused login or subscription raises `InputError`.
    """
    settings = settings_from(config).service
    patterns = [streams] if isinstance(streams, str) else list(streams)
    leaves = ["state", *["events"] * events, *["residuals"] * residuals]
    if not patterns:
        raise InputError("no streams were named: give a name, or '*' for all")
    return OutputIterator(_published(broker, settings, list(map(check_stream_name, patterns)), leaves))


async def _published(
    broker: str | None, config: ServiceConfig, patterns: Sequence[str], leaves: Sequence[str]
) -> AsyncGenerator[PublicOutput | None, None]:
    """The outputs on the topics that end in `leaves`. Retained ones may be of any age, and are left out."""
    topics, address = Topics(config.prefix), BrokerAddress.parse(broker or config.broker or DEFAULT_BROKER)
    exact = not any(sign in pattern for pattern in patterns for sign in "*?[")
    filters = [
        (f"{topics.prefix}/{name}/{leaf}", 1) for name in (patterns if exact else "+") for leaf in leaves
    ]
    waits, warned, subscribed = backoff(), False, False
    while True:
        try:
            async with mqtt_client(
                broker, config, max_queued_incoming_messages=MAX_WAITING_MESSAGES
            ) as client:
                _check_granted(await client.subscribe(filters), address)
                waits, warned = backoff(), False
                if not subscribed:
                    subscribed = True
                    yield None
                async for message in client.messages:
                    name, _ = topics.split(message.topic.value) or ("", "")
                    wanted = any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)
                    if wanted and message.payload and not message.retain and (output := _decoded(message)):
                        yield with_arrays(output)
        except aiomqtt.MqttError as error:
            if isinstance(error, MqttConnectError) and error.rc in _REFUSED_LOGIN:
                raise InputError(f"the broker at {address} refuses us: check the user and password") from None
            if not warned:
                log.warning("no connection to the broker at %s (%s); trying again", address, error)
            warned = True
        await asyncio.sleep(next(waits))


def _check_granted(codes: Sequence[object], address: BrokerAddress) -> None:
    if any(getattr(code, "value", code) >= _REFUSED_SUBSCRIPTION for code in codes):  # type: ignore[operator]
        raise InputError(f"the broker at {address} refuses the subscription: check its access list")


def _decoded(message: aiomqtt.Message) -> Output | None:
    try:
        return decode_output(message.payload)
    except InputError as error:
        log.warning("skipped a message on %r: %s", message.topic.value, error)
        return None
