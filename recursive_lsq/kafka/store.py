"""What a partition keeps in the engine's store, and so in its changelog topic."""

from typing import Protocol

import msgspec

from recursive_lsq.errors import InputError

VERSION = 1
CHUNK_BYTES = 1 << 19  # each value is one changelog record, and brokers refuse those over 1 MB by default


class Transaction(Protocol):
    """The part of Quix Streams' PartitionTransaction that is used."""

    def get_bytes(self, key: bytes, prefix: bytes) -> bytes | None: ...
    def set_bytes(self, key: bytes, value: bytes, prefix: bytes) -> None: ...
    def delete(self, key: bytes, prefix: bytes) -> None: ...


class _StateHeader(msgspec.Struct):
    version: int
    offset: int  # of the last input record that the state reflects
    chunks: int


class Store:
    """States of any size by name, each with the input offset that it stands at."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction

    def offset(self, name: str) -> int:
        """-1 if nothing is stored."""
        return self._head(name).offset

    def read(self, name: str) -> bytes:
        chunks = [self._get(name, b"%d" % index) for index in range(self._head(name).chunks)]
        if None in chunks:
            raise InputError("part of the stored state is missing: has the changelog topic lost records?")
        return b"".join(filter(None, chunks))

    def write(self, name: str, offset: int, state: bytes) -> None:
        prefix, starts = name.encode(), range(0, len(state), CHUNK_BYTES)
        for index in range(len(starts), self._head(name).chunks):
            self._transaction.delete(b"%d" % index, prefix)
        for index, start in enumerate(starts):
            self._transaction.set_bytes(b"%d" % index, state[start : start + CHUNK_BYTES], prefix)
        self._transaction.set_bytes(
            b"head", msgspec.json.encode(_StateHeader(VERSION, offset, len(starts))), prefix
        )

    def _get(self, name: str, key: bytes) -> bytes | None:
        return self._transaction.get_bytes(key, name.encode())

    def _head(self, name: str) -> _StateHeader:
        data = self._get(name, b"head")
        head = msgspec.json.decode(data, type=_StateHeader) if data else _StateHeader(VERSION, -1, 0)
        if head.version != VERSION:
            raise InputError(f"the Kafka store has version {head.version}: upgrade recursive-lsq")
        return head
