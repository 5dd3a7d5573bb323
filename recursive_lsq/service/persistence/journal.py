"""The write-ahead journal: every message is written here before the broker is told that it arrived.

It is also the queue: a stream's backlog is a list of positions, so overload costs disk and not memory.
"""

import enum
import errno
import io
import logging
import os
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from recursive_lsq.errors import InputError
from recursive_lsq.service.persistence.storage import sync_folder, write_atomically

log = logging.getLogger(__name__)

VERSION = 2  # version 1 lacks the last two kinds of record
SEGMENTS = 32  # files in a full journal
_MAGIC = b"recursive-lsq journal "
_HEADING = b"%b%d\n" % (_MAGIC, VERSION)
_KNOWN_HEADINGS = (_MAGIC + b"1\n", _HEADING)
_MARKER = b"\xf5LSQ"  # lets a reader find the next record after a damaged one
_FRAME = struct.Struct("<4sII")  # marker, length, CRC-32
_OFFSET_BITS = 40  # a position is a segment's number, then an offset in it


class Kind(enum.IntEnum):
    MESSAGE = 1
    RAW = 2
    COMMAND = 3
    SHARED = 4  # orbits, corrections or products for all streams
    CONFIG = 5  # a stream opens, or its settings change
    RELEASE = 6  # a quiet stream's reorder window is emptied
    SNAPSHOT = 7  # what a reader that starts here needs to know of earlier records
    PUBLISHED = 8  # how far the broker has acknowledged each stream's outputs
    FILLER = 9  # a test of whether the disk has room again
    BASE = 10  # a rover changes to the nearest base
    RELAYED = 11  # a message that a source decoded for other streams


class Record(msgspec.Struct, array_like=True, gc=False):
    kind: Kind
    payload: bytes = b""
    stream: str = ""
    time: float = 0.0  # Unix time of arrival
    delivery: int = 0  # see `Deliveries`


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(Record)


class Journal:
    """Records in numbered segment files. Without a folder, they are anonymous files that die with us."""

    def __init__(self, folder: Path | None, max_bytes: int) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self._files: dict[int, io.FileIO] = {}
        self._sizes: dict[int, int] = {}
        self._unsynced: set[int] = set()
        self._number = 0
        self._new_file = False
        self.size = 0

    @property
    def end(self) -> int:
        """The position of the next record."""
        return self._number << _OFFSET_BITS | self._sizes[self._number]

    @property
    def segment_full(self) -> bool:
        return self._sizes[self._number] * SEGMENTS > self._max_bytes

    @property
    def segment_count(self) -> int:
        return len(self._files)

    @staticmethod
    def next_segment(position: int) -> int:
        """The first position beyond the segment that `position` lies in."""
        return ((position >> _OFFSET_BITS) + 1) << _OFFSET_BITS

    def recover(self) -> Iterator[tuple[int, Record]]:
        """Every sound record that earlier runs left, with its position."""
        paths = self._folder.glob("*.journal") if self._folder else ()
        for number, path in sorted((int(path.stem), path) for path in paths if path.stem.isdecimal()):
            file = self._files[number] = io.FileIO(path)
            data = file.readall()
            self._number, self._sizes[number] = number, len(data)
            self.size += len(data)
            for offset, record in _scan(path, data):
                yield number << _OFFSET_BITS | offset, record

    def start_segment(self, first: Record, after: int = 0) -> None:
        """Go on in a new file, at positions beyond `after`. Files of earlier runs are never written to."""
        number = max(self._number, after >> _OFFSET_BITS) + 1
        data = _HEADING + _framed(first)
        file = self._files[number] = self._create(number)
        self._sizes[number] = 0
        try:
            _write(file, 0, data)
        except OSError:
            self._delete(self._forget(number))
            raise
        self._number, self._new_file = number, True
        self._grow(len(data))

    def append(self, record: Record, *, limited: bool = True) -> int:
        """Hand a record to the operating system and return its position. On OSError nothing was added."""
        data = _framed(record)
        if limited and self.size > self._max_bytes:
            raise OSError(errno.ENOSPC, f"the journal has reached max_journal_bytes ({self._max_bytes})")
        position = self.end
        _write(self._files[self._number], self._sizes[self._number], data)
        self._grow(len(data))
        return position

    def read(self, position: int) -> Record:
        file = self._files[position >> _OFFSET_BITS]
        file.seek(position & ((1 << _OFFSET_BITS) - 1))
        _, length, checksum = _FRAME.unpack(file.read(_FRAME.size))
        body = file.read(length)
        if zlib.crc32(body) != checksum:
            raise OSError(errno.EIO, f"the journal file {file.name} changed while in use")
        return _DECODER.decode(body)

    def sync_job(self) -> Callable[[], None]:
        """A function, safe to run in another thread, that forces all records so far to the disk."""
        numbers, self._unsynced = self._unsynced, set()
        folder, self._new_file = self._folder if self._new_file else None, False
        descriptors = [os.dup(self._files[number].fileno()) for number in numbers]

        def sync() -> None:
            try:
                for descriptor in descriptors:
                    os.fsync(descriptor)
            finally:
                for descriptor in descriptors:
                    os.close(descriptor)
            if folder:
                sync_folder(folder)

        return sync

    def trim_job(self, position: int) -> Callable[[], None]:
        """Give up the segments that lie wholly before `position`. Deleting one takes tens of milliseconds, so
        that is left to the function returned, which is safe to run in another thread."""
        files = [self._forget(number) for number in list(self._files) if number < position >> _OFFSET_BITS]

        def trim() -> None:
            for file in files:
                self._delete(file)

        return trim

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _create(self, number: int) -> io.FileIO:
        if self._folder is None:
            return tempfile.TemporaryFile(buffering=0)
        return io.FileIO(self._folder / f"{number:010d}.journal", "x+")

    def _forget(self, number: int) -> io.FileIO:
        self.size -= self._sizes.pop(number)
        self._unsynced.discard(number)
        return self._files.pop(number)

    def _delete(self, file: io.FileIO) -> None:
        file.close()
        if self._folder:
            Path(file.name).unlink(missing_ok=True)

    def _grow(self, count: int) -> None:
        self._sizes[self._number] += count
        self.size += count
        if self._folder:
            self._unsynced.add(self._number)


def _framed(record: Record) -> bytes:
    body = _ENCODER.encode(record)
    return _FRAME.pack(_MARKER, len(body), zlib.crc32(body)) + body


def _write(file: io.FileIO, offset: int, data: bytes) -> None:
    file.seek(offset)
    try:
        while data:
            data = data[file.write(data) :]
    except OSError:
        file.truncate(offset)
        raise


def _scan(path: Path, data: bytes) -> Iterator[tuple[int, Record]]:
    if data.startswith(_MAGIC) and len(data) > len(_HEADING) and not data.startswith(_KNOWN_HEADINGS):
        raise InputError(f"{path} is a journal of a later version: run the release that wrote it")
    offset = sound_until = len(_HEADING) if data.startswith(_KNOWN_HEADINGS) else 0
    while (offset := data.find(_MARKER, offset)) >= 0 and offset + _FRAME.size <= len(data):
        _, length, checksum = _FRAME.unpack_from(data, offset)
        body = memoryview(data)[offset + _FRAME.size : offset + _FRAME.size + length]
        if not 0 < length == len(body) or zlib.crc32(body) != checksum:
            offset += 1
            continue
        if offset > sound_until:
            copy = _set_aside(path, data, sound_until, offset)
            log.error("%s is damaged at byte %d: the messages there are lost; %s", path, sound_until, copy)
        yield offset, _DECODER.decode(body)
        offset = sound_until = offset + _FRAME.size + length
    if sound_until < len(data):
        copy = _set_aside(path, data, sound_until, len(data))
        log.warning(
            "%s has a torn tail from byte %d, as after a crash in mid-write; %s", path, sound_until, copy
        )


def _set_aside(path: Path, data: bytes, start: int, end: int) -> str:
    copy = path.with_suffix(f".{start}.damaged")
    write_atomically(copy, data[start:end])
    return f"the {end - start} bytes are kept in {copy.name}"
