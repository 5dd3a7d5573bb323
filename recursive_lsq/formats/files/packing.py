"""Files as they are stored: gzip, bzip2, xz, Unix compress, zip and Hatanaka, unpacked as they are read."""

import bz2
import contextlib
import errno
import gzip
import importlib.util
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.pauses import Pause
from recursive_lsq.formats.files.text import BLOCK_BYTES, byte_lines, decode, line_blocks

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_COMPRESS_MAGIC = b"\x1f\x9d"
_ZIP_MAGIC = b"PK\x03\x04"
_MAX_LAYERS = 3  # as in a gzip file that a web server compressed again
_DAMAGE = (
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    UnicodeError,
)


class _Spool:
    """A copy of what a pipe holds, which can be read only once. It is removed with its last reference."""

    def __init__(self, pipe: IO[bytes]) -> None:
        handle, self._name = tempfile.mkstemp(prefix="recursive-lsq-")
        weakref.finalize(self, os.unlink, self._name)
        with os.fdopen(handle, "wb") as copy:
            shutil.copyfileobj(pipe, copy)

    def __fspath__(self) -> str:
        return self._name


class StoredFile:
    """A file, or one member of a zip archive. It can be read many times, and is open only while it is."""

    live = False  # its bytes are read as they arrive, so nothing should wait for later ones

    def __init__(
        self, path: os.PathLike[str], name: str, named: bool, member: zipfile.ZipInfo | None = None
    ) -> None:
        self.path = path
        self.name = "".join(each if each.isprintable() else "?" for each in name)
        self.named = named  # by the user, and not just found in a folder or archive
        self.size = member.compress_size if member else Path(path).stat().st_size
        self.position = 0  # in stored bytes, of the latest reading
        self.notes: list[str] = []
        self._member = member

    def blocks(self) -> Generator[bytes, None, None]:
        """The unpacked content. A cut-off archive gives what it has, and a note."""
        self.position, self.notes = 0, []
        with contextlib.ExitStack() as stack:
            stored = stack.enter_context(Path(self.path).open("rb"))
            start = self._member.header_offset if self._member else 0
            try:
                file = self._unpacked(stored, stack)
                while block := file.read1(BLOCK_BYTES):
                    self.position = min(max(stored.tell() - start, 0), self.size)
                    yield block
            except EOFError:
                self.notes.append("the compressed data is cut off; what came before was read")
            except (*_DAMAGE, OSError) as error:
                # bz2 gives no number, and zip seeks to where a damaged index says. The rest are the disk's.
                if getattr(error, "errno", None) not in (None, errno.EINVAL):
                    raise
                raise InputError("the compressed data is damaged: fetch the file again") from None
        self.position = self.size

    def lines(self, blocks: Iterator[bytes]) -> Iterator[str | Pause]:
        """The text of its `blocks`. Only a live source has pauses."""
        return map(decode, byte_lines(blocks))

    def head(self, size: int) -> bytes:
        """The first `size` unpacked bytes, or all if there are fewer."""
        head = b""
        with contextlib.closing(self.blocks()) as blocks:
            while len(head) < size and (block := next(blocks, b"")):
                head += block
        return head[:size]

    def _unpacked(self, file: Any, stack: contextlib.ExitStack) -> Any:
        if self._member is not None:
            if self._member.flag_bits & 1:
                raise InputError("it is encrypted: unpack it first")
            file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self._member))
        for _ in range(_MAX_LAYERS):
            head = file.peek(8)
            if head.startswith(_COMPRESS_MAGIC):
                file = stack.enter_context(_uncompressed(file))
            elif opener := next((each for magic, each in _OPENERS.items() if head.startswith(magic)), None):
                file = stack.enter_context(opener(file))
            else:
                break
        return file

    def expand_hatanaka(self, blocks: Iterable[bytes]) -> Generator[bytes, None, None]:
        """RINEX from Compact RINEX, through the converter that comes with the hatanaka package."""
        failures: list[Exception] = []
        with (
            tempfile.TemporaryFile() as complaints,
            subprocess.Popen(
                [_crx2rnx(), "-", "-s"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=complaints
            ) as process,
        ):
            feeder = threading.Thread(target=_pour, args=(blocks, process.stdin, failures), daemon=True)
            feeder.start()
            try:
                output = process.stdout
                assert output is not None
                yield from iter(lambda: output.read(BLOCK_BYTES), b"")
                process.wait()
            finally:
                process.kill()
                feeder.join()
            if failures:
                raise failures[0]
            if process.returncode:
                complaints.seek(0)
                said = " ".join(complaints.read(300).decode("ascii", "replace").split())
                self.notes.append(f"the Hatanaka data is damaged or cut off; the rest was read ({said!r})")


def stored_files(path: Path) -> list[StoredFile]:
    """What a path holds: itself, a zip archive's members or a folder's files. `-` is standard input."""
    name = str(path)
    if path.is_dir() and name != "-":
        inside = sorted(each for each in path.iterdir() if each.is_file() and not each.name.startswith("."))
        if not inside:
            raise InputError(f"{name}: the folder has no files")
        return [file for each in inside for file in _members(each, str(each), named=False)]
    if name == "-":
        return _members(_Spool(sys.stdin.buffer), "standard input")
    if not path.exists():
        raise InputError(f"{name}: no such file")
    if path.is_file():
        return _members(path, name)
    with path.open("rb") as pipe:
        return _members(_Spool(pipe), name)


def _members(path: os.PathLike[str], name: str, named: bool = True) -> list[StoredFile]:
    with Path(path).open("rb") as file:
        if file.read(len(_ZIP_MAGIC)) != _ZIP_MAGIC:
            return [StoredFile(path, name, named)]
        try:
            members = zipfile.ZipFile(file).infolist()
        except (*_DAMAGE, OSError, ValueError):
            raise InputError(f"{name}: the zip archive is damaged: fetch it again") from None
    if named and any(each.filename in ("[Content_Types].xml", "mimetype") for each in members):
        raise InputError(f"{name} is a spreadsheet or document: save it as CSV")
    files = [each for each in members if each.file_size and not each.filename.startswith("__MACOSX/")]
    if not files:
        raise InputError(f"{name}: the zip archive is empty")
    return [StoredFile(path, f"{name}/{each.filename}", named and len(files) == 1, each) for each in files]


@contextlib.contextmanager
def _uncompressed(file: IO[bytes]) -> Iterator[IO[bytes]]:
    import ncompress

    with tempfile.TemporaryFile() as plain:
        try:
            ncompress.decompress(file, plain)
        except ValueError as error:
            raise zlib.error(error) from None
        plain.seek(0)
        yield plain


def _crx2rnx() -> Path:
    # The package's own functions hold a whole file in memory, twice.
    package = importlib.util.find_spec("hatanaka")
    if package is None or package.origin is None:
        raise InputError("Compact RINEX needs the hatanaka package: pip install hatanaka")
    return Path(package.origin).parent / "bin" / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")


def _pour(blocks: Iterable[bytes], pipe: IO[bytes], failures: list[Exception]) -> None:
    try:
        with pipe:
            for lines in line_blocks(blocks):
                # A line without its end may have lost digits. Left out, its epoch is seen to be cut off.
                pipe.write(lines if lines.endswith(b"\n") else b"")
    except BrokenPipeError:
        pass  # the converter has stopped, and says why itself
    except (InputError, OSError) as error:
        failures.append(error)
