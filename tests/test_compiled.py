import os
import subprocess
import sys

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
from tests.gnss.runs import run

for satellites in range(1, 42):
    for frequencies in (1, 2):
        sky = {"systems": "GREC", "elevation_mask_deg": 0, "satellites": satellites}
        result = run(duration_s=12, frequencies=frequencies, phase=True, residuals=True, **sky)
        assert satellites < 8 or result.distance(-1) < 30
print("checked")
"""


def test_no_gnss_kernel_reaches_beyond_an_array_at_any_size(tmp_path):
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", EVERY_SIZE]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.stdout == "checked\n", done.stderr
