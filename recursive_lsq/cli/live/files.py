"""The files that `live --out` writes."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from recursive_lsq.cli.replay_output import ReportOptions, open_sink, output_format
from recursive_lsq.dashboard.tiles import TileSource
from recursive_lsq.errors import InputError
from recursive_lsq.feed.sources.address import is_url, parse_address
from recursive_lsq.replaying.progress import say
from recursive_lsq.replaying.run import Sink, check_outputs
from recursive_lsq.streams.messages.outputs import Output


class OutputFiles:
    """Takes one stream's outputs. A failure to write is raised by `watch`, and not in the service."""

    def __init__(
        self,
        paths: Sequence[Path],
        stream: str,
        sources: Sequence[str],
        config: Path | None,
        tiles: TileSource | None,
    ) -> None:
        self.paths = list(paths)
        self._stream = stream
        self._formats = [output_format(path, None) for path in paths]
        read = [Path(source) for source in sources if not is_url(source)]
        inside = [file for folder in read if folder.is_dir() for file in folder.iterdir()]
        check_outputs(paths, [*read, *inside, *filter(None, [config])])
        # An address prints without its password.
        names = tuple(str(parse_address(source)) if is_url(source) else source for source in sources)
        self._report = ReportOptions(tiles=tiles, files=names)
        self._sinks: dict[Path, Sink] = {}
        self._stack = contextlib.ExitStack()
        self._failure: InputError | None = None
        self._failed = asyncio.Event()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """However the block ends, each file is completed: what a receiver sent cannot be had again."""
        try:
            for path, format in zip(self.paths, self._formats, strict=True):
                self._sinks[path] = self._stack.enter_context(
                    open_sink(path, format, self._report, say, live=True)
                )
            yield
        finally:
            self.close()
        if self._failure:
            raise self._failure

    def close(self) -> None:
        self._sinks.clear()
        self._stack.close()

    def write(self, output: Output) -> None:
        if output.stream != self._stream:
            return
        for path, sink in list(self._sinks.items()):
            try:
                sink(output)
            except (OSError, InputError) as error:
                del self._sinks[path]
                self._failure = InputError(f"{path}: {getattr(error, 'strerror', None) or error}")
                self._failed.set()

    async def watch(self) -> None:
        await self._failed.wait()
        assert self._failure
        raise self._failure
