"""Random PROB programs on awkward data: finite ones, ones with one draw that is cut, and chains of real draws."""

import math
import random
from typing import NamedTuple

from tests.arithmetic.prob_laws import outline, support
from tests.arithmetic.prob_oracle import Draw, If, Let, Machine, Observe, Program, Weigh

CHANCES = (0.5, 0.3, 0.25, 0.9, 0.0, 1.0, 5e-17, 1e-14, 1e-300, 1 - 2.0**-50)
COUNTS = (3, 70, 10**5, 3 * 10**9, 10**12, 10**14, 10**15)
WHOLES = (7, -3, 46341, 94906265, 100000001, 3 * 10**9, 10**15, 2**52, 2**53 - 2, -(2**53) + 3, 2**53 + 1)
SPREADS = (1.0, 10.0, 1e-3, 1e-9, 1e6, 1e20, 1e-170, 1e170)
OFFSETS = (0.0, 1.0, 1e6, 1.7e8, -1e9, 1e12)  # in spreads
ORDERS = ("<", "<=", ">", ">=")


class Case(NamedTuple):
    program: Program
    method: str
    witness: dict | None = None  # values of the real draws, with which a run passes by a margin
    probes: tuple = ()  # values of the one draw `x`, between which the verdict changes once at most
    blur: float = 0.0  # how far the last places of the inputs can move a cut


def generated(seed):
    r = random.Random(seed)
    return r.choices([_Finite, _Cut, _Linked], [5, 4, 2])[0](r).case()


class _Writer:
    def __init__(self, r):
        self.r, self.data, self.body = r, {}, []

    def number(self, value):
        """A datum, or a literal."""
        if self.r.random() < 0.4 and not (isinstance(value, int) and abs(value) >= 2**53):
            return f"({value!r})"
        self.data[name := f"d{len(self.data)}"] = value
        return name

    def program(self):
        return Program(self.data, tuple(self.body))

    def jitter(self):
        return self.r.choice([1.0, 1.0, self.r.uniform(0.5, 2)])

    def law(self, name):
        """Its parameters."""
        r, spread = self.r, self.r.choice(SPREADS) * self.jitter()
        shapes = (1.0, 1.0, 0.001, 0.5, 3.0, 40.0)
        match name:
            case "Gaussian":
                return r.choice(OFFSETS) * spread, spread
            case "Uniform":
                return (low := r.choice(OFFSETS) * spread), low + spread * r.choice([1, 1, 1e9])
            case "Exponential":
                return (1 / spread,)
            case "Gamma":
                return r.choice([*shapes, 1e5, 3e9, 1e15]), spread
            case "Beta" if r.random() < 0.6:
                return r.choice(shapes), r.choice(shapes)
            case "Beta" if r.random() < 0.4:
                return r.choice([1.0, 3.0, 40.0, 5000.0]), r.choice([1e5, 3e9, 1e15])
            case "Beta":
                return (size := r.choice([1e5, 3e9, 1e15])) * self.jitter(), size * r.choice([1, 0.01, 30])
            case "Poisson":
                return (r.choice([1e-20, 0.3, *COUNTS]) * self.jitter(),)
        trials = r.choice(COUNTS)
        return trials, r.choice([0.5, 0.3, 0.999, 0.05 / trials, 2 / trials, min(500 / trials, 0.1)])

    def weighing(self, selector):
        """An observed density, with one parameter that the selector, a small number, moves a little."""
        r = self.r
        name = r.choice(["Gaussian", "Uniform", "Exponential", "Gamma", "Beta", "Poisson", "Binomial", "Bernoulli"])
        if name == "Bernoulli":
            first, second = (self.number(r.choice(CHANCES)) for _ in range(2))
            return Weigh(self.number(r.random() < 0.5), name, (f"{first} if {selector} > 0 else {second}",))
        args = self.law(name)
        (centre, spread), (low, high) = map(float, outline(name, args)), support(name, args)
        away = r.choice([0, r.gauss(0, 1), r.gauss(0, 1), 30, 1e9])
        x = min(max(centre + spread * away, low), high)
        x = r.choice([low, high]) if r.random() < 0.2 else x
        is_pole = name in ("Gamma", "Beta") and (args[0] < 1 if x == 0 else x == high and args[1] <= 1)
        x = centre if is_pole or not math.isfinite(x) else x
        x = min(round(x), 2**53 - 1) if name in ("Poisson", "Binomial") else float(x)
        texts, at = list(map(self.number, args)), 0 if name == "Gaussian" and r.random() < 0.5 else -1
        if name == "Gaussian" and at == 0:
            texts[0] = f"{texts[0]} + {selector} * {texts[1]}"
        elif name == "Uniform":
            texts[1] = f"{texts[1]} + abs({selector}) * {self.number(args[1] - args[0])}"
        elif r.random() < 0.8:
            texts[at] = (
                f"{texts[at]} / (1 + abs({selector}) * {self.number(min(spread / (abs(centre) + spread), 1.0))})"
            )
        return Weigh(self.number(x), name, tuple(texts))


class _Finite(_Writer):
    def case(self):
        r, self.names = self.r, []
        for name in "ijk"[: r.randint(1, 3)]:
            self.body.append(self._draw(name))
            self.names.append(name)
        self.typical = self.data | {name: r.randint(0, 3) for name in self.names}
        for n in range(r.randint(1, 2)):
            r.choices([self._wholes, self._threshold, self._density], [2, 3, 4])[0](f"v{n}")
        return Case(self.program(), r.choice(["exact", "exact", "r2", "r2", "infer"]))

    def _draw(self, name):
        r = self.r
        chance = r.choice(CHANCES if r.random() < 0.4 else CHANCES[:4])
        match r.randrange(3):
            case 0:
                return Draw("bool", name, "Bernoulli", (self.number(chance),))
            case 1:
                return Draw("int", name, "Binomial", (self.number(r.choice([3, 3, 4, 7])), self.number(chance)))
        rest = (1 - chance) / 3
        return Draw("int", name, "Categorical", tuple(map(self.number, (rest, chance, rest, rest))))

    def _whole(self, depth):
        r = self.r
        if not depth:
            return r.choice(self.names) if r.random() < 0.4 else self.number(r.choice(WHOLES))
        a, b, k = self._whole(depth - 1), self._whole(r.randrange(depth)), r.choice(self.names)
        forms = ["({a} + {b})", "({a} - {b})", "({a} * {b})", "({a} + {k} - {a})", "({a} * {a} + {k} - {a} * {a})"]
        forms += ["({a} / ({k} + 2))", "({a} % 7)", "max({a}, {b})", "abs(-{a})", "(floor({a} * 2.5) + {k})"]
        return r.choice(forms).format(a=a, b=b, k=k)

    def _wholes(self, name):
        r, value = self.r, self._whole(self.r.randint(1, 2))
        match r.randrange(4):
            case 0:
                self.body.append(Let("int", name, value))
            case 1:
                self.body.append(Let("double", name, f"{value} * 0.5"))
            case 2:
                self.body.append(Let("bool", name, f"{value} + {r.choice(self.names)} > {value}"))
            case _:
                self.body.append(Observe(f"{value} + {r.choice(self.names)} {r.choice(ORDERS)} {value} + 1"))

    def _comparison(self):
        """One that some run meets with equality, in real numbers or in floats."""
        r, first, last = self.r, self.names[0], self.names[-1]
        step = self.number(r.choice([0.1, 0.1, 0.7, 0.01, 1e-20, 1 / 3]))
        offset = self.number(r.choice([0.1, 0.2, 1.7e9, 1e15, 1e17]))
        forms = ["{j} * {s}", "{i} * {s} + {j} * {s}", "({j} + 67) / 100.0", "{o} + {j} * {s}", "({i} + {j}) * {s}"]
        forms += ["{o} + {i} * {s} - {o} + {j}", "3 * {j} + {i}", "7 * {i} - 3 * {j}", "({j} - {o}) * ({j} - {o})"]
        forms += [
            "max({j}, 2) * {s} - {i}",
            "{j} * {j} * {s}",
            "{j} / 3.0 + {i} / 3.0",
            "({s} if {j} > 1 else {o}) * 3",
        ]
        side = r.choice(forms).format(i=first, j=last, s=step, o=offset)
        level = Machine(self.program()).value(side, self.data | self.typical)
        level = float(f"{level:.12g}") if isinstance(level, float) and r.random() < 0.6 else level
        return f"{side} {r.choice([*ORDERS, '==', '!='])} {self.number(level)}"

    def _threshold(self, name):
        r, test = self.r, self._comparison()
        if r.random() < 0.4:
            test = f"({test}) {r.choice(['and', 'or'])} ({self._comparison()})"
        test = f"not ({test})" if r.random() < 0.2 else test
        self.body.append(Let("bool", name, test) if r.random() < 0.2 else Observe(test))

    def _density(self, _):
        r = self.r
        weigh = self.weighing(r.choice(self.names))
        if r.random() < 0.2:
            weigh = If(f"{r.choice(self.names)} > 0", weigh, r.choice([weigh, self.weighing(self.names[0])]))
        self.body.append(weigh)


# Each changes its verdict only for u = (x - t) / w between -3 and 3, and at places half a unit apart or more.
_PLAIN = ("x {c} {t}", "abs(x - {t}) {c} {w}", "(x > {t}) and (x < {t} + {w})", "x - {t} {c} {w}")
_AFFINE = (
    "(x - {t}) / {w} {c} 1",
    "2 * (x - {t}) + (x - {t}) {c} {w}",
    "(x - {t}) * 1.000001 - (x - {t}) {c} {w} * 1e-6",
    "{t} - x {c} x - {t} + {w}",
    "max(x - {t}, {t} - x - {w}) {c} {w}",
    "exp(min((x - {t}) / {w}, 9)) {c} 2",
    "sqrt(abs(x - {t}) / {w}) {c} 1",
    "(x - {t} if x > {t} else 2 * ({t} - x)) {c} 2 * {w}",
    "((x - {t}) / {w}) * ((x - {t}) / {w} - 1) {c} 2",
    "pow((x - {t}) / {w}, 2) {c} 1",
    "(x - {t}) / {w} + 1e9 {c} 1000000001.0",
)
_SQUARED = (
    "(x - {t}) * (x - {t}) {c} {w} * {w}",
    "pow(x - {t}, 2) + {w} * {w} {c} 2 * {w} * {w}",
    "(x - {t}) * (x - {t} - 2 * {w}) {c} 0",
    "(x - {t}) * (x - {t}) + (x - {t} - {w}) * (x - {t} - {w}) {c} 5 * {w} * {w}",
    "(x - {t}) * (x - {t}) {c} (x - {t} - {w}) * (x - {t} - {w}) + 0.5 * (x - {t}) * (x - {t}) - {w} * {w}",
    "({t} - x) * (x - {t}) + {w} * (x - {t}) + 2 * {w} * {w} {c} 0",
)


class _Cut(_Writer):
    def case(self):
        r = self.r
        name = r.choice(["Gaussian"] * 3 + ["Uniform", "Exponential", "Gamma", "Beta", "Poisson", "Binomial"])
        args, is_whole = self.law(name), name in ("Poisson", "Binomial")
        (centre, spread), (low, high) = map(float, outline(name, args)), support(name, args)
        at = centre + spread * r.choice([0, r.gauss(0, 1), r.gauss(0, 1), 6, -8, 50, -50, 1e4])
        if name == "Gaussian" and r.random() < 0.15:
            at = 0.0
        at = at if low <= at <= high else low + (centre - low) * r.choice([0.5, 1e-3])
        width = max(spread * r.choice([1, 1, 0.01, 1e-9, 1e-20]), abs(at) * 1e-12)
        if is_whole:
            at, width = float(round(at)), float(math.ceil(width))
        forms = r.choice([_PLAIN, _AFFINE, _SQUARED][: 2 + (1e-100 < width < 1e100)])
        form = r.choice(forms).format(t=self.number(at), w=self.number(width), c=r.choice(ORDERS))
        self.body += [Draw("int" if is_whole else "double", "x", name, tuple(map(self.number, args))), Observe(form)]
        probes = {min(max(at + width * (k / 2 + 0.23), low), high) for k in range(-11, 11)}
        probes = sorted({round(x) for x in probes} if is_whole else set(map(float, probes)))
        blur = 64 * math.ulp(abs(at) + width) + width * (1e-5 if "1e9" in form else 1e-7)
        return Case(
            self.program(), "r2", probes=tuple(probes), blur=width * 1e-6 * ("1e9" in form) if is_whole else blur
        )


class _Linked(_Writer):
    """Observations that tie later draws to earlier ones, so that the transform must eliminate a draw."""

    def case(self):
        r = self.r
        spread = r.choice(SPREADS[:6]) * self.jitter()
        centre = r.choice(OFFSETS) * spread
        t, s = self.number(centre), self.number(spread)
        self.body.append(Draw("int", "k", "Binomial", ("3", "0.5")))
        witness, count = {}, r.randint(0, 3)
        for name in "xy":
            around = r.choice([t, *witness])
            law = r.choice([("Gaussian", (around, s)), ("Uniform", (f"{t} - {s}", f"{t} + {s}"))])
            self.body.append(Draw("double", name, *law))
            witness[name] = centre + spread * r.uniform(-0.9, 0.9)
        forms = ["x - y", "(x - {t}) + (y - {t})", "x + y", "(y - {t}) / {s} + k * 0.1", "abs(x - y)", "max(x, y)"]
        forms += ["(x - {t}) * (x - {t}) / {s} + (y - {t}) * (y - {t}) / {s}", "0.3 * x + 0.7 * y + k * {s}"]
        tests = []
        for _ in range(r.randint(1, 2)):
            side = r.choice(forms).format(t=t, s=s)
            level = Machine(self.program()).value(side, self.data | witness | {"k": count})
            margin = r.choice([-0.05, 0.05]) * (1 if "0.1" in side else spread)
            tests.append(f"{side} {'<' if margin > 0 else '>'} {self.number(level + margin)}")
        # Beside a real draw, or where one has no effect, a whole one lies on its threshold.
        flat = r.choice(["k * 0.1", f"max(y - {t} - 9 * {s}, 0) + k * 0.1", f"(k if y < {t} + 9 * {s} else 9) * 0.1"])
        edge = f"{flat} {'>' if count * 0.1 > count / 10 else '>='} {count / 10}"
        tests[0] = r.choice([tests[0], f"({tests[0]}) and ({edge})", f"(y > {t} + 99 * {s}) or ({edge})"])
        self.body += [*map(Observe, tests), Let("double", "z", f"(y - {t}) / {s}")]
        if r.random() < 0.5:
            self.body.append(self.weighing("z"))
        return Case(self.program(), r.choice(["r2", "r2", "r2", "infer"]), witness)
