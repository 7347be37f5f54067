"""PROB's laws in mpmath: log densities, the mass of an interval, and how far each moves as its inputs round."""

import math
from functools import lru_cache

import mpmath
from numpy.polynomial.legendre import leggauss

mp = mpmath.mp.clone()
mp.dps = 50
ULP = mp.mpf(2) ** -52
SLACK = 16  # units in the last place, of each input
COUNTED = ("Bernoulli", "Categorical", "Binomial", "Poisson")
_NODES = [(float(at + 1) / 2, float(weight) / 2) for at, weight in zip(*leggauss(8), strict=True)]


class Undefined(Exception):
    """The program is at fault, so an error is due."""


def values_of(law, args):
    every = [False, True] if law == "Bernoulli" else range(len(args) if law == "Categorical" else args[0] + 1)
    return [x for x in every if log_density(law, x, args)[0] > -mp.inf]


def support(law, args):
    ends = {"Gaussian": (-math.inf, math.inf), "Uniform": args, "Beta": (0, 1), "Bernoulli": (0, 1)}
    return (ends | {"Binomial": (0, args[0]), "Categorical": (0, len(args) - 1)}).get(law, (0, math.inf))


def _times_log(scale, x):
    return scale * mp.log(x) if scale else mp.zero


def _log_rest(scale, p):
    return scale * mp.log1p(-p) if scale else mp.zero


def _is_valid(law, args):
    if law in ("Bernoulli", "Binomial", "Categorical"):
        return args[0] >= 0 and all(0 <= p <= 1 for p in args[law == "Binomial" :])
    if law == "Uniform":
        return args[0] < args[1]
    return args[0] >= 0 if law == "Poisson" else min(args[law == "Gaussian" :]) > 0


def _formula(law, *args):
    """The log density, as a function on the support."""
    a, b = args[0], args[-1]
    match law:
        case "Bernoulli":
            return lambda x: mp.log(a) if x else mp.log1p(-a)
        case "Categorical":
            return lambda x: mp.log(args[int(x)])
        case "Binomial":
            top = mp.loggamma(a + 1)
            return lambda x: top - mp.loggamma(x + 1) - mp.loggamma(a - x + 1) + _times_log(x, b) + _log_rest(a - x, b)
        case "Poisson":
            return lambda x: _times_log(x, a) - a - mp.loggamma(x + 1)
        case "Uniform":
            return lambda x: -mp.log(b - a)
        case "Gaussian":
            constant = mp.log(b * mp.sqrt(2 * mp.pi))
            return lambda x: -(((x - a) / b) ** 2) / 2 - constant
        case "Exponential":
            return lambda x: mp.log(a) - a * x
        case "Gamma":
            constant = mp.loggamma(a) + a * mp.log(b)
            return lambda x: _times_log(a - 1, x) - x / b - constant
    constant = mp.loggamma(a + b) - mp.loggamma(a) - mp.loggamma(b)
    return lambda x: constant + _times_log(a - 1, x) + _log_rest(b - 1, x)


@lru_cache(maxsize=256, typed=True)
def log_density(law, x, args):
    """The value, and its tolerance."""
    if not _is_valid(law, args) or not all(map(math.isfinite, args)):
        raise Undefined(law)
    low, high = support(law, args)
    if not low <= x <= high or (law in COUNTED and x != int(x)):
        return -mp.inf, 0
    inputs = [mp.mpf(+value) for value in (x, *args)]
    value = _formula(law, *inputs[1:])(inputs[0])
    if value == mp.inf:
        raise Undefined(law)
    if value < -1e300:
        return -mp.inf, 0
    moves = 0
    for k, given in enumerate((x, *args)):
        if isinstance(given, float) and given not in (0, 1):
            moved = [number * (1 - ULP) if at == k else number for at, number in enumerate(inputs)]
            moves += abs(_formula(law, *moved[1:])(moved[0]) - value)
    return value, 1e-8 + 1e-13 * abs(value) + SLACK * moves


def outline(law, args):
    """The mean and the standard deviation."""
    a, b = mp.mpf(args[0]), mp.mpf(args[-1])
    match law:
        case "Binomial":
            return a * b, mp.sqrt(a * b * (1 - b))
        case "Beta":
            return a / (a + b), mp.sqrt(a * b / (a + b + 1)) / (a + b)
        case "Uniform":
            return (a + b) / 2, (b - a) / mp.sqrt(12)
        case "Exponential":
            return 1 / a, 1 / a
    return {"Poisson": (a, mp.sqrt(a)), "Gaussian": (a, b), "Gamma": (a * b, mp.sqrt(a) * b)}[law]


def log_mass(law, args, low, high):
    """Of an interval. The ends of one of whole numbers lie halfway between two."""
    a, b, low, high = (mp.mpf(value) for value in (args[0], args[-1], low, high))
    if not low < high:
        return -mp.inf
    match law:
        case "Uniform":
            return mp.log((high - low) / (b - a))
        case "Exponential":
            return -a * low + mp.log(-mp.expm1(a * (low - high)))
        case "Gaussian" if high - low > b * 1e-20:
            near, far = (low - a, high - a) if low > a else (a - high, a - low)
            tails = [mp.erfc(max(-1e30, min(end / b, 1e30)) / mp.sqrt(2)) for end in (near, far)]
            return mp.log((tails[0] - tails[1]) / 2)
        case "Gamma" if a < 100:
            return mp.log(_gamma_mass(a, low / b, high / b))
        case "Beta" if max(a, b) < 100:
            return mp.log(
                mp.betainc(*((b, a, 1 - high, 1 - low) if low > 0.5 else (a, b, low, high)), regularized=True)
            )
    density, (centre, spread) = _formula(law, *map(mp.mpf, args)), outline(law, args)
    peak = min(max(centre, low), high)
    # A sum is an integral only where neighbouring terms are much the same.
    if law in COUNTED and (spread < 2000 or high - low < 50 or abs(peak - centre) > 1e-3 * spread**2):
        return _summed(law, a, b, density, int(low + 0.5), high, centre)
    top = density(peak)
    return top + mp.log(sum(_integral(density, top, peak, end, spread) for end in (low, high) if end != peak))


def _gamma_mass(shape, low, high):
    if low > shape:
        return mp.gammainc(shape, low, regularized=True) - mp.gammainc(shape, high, regularized=True)
    return mp.gammainc(shape, 0, high, regularized=True) - mp.gammainc(shape, 0, low, regularized=True)


def _summed(law, a, b, density, first, high, centre):
    last = int(min(high, 2**60) - 0.5)
    peak, total, n = min(max(int(centre), first), last), 1.0, int(a)
    odds = float(a if law == "Poisson" else b / (1 - b))
    for step, end in ((1, last), (-1, first)):
        k, term = peak, 1.0
        while k != end and term > 1e-14:
            lower = min(k, k + step)
            term *= (odds * (1 if law == "Poisson" else n - lower) / (lower + 1)) ** step
            k, total = k + step, total + term
    return density(mp.mpf(peak)) + math.log(total)


def _integral(density, top, start, end, spread):
    """Of a smooth density that falls from the start, over panels that grow."""
    sign, length = mp.sign(end - start), abs(end - start)
    nudge = min(spread, length) * 1e-6
    width = 1 / (1 / spread + abs(density(start + sign * nudge) - top) / nudge)
    done = total = mp.zero
    while done < length:
        width = min(width, length - done)
        heights = [mp.exp(density(start + sign * (done + width * at)) - top) for at, _ in _NODES]
        total += width * sum(height * weight for height, (_, weight) in zip(heights, _NODES, strict=True))
        done, width = done + width, width * 1.5
        if heights[-1] < 1e-11:
            break
    return total


def mass_tolerance(law, args, low, high, mass):
    """From the density at each end, which moves by the last places of itself and of the law's centre."""
    least, greatest = support(law, args)
    centre, moves = abs(outline(law, args)[0]), 0
    if law == "Uniform":
        return 1e-9
    for end, inward in ((low, 0.5), (high, -0.5)):
        if least < end < greatest:
            at = mp.mpf(end) + (inward if law in COUNTED else 0)
            height = mp.exp(_formula(law, *map(mp.mpf, args))(at) - mass)
            moves += height * ULP * (abs(at) if law not in COUNTED else 0)
            # A move of the law shifts both ends alike, so it counts for no more than the slope of the log density.
            moves += min(height, 1 / outline(law, args)[1] * (1 + mp.sqrt(2 * abs(mass)))) * ULP * centre
    return 1e-6 + 1e-13 * abs(mass) + SLACK * moves
