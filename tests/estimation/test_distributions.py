import subprocess
import sys

import pytest
from scipy import stats

from recursive_lsq.errors import InputError
from recursive_lsq.estimation.distributions import chi2_critical, noncentrality, normal_critical

ALPHAS = [1e-300, 1e-12, 1e-6, 0.001, 0.05, 0.5, 0.9, 0.999]


@pytest.mark.parametrize("dof", [0.5, 1, 2, 3, 7.5, 60, 601, 10_000, 10_000_000])
def test_chi_square_equals_scipy(dof):
    for alpha in ALPHAS:
        assert chi2_critical(alpha, dof) == pytest.approx(stats.chi2.isf(alpha, dof), rel=1e-9)


def test_normal_is_two_sided():
    for alpha in ALPHAS:
        assert normal_critical(alpha) == pytest.approx(stats.norm.isf(alpha / 2), rel=1e-10)


@pytest.mark.parametrize(("alpha", "power"), [(0.001, 0.8), (0.05, 0.5), (1e-9, 0.999), (0.3, 0.31)])
def test_noncentrality_gives_the_power(alpha, power):
    assert stats.ncx2.sf(stats.chi2.isf(alpha, 1), 1, noncentrality(alpha, power)) == pytest.approx(power)


def test_baardas_value():
    assert noncentrality(0.001, 0.8) == pytest.approx(17.07, abs=0.005)


@pytest.mark.parametrize("alpha", [0, 1, -0.1, float("nan")])
def test_alpha_must_be_a_probability(alpha):
    with pytest.raises(InputError, match="alpha"):
        chi2_critical(alpha, 3)


@pytest.mark.parametrize("module", ["estimation.distributions", "streams.linear.config"])
def test_light_modules_import_nothing_heavy(module):
    code = f"import sys, recursive_lsq.{module}; print(sorted({{'numba', 'scipy'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
