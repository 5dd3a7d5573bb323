"""A stream's input as a JSON Lines log, which `replay` turns into the same solutions."""

import datetime as dt
import logging
from pathlib import Path

import msgspec

from recursive_lsq.service.persistence.storage import file_stem
from recursive_lsq.streams.messages.codec import encode_message
from recursive_lsq.streams.messages.inputs import Message

log = logging.getLogger(__name__)


class LogPlace(msgspec.Struct, frozen=True):
    """Where a stream's log goes on."""

    name: str = ""
    size: int = 0


class Recorder:
    """Writes at a place that the checkpoint holds: after a crash the lines from there are made again."""

    def __init__(self, folder: Path, stream: str, place: LogPlace) -> None:
        self._folder, self._stream = folder, stream
        self._failing = False
        self.place = place
        self.time = 0.0  # of the arrival of the message at hand; it names a new file

    def write(self, message: Message) -> None:
        line = encode_message(message) + b"\n"
        try:
            path = self._path()
            with path.open("r+b") as file:
                file.seek(self.place.size)
                file.write(line)
                file.truncate()
        except OSError as error:
            if not self._failing:
                log.error("cannot record in %s: %s", self._folder, error, extra={"stream": self._stream})
            self._failing = True
            return
        self._failing = False
        self.place = LogPlace(path.name, self.place.size + len(line))

    def _path(self) -> Path:
        """The present log, or a new one if there is none or someone has moved or cut it."""
        path = self._folder / Path(self.place.name).name
        if not path.is_file() or path.stat().st_size < self.place.size:
            start = dt.datetime.fromtimestamp(self.time, dt.UTC)
            path = self._folder / f"{file_stem(self._stream)}.{start:%Y%m%dT%H%M%S.%f}Z.jsonl"
            path.touch()
            self.place = LogPlace(path.name)
        return path
