"""Files that are whole after a crash, and names for them."""

import hashlib
import os
import re
from pathlib import Path

_PLAIN_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")


def file_stem(stream: str) -> str:
    """A file name for any stream name, distinct even where the file system ignores case."""
    if _PLAIN_NAME.fullmatch(stream):
        return stream
    readable = re.sub(r"[^A-Za-z0-9]", "_", stream[:64])
    return f"{readable}.{hashlib.sha256(stream.encode()).hexdigest()[:16]}"


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash the file is the old one or the new one. `sync_folder` makes it surely the new one."""
    temporary = path.with_name(path.name + ".tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError:
        temporary.unlink(missing_ok=True)
        raise


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
