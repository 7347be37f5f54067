"""Random Stan programs, with awkward data and an awkward first point."""

import math
import random

from tests.arithmetic import stan_laws as laws
from tests.arithmetic import stan_oracle as oracle
from tests.arithmetic.stan_oracle import INF, Unsure, mp, mpf, need
from tests.arithmetic.stan_text import Program, Term, applied, called, decided, listed, literal, operation


def program_of(seed):
    program = Program(rng := random.Random(seed))
    for topic in rng.choices(list(_TOPICS), list(_TOPICS.values()), k=1 + program.chance(0.25)):
        program.topics.append(topic(program))
    return program


def _formula(p, kind, depth):
    """A function or an operator, whose arguments suit it."""
    if not depth:
        return p.given(p.number(kind))
    if p.chance(0.25):
        return operation(p.rng.choice("+-*/"), *(_formula(p, kind, p.rng.randrange(depth)) for _ in range(2)))
    name = p.rng.choice(list(oracle.FUNCTIONS))
    return called(name, *(_formula(p, k, p.rng.randrange(depth)) for k in oracle.FUNCTIONS[name][1].split()))


def _function(p):
    term = _formula(p, "real", p.rng.choice((1, 1, 1, 2, 3)))
    p.use(term)
    return term.text.partition("(")[0] or "arithmetic"


def _function_at_an_edge(p):
    """Every argument is awkward, and those of one kind are of one size."""
    name = p.rng.choice(list(oracle.FUNCTIONS))
    kinds = oracle.FUNCTIONS[name][1].split()
    numbers = {kind: p.number(kind, 1) for kind in dict.fromkeys(kinds)}
    p.variable("generated quantities", called(name, *(p.datum(numbers[k] * (1 + n / 4)) for n, k in enumerate(kinds))))
    return name


def _cancellation(p):
    """What is an identity on part of the reals only, or not in floats."""
    x, y = p.given(p.number("real|positive"), 0.8), p.given(p.number("real|positive|unit"))
    half, two, one = literal(0.5), literal(2), literal(1.0)
    undefined = called(p.rng.choice(("log", "sqrt")), x)
    options = [
        called("square", called("sqrt", x)),
        operation("^", operation("^", x, half), two),
        operation("^", operation("^", x, two), half),
        operation("^", operation("*", x, y), literal(1.5)),
        called("exp", called("log", x)),
        called("log", operation("*", x, y)),
        called("log", called("square", x)),
        operation("*", undefined, undefined),
        operation("-", undefined, undefined),
        operation("*", literal(0), undefined),
        operation("/", x, x),
        operation("/", operation("*", x, y), y),
        operation("*", y, called("log", operation("-", one, x))),
        operation("-", one, called("exp", operation("-", literal(0), x))),
    ]
    p.use(p.rng.choice(options))
    return "cancellation"


def _on_threshold(p):
    """A formula, and the number that it comes to or just misses."""
    n, k = p.rng.choice((3, 7, 10, 49, 100, 1000)), p.rng.randint(1, 99)
    tenths = [p.rng.randint(1, 9) for _ in range(2)]
    power, small = p.rng.randint(1, 50), p.rng.randint(1, 15)
    options = [
        lambda: (operation("/", p.given(float(k), 0), p.given(float(n), 0)), k / n),
        lambda: (operation("/", p.datum(float(k * n)), literal(n)), float(k)),
        lambda: (operation("*", p.constant(k / n), p.constant(float(n))), float(k)),
        lambda: (operation("+", *(p.constant(t / 10) for t in tenths)), sum(tenths) / 10),
        lambda: (operation("-", operation("+", p.constant(k / 10), literal(1e16)), literal(1e16)), k / 10),
        lambda: (operation("*", literal(0.1), operation("+", p.constant(float(k)), p.constant(n + 0.0))), (k + n) / 10),
        lambda: (called("log2", p.constant(2.0**power)), float(power)),
        lambda: (called("log10", p.constant(10.0**small)), float(small)),
        lambda: (called("exp2", p.constant(float(small))), 2.0**small),
        lambda: (called("cbrt", p.constant(float(small**3))), float(small)),
        lambda: (called("sqrt", p.constant(float(k * k))), float(k)),
        lambda: (called("square", called("sqrt", p.constant(float(k)))), float(k)),
        lambda: (called("tgamma", p.constant(small + 1.0)), float(math.factorial(small))),
        lambda: (called("hypot", p.constant(3.0 * k), p.constant(4.0 * k)), 5.0 * k),
        lambda: (called("pow", p.constant(10.0), p.constant(float(small))), 10.0**small),
        lambda: (applied("mean(rep_vector({}, 49))", lambda x: x, p.constant(float(k))), float(k)),
        lambda: (p.constant(x := p.rng.choice((0.49999999999999994, 2.0**52 + 1, 2.5, 0.5, 1e300, 1e-300))), x),
        lambda: (p.constant(x := -p.rng.choice((0.49999999999999994, 2.0**52 + 1, 2.5, 0.5, 1e-300))), x),
    ]
    term, value = p.rng.choice(options)()
    return p.variable("transformed data", term) if p.chance(0.25) else term, value


def _rounding(p):
    name = p.rng.choice(list(oracle.ROUNDINGS))
    term, value = _on_threshold(p)
    term = operation("-", term, p.constant(value)) if name.endswith("step") else term
    rounded = decided(f"{name}({{}})", oracle.ROUNDINGS[name], term)
    # Less a whole number near it, so that no tolerance hides a unit.
    near = p.datum(float(math.floor(value)))
    p.use(decided("({} - {})", lambda a, b: oracle.double(a - b), rounded, near))
    return name


def _comparison(p):
    sign = p.rng.choice(list(oracle.COMPARISONS))
    term, value = _on_threshold(p)
    holds = decided(f"({{}} {sign} {{}})", lambda a, b: int(oracle.COMPARISONS[sign](a, b)), term, p.constant(value))
    if p.chance(0.5):
        p.use(holds)
    else:
        x = p.given(p.number("few"), 1)
        p.increment(Term(x.text, lambda run: holds.value(run) * x.value(run)), f"if {holds.text} target += {{}};")
    return "comparison"


def _whole_formula(p, depth):
    if not depth:
        return p.constant(p.rng.choice((p.rng.randint(-9, 9), 7, 2, 46341, 100_000_001, 2_000_000_000)))
    sign = p.rng.choice(("+", "-", "*", "*", ".*", "/", "./", "%/%", "%"))
    a, b = (_whole_formula(p, p.rng.randrange(depth)) for _ in range(2))
    return Term(f"({a.text} {sign} {b.text})", lambda run: oracle.whole_operation(sign, a.value(run), b.value(run)))


def _whole_numbers(p):
    term = _whole_formula(p, p.rng.randint(1, 3))
    if p.chance(0.3):
        cells = p.datum([p.rng.choice((3, -7, 46341, 2_000_000_000)) for _ in range(3)])

        def product(run):
            first, second, third = cells.value(run)
            return oracle.whole_operation("*", oracle.whole_operation("*", first, second), third)

        term = Term(f"prod({cells.text})", product)
    if p.chance(0.5):
        p.variable("generated quantities", term, "int")
    else:
        p.use(Term(f"({term.text} / 2)", lambda run: oracle.whole_operation("/", term.value(run), 2)))
    return "whole numbers"


def _vector(p, cells, varies=0.4):
    if cells and len(p.point) < 3 and p.chance(varies):
        return p.parameter(list(cells), "vector")
    return p.datum(list(cells))


def _reduction(p):
    form, function = p.rng.choice(list(oracle.REDUCTIONS.items()))
    centre, spread = p.number("place|exponent"), p.rng.choice((1, 1, 1e-3, 100))
    may_be_empty = form.partition("(")[0] in ("sum", "prod", "min", "max", "dot_self", "log_sum_exp")
    cells = [centre + spread * p.number("real", 0) for _ in range(0 if may_be_empty and p.chance(0.15) else 3)]
    vector = _vector(p, cells)
    p.use(Term(form.replace("@", vector.text), lambda run: run.rounded(function(vector.value(run))), vector.fixed))
    return form


def _for_each(p):
    """The digits of the result tell the order, and what the loop saw of a write to its container."""
    kind = p.rng.choice(("matrix[2, 3]", "vector[3]", "row_vector[3]", "array[3] real", "array[2] vector[3]"))
    rows = [[float(p.rng.randint(1, 8)) for _ in range(3)] for _ in range(2 if "[2" in kind else 1)]
    source = p.datum(rows if len(rows) > 1 else rows[0], kind)
    row, column, as_variable = p.rng.randrange(len(rows)), p.rng.randrange(3), p.chance(0.7)
    own, total, block = p.name("c"), p.name("v"), p.rng.choice(("model", "generated quantities"))
    x = p.given(p.number("few", 0), 0.7)
    write = f"{own}[{f'{row + 1}, ' * (len(rows) > 1)}{column + 1}] = {x.text};"
    turn = f"{write} {total} = 10 * {total} + e;"
    over = own if as_variable else f"{own}[:]"
    loop = f"for (f in {over}) for (e in f)" if kind.startswith("array[2]") else f"for (e in {over})"

    def action(run):
        cells, digits = [list(map(mpf, cells)) for cells in rows], mpf(0)
        for i in range(len(rows)):
            held = list(cells[i]) if as_variable else rows[i]
            for j in range(3):
                e = cells[i][j] if as_variable and not kind.startswith("array[2]") else held[j]
                cells[row][column], digits = x.value(run), 10 * digits + e
        run.values[total] = digits

    p.add(block, f"real {total} = 0; {{ {kind} {own} = {source.text}; {loop} {{ {turn} }} }}", action)
    if block == "model":
        p.increment(Term(total, lambda run: run.values[total]))
    else:
        p.results[total] = block
    return "for each"


def _bounds(p):
    centre, width = p.number("place"), p.number("positive", invalid=0.15, awkward=0.2)
    size = p.rng.choice((1, 1, 2))

    def bound(x, infinite):
        if size > 1 and p.chance(0.5):
            return listed("[{}]'", [p.constant(infinite if p.chance(0.4) else x) for _ in range(size)])
        return p.constant(infinite) if p.chance(0.3) else p.given(x, 0.25)

    sides = {
        "lower": lambda: bound(centre, -math.inf),
        "upper": lambda: bound(centre + width, math.inf),
        "offset": lambda: bound(centre, centre if p.chance(0.9) else math.inf),
        "multiplier": lambda: bound(width, width if p.chance(0.9) else math.inf),
    }
    chosen = p.rng.choice(("lower", "upper", "lower upper", "lower upper", "offset", "multiplier", "offset multiplier"))
    bounds = {side: sides[side]() for side in chosen.split()}
    x = p.parameter([p.number("exponent", 0.15) for _ in range(size)], "real" if size == 1 else "vector", **bounds)
    _state(p, "normal", x, [p.constant(centre), literal(2.0)], "~")
    return chosen


def _broadcast(run, terms):
    values = [term.value(run) for term in terms]
    size = max((len(value) for value in values if isinstance(value, list)), default=1)
    return [[value[n] if isinstance(value, list) else value for value in values] for n in range(size)]


def _log_probability(run, law, terms):
    total, is_outside = mpf(0), False
    for row in _broadcast(run, terms):
        try:
            total += laws.log_density(run, law, *row)
        except laws.Outside:
            is_outside = True
    return total, is_outside


def _state(p, name, outcome, args, form, ends=None):
    law, terms = laws.LAWS[name], [outcome, *args]
    given, fixed = ", ".join(arg.text for arg in args), all(term.fixed for term in terms)

    def tilde(run):
        total, is_outside = _log_probability(run, law, terms)
        need(fixed or not is_outside)
        if not mp.isfinite(oracle.double(total)) and not (fixed and not ends):
            raise Unsure  # Stan may drop the infinite term
        limits = [end and end.value(run) for end in ends or ()]
        for x, *parameters in _broadcast(run, terms) if ends else ():
            low, high = limits
            need((low is None or low <= x) and (high is None or x <= high))
            if not mp.isfinite(mass := laws.log_mass(run, law, low, high, *parameters)):
                raise Unsure
            total -= mass
        return 0 if fixed and not ends else total

    def value(run):
        if form.endswith("cdf"):
            total = mp.fsum(laws.log_tails(run, law, *row)[form == "lccdf"] for row in _broadcast(run, terms))
            return run.rounded(oracle.exp(total) if form == "cdf" else total)
        total, is_outside = _log_probability(run, law, terms)
        return -INF if is_outside else total

    if form == "~":
        truncation = " T[{}, {}]".format(*(end.text if end else "" for end in ends)) if ends else ""
        p.drops_constants = True
        p.increment(Term(f"{outcome.text} ~ {name}({given}){truncation}", tilde), "{};")
    else:
        suffix = form or ("lpmf" if law.whole else "lpdf")
        p.use(Term(f"{name}_{suffix}({outcome.text}{' | ' * bool(args)}{given})", value, fixed))


def _outcome(p, law, numbers, shift):
    z = shift + p.rng.gauss(0, 1) * (p.rng.choice((1e-9, 10, 40, 50, 1e4, 1e9)) if p.chance(0.2) else 1)
    try:
        x = float(law.typical(z, *numbers))
    except (ArithmeticError, TypeError):
        x = 1.0
    x = p.rng.choice((0.0, 1.0, -1.0, -1.0)) if p.chance(0.08) or not math.isfinite(x) else x
    return int(max(min(x, 2e9), -2e9)) if law.whole else x


def _law(p):
    form = p.rng.choice(("~", "~", "~", "", "", "", "lcdf", "lccdf", "cdf", "T", "T", "T"))
    name = p.rng.choice([name for name, law in laws.LAWS.items() if law.tails or form in ("~", "")])
    law = laws.LAWS[name]
    numbers = [p.number(kind, 0.35) for kind in law.kinds.split()]
    numbers = sorted(numbers) if name == "uniform" and p.chance(0.9) else numbers
    if name == "beta_binomial" and form not in ("~", ""):
        numbers[0] = min(numbers[0], 12)
    shift = p.rng.choice((0, 0, 0, 0, 50, -50, 1000))
    xs = sorted(_outcome(p, law, numbers, shift) for _ in range(3))
    if p.chance(0.5):
        outcome, args = p.given(xs[1], 0.3), [p.given(x, 0.5) for x in numbers]
    else:
        outcome = p.datum(xs) if law.whole else _vector(p, xs, 0.2)
        args = [_rows(p, x) if p.chance(0.3) else p.given(x, 0.6) for x in numbers]
    if form != "T":
        _state(p, name, outcome, args, form)
        return f"{name} {form}"
    low, high = (x + p.rng.choice((0, 0, 1)) * side * (1 if law.whole else abs(x) / 50) for x, side in _ends(xs))
    far = [literal(x) if law.whole else None for x in (low, high)]
    ends = [
        None if n == p.rng.randrange(5) else p.given(x, 0.15) if far[n] or p.chance(0.9) else p.constant(infinite)
        for n, (x, infinite) in enumerate(((low, -math.inf), (high, math.inf)))
    ]
    _state(p, name, outcome, args, "~", ends if any(ends) else None)
    return f"{name} T"


def _ends(xs):
    return (xs[0], -1), (xs[-1], 1)


def _rows(p, x):
    """A container that is x in each row, give or take."""
    if isinstance(x, int):
        return p.datum([x] * 3)
    scale, cells = p.given(x, 0.6), p.datum([1.0, p.rng.choice((1.0, 0.5, 0.0)), 1 - 1e-3])

    def value(run):
        factor = scale.value(run)
        return [run.rounded(factor * cell) for cell in cells.value(run)]

    return Term(f"{scale.text} * {cells.text}", value, scale.fixed)


def _law_of_vectors(p):
    name = p.rng.choice(list(laws.OF_VECTORS))

    def shaped(kind, size):
        return p.parameter([p.number("exponent", 0.1) for _ in range(size)], kind)

    def simplex():
        fixed = ([0.2, 0.3, 0.5], [0.0, 0.25, 0.75], [1e-20, 0.5, 0.5], [0.5, 0.6, -0.1])
        return shaped("simplex", 2) if p.chance(0.7) else p.datum(p.rng.choice(fixed))

    def category():
        return p.constant(p.rng.choice((1, 2, 3, 1, 2, 3, 0, 4)))

    terms = {
        "dirichlet": lambda: [simplex(), _vector(p, [p.number("mild") for _ in range(3)])],
        "multinomial": lambda: [p.datum([p.number("trials", 0) for _ in range(3)]), simplex()],
        "categorical": lambda: [category(), simplex()],
        "categorical_logit": lambda: [category(), _vector(p, [p.number("exponent") for _ in range(3)], 0.8)],
        "ordered_logistic": lambda: [
            category(),
            p.given(p.number("exponent")),
            shaped(p.rng.choice(("ordered", "positive_ordered")), 2),
        ],
    }[name]()
    text = f"{name}_lp{'d' if name == 'dirichlet' else 'm'}f({terms[0].text} | {', '.join(t.text for t in terms[1:])})"

    def value(run):
        return run.rounded(laws.OF_VECTORS[name](*(term.value(run) for term in terms)), 1000)

    p.use(Term(text, value, all(term.fixed for term in terms)))
    return name


def _failing_result(p):
    x = p.given(p.number("real", 0.2), 0.9)
    form, holds = p.rng.choice(
        [
            ("real @ = 0 * normal_rng(0, {});", lambda x: x > 0),
            ("int @ = 0 * poisson_rng({});", lambda x: 0 <= x < 2**30),
            ("int @ = 0 * bernoulli_rng({});", lambda x: 0 <= x <= 1),
            ("int @ = 0 * categorical_rng([{0}, 1 - {0}]');", lambda x: 0 <= x <= 1),
            ("real @ = 0 * dirichlet_rng([{}, 1]')[1];", lambda x: x > 0),
            ("real<lower=0> @ = {} < 0 ? -1 : 0;", lambda x: x >= 0),
            ('int @ = 0; if ({} < 0) reject("negative");', lambda x: x >= 0),
        ]
    )
    name = p.name("v")

    def action(run):
        value = x.value(run)
        need(run.decision(lambda: holds(value)))
        run.values[name] = mpf(0)

    p.add("generated quantities", form.replace("@", name).format(x.text), action)
    p.results[name] = "generated quantities"
    return "failing result"


_TOPICS = {
    _law: 40,
    _function: 14,
    _function_at_an_edge: 14,
    _bounds: 8,
    _rounding: 6,
    _comparison: 4,
    _cancellation: 5,
    _whole_numbers: 4,
    _reduction: 4,
    _for_each: 3,
    _law_of_vectors: 4,
    _failing_result: 2,
}
