import json
import os
import subprocess
import sys

import numba
import pytest
from numba.core.caching import Cache
from numba.core.codegen import JITCodeLibrary

from recursive_lsq.compiled import cache, leaf
from recursive_lsq.gnss.models.mapping import zenith_delays
from tests.support import ROOT

PROGRAM = """
from recursive_lsq import compiled

compiled.cache._PACKAGE = compiled.Path("/proc")  # nobody, root included, can write there

@compiled.kernel
def double(x):
    return 2 * x

compiled.announce_compilation()
print(double(21))
"""


def test_a_read_only_install_caches_in_the_users_folder_and_says_when_it_compiles(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    command = [sys.executable, tmp_path / "program.py"]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert first.stdout == second.stdout == "42\n"
    assert "Compiling" in first.stderr and not second.stderr
    assert list((tmp_path / "cache" / "recursive-lsq").rglob("*.nbc"))


EVERY_SIZE = """
from recursive_lsq.simulation import BaseStation
from tests.gnss.runs import run

for satellites in range(1, 42):
    for frequencies in (1, 2):
        sky = {"systems": "GREC", "elevation_mask_deg": 0, "satellites": satellites}
        result = run(duration_s=12, frequencies=frequencies, phase=True, residuals=True, **sky)
        assert satellites < 8 or result.distance(-1) < 30
for satellites in (3, 5, 8, 17, 60):
    base = BaseStation(latency_s=1)
    result = run(base=base, duration_s=6, frequencies=3, systems="GRECJ", satellites=satellites)
    assert satellites < 8 or result.solutions[-1].fix in ("float", "fixed")
print("checked")
"""


def test_no_gnss_kernel_reaches_beyond_an_array_at_any_size(tmp_path):
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", EVERY_SIZE]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.stdout == "checked\n", done.stderr


def test_a_part_of_a_kernel_can_be_called_from_python():
    hydrostatic, wet = zenith_delays(0.9, 50.0)
    assert hydrostatic == pytest.approx(2.29, abs=0.01) and 0 < wet < 0.2


SHORT_REPLAY = """
import json, sys
from recursive_lsq.simulation import BaseStation, Outlier
from tests.gnss.runs import run

common = {"duration_s": 6, "systems": "GRE", "satellites": 12, "frequencies": 2, "phase": True}
single = run(**common, faults=(Outlier(start_s=3, size_m=80),))
rover = run(**common, base=BaseStation(distance_m=500))
json.dump([(s.status, s.fix, s.excluded, s.x) for s in single.solutions + rover.solutions], sys.stdout)
"""


def test_plain_python_gives_the_same_solutions():
    def solutions(disabled):
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        command = [sys.executable, "-c", SHORT_REPLAY]
        return json.loads(subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE).stdout)

    compiled = solutions("0")
    assert compiled[3][2] and compiled[-1][1] in ("float", "fixed")
    for (*plain_words, plain_x), (*words, x) in zip(solutions("1"), compiled, strict=True):
        assert plain_words == words and plain_x == pytest.approx(x, rel=0, abs=1e-4)


@pytest.mark.parametrize(
    "statement",
    [
        "from recursive_lsq.toy import constants",
        "from recursive_lsq.toy import (\n    other,\n    constants as c,\n)",
        "from recursive_lsq.toy.constants import SIZE",
        "import recursive_lsq.toy.constants",
        "from recursive_lsq.toy.other import SIZE",
    ],
)
def test_the_caches_key_follows_every_kind_of_import(tmp_path, monkeypatch, statement):
    package = tmp_path / "recursive_lsq" / "toy"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "other.py").write_text("from recursive_lsq.toy.constants import SIZE\n")
    (package / "kernels.py").write_text(statement + "\n")
    cache._cache_root()
    monkeypatch.setattr(cache, "_PACKAGE", package.parent)
    folders = set()
    for size in (1, 2):
        (package / "constants.py").write_text(f"SIZE = {size}\n")
        for cached in (cache.folder_for, cache._scan, cache._module_file):
            cached.cache_clear()
        folders.add(cache.folder_for(package / "kernels.py"))
    assert len(folders) == 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_file_is_a_miss_and_is_mended(tmp_path, suffix, kept):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def start():
        command = [sys.executable, tmp_path / "program.py"]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    start()
    (file,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    damaged, mended = start(), start()
    assert damaged.stdout == mended.stdout == "42\n"
    assert "Compiling" in damaged.stderr and not mended.stderr


def test_numba_still_has_the_private_names_that_are_used():
    """Were one of these to move, everything would merely get slower, and nothing else would fail."""
    assert callable(JITCodeLibrary._optimize_final_module) and callable(Cache._load_overload)

    @leaf
    def part(number):
        return number + 1

    assert numba.njit(lambda: part(1) + part(2))() == 5
    assert len(part.compiled.signatures) == 1
    (result,) = part.compiled.overloads.values()
    assert type(result.library).__module__.startswith("recursive_lsq")
