"""Where kernels' machine code is kept."""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"\nimport (recursive_lsq[\w.]*)")
_IMPORT_FROM = re.compile(r"\nfrom (recursive_lsq[\w.]*) import (\([^)]*\)|.*)")


@functools.cache
def folder_for(*sources: Path) -> Path | None:
    """numba notices a change to a kernel's own file only, so the folder's name covers its imports too."""
    root = _cache_root()
    digests = sorted(_scan(path).digest for path in _with_imports(sources))
    return root and root / hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def _with_imports(sources: tuple[Path, ...]) -> set[Path]:
    """The files, and every file of the package that they import at the top level, directly or not."""
    found: set[Path] = set()
    waiting = list(sources)
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += _scan(path).imports
    return found


class _SourceFile(NamedTuple):
    digest: bytes
    imports: list[Path]


@functools.cache
def _scan(path: Path) -> _SourceFile:
    text = "\n" + path.read_text(encoding="utf-8")
    modules = _IMPORT.findall(text)
    for package, names in _IMPORT_FROM.findall(text):
        modules.append(package)
        if _module_file(package).endswith("__init__.py"):  # then each name may be a module
            modules += [f"{package}.{name}" for name in re.findall(r"\w+", names)]
    files = [Path(file) for file in map(_module_file, modules) if file]
    return _SourceFile(hashlib.sha256(text.encode()).digest(), files)


@functools.cache
def _module_file(module: str) -> str:
    """Empty if the name is not that of a module."""
    stem = f"{_PACKAGE.parent}/{module.replace('.', '/')}"
    return next((file for file in (f"{stem}.py", f"{stem}/__init__.py") if Path(file).is_file()), "")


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
