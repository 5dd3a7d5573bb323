"""From a broker's URL and the settings to an MQTT client."""

import os
import random
import socket
import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from recursive_lsq.errors import InputError
from recursive_lsq.streams.service_config import ServiceConfig

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
USERNAME_VARIABLE = "RECURSIVE_LSQ_MQTT_USERNAME"
PASSWORD_VARIABLE = "RECURSIVE_LSQ_MQTT_PASSWORD"
# Messages that an MQTT 5 broker may have in flight to a persistent client. They do not count against its
# queue, which is short by default, so a burst is not dropped.
RECEIVE_MAXIMUM = 16384
SESSION_EXPIRY_S = 7 * 86400

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_URL_FORM = "mqtt://HOST:PORT, mqtts://HOST:PORT, ws://HOST:PORT/PATH or wss://HOST:PORT/PATH"


@dataclass(frozen=True)
class BrokerAddress:
    """Where a broker is. Its text holds no credentials, so it may be logged."""

    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        # The errors do not quote the URL, which may hold a password.
        try:
            parts = urlsplit(url.strip() if "://" in url else f"mqtt://{url.strip()}")
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise InputError(f"the broker's URL has a bad host or port: write {_URL_FORM}") from None
        if parts.scheme not in _PORTS or not parts.hostname or port == 0:
            raise InputError(f"the broker's URL is not understood: write {_URL_FORM}")
        username, password = (unquote(part) if part else None for part in (parts.username, parts.password))
        return cls(parts.scheme, parts.hostname, port or _PORTS[parts.scheme], parts.path, username, password)

    @property
    def endpoint(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.endpoint}{self.path}"


def mqtt_client(
    url: str | None = None, config: ServiceConfig | None = None, **options: Any
) -> aiomqtt.Client:
    """A client to enter with `async with`, once. The arguments are those of `client_options`."""
    return aiomqtt.Client(**client_options(url, config, **options))


def client_options(
    url: str | None = None,
    config: ServiceConfig | None = None,
    *,
    persistent: bool = False,
    expiry_s: int = SESSION_EXPIRY_S,
    **options: Any,
) -> dict[str, Any]:
    """The arguments of `aiomqtt.Client` for `url`, else the config's broker, else the one on this machine.

    It speaks MQTT 3.1.1, which every broker knows, unless the config says 5. With `persistent`, which needs
    an `identifier` among the `options`, the broker keeps the session while the client is away: under
    MQTT 5, for `expiry_s`.
    """
    config = config or ServiceConfig()
    address = BrokerAddress.parse(url or config.broker or DEFAULT_BROKER)
    chosen: dict[str, Any] = {
        "hostname": address.host,
        "port": address.port,
        "keepalive": config.keepalive_s,
        "tls_context": _tls_context(address, config),
        # Nagle's algorithm would hold a solution back for 40 ms behind the acknowledgement before it.
        "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **_credentials(address, config),
        **_session(config, persistent, expiry_s),
    }
    if address.scheme in ("ws", "wss"):
        chosen |= {"transport": "websockets", "websocket_path": address.path or "/mqtt"}
    return chosen | options


def backoff(first_s: float = 0.1, longest_s: float = 5.0) -> Iterator[float]:
    """Waits between attempts: doubling, and scattered so that a fleet does not return all at once."""
    wait = first_s
    while True:
        yield wait * random.uniform(0.5, 1.0)
        wait = min(2 * wait, longest_s)


def _session(config: ServiceConfig, persistent: bool, expiry_s: int) -> dict[str, Any]:
    if config.mqtt_version != "5":
        return {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": not persistent}
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    if persistent:
        properties.SessionExpiryInterval = expiry_s
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
    return {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not persistent, "properties": properties}


def _credentials(address: BrokerAddress, config: ServiceConfig) -> dict[str, str | None]:
    username = address.username or os.environ.get(USERNAME_VARIABLE) or config.username
    password = address.password or os.environ.get(PASSWORD_VARIABLE)
    if not password and config.password_file:
        try:
            password = Path(config.password_file).read_text(encoding="utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise InputError(f"password_file {config.password_file}: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"password_file {config.password_file}: save it as UTF-8") from None
    if password and not username:
        raise InputError(f"a password needs a user: set `username` under [service], or {USERNAME_VARIABLE}")
    return {"username": username, "password": password or None}


def _tls_context(address: BrokerAddress, config: ServiceConfig) -> ssl.SSLContext | None:
    if address.scheme not in ("mqtts", "wss"):
        if config.ca_file or config.cert_file:
            raise InputError(f"certificates are set, but {address} is not encrypted: use mqtts:// or wss://")
        return None
    if config.key_file and not config.cert_file:
        raise InputError("key_file needs cert_file")
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise InputError(f"ca_file {config.ca_file}: {error.strerror}") from None
    if config.cert_file:
        try:
            # The empty password keeps OpenSSL from prompting for one.
            context.load_cert_chain(config.cert_file, config.key_file, password="")
        except OSError as error:
            raise InputError(
                f"cert_file {config.cert_file} and its key must be PEM, unencrypted: {error.strerror}"
            ) from None
    return context
