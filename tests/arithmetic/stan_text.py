"""A Stan program as it is built: each piece of text goes with a closure that gives its value in the oracle."""

import json
import math
from typing import Any, NamedTuple

from tests.arithmetic import stan_oracle as oracle
from tests.arithmetic.stan_oracle import INF, mp, mpf, need

BLOCKS = ("data", "transformed data", "parameters", "transformed parameters", "model", "generated quantities")
# For each kind of number: ordinary values, awkward ones, and ones that are out of range.
_NUMBERS = {
    "real": ((-3, 3), (0.0, 1.0, 1e-9, -1e-20, 1.7e9, -1e12, 0.1, 49.0, 1e-170, 1e170), ()),
    "place": ((-3, 3), (0.0, 1.7e9, -1e6, 1e12), ()),
    "exponent": ((-3, 3), (0.0, 1e-12, -1e-20, 20.0, -20.0, 40.0, -50.0, 170.5, 700.0, -700.0, 710.0, -800.0), ()),
    "positive": ((0.1, 4), (1.0, 1e-9, 1e-20, 8.0, 1000.0, 1e15, 1e-200, 1e200), (0.0, -1.0, -2.5)),
    "scale": ((0.1, 4), (1.0, 1e-4, 1e-9, 1e9, 1e-170, 1e200), (0.0, -2.0)),
    "shape": ((0.3, 9), (1.0, 2.0, 1e-3, 60.0, 1e3, 1e6, 1e9, 1e15), (0.0, -1.0)),
    "mild": ((0.3, 4), (1.0, 2.0, 0.01, 30.0), (0.0, -1.0)),
    "mean": ((0.3, 9), (1e-9, 1e-20, 1e5, 1e9), (0.0, -1.0)),
    "rate": ((0.3, 9), (0.0, 1e-9, 1e-20, 100.0, 1e5, 1e9), (-1.0,)),
    "unit": ((0.05, 0.95), (0.0, 1.0, 0.5, 1e-9, 1e-17, 1e-200, 1 - 1e-9, 0.5 + 1e-9), (-0.1, 1.5)),
    "share": ((0.05, 0.95), (1e-9, 1 - 1e-6), (0.0, 1.0)),
    "negative": ((-3, -0.1), (-1e-20, -1e-9, -50.0, -700.0), (0.0, 1.0)),
    "tiny": ((0, 1e-20), (0.0,), ()),
    "few": ((0, 3), (0.0, 1.0, 2.0), ()),
    "trials": ((0, 12), (0, 1, 100_000, 2_000_000_000), (-1,)),
}


class Term(NamedTuple):
    text: str
    value: Any  # of a run; a list for a container
    fixed: bool = True  # it reads no parameter


def literal(x):
    if math.isinf(x):
        return Term("positive_infinity()" if x > 0 else "negative_infinity()", lambda run: mpf(x))
    return Term(f"({x!r})" if math.copysign(1, x) < 0 else repr(x), lambda run: x if isinstance(x, int) else mpf(x))


def applied(form, function, *terms, slack=0, cancelling=None):
    """`slack` is the function's own error, in units in the last place. `cancelling` sizes the terms of its formula."""

    def value(run):
        args = [mpf(term.value(run)) for term in terms]
        result = function(*args)
        if not mp.isfinite(result):
            return run.rounded(result)
        return run.rounded(result, slack * abs(result) + (cancelling(*args) if cancelling else 0))

    return Term(form.format(*(term.text for term in terms)), value, all(term.fixed for term in terms))


def operation(sign, a, b):
    return applied(f"({{}} {sign} {{}})", oracle.OPERATORS[sign], a, b)


def called(name, *terms):
    form = f"{name}({', '.join(['{}'] * len(terms))})"
    return applied(form, oracle.FUNCTIONS[name][0], *terms, cancelling=oracle.CANCELLING.get(name))


def decided(form, function, *terms):
    def value(run):
        args = [term.value(run) for term in terms]
        return run.decision(lambda: function(*args))

    return Term(form.format(*(term.text for term in terms)), value, all(term.fixed for term in terms))


def listed(form, terms):
    text = form.format(", ".join(term.text for term in terms))
    return Term(text, lambda run: [term.value(run) for term in terms], all(term.fixed for term in terms))


class Program:
    def __init__(self, rng):
        self.rng, self.data, self.point = rng, {}, []
        self.lines, self.actions = ({block: [] for block in BLOCKS} for _ in range(2))
        self.results = {}  # the block of each
        self.topics = []
        self.drops_constants = False
        self.functions = []
        self._names = 0

    def text(self):
        blocks = {"functions": self.functions} | self.lines
        return "".join(f"{name} {{\n  " + "\n  ".join(lines) + "\n}\n" for name, lines in blocks.items() if lines)

    def shown(self):
        return f"{self.text()}--- data\n{json.dumps(self.data)}"

    def name(self, stem):
        self._names += 1
        return f"{stem}{self._names}"

    def add(self, block, line, action=None):
        self.lines[block].append(line)
        self.actions[block] += [action] if action else []

    def chance(self, p):
        return self.rng.random() < p

    def number(self, kinds, awkward=0.45, invalid=0.04):
        kind = self.rng.choice(kinds.split("|"))
        ordinary, odd, bad = _NUMBERS[kind]
        if bad and self.chance(invalid):
            return self.rng.choice(bad)
        if self.chance(awkward):
            return self.rng.choice(odd)
        return self.rng.randint(*ordinary) if kind == "trials" else float(f"{self.rng.uniform(*ordinary):.3g}")

    def datum(self, x, kind=""):
        name, cells = self.name("d"), x if isinstance(x, list) else [x]
        whole = bool(cells) and isinstance(cells[0], int)
        container = f"array[{len(cells)}] int" if whole else f"vector[{len(cells)}]"
        self.data[name] = x
        self.add("data", f"{kind or (container if isinstance(x, list) else 'int' if whole else 'real')} {name};")

        def read(run, cell):
            return [read(run, c) for c in cell] if isinstance(cell, list) else cell if whole else run.rounded(cell)

        return Term(name, lambda run: read(run, x))

    def variable(self, block, term, kind="real"):
        name = self.name("v")

        def action(run):
            run.values[name] = term.value(run)

        self.add(block, f"{kind} {name} = {term.text};", action)
        if block in ("transformed parameters", "generated quantities"):
            self.results[name] = block
        return Term(name, lambda run: run.values[name], block == "transformed data")

    def constant(self, x):
        if math.isinf(x):
            switch = self.datum(1)
            hidden = literal(x)._replace(text=f"{switch.text} ? {literal(x).text} : 0")
            return literal(x) if self.chance(0.3) else self.variable("transformed data", hidden)
        return literal(x) if self.chance(0.35) else self.datum(x)

    def given(self, x, varies=0.4):
        """A literal, a datum or a parameter that has this value at the first point."""
        if isinstance(x, int) or len(self.point) > 3 or not self.chance(varies):
            return self.constant(x)
        ways = ["free", "affine"] + ["positive"] * 4 * (x > 0) + ["unit"] * 4 * (0 < x < 1) + ["negative"] * (x < 0)
        match self.rng.choice(ways):
            case "positive":
                return self.parameter([math.log(x)], lower=literal(0))
            case "negative":
                return self.parameter([math.log(-x)], upper=literal(0))
            case "unit":
                return self.parameter([math.log(x) - math.log1p(-x)], lower=literal(0), upper=literal(1))
            case "affine" if x:
                return self.parameter([0.0], offset=self.constant(x), multiplier=self.constant(min(abs(x) / 8, 1.0)))
        return self.parameter([x])

    def parameter(self, coordinates, kind="real", **bounds):
        name, first = self.name("p"), len(self.point)
        self.point += coordinates
        self.results[name] = "parameters"

        def action(run):
            free = [run.rounded(u) for u in run.point[first : first + len(coordinates)]]
            limits = {side: term.value(run) for side, term in bounds.items()}
            if kind in _SHAPED:
                run.values[name] = _SHAPED[kind](run, free)
                return
            cells = [
                _bounded(run, u, **{side: mpf(b[n] if isinstance(b, list) else b) for side, b in limits.items()})
                for n, u in enumerate(free)
            ]
            run.values[name] = cells[0] if kind == "real" else cells

        written = ", ".join(f"{side}={term.text}" for side, term in bounds.items())
        size = "" if kind == "real" else f"[{len(coordinates) + (kind == 'simplex')}]"
        self.add("parameters", f"{kind}{f'<{written}>' if bounds else ''}{size} {name};", action)
        return Term(name, lambda run: run.values[name], False)

    def increment(self, term, line="target += {};"):
        def action(run):
            amount = term.value(run)
            run.target += run.rounded(amount)

        self.add("model", line.format(term.text), action)

    def use(self, term):
        """In the density, or as a result."""
        block = self.rng.choice(["model", "generated quantities", "transformed parameters", "transformed data"])
        if block == "model":
            self.increment(term)
        elif block == "transformed data" and term.fixed:
            self.variable("generated quantities", self.variable(block, term))
        elif block == "transformed parameters":
            self.increment(self.variable(block, term))
        else:
            self.variable("generated quantities", term)


def _bounded(run, u, lower=-INF, upper=INF, offset=0, multiplier=1):
    need(mp.isfinite(offset) and 0 < multiplier < INF and lower < upper)
    if lower == -INF and upper == INF:
        run.target += oracle.log(mpf(multiplier))
        return run.rounded(offset + run.rounded(multiplier * u))
    if lower == -INF or upper == INF:
        run.target += u
        gap = run.rounded(oracle.exp(u))
        return run.rounded(lower + gap if upper == INF else upper - gap)
    run.target += oracle.log(upper - lower) - oracle.softplus(u) - oracle.softplus(-u)
    return run.rounded(lower + run.rounded((upper - lower) * oracle.logistic(u)))


def _ordered(run, free, lower=-INF):
    cells = []
    for u in free:
        cells.append(_bounded(run, u, cells[-1] if cells else lower))
    return cells


def _simplex(run, free):
    cells, rest = [], mpf(1)
    for n, u in enumerate(free):
        logit = u - mp.log(len(free) - n)
        cells.append(rest * oracle.logistic(logit))
        rest *= oracle.logistic(-logit)
        run.target += mp.log(cells[-1]) - oracle.softplus(logit)
    return [run.rounded(cell) for cell in (*cells, rest)]


_SHAPED = {"ordered": _ordered, "positive_ordered": lambda run, free: _ordered(run, free, mpf(0)), "simplex": _simplex}
