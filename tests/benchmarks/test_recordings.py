"""The download command, against a server on loopback. No test asks the publishers' servers."""

import functools
import gzip
import hashlib
import http.server
import json
import threading

import pytest

from benchmarks.recordings import main, read_manifest
from tests.support import ROOT, data

CONTENT = b"observations\n" * 1000
ENTRY = """
[{name}]
credit = "A publisher"
truth = "A survey."
case = {{ observations = ["a.obs"], point = [1.0, 2.0, 3.0] }}
files."a.obs" = {{ size = {size}, sha256 = "{sha256}", source = "owner/data/0123/{name} 1.obs" }}
"""


@pytest.fixture
def published(tmp_path):
    (folder := tmp_path / "published" / "owner" / "data" / "0123").mkdir(parents=True)
    for name in ("first", "second"):
        (folder / f"{name} 1.obs").write_bytes(CONTENT)
    return folder


@pytest.fixture
def fetch(tmp_path, published, monkeypatch):
    """Runs the command into tmp_path / "data", and returns its exit status."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    facts = {"size": len(CONTENT), "sha256": hashlib.sha256(CONTENT).hexdigest()}
    entries = [ENTRY.format(name=name, **facts) for name in ("first", "second", "moving")]
    entries[2] = entries[2].replace("point", "window")
    (manifest := tmp_path / "manifest.toml").write_text("".join(entries))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "published")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        options = ["--server", f"http://127.0.0.1:{server.server_port}", "--manifest", str(manifest)]
        yield lambda *cases: main([str(tmp_path / "data"), *cases, *options])
        server.shutdown()


def test_it_makes_a_folder_for_each_case_and_fetches_nothing_twice(fetch, published, tmp_path):
    assert fetch() == 0
    assert sorted(path.name for path in (tmp_path / "data").iterdir()) == ["first", "second"]
    assert (tmp_path / "data" / "first" / "a.obs").read_bytes() == CONTENT
    case = json.loads((tmp_path / "data" / "first" / "case.json").read_text())
    assert (case["point"], case["observations"], case["credit"]) == ([1, 2, 3], ["a.obs"], "A publisher")
    (published / "first 1.obs").unlink()
    assert fetch() == 0


@pytest.mark.parametrize(
    ("served", "cause"),
    [(None, "404"), (CONTENT[:-1], "checksum"), (CONTENT.upper(), "checksum"), (CONTENT + b"x", "checksum")],
    ids=["missing", "cut", "changed", "longer"],
)
def test_a_bad_file_is_not_kept_and_the_other_cases_still_come(
    fetch, published, tmp_path, capsys, served, cause
):
    (published / "first 1.obs").unlink()
    if served:
        (published / "first 1.obs").write_bytes(served)
    assert fetch() == 1
    (error,) = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error: first: ")]
    assert cause in error and "first%201.obs" in error
    assert not list((tmp_path / "data" / "first").iterdir())
    assert (tmp_path / "data" / "second" / "case.json").exists()


def test_a_file_that_was_changed_here_is_named_and_left_alone(fetch, tmp_path, capsys):
    assert fetch("first") == 0
    (mine := tmp_path / "data" / "first" / "a.obs").write_text("mine")
    assert (fetch("first"), mine.read_text()) == (1, "mine")
    assert f"{mine} does not have the manifest's checksum" in capsys.readouterr().err


@pytest.mark.parametrize(("case", "cause"), [("moving", "not published"), ("third", "unknown")])
def test_a_case_that_cannot_be_downloaded_is_refused(fetch, capsys, case, cause):
    assert fetch(case) == 1
    assert cause in capsys.readouterr().err


def test_the_manifest_describes_the_recordings():
    for name, entry in read_manifest().items():
        folder = data(name)
        case = json.loads((folder / "case.json").read_text())
        for field, value in entry.case.items():
            assert json.dumps(value).replace(".gz", "") == json.dumps(case[field]).replace(".gz", ""), name
        for file_name, file in entry.files.items():
            path, packed = folder / file_name, folder / f"{file_name}.gz"
            content = path.read_bytes() if path.exists() else gzip.decompress(packed.read_bytes())
            assert file.matches(content) and len(content) == file.size, path


def test_the_page_names_the_cases_that_can_be_downloaded():
    page = (ROOT / "docs" / "recordings.md").read_text()
    manifest = read_manifest()
    assert [name for name in manifest if f"`{name}`" in page.partition("## Scor")[0]] == [
        name for name, entry in manifest.items() if entry.downloadable
    ]
