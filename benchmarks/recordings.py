"""Downloads the public recordings that can be scored as they are: `python -m benchmarks.recordings FOLDER`.

recordings.toml lists every recording behind the figures in docs/. docs/recordings.md describes both.
"""

import argparse
import hashlib
import http.client
import json
import sys
import urllib.parse
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from recursive_lsq.errors import InputError

MANIFEST = Path(__file__).with_suffix(".toml")
SERVER = "https://raw.githubusercontent.com"
_TIMEOUT_S = 60


class RecordedFile(msgspec.Struct, forbid_unknown_fields=True):
    size: int
    sha256: str
    source: str | None = None  # OWNER/REPOSITORY/COMMIT/PATH on GitHub, if these very bytes are published

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


class ManifestEntry(msgspec.Struct, forbid_unknown_fields=True):
    credit: str
    truth: str
    case: dict[str, Any]  # becomes case.json
    files: dict[str, RecordedFile]
    derived_from: list[
        str
    ] = []  # the sources of the truth, and of files that were cut, repacked or converted

    @property
    def downloadable(self) -> bool:
        return "point" in self.case and all(file.source for file in self.files.values())


def read_manifest(path: Path = MANIFEST) -> dict[str, ManifestEntry]:
    try:
        return msgspec.toml.decode(path.read_bytes(), type=dict[str, ManifestEntry])
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None


def download(entry: ManifestEntry, folder: Path, server: str) -> None:
    """Fetch what the folder lacks. case.json comes last, so that a folder that has one is complete."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, file in entry.files.items():
        path = folder / name
        if not path.exists():
            _write_whole(path, _fetch(file, server))
        elif not file.matches(path.read_bytes()):
            raise InputError(f"{path} does not have the manifest's checksum: remove it to download it again")
    if not (folder / "case.json").exists():
        case = {**entry.case, "credit": entry.credit, "truth_note": entry.truth}
        _write_whole(folder / "case.json", json.dumps(case, indent=1).encode())


def _fetch(file: RecordedFile, server: str) -> bytes:
    address = f"{server.rstrip('/')}/{urllib.parse.quote(file.source)}"
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT_S) as response:
            content = response.read(file.size + 1)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(f"{address}: {error}") from None
    if not file.matches(content):
        raise InputError(f"{address}: what came does not have the manifest's checksum, and was not kept")
    return content


def _write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{path.name}.part")
    partial.write_bytes(content)
    partial.replace(path)


def _chosen(manifest: dict[str, ManifestEntry], names: Sequence[str]) -> list[str]:
    offered = [name for name, entry in manifest.items() if entry.downloadable]
    for name in names:
        if name not in offered:
            cause = (
                "needs files that are not published as they are used" if name in manifest else "is unknown"
            )
            raise InputError(f"{name} {cause}: choose among {', '.join(offered)}")
    return list(names) or offered


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Download public recordings, and verify their checksums.")
    parser.add_argument("folder", type=Path, help="gets a folder for each case")
    parser.add_argument("cases", nargs="*", help="all that can be downloaded, if none is named")
    parser.add_argument("--server", default=SERVER, help="a mirror with the same paths")
    parser.add_argument("--manifest", type=Path, default=MANIFEST)
    options = parser.parse_args(arguments)
    try:
        manifest = read_manifest(options.manifest)
        names = _chosen(manifest, options.cases)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    complete = 0
    for name in names:
        try:
            download(manifest[name], options.folder / name, options.server)
        except (InputError, OSError) as error:
            print(f"error: {name}: {error}", file=sys.stderr)
        else:
            complete += 1
            print(f"{name}: verified. Credit: {manifest[name].credit}")
    print(f"{complete} of {len(names)} cases are complete. Set RECURSIVE_LSQ_DATA={options.folder.resolve()}")
    return int(complete < len(names))


if __name__ == "__main__":
    sys.exit(main())
