"""The README, the links between the docs, and what a wheel holds."""

import re
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "replay_data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_readmes_python_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (code,) = re.findall(r"(?s)```python\n(.*?)```", PAGES[0].read_text())
    names = {}
    exec(code, names)
    assert len(names["frame"]) == 300
    *outputs, update = capsys.readouterr().out.splitlines()
    assert sum("'type': 'solution'" in line for line in outputs) == 300
    assert update == "[10.05] [[5.e-05]] False"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "recursive_lsq", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "replay" in done.stdout
    assert not {"numba", "pandas", "numpy"} & set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    files = (path for path in (ROOT / "recursive_lsq").rglob("*") if path.is_file())
    wanted = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    assert wanted <= set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
