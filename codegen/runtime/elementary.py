"""Further functions of scalars, for the front ends whose languages have them. A domain error gives NaN."""

import math

import numpy as np

from codegen.runtime.numerics import digamma, lgamma, log
from codegen.runtime.special import log_one_less_exp


def infinity() -> float:
    return np.float64(math.inf)


def is_nan(x: float) -> float:
    return 1.0 if math.isnan(x) else 0.0


def log1p(x: float) -> float:
    return np.float64(math.log1p(x) if x > -1 else -math.inf if x == -1 else math.nan)


def expm1(x: float) -> float:
    return np.float64(math.inf if x > 709.78 else math.expm1(x))


def sin(x: float) -> float:
    return np.float64(math.sin(x) if math.isfinite(x) else math.nan)


def cos(x: float) -> float:
    return np.float64(math.cos(x) if math.isfinite(x) else math.nan)


def tanh(x: float) -> float:
    return np.float64(math.tanh(x))


def atan(x: float) -> float:
    return np.float64(math.atan(x))


def erf(x: float) -> float:
    return np.float64(math.erf(float(x)))


def erfc(x: float) -> float:
    return np.float64(math.erfc(float(x)))


def floor(x: float) -> float:
    return np.float64(x) // 1 if math.isfinite(x) else np.float64(x)


def whole_part(x: float) -> int:
    return int(x) if abs(x) < 2.0**62 else 0


def whole_quotient(a: int, b: int) -> int:
    """Rounded towards zero, as in C."""
    quotient = abs(int(a)) // abs(int(b)) if b else 0
    return quotient if (a < 0) == (b < 0) else -quotient


def share_of(log_part: float, log_whole: float) -> float:
    return 0.0 if log_part == -math.inf else math.exp(log_part - log_whole)


def frozen(x: float) -> float:
    """To a gradient it is a constant."""
    return np.float64(x)


def round_half_away(x: float) -> float:
    """Adding a half first would itself round."""
    below = floor(abs(x))
    return np.float64(math.copysign(below + (1.0 if abs(x) - below >= 0.5 else 0.0), x))


def log2(x: float) -> float:
    return np.float64(np.log2(np.float64(x)))


def log10(x: float) -> float:
    return np.float64(math.log10(x) if x > 0 else -math.inf if x == 0 else math.nan)


def cbrt(x: float) -> float:
    """A step of Newton's method makes up for the rounding of a third."""
    size = np.float64(abs(x))
    root = size ** (1 / 3)
    return np.float64(math.copysign(root - (root - size / root / root) / 3 if 0 < size < math.inf else size, x))


def hypot(x: float, y: float) -> float:
    return np.float64(np.hypot(np.float64(x), np.float64(y)))


def tan(x: float) -> float:
    return np.float64(math.tan(x) if math.isfinite(x) else math.nan)


def sinh(x: float) -> float:
    return np.float64(np.sinh(np.float64(x)))


def cosh(x: float) -> float:
    return np.float64(np.cosh(np.float64(x)))


def logit(p: float) -> float:
    """Near a half, the odds less 1 keep the digits."""
    return log1p((2 * p - 1) / (1 - p)) if 0.25 < p < 0.75 else log(p) - log1p(-p)


def log1m_exp(x: float) -> float:
    return np.float64(math.nan if x > 0 else log_one_less_exp(x))


def log_diff_exp(a: float, b: float) -> float:
    return np.float64(a if b == -math.inf else a + log1m_exp(b - a))


def tgamma(x: float) -> float:
    if not x > -math.inf or (x <= 0 and x == floor(x)):
        return np.float64(math.nan)
    return np.float64(math.gamma(float(x)) if abs(x) > 1e-308 and x < 171.62 else math.copysign(math.inf, x))


def log_abs_gamma(x: float) -> float:
    if not x < 0:
        return lgamma(x)
    return np.float64(math.inf if x == floor(x) else math.lgamma(float(x)))


def log_abs_gamma_slope(x: float) -> float:
    return digamma(x) if x > 0 else digamma(1 - x) - math.pi / tan(math.pi * (x - floor(x + 0.5)))
