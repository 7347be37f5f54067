"""Further functions of scalars, for the front ends whose languages have them. A domain error gives NaN."""

import math

import numpy as np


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
