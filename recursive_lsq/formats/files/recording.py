"""One input file: its format, the time at which it begins, and its messages."""

import contextlib
import datetime as dt
import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Literal, Protocol

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.formats.files.packing import StoredFile
from recursive_lsq.formats.files.recognition import HEAD_BYTES, Format, UnknownFormatError, is_tar, recognise
from recursive_lsq.formats.files.schedule import NavigationData
from recursive_lsq.formats.files.text import byte_lines, decode
from recursive_lsq.formats.jsonl import LogReader
from recursive_lsq.formats.rinex.navigation import NavigationReader
from recursive_lsq.formats.rinex.observations import ObservationReader
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.core.time import WEEK_S
from recursive_lsq.gnss.precise.ssr_message import CorrectionsMessage
from recursive_lsq.streams.messages.inputs import EphemerisMessage, Message
from recursive_lsq.streams.messages.linear import LinearMessage

if TYPE_CHECKING:
    from recursive_lsq.formats.products.file import ProductFile
    from recursive_lsq.formats.raw import RawDecoder

_RAW_PATIENCE_S = 60.0  # a file's first epochs lose nothing by waiting for their station's description
_RAW_CHUNK_BYTES = 1 << 14  # so that finding the first epoch decodes little more


Content = Literal["gnss", "linear", "corrections", "orbits", "products", "nothing"]


class _Reader(Protocol):
    def notes(self) -> list[str]: ...


def message_time(message: Message) -> float:
    """GPS seconds since 1980, or a linear message's own time. A message without one is due at once."""
    if isinstance(message, BaseEpoch):
        message = message.epoch
    if isinstance(message, Epoch):
        return message.week * WEEK_S + message.tow
    if isinstance(message, LinearMessage) and message.time is not None:
        return message.time
    return -math.inf


class Recording:
    """`survey` reads just enough to place it among the others. Errors and notes begin with its name."""

    def __init__(self, file: StoredFile, options: InputConfig, base: bool = False) -> None:
        self.file = file
        self.base = base  # it was given as the base station's
        self.content: Content = "nothing"
        self.start = self.end = -math.inf  # of the first epoch; for orbits, the times that they cover
        self.corrections_start = math.inf  # the earliest time of those in a file without epochs
        self.caveats: list[str] = []  # what it leaves open, though most likely nothing is wrong
        self._options = options
        self._date: dt.date | None = None
        self._reader: _Reader | None = None
        self._notes: list[str] = []
        self._navigation: NavigationData | None = None
        self.product: ProductFile | None = None
        with self._named_errors():
            try:
                self.format: Format = recognise(file.head(HEAD_BYTES))
            except UnknownFormatError:
                if not self._is_raw_after_all():
                    raise

    def survey(self, date: dt.date | None) -> None:
        self._date = date
        try:
            self._survey()
        except InputError:
            if self.format not in ("table", "log"):
                raise
            with self._named_errors():
                is_raw = self._is_raw_after_all()
            if not is_raw:
                raise
            self._survey()

    def _is_raw_after_all(self) -> bool:
        """Look further into a file that could not be read. Raises if its format has a name and a remedy."""
        from recursive_lsq.formats.files.other_formats import describe, holds_raw

        if is_tar(head := self.file.head(HEAD_BYTES)):
            return False
        with contextlib.closing(self.file.blocks()) as blocks:
            if holds_raw(blocks):
                self.format = "raw"
                return True
        if cause := describe(head):
            raise UnknownFormatError(cause)
        return False

    def _survey(self) -> None:
        if self.format == "products":
            self._survey_product()
        elif self.format != "navigation" and (first := self._first_measurement()) is not None:
            self.content = "gnss" if isinstance(first, Epoch) else "linear"
            self.start, self.file.position, self._notes = message_time(first), 0, []
        elif (span := self.navigation_data().span()) is not None:
            self.content = "orbits"
            self.start, self.end = span
        elif self.corrections_start < math.inf:
            self.content = "corrections"

    def _survey_product(self) -> None:
        from recursive_lsq.formats.products.file import ProductFile

        with self._named_errors():
            self.product = ProductFile(self.file.name, self.file.blocks)
        self.content, self.start, self.end = "products", self.product.start, self.product.end

    def _first_measurement(self) -> Epoch | LinearMessage | None:
        """If there is none, the file has been read through, and what else it holds is noted."""
        ephemerides, corrections_start = [], math.inf
        with contextlib.closing(self.messages()) as messages:
            for message in messages:
                if isinstance(message, Epoch | LinearMessage):
                    return message
                if isinstance(message, EphemerisMessage):
                    ephemerides.append(message)
                elif isinstance(message, CorrectionsMessage):
                    corrections_start = min(corrections_start, message.time)
        self._navigation, self.corrections_start = NavigationData.of(ephemerides), corrections_start
        return None

    def navigation_data(self) -> NavigationData:
        """The navigation data of a file that has no epochs. It is kept until `release`."""
        if self._navigation is None:
            if self.format == "navigation":
                with self._named_errors():
                    self._navigation = (reader := NavigationReader()).read(byte_lines(self.file.blocks()))
                self._notes = reader.notes()
            else:
                self._navigation = NavigationData.of(
                    m for m in self.messages() if isinstance(m, EphemerisMessage)
                )
        return self._navigation

    def release(self) -> None:
        self._navigation = None
        if self.product:
            self.product.release()

    def messages(self) -> Generator[Message, None, None]:
        with self._named_errors(), contextlib.ExitStack() as stack:
            blocks = stack.enter_context(contextlib.closing(self.file.blocks()))
            if self.format == "hatanaka":
                blocks = stack.enter_context(contextlib.closing(self.file.expand_hatanaka(blocks)))
            self._reader, messages = self._read(blocks)
            try:
                yield from messages
            finally:
                self._notes, self._reader = self._reader.notes(), None

    @property
    def line(self) -> int:
        """The line of the latest message, in the formats that people write; otherwise 0."""
        return int(getattr(self._reader, "line", 0))

    def notes(self) -> list[str]:
        notes = [*self.file.notes, *(self._reader.notes() if self._reader else self._notes)]
        if self.product:
            notes += self.product.notes()
        if self.content == "nothing":
            notes.append("it holds no observations and no usable orbits")
        return [f"{self.file.name}: {note}" for note in notes]

    def _read(self, blocks: Iterator[bytes]) -> tuple[_Reader, Iterator[Message]]:
        """The larger readers are imported only when needed, for a quick start."""
        match self.format:
            case "raw":
                from recursive_lsq.formats.raw import RawDecoder

                patience_s = 0.0 if self.file.live else _RAW_PATIENCE_S
                decoder = RawDecoder(self._date, base=self.base, patience_s=patience_s)
                return decoder, self._decoded(decoder, blocks)
            case "log":
                messages = (log := LogReader(self._options.skip_bad)).read(byte_lines(blocks))
                return log, _one_receiver(messages) if self.base else messages
            case "has_pages":
                from recursive_lsq.formats.has.text import PageReader

                return (pages := PageReader()), pages.read(map(decode, byte_lines(blocks)))
            case "android":
                from recursive_lsq.formats.android import AndroidReader

                return (android := AndroidReader()), android.read(self.file.lines(blocks))
            case "table":
                from recursive_lsq.formats.csv.reader import TableReader

                return (table := TableReader(self._options)), table.read(self.file.lines(blocks))
            case _:
                return (rinex := ObservationReader(live=self.file.live)), rinex.read(blocks)

    def _decoded(self, decoder: "RawDecoder", blocks: Iterable[bytes]) -> Iterator[Message]:
        for block in blocks:
            for start in range(0, len(block), _RAW_CHUNK_BYTES):
                yield from decoder.feed(block[start : start + _RAW_CHUNK_BYTES])
        yield from decoder.flush()
        self.caveats = decoder.caveats()

    @contextlib.contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            causes = itertools.chain([str(error)], self.file.notes)
            raise type(error)(f"{self.file.name}: {'; '.join(causes)}") from None


def _one_receiver(messages: Iterable[Message]) -> Iterator[Message]:
    """A base's log may give its epochs as `epoch` or as `base` messages. The kind that comes first counts."""
    kind = None
    for message in messages:
        if not isinstance(message, Epoch | BaseEpoch):
            yield message
        elif type(message) is (kind := kind or type(message)):
            yield message.epoch if isinstance(message, BaseEpoch) else message
