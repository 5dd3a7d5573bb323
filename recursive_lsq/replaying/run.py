"""One recording through one stream."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from recursive_lsq.errors import InputError
from recursive_lsq.formats.advice import ONLY_CORRECTIONS
from recursive_lsq.formats.files.inputs import Inputs
from recursive_lsq.formats.files.pipe import PipedFile
from recursive_lsq.formats.writers import open_writer
from recursive_lsq.replaying.summary import Summary
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.messages.codec import encode_output
from recursive_lsq.streams.messages.outputs import Event, Output, Residuals, Solution
from recursive_lsq.streams.stream import StreamSolver

DEFAULT_STREAM = "replay"
_BATCH = 64  # outputs written in one go: the filter in between would push the writer out of the caches

Sink = Callable[[Output], None]


@dataclass(frozen=True)
class Replay:
    inputs: Inputs
    config: StreamConfig
    stream: str = DEFAULT_STREAM
    smooth: bool = False

    def __post_init__(self) -> None:
        if not self.inputs.measurements:
            given = [*self.inputs.navigation, *self.inputs.products, *self.inputs.corrections]
            names = ", ".join(each.file.name for each in given)
            causes = self.inputs.notes()
            if not any(ONLY_CORRECTIONS in cause for cause in causes):
                causes.append(f"{names}: this is navigation data only: add the observation file")
            raise InputError("; ".join(causes))

    @property
    def file_names(self) -> tuple[str, ...]:
        """Of all inputs, with the rover's first."""
        recordings = (*self.inputs.measurements, *self.inputs.recordings)
        return tuple(dict.fromkeys(each.file.name for each in recordings))

    @property
    def pipes(self) -> list[PipedFile]:
        """The measurements that are read as they arrive."""
        files = (each.file for each in (*self.inputs.measurements, *self.inputs.base))
        return [file for file in files if isinstance(file, PipedFile)]

    def run(self, sinks: Sequence[Sink], *, residuals: bool = False) -> Summary:
        """Give every output to every sink. When smoothing, the solutions come after all else."""
        summary = Summary(self.inputs)
        batch: list[Output] = []
        batch_size = 1 if self.pipes else _BATCH
        for pipe in self.pipes:
            pipe.stop_copying()
        try:
            for output in self._outputs(residuals):
                summary.add(output)
                batch.append(output)
                if len(batch) == batch_size:
                    _deliver(batch, sinks)
        finally:
            _deliver(batch, sinks)
        return summary

    def _outputs(self, residuals: bool) -> Iterator[Output]:
        stream = StreamSolver(self.stream, self.config, residuals=residuals, smoothing=self.smooth)
        forward = self._forward(stream)
        if self.smooth:
            yield from (output for output in forward if not isinstance(output, Solution))
            yield from stream.smoothed()
        else:
            yield from forward

    def _forward(self, stream: StreamSolver) -> Iterator[Output]:
        for message in self.inputs:
            yield from stream.step(message)
        yield from stream.flush()


def _deliver(batch: list[Output], sinks: Sequence[Sink]) -> None:
    """Empties the batch first, so that nothing is written twice after an error."""
    outputs, batch[:] = batch.copy(), []
    for output in outputs:
        for sink in sinks:
            sink(output)


@contextlib.contextmanager
def solution_sink(path: Path | None, format: str | None = None, *, live: bool = False) -> Iterator[Sink]:
    """Writes solutions in the format given, or that of the path's suffix. No path is standard output.

    With `live`, each is written out at once.
    """

    def write(output: Output) -> None:
        if isinstance(output, Solution):
            writer.write(output)
            if live:
                writer.flush()

    with open_writer(path, format) as writer:
        yield write


@contextlib.contextmanager
def log_sink(path: Path, kind: type[Event | Residuals], *, live: bool = False) -> Iterator[Sink]:
    """Writes the outputs of one kind as JSON Lines."""

    def write(output: Output) -> None:
        if isinstance(output, kind):
            file.write(encode_output(output) + b"\n")

    with path.open("wb", buffering=0 if live else -1) as file:
        yield write


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse, before anything is written, outputs that would destroy an input or each other."""
    read = {_identity(path) for path in inputs}
    written = set()
    for path in outputs:
        if path.is_dir():
            raise InputError(f"{path} is a folder: name a file, or use --out-dir for one output a recording")
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
        if path.exists() and not path.is_file():
            continue  # such as /dev/null
        identity = _identity(path)
        if identity in read:
            raise InputError(f"{path} is one of the inputs, and would be overwritten: choose another name")
        if identity in written:
            raise InputError(f"{path} is named for two outputs")
        written.add(identity)


def _identity(path: Path) -> object:
    """Equal for two names of one file, links included."""
    if path.exists():
        return (status := path.stat()).st_dev, status.st_ino
    return path.resolve()
