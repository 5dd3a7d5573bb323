"""Recordings of any format, given in any order, as one series of messages."""

import contextlib
import datetime as dt
import math
import os
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from recursive_lsq.errors import InputError
from recursive_lsq.formats.advice import BASE_ADVICE
from recursive_lsq.formats.files.base_station import BaseRecordings
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.formats.files.corrections import CorrectionSchedule
from recursive_lsq.formats.files.merging import Merger
from recursive_lsq.formats.files.packing import StoredFile, stored_files
from recursive_lsq.formats.files.recognition import UnknownFormatError
from recursive_lsq.formats.files.recording import Recording, message_time
from recursive_lsq.formats.files.schedule import Schedule
from recursive_lsq.gnss.core.observations import BaseEpoch, Epoch
from recursive_lsq.gnss.core.time import to_calendar
from recursive_lsq.streams.messages.inputs import Message

if TYPE_CHECKING:
    from recursive_lsq.formats.products.schedule import ProductSchedule

Source = str | os.PathLike[str] | StoredFile

_KEPT_NAVIGATION_FILES = 16  # more are read again when their time comes, so that memory stays flat


class Inputs:
    """Iterating gives the messages in time order, each orbit just before the first epoch that may use it."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        passed_over: Sequence[str] = (),
        shared: Sequence[Recording] = (),
        antennas: Sequence[str] = (),
    ) -> None:
        """`shared` is navigation data, products and corrections that serve other recordings too."""
        self.recordings = list(recordings)
        self._passed_over = list(passed_over)
        self.measurements = [
            each for each in recordings if each.content in ("gnss", "linear") and not each.base
        ]
        self.base = [each for each in recordings if each.content == "gnss" and each.base]
        self.navigation = [each for each in recordings if each.content == "orbits"]
        self.products = [each for each in (*recordings, *shared) if each.content == "products"]
        self.corrections = [each for each in (*recordings, *shared) if each.corrections_start < math.inf]
        self._base = BaseRecordings(self.base) if self.base else None
        self._antennas = antennas
        self._product_schedule: ProductSchedule | None = None
        if all(each.content == "nothing" for each in recordings):
            raise InputError("; ".join(self.notes()) or "no files were given")
        self.navigation += [each for each in shared if each.content == "orbits"]
        if len(kinds := {each.content: each.file.name for each in self.measurements}) > 1:
            raise InputError(
                f"{kinds['gnss']} has GNSS observations and {kinds['linear']} linear rows: replay them apart"
            )
        self._check_base()
        if (
            not self.measurements
            and not self.corrections
            and [each.format for each in self.navigation] == ["log"]
        ):
            self._merger, self._scheduled = Merger(self.navigation), []
        else:
            self._merger, self._scheduled = Merger(self.measurements), self.navigation

    def _check_base(self) -> None:
        given = [each for each in self.recordings if each.base]
        if given and not self.base:
            names = ", ".join(each.file.name for each in given)
            causes = [note for each in given for note in each.notes()]
            raise InputError("; ".join([f"{names}: the base has no GNSS observations", *causes]))
        if given and not self.measurements:
            raise InputError("these are a base's observations only: add the rover's")
        if given and any(each.content == "linear" for each in self.recordings):
            raise InputError("a base station corrects GNSS observations, and these are linear rows")

    def __iter__(self) -> Iterator[Message]:
        with contextlib.closing(CorrectionSchedule(self.corrections)) as corrections:
            yield from self._merged(corrections)

    def _merged(self, corrections: CorrectionSchedule) -> Iterator[Message]:
        schedule, products = Schedule(self._scheduled), self._schedule_products()
        for message in self._base.among(self._merger) if self._base else self._merger:
            if isinstance(message, Epoch | BaseEpoch):
                time = message_time(message)
                yield from schedule.due(time)
                if products:
                    station = (message.epoch if isinstance(message, BaseEpoch) else message).station
                    yield from products.due(time, station.antenna if station else "")
                if self.corrections and isinstance(message, Epoch):
                    yield from corrections.due(time)
            yield message
        if not self.measurements:
            yield from schedule.everything()
            yield from products.everything() if products else ()
            yield from corrections.everything()

    def _schedule_products(self) -> "ProductSchedule | None":
        if files := [each.product for each in self.products if each.product]:
            from recursive_lsq.formats.products.schedule import ProductSchedule

            self._product_schedule = ProductSchedule(files, self._antennas)
        return self._product_schedule

    @property
    def progress(self) -> float:
        """The share of the measurements that has been read, from 0 to 1."""
        files = [each.file for each in self.measurements or self.recordings]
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
        if self._product_schedule:
            notes += self._product_schedule.notes()
        if self._base:
            notes = [note for note in notes if BASE_ADVICE not in note] + self._base.notes()
        return notes + self._merger.notes() if self.measurements else notes


def open_inputs(
    paths: Sequence[Source],
    options: InputConfig | None = None,
    *,
    date: dt.date | None = None,
    base: Sequence[Source] = (),
    antennas: Sequence[str] = (),
) -> Inputs:
    """Recognise each file by its content. Raises InputError at once for one that cannot be read.

    `date` anchors formats whose times lack a week; failing that, the other files do. `base` names the
    recordings of a base station, whose epochs come as `BaseEpoch` and whose orbits serve the rover too.
    `antennas` names those whose models an ANTEX file must give, besides the ones that the data name.
    """
    return Inputs(*survey(paths, options or InputConfig(), date, base=base), antennas=antennas)


def survey(
    paths: Sequence[Source],
    options: InputConfig,
    date: dt.date | None,
    navigation: Sequence[Recording] = (),
    base: Sequence[Source] = (),
) -> tuple[list[Recording], list[str]]:
    """The recordings, and notes on the other files of folders and archives. `navigation` may date them."""
    surveyed: list[Recording] = []
    undated: list[tuple[Recording, InputError]] = []
    others: dict[str, str] = {}
    for file, is_base in (
        (file, bool(role)) for role, each in enumerate((paths, base)) for file in _files(each)
    ):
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
        if (day := _day_of([*surveyed, *navigation]) or _first_day(partners or surveyed)) is None:
            raise cause
        recording.survey(day)
    if others and any(each.content in ("gnss", "linear") for each in surveyed):
        return surveyed, [f"passed over what is no recording: {', '.join(others)}"]
    return surveyed, list(others.values())


def _files(sources: Sequence[Source]) -> Iterator[StoredFile]:
    for source in dict.fromkeys(each if isinstance(each, StoredFile) else Path(each) for each in sources):
        yield from [source] if isinstance(source, StoredFile) else stored_files(source)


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
