"""Where messages come from: files, standard input and live links."""

import asyncio
import contextlib
import datetime as dt
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from recursive_lsq.errors import InputError
from recursive_lsq.feed.companions import Companions
from recursive_lsq.feed.outgoing import (
    BasePacker,
    DecodingPacker,
    LinePacker,
    OutgoingMessage,
    Packer,
    RawPacker,
)
from recursive_lsq.feed.sources.address import is_url, parse_address
from recursive_lsq.feed.sources.links import SourceLink, in_thread
from recursive_lsq.feed.sources.ntrip import PositionSource
from recursive_lsq.feed.watch import EpochWatch
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.formats.files.inputs import Inputs, open_inputs
from recursive_lsq.formats.files.recognition import HEAD_BYTES
from recursive_lsq.formats.products.schedule import ProductSchedule
from recursive_lsq.formats.raw import looks_raw

MAX_BUFFERED_BYTES = 1 << 26  # of a live source while the broker is away: seven hours of MSM7 at 1 Hz
_CHUNK_BYTES = 1 << 14
_MAX_NAME = 200  # of a station
_COMPRESSED = (b"\x1f\x8b", b"\x1f\x9d", b"BZh", b"PK\x03\x04", b"\xfd7zXZ")
_LOG = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"(?!class")[^\r\n]*\r?\n')  # gpsd greets with a "class"
_NMEA = re.compile(rb"^\$[A-Z]{5},", re.MULTILINE)
_MANY_SENTENCES = 100


class Files:
    """Recordings, as `replay` reads them; with `raw`, their frames as they are."""

    def __init__(self, inputs: Inputs, date: dt.date | None, raw: bool) -> None:
        self.inputs = inputs
        self.notes = self.inputs.notes
        self._packer = RawPacker(date, live=False) if raw else None
        if raw and (other := next((r for r in self.inputs.recordings if r.format != "raw"), None)):
            raise InputError(f"{other.file.name} is not RTCM 3, UBX or SBF: feed it without --raw")
        self._corrections = [each for each in inputs.recordings if each.content == "corrections"]
        if raw and self._corrections and inputs.measurements:
            raise InputError(
                f"{self._corrections[0].file.name} has corrections, which must go among the epochs:"
                " feed these files without --raw"
            )
        if self._packer:
            self.notes = self._packer.notes

    def messages(self) -> Iterator[OutgoingMessage]:
        if self._packer is None:
            yield from map(OutgoingMessage.of, self.inputs)
            return
        measurements = sorted(self.inputs.measurements, key=lambda recording: recording.start)
        for recording in self.inputs.navigation + self._corrections + measurements:
            for block in recording.file.blocks():
                yield from self._packer.feed(block)
        yield from self._packer.flush()


class Live:
    """Bytes that are passed on as they come."""

    def __init__(
        self, name: str, chunks: AsyncGenerator[bytes, None], packer: Packer, report: Callable[[str], None]
    ) -> None:
        self._name, self._chunks, self._packer = name, chunks, packer
        self._report: Callable[[str], None] = lambda text: report(f"{name}: {text}")
        self._watch = EpochWatch(self._report, packer.notes)

    def notes(self) -> list[str]:
        return [f"{self._name}: {note}" for note in self._packer.notes()]

    async def messages(self) -> AsyncGenerator[OutgoingMessage, None]:
        async with contextlib.aclosing(self._chunks):
            async for data in self._chunks:
                arrival, completed = time.monotonic(), []
                for outgoing in self._named(self._packer.feed, data):
                    completed.append(outgoing)
                    yield outgoing
                self._watch.observe(data, completed, arrival)
                for warning in self._packer.new_warnings():
                    self._report(warning)
        for outgoing in self._named(self._packer.flush):
            yield outgoing

    def _named(
        self, pack: Callable[..., Iterable[OutgoingMessage]], *data: bytes
    ) -> Iterator[OutgoingMessage]:
        try:
            yield from pack(*data)
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None


@dataclass
class Origins:
    """A stream's sources. The feed ends with `files` and `live`, whatever the base does."""

    files: Files | None = None
    live: list[Live] = field(default_factory=list)
    live_base: list[Live] = field(default_factory=list)
    companions: Companions = field(default_factory=Companions)
    rovers_date: dt.date | None = None  # of its latest epoch

    def notes(self) -> list[str]:
        sources = self.files, *self.live, *self.live_base, self.companions
        return [note for source in sources if source for note in source.notes()]


def open_origins(
    sources: Sequence[str],
    options: InputConfig,
    stack: contextlib.ExitStack,
    report: Callable[[str], None],
    *,
    date: dt.date | None = None,
    raw: bool = False,
    once: bool = False,
    base: Sequence[str] = (),
    antenna: str = "",
    position: PositionSource | None = None,
    has_epochs: bool = True,
) -> Origins:
    """`stack` keeps the copy of a standard input that is not of a streaming format.

    `position` is the rover's, for the base's caster. Without `has_epochs`, product files are sent whole.
    """
    if "-" in base:
        raise InputError("--base cannot be standard input: give a file or a URL")
    paths, live = _rover_sources(sources, options, stack, report, date, raw, once)
    origins, base_paths = Origins(live=live), [source for source in base if not is_url(source)]
    for address in map(parse_address, filter(is_url, base)):
        chunks = _buffered(SourceLink(address, report, once, position).chunks(), report)
        name = address.path if address.scheme.startswith("ntrip") else str(address)
        packer = BasePacker(date, name[:_MAX_NAME], lambda: origins.rovers_date)
        origins.live_base.append(Live(str(address), chunks, packer, report))
    if not live and not raw:  # as `replay` reads them
        inputs = open_inputs(paths, options, date=date, base=base_paths, antennas=[antenna])
        origins.files = Files(inputs, date, raw)
        return origins
    products = None
    if paths:
        inputs = open_inputs(paths, options, date=date, antennas=[antenna])
        origins.files = Files(inputs, date, raw)
        if has_epochs and inputs.products and not inputs.measurements:
            products = ProductSchedule([each.product for each in inputs.products if each.product], [antenna])
            inputs.products = []
    recorded_base = open_inputs(base_paths, options, date=date) if base_paths else None
    origins.companions = Companions(products, recorded_base)
    return origins


def _rover_sources(
    sources: Sequence[str],
    options: InputConfig,
    stack: contextlib.ExitStack,
    report: Callable[[str], None],
    date: dt.date | None,
    raw: bool,
    once: bool,
) -> tuple[list[Path], list[Live]]:
    def packer() -> Packer:
        return RawPacker(date, live=True) if raw else DecodingPacker(date)

    addresses = [parse_address(source) for source in sources if is_url(source)]
    live = [
        Live(str(a), _buffered(SourceLink(a, report, once).chunks(), report), packer(), report)
        for a in addresses
    ]
    paths = [Path(source) for source in sources if not is_url(source)]
    if Path("-") in paths and not sys.stdin.buffer.seekable():
        paths = [path for path in paths if path != Path("-")]
        head, streaming = _sniff_standard_input()
        if streaming == "raw" or (streaming == "log" and not raw):
            chosen = packer() if streaming == "raw" else LinePacker(options.skip_bad)
            live.append(Live("standard input", _standard_input(head), chosen, report))
        else:
            paths.append(Path(stack.enter_context(tempfile.TemporaryDirectory()), "standard input"))
            with paths[-1].open("wb") as copy:
                copy.write(head)
                shutil.copyfileobj(sys.stdin.buffer, copy)
    return paths, live


def _read_standard_input() -> bytes:
    return os.read(sys.stdin.fileno(), _CHUNK_BYTES)


def _sniff_standard_input() -> tuple[bytes, str | None]:
    """Read no more than it takes to see whether it is a stream that must be passed on as it comes."""
    head = b""
    while len(head) < HEAD_BYTES and not head.startswith(_COMPRESSED):
        if _LOG.match(head):
            return head, "log"
        if looks_raw(head):
            return head, "raw"
        if not (data := _read_standard_input()):
            return head, None
        head += data
    # A receiver may send any amount of NMEA before its first measurements.
    return head, "raw" if len(_NMEA.findall(head)) >= _MANY_SENTENCES else None


async def _standard_input(head: bytes) -> AsyncGenerator[bytes, None]:
    yield head
    while data := await in_thread(_read_standard_input):
        yield data


async def _buffered(
    chunks: AsyncGenerator[bytes, None], report: Callable[[str], None]
) -> AsyncGenerator[bytes, None]:
    """Read on while the consumer waits: a port or a caster drops what is not taken in time."""
    buffer, arrived = bytearray(), asyncio.Event()

    async def fill() -> None:
        async with contextlib.aclosing(chunks):
            async for data in chunks:
                buffer.extend(data)
                arrived.set()
                if len(buffer) > MAX_BUFFERED_BYTES:
                    report(
                        f"{MAX_BUFFERED_BYTES >> 20} MiB are waiting: reading is paused, so data may be lost"
                    )
                    while len(buffer) > MAX_BUFFERED_BYTES // 2:
                        await asyncio.sleep(0.1)

    filling = asyncio.create_task(fill())
    filling.add_done_callback(lambda _: arrived.set())
    try:
        while buffer or not filling.done():
            if buffer:
                data = bytes(buffer[:_CHUNK_BYTES])
                del buffer[:_CHUNK_BYTES]
                yield data
            else:
                arrived.clear()
                await arrived.wait()
        filling.result()
    finally:
        filling.cancel()
