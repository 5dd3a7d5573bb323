"""What a partition keeps in the engine's store, and so in its changelog topic."""

from typing import Protocol

import msgspec

from recursive_lsq.errors import InputError

VERSION = 2  # version 1 has no chunk in the head's value, and keys its chunks by number alone
CHUNK_BYTES = 1 << 19  # each value is one changelog record, and brokers refuse those over 1 MB by default


class Transaction(Protocol):
    """The part of Quix Streams' PartitionTransaction that is used."""

    def get_bytes(self, key: bytes, prefix: bytes) -> bytes | None: ...
    def set_bytes(self, key: bytes, value: bytes, prefix: bytes) -> None: ...
    def delete(self, key: bytes, prefix: bytes) -> None: ...


class _StateHeader(msgspec.Struct):
    version: int
    offset: int  # of the last input record that the state reflects
    chunks: int  # those under keys of their own

    def chunk_keys(self) -> list[bytes]:
        prefix = b"%d." % self.offset if self.version > 1 else b""
        return [b"%b%d" % (prefix, index) for index in range(self.chunks)]


class Store:
    """States of any size by name, each with the input offset that it stands at.

    A worker may die while it writes the changelog. So a state changes with one record, its head, which holds
    the first chunk. Any further chunks are written before that, under keys that the old state does not use.
    """

    def __init__(self, transaction: Transaction, record_bytes: int | None = None) -> None:
        """`record_bytes` is the broker's limit."""
        self._transaction = transaction
        self._chunk_bytes = min(CHUNK_BYTES, record_bytes // 2) if record_bytes else CHUNK_BYTES

    def offset(self, name: str) -> int:
        """-1 if nothing is stored."""
        return self._head(name)[0].offset

    def read(self, name: str) -> bytes:
        header, first = self._head(name)
        chunks = [self._transaction.get_bytes(key, name.encode()) for key in header.chunk_keys()]
        if None in chunks:
            raise InputError("part of the stored state is missing: has the changelog topic lost records?")
        return first + b"".join(filter(None, chunks))

    def write(self, name: str, offset: int, state: bytes) -> None:
        prefix, size = name.encode(), self._chunk_bytes
        further = [state[start : start + size] for start in range(size, len(state), size)]
        old, header = self._head(name)[0], _StateHeader(VERSION, offset, len(further))
        for key, chunk in zip(header.chunk_keys(), further, strict=True):
            self._transaction.set_bytes(key, chunk, prefix)
        self._transaction.set_bytes(b"head", msgspec.json.encode(header) + b"\n" + state[:size], prefix)
        for key in sorted(set(old.chunk_keys()) - set(header.chunk_keys())):
            self._transaction.delete(key, prefix)

    def _head(self, name: str) -> tuple[_StateHeader, bytes]:
        text, _, first = (self._transaction.get_bytes(b"head", name.encode()) or b"").partition(b"\n")
        header = msgspec.json.decode(text, type=_StateHeader) if text else _StateHeader(VERSION, -1, 0)
        if header.version > VERSION:
            raise InputError(f"the Kafka store has version {header.version}: upgrade recursive-lsq")
        return header, first
