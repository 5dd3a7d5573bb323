"""A stream's input as a JSON Lines log, which `replay` turns into the same solutions."""

import datetime as dt
from pathlib import Path

import msgspec

from recursive_lsq.service.persistence.storage import file_stem
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import Message

MAX_UNWRITTEN_BYTES = 1 << 20  # a stream: some minutes of a receiver at 1 Hz


class LogPlace(msgspec.Struct, frozen=True):
    """Where a stream's log goes on."""

    name: str = ""
    size: int = 0
    unwritten: bytes = b""  # lines that wait for room on the disk
    lost: int = 0  # lines after those, for which there was no room in memory either


class Recorder:
    """Writes at a place that the checkpoint holds: after a crash the lines from there are made again."""

    def __init__(self, folder: Path, stream: str, place: LogPlace) -> None:
        self._folder, self._stream = folder, stream
        self.place = place
        self.time = 0.0  # of the arrival of the message at hand; it names a new file
        self.error: OSError | None = None  # why lines are unwritten

    def write(self, message: Message) -> None:
        self.write_line(encode_message(message))

    def write_line(self, line: bytes) -> None:
        place = self.place
        if place.lost or len(place.unwritten) > MAX_UNWRITTEN_BYTES:
            self.place = msgspec.structs.replace(place, lost=place.lost + 1)
            return
        self.place = msgspec.structs.replace(place, unwritten=place.unwritten + line + b"\n")
        if not place.unwritten:
            self.catch_up()

    def catch_up(self) -> None:
        """Try to write the lines that wait. Lost ones leave a line at which `replay` stops and says so."""
        lines, lost = self.place.unwritten, self.place.lost
        if lost:
            lines += b'{"type":"%d messages are missing here: the log could not be written"}\n' % lost
        try:
            path = self._path()
            with path.open("r+b") as file:
                file.seek(self.place.size)
                file.write(lines)
                file.truncate()
        except OSError as error:
            self.error = error
        else:
            self.error, self.place = None, LogPlace(path.name, self.place.size + len(lines))

    def _path(self) -> Path:
        """The present log, or a new one if there is none or someone has moved or cut it."""
        path = self._folder / Path(self.place.name).name
        if not path.is_file() or path.stat().st_size < self.place.size:
            start = dt.datetime.fromtimestamp(self.time, dt.UTC)
            path = self._folder / f"{file_stem(self._stream)}.{start:%Y%m%dT%H%M%S.%f}Z.jsonl"
            path.touch()
            self.place = msgspec.structs.replace(self.place, name=path.name, size=0)
        return path
