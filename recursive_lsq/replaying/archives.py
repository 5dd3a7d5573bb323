"""Many independent recordings, spread over the cores."""

import atexit
import datetime as dt
import gc
import multiprocessing
import os
import signal
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

from recursive_lsq.compiled import announce_compilation
from recursive_lsq.config import Config
from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.inputs import Inputs, survey
from recursive_lsq.formats.files.recognition import UnknownFormatError
from recursive_lsq.formats.files.recording import Recording
from recursive_lsq.replaying.run import Replay, Sink, check_outputs

_PACKING_SUFFIXES = (".gz", ".z", ".bz2", ".xz", ".zip")


@dataclass(frozen=True)
class RecordingResult:
    solved: bool
    text: str  # its summary, or the cause of the failure
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Treatment:
    """What is done with every recording. It is sent to other processes."""

    open_sink: Callable[[Path, tuple[str, ...]], AbstractContextManager[Sink]]  # given the inputs' names
    config: Config
    date: dt.date | None = None
    smooth: bool = False
    residuals: bool = False
    base: tuple[Path, ...] = ()  # one base station's files, which serve every recording
    antennas: tuple[str, ...] = ()  # as for `open_inputs`

    def apply(self, source: Path, output: Path, navigation: list[Recording]) -> RecordingResult:
        """The output appears only when it is complete, so that a failure leaves an earlier one as it was."""
        try:
            inputs = Inputs(
                *survey([source], self.config.input, self.date, navigation, self.base),
                navigation,
                self.antennas,
            )
            replay = Replay(inputs, self.config.for_stream(output.stem), output.stem, self.smooth)
            with self.open_sink(_partial(output), replay.file_names) as sink:
                summary = replay.run([sink], residuals=self.residuals)
            if failure := summary.failure():
                return RecordingResult(False, f"{source}: {failure}", summary.warnings())
            _partial(output).replace(output)
            return RecordingResult(True, f"{output}: {summary.lines()[0]}", summary.warnings())
        except (InputError, OSError) as error:
            return RecordingResult(
                False, str(error) if str(error).startswith(str(source)) else f"{source}: {error}"
            )


class Archive:
    """Each source is one recording: a file, a folder or a zip archive. Navigation files serve all of them.

    A folder that would be the only recording is taken for a collection of them.
    """

    def __init__(self, sources: Iterable[Path], folder: Path, suffix: str, treatment: Treatment) -> None:
        self.warnings: list[str] = []
        self._folder, self._treatment = folder, treatment
        self._navigation: list[Recording] = []
        self._read = [path for each in treatment.base for path in (each, *each.glob("*"))]
        recordings = [source for source in dict.fromkeys(sources) if self._is_recording(source)]
        if len(recordings) == 1 and recordings[0].is_dir():
            inside = sorted(recordings[0].glob("[!.]*"))
            inside = [each for each in inside if each.resolve() != folder.resolve()]
            recordings = [each for each in inside if self._is_recording(each, named=False)]
        if not recordings:
            raise InputError("none of the files holds observations")
        paths = (folder / f"{name}.{suffix}" for name in _names(recordings))
        self.outputs = dict(zip(recordings, paths, strict=True))
        folder.mkdir(parents=True, exist_ok=True)
        check_outputs(list(self.outputs.values()), self._read)

    def replay(self, jobs: int | None = None) -> Iterator[RecordingResult]:
        """One outcome for each recording, as it is finished."""
        lost = yield from self._spread(list(self.outputs), jobs or _cores())
        # A worker that dies takes the pool with it. Alone in a pool, only the one to blame fails again.
        for source in lost:
            if (yield from self._spread([source], 1)):
                yield RecordingResult(False, f"{source}: its process was killed, perhaps for want of memory")

    def _is_recording(self, source: Path, named: bool = True) -> bool:
        """Navigation data is kept for all, instead. What is wrong with a recording, its worker says."""
        try:
            found, _ = survey([source], self._treatment.config.input, self._treatment.date)
        except (InputError, OSError) as error:
            if isinstance(error, UnknownFormatError) and not named:
                self.warnings.append(f"passed over {error}")
                return False
            self._read += [source, *source.glob("*")]
            return True
        self._read += [Path(each.file.path) for each in found]
        contents = {each.content for each in found} - {"nothing"}
        if not contents or not contents <= {"orbits", "products", "corrections"}:
            return True
        for each in found:
            each.release()
            self.warnings += each.notes()
        self._navigation += [each for each in found if each.content != "nothing"]
        return False

    def _spread(self, sources: list[Path], jobs: int) -> Generator[RecordingResult, None, list[Path]]:
        """Returns the sources that were lost to a worker's death."""
        lost, futures = [], {}
        pool = ProcessPoolExecutor(
            min(jobs, len(sources)), multiprocessing.get_context("spawn"), _start_worker
        )
        try:
            for source in sources:
                try:
                    futures[
                        pool.submit(self._treatment.apply, source, self.outputs[source], self._navigation)
                    ] = source
                except BrokenProcessPool:
                    lost.append(source)
            for future in as_completed(futures):
                try:
                    yield future.result()
                except BrokenProcessPool:
                    lost.append(futures[future])
                except Exception as error:  # a fault of ours must not cost the other recordings either
                    yield RecordingResult(False, f"{futures[future]}: failed unexpectedly: {error!r}")
        finally:
            pool.shutdown(cancel_futures=True)
            for source in sources:
                _partial(self.outputs[source]).unlink(missing_ok=True)
        return lost


def _partial(output: Path) -> Path:
    return output.with_name(f".{output.name}.part")


def _start_worker() -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, without a traceback
    announce_compilation()
    atexit.register(gc.freeze)  # the last search for garbage would take half a second


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _names(sources: list[Path]) -> list[str]:
    """Each source's name without suffixes; with them, and then with folders, where names would clash."""
    paths = [source.absolute() if source.name not in ("", "..") else source.resolve() for source in sources]
    names = [_stem(path) for path in paths]
    for depth in range(1, max(len(path.parts) for path in paths)):
        counts = Counter(name.casefold() for name in names)
        names = [
            name if counts[name.casefold()] == 1 else "_".join(path.parts[1:][-depth:])
            for name, path in zip(names, paths, strict=True)
        ]
    return names


def _stem(path: Path) -> str:
    if path.is_dir():
        return path.name
    while path.suffix.lower() in _PACKING_SUFFIXES:
        path = path.with_suffix("")
    return path.stem
