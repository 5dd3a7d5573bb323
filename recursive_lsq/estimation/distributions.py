"""Critical values of the tests made at every epoch. Plain Python: importing scipy would slow start-up."""

import functools
import math
import statistics
from collections.abc import Callable

from recursive_lsq.errors import InputError

_PRECISION = 1e-15  # relative size of the last term kept of a series
_ROOT_PRECISION = 1e-13  # relative width of the interval left around a root
_LAST_STEP = 1e-9  # relative: Newton's next would be near its square
_NEARLY_NORMAL = 10  # degrees of freedom
_NORMAL = statistics.NormalDist()


@functools.lru_cache(maxsize=4096)
def chi2_critical(alpha: float, dof: float) -> float:
    """The value that a chi-square variable of `dof` degrees exceeds with probability `alpha`."""
    check_probability("alpha", alpha)
    if not 0 <= dof < math.inf:
        raise InputError(f"degrees of freedom must be 0 or more, not {dof}")
    if dof == 0:
        return 0.0
    shape, target = dof / 2, math.log(alpha)

    def excess(x: float) -> tuple[float, float]:
        log_density = shape * math.log(x) - x - math.lgamma(shape)  # times x
        log_tail = _log_gamma_tail(shape, x, log_density)
        return target - log_tail, math.exp(log_density - log_tail) / x

    # Laurent and Massart's bound on the chi-square tail: the root lies below it.
    bound = shape + math.sqrt(-2 * shape * target) - target
    if dof < _NEARLY_NORMAL:
        return 2 * _root(excess, bound, bound)
    spread = 1 / math.sqrt(9 * shape)  # Wilson and Hilferty: the cube root is nearly normal
    guess = shape * (1 - spread**2 - spread * _NORMAL.inv_cdf(alpha)) ** 3
    return 2 * _root(excess, bound, guess if 0 < guess < bound else bound)


@functools.lru_cache(maxsize=256)
def normal_critical(alpha: float) -> float:
    """The value that a standard normal variable exceeds in size with probability `alpha`."""
    return math.sqrt(chi2_critical(alpha, 1))


@functools.lru_cache(maxsize=256)
def noncentrality(alpha: float, power: float) -> float:
    """Baarda's λ₀: the squared shift of w that its test at level `alpha` finds with probability `power`."""
    critical = normal_critical(alpha)
    check_probability("power", power)
    if power <= alpha:
        raise InputError(f"power ({power}) must be above alpha ({alpha})")

    def excess(shift: float) -> tuple[float, float]:
        near, far = (critical - shift) / math.sqrt(2), (critical + shift) / math.sqrt(2)
        slope = (math.exp(-near * near) - math.exp(-far * far)) / math.sqrt(2 * math.pi)
        return (math.erfc(near) + math.erfc(far)) / 2 - power, slope

    bound = critical + math.sqrt(-2 * math.log1p(-power))
    return _root(excess, bound, bound) ** 2


def check_probability(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value}")


def _root(function: Callable[[float], tuple[float, float]], high: float, x: float) -> float:
    """The zero in (0, high) of a rising function that gives its slope: Newton from x, with bisection."""
    low = 0.0
    while high - low > _ROOT_PRECISION * high:
        value, slope = function(x)
        low, high = (low, x) if value > 0 else (x, high)
        step = value / slope if slope > 0 else math.inf
        if abs(step) < _LAST_STEP * x:
            return x - step
        x = x - step if low < x - step < high else (low + high) / 2
        if not low < x < high:
            break
    return x


def _log_gamma_tail(a: float, x: float, log_density: float) -> float:
    """log Q(a, x), given log(xᵃ e⁻ˣ / Γ(a)): by its series near zero, else by its continued fraction."""
    if x < a + 1:
        term = total = 1 / a
        while term > _PRECISION * total:
            a += 1
            term *= x / a
            total += term
        return math.log1p(-min(total * math.exp(log_density), 1 - _PRECISION))
    b = x + 1 - a
    c, d = math.inf, 1 / b
    fraction, change, k = d, 0.0, 0
    while abs(change - 1) > _PRECISION:
        k, b = k + 1, b + 2
        numerator = k * (a - k)
        c, d = b + numerator / c, 1 / (b + numerator * d)
        change = c * d
        fraction *= change
    return log_density + math.log(fraction)
