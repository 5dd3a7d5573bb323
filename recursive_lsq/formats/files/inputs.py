"""Recordings of any format, given in any order, as one series of messages."""

import datetime as dt
import math
import os
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.base_station import BaseRecordings
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.formats.files.merging import Merger
from recursive_lsq.formats.files.packing import stored_files
from recursive_lsq.formats.files.recognition import UnknownFormatError
from recursive_lsq.formats.files.recording import Recording, message_time
from recursive_lsq.formats.files.schedule import Schedule
from recursive_lsq.formats.stations import BASE_ADVICE
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.core.time import to_calendar
from recursive_lsq.streams.messages.inputs import Message

_KEPT_NAVIGATION_FILES = 16  # more are read again when their time comes, so that memory stays flat


class Inputs:
    """Iterating gives the messages in time order, each orbit just before the first epoch that may use it."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        passed_over: Sequence[str] = (),
        shared: Sequence[Recording] = (),
    ) -> None:
        """`shared` is navigation data that serves other recordings too."""
        self.recordings = list(recordings)
        self._passed_over = list(passed_over)
        self.measurements = [
            each for each in recordings if each.content in ("gnss", "linear") and not each.base
        ]
        self.base = [each for each in recordings if each.content == "gnss" and each.base]
        self.navigation = [each for each in recordings if each.content == "orbits"]
        if not self.measurements and not self.navigation:
            raise InputError("; ".join(self.notes()) or "no files were given")
        self.navigation += shared
        if len(kinds := {each.content: each.file.name for each in self.measurements}) > 1:
            raise InputError(
                f"{kinds['gnss']} has GNSS observations and {kinds['linear']} linear rows: replay them apart"
            )
        self._check_base()
        self._base = BaseRecordings(self.base) if self.base else None
        if not self.measurements and [each.format for each in self.navigation] == ["log"]:
            self._merger, self._scheduled = Merger(self.navigation), []
        else:
            self._merger, self._scheduled = Merger(self.measurements), self.navigation

    def _check_base(self) -> None:
        given = [each for each in self.recordings if each.base]
        if given and not self.base:
            names = ", ".join(each.file.name for each in given)
            causes = [note for each in given for note in each.notes()]
            raise InputError("; ".join([f"{names}: the base has no GNSS observations", *causes]))
        if given and any(each.content == "linear" for each in self.recordings):
            raise InputError("a base station corrects GNSS observations, and these are linear rows")

    def __iter__(self) -> Iterator[Message]:
        schedule = Schedule(self._scheduled)
        for message in self._base.among(self._merger) if self._base else self._merger:
            if isinstance(message, Epoch | BaseEpoch):
                yield from schedule.due(
                    message_time(message.epoch if isinstance(message, BaseEpoch) else message)
                )
            yield message
        if not self.measurements:
            yield from schedule.everything()

    @property
    def progress(self) -> float:
        """The share of the measurements that has been read, from 0 to 1."""
        files = [each.file for each in self.measurements or self.navigation]
        return sum(file.position for file in files) / sum(file.size for file in files)

    @property
    def place(self) -> str:
        """The file, and where that helps the line, of the latest message."""
        if (source := self._merger.current) is None:
            return ""
        return f"{source.file.name}: line {source.line}" if source.line else source.file.name

    def notes(self) -> list[str]:
        """What was skipped or looked wrong so far, for the user to read."""
        notes = [*self._passed_over, *(note for each in self.recordings for note in each.notes())]
        if self._base:
            notes = [note for note in notes if BASE_ADVICE not in note] + self._base.notes()
        return notes + self._merger.notes() if self.measurements else notes


def open_inputs(
    paths: Sequence[str | os.PathLike[str]],
    options: InputConfig | None = None,
    *,
    date: dt.date | None = None,
    base: Sequence[str | os.PathLike[str]] = (),
) -> Inputs:
    """Recognise each file by its content. Raises InputError at once for one that cannot be read.

    `date` anchors formats whose times lack a week; failing that, the other files do. `base` names the
    recordings of a base station, whose epochs come as `BaseEpoch` and whose orbits serve the rover too.
    """
    return Inputs(*survey(paths, options or InputConfig(), date, base=base))


def survey(
    paths: Sequence[str | os.PathLike[str]],
    options: InputConfig,
    date: dt.date | None,
    navigation: Sequence[Recording] = (),
    base: Sequence[str | os.PathLike[str]] = (),
) -> tuple[list[Recording], list[str]]:
    """The recordings, and notes on the other files of folders and archives. `navigation` may date them."""
    surveyed: list[Recording] = []
    undated: list[tuple[Recording, InputError]] = []
    others: dict[str, str] = {}
    given = dict.fromkeys([*((Path(path), False) for path in paths), *((Path(path), True) for path in base)])
    for file, is_base in ((file, is_base) for path, is_base in given for file in stored_files(path)):
        try:
            recording = Recording(file, options, is_base)
            try:
                recording.survey(date)
            except InputError as error:
                if recording.format != "raw" or date is not None:
                    raise
                undated.append((recording, error))
        except UnknownFormatError as error:
            if file.named:
                raise
            others[file.name] = f"passed over {error}"
        else:
            surveyed.append(recording)
            if len(surveyed) > _KEPT_NAVIGATION_FILES:
                recording.release()
    for recording, cause in undated:
        partners = [each for each in surveyed if each.base != recording.base]
        if (day := _day_of([*surveyed, *navigation]) or _first_day(partners)) is None:
            raise cause
        recording.survey(day)
    if others and any(each.content in ("gnss", "linear") for each in surveyed):
        return surveyed, [f"passed over what is no recording: {', '.join(others)}"]
    return surveyed, list(others.values())


def _day_of(recordings: Sequence[Recording]) -> dt.date | None:
    """The middle of the navigation data, if it is short enough to settle which week is meant."""
    middles = [(r.start + r.end) / 2 for r in recordings if r.content == "orbits" and r.end < math.inf]
    if not middles or max(middles) - min(middles) > dt.timedelta(days=3).total_seconds():
        return None
    return to_calendar(0, statistics.median(middles)).date()


def _first_day(recordings: Sequence[Recording]) -> dt.date | None:
    """The day on which observations begin: a rover and its base date each other."""
    starts = [each.start for each in recordings if each.content == "gnss"]
    return to_calendar(0, min(starts)).date() if starts else None
