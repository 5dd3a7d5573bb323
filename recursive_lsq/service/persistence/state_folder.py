"""The state folder: its lock, the service's identity, and one checkpoint a stream."""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.service.mqtt.outbox import Outgoing
from recursive_lsq.service.persistence.recorder import LogPlace
from recursive_lsq.service.persistence.storage import file_stem, sync_folder, write_atomically
from recursive_lsq.streams.config import StreamConfig

VERSION = 1
_MAGIC = b"recursive-lsq checkpoint"
_HEADING = struct.Struct(f"<{len(_MAGIC)}sII")  # magic, version, CRC-32 of the rest


class Identity(msgspec.Struct):
    """What the broker knows this service by, and has it subscribed to."""

    id: str
    subscriptions: list[str] = []
    version: int = VERSION


class Checkpoint(msgspec.Struct, kw_only=True):
    stream: str
    position: int  # of the last journal record that `channel` has seen
    channel: bytes
    config: StreamConfig  # that `channel` runs under
    wanted: StreamConfig  # differs while the stream cannot adopt it
    unsent: list[Outgoing]  # outputs that the broker had not acknowledged
    log: LogPlace
    idle: bool = False  # not loaded until its next message


class StateFolder:
    """Holds the folder's lock until `close`, or until the process ends in any way."""

    def __init__(self, path: Path) -> None:
        import fcntl  # not on Windows, where the service still runs without a state folder

        self.path = path
        self.journal = path / "journal"
        self.streams = path / "streams"
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a+", errors="replace")
        except OSError as error:
            raise InputError(f"cannot use {path} as the state folder: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with self._lock:
                self._lock.seek(0)
                holder = self._lock.read(20).strip()
            raise InputError(
                f"the state folder {path} is locked, in use by another process (pid {holder}):"
                " stop that one, or give each service a folder of its own"
            ) from None
        self._lock.truncate(0)
        print(os.getpid(), file=self._lock, flush=True)
        self.journal.mkdir(exist_ok=True)
        self.streams.mkdir(exist_ok=True)

    def close(self) -> None:
        self._lock.close()

    def identity(self) -> Identity | None:
        path = self.path / "service.json"
        try:
            identity = msgspec.json.decode(path.read_bytes(), type=Identity)
        except FileNotFoundError:
            return None
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(
                f"{path} is corrupt ({error}): move it away, and give the service's old id with --id"
            ) from None
        if identity.version != VERSION:
            raise InputError(f"{path} has version {identity.version}: run the release that wrote it")
        return identity

    def save_identity(self, identity: Identity) -> None:
        if identity != self.identity():
            write_atomically(self.path / "service.json", msgspec.json.encode(identity))
            sync_folder(self.path)

    def checkpoint_path(self, stream: str) -> Path:
        return self.streams / f"{file_stem(stream)}.checkpoint"

    def checkpoints(self) -> Iterator[Checkpoint]:
        return (self._read(path) for path in sorted(self.streams.glob("*.checkpoint")))

    def load(self, stream: str) -> Checkpoint | None:
        path = self.checkpoint_path(stream)
        return self._read(path) if path.exists() else None

    def save(self, checkpoint: Checkpoint) -> None:
        body = msgspec.msgpack.encode(checkpoint)
        heading = _HEADING.pack(_MAGIC, VERSION, zlib.crc32(body))
        write_atomically(self.checkpoint_path(checkpoint.stream), heading + body)

    def _read(self, path: Path) -> Checkpoint:
        data = path.read_bytes()
        magic, version, checksum = _HEADING.unpack_from(data.ljust(_HEADING.size))
        body = data[_HEADING.size :]
        if magic != _MAGIC or zlib.crc32(body) != checksum:
            raise unusable(path, "is corrupt: its checksum does not match")
        if version != VERSION:
            raise unusable(path, f"has version {version}, and this release reads version {VERSION}")
        try:
            checkpoint = msgspec.msgpack.decode(body, type=Checkpoint)
        except msgspec.DecodeError as error:
            raise unusable(path, f"is of another release: {error}") from None
        if path != (proper := self.checkpoint_path(checkpoint.stream)):
            raise InputError(f"the checkpoint {path} must be named {proper.name}: rename it or move it away")
        return checkpoint


def unusable(path: Path, cause: str) -> InputError:
    return InputError(
        f"the checkpoint {path} {cause}. It is left as it is: restore it from a backup, or move it"
        " away to start that stream afresh"
    )
