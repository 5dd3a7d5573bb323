"""Where kernels' machine code is kept, and how it is read back."""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from recursive_lsq\.([\w.]+) import", re.MULTILINE)


def folder_for(source: Path) -> Path | None:
    """numba notices a change to a kernel's own file only, so the folder's name covers its imports too."""
    root = _cache_root()
    return root and root / _digest(source)


def load_lightly(cache: Any) -> None:
    """numba imports its whole compiler before it reads the cache. Machine code needs only the runtime."""
    if not hasattr(cache, "_load_overload"):
        return
    load_fully = cache.load_overload

    def load(signature: object, context: object) -> object:
        try:
            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        except Exception:  # these are numba's private names: its own way still works if they change
            return load_fully(signature, context)

    cache.load_overload = load


@functools.cache
def _digest(path: Path) -> str:
    source = path.read_text(encoding="utf-8")
    imported = (
        _PACKAGE / (name.replace(".", "/") + ending)
        for name in _IMPORT.findall(source)
        for ending in (".py", "/__init__.py")
    )
    parts = [source, *(_digest(other) for other in imported if other.exists())]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__" / "kernels"
    if home := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        yield Path(home) / "recursive-lsq"
    if (user := os.path.expanduser("~")) != "~":  # noqa: PTH111  Path.home raises without a home
        yield Path(user) / ".cache" / "recursive-lsq"
    if hasattr(os, "getuid"):
        shared = Path(tempfile.gettempdir()) / f"recursive-lsq-{os.getuid()}"
        # The cache holds code that will run: never take one that another user prepared.
        if _writable(shared) and shared.lstat().st_uid == os.getuid():
            yield shared


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _cache_root() -> Path | None:
    return next((folder for folder in _cache_candidates() if _writable(folder)), None)
