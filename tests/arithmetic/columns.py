"""Parts made of data alone: a row's data as numbers, guards on them, and groups."""

from tests.arithmetic.syntax import ROW, Branch, Law, absolute, apply, exp, log, sqrt

COUNTS = (10**5, 3 * 10**9, 10**14, 10**15)


def plain(s):
    s.offer("exact")
    return s.column(
        "x", "Real", lambda d, i: d.pick(0, 0, 1) if d.has("exact") and d.special(i) else d.normal() * d.steep
    )


def positive(s):
    s.offer("exact")
    return s.column("t", "Positive", lambda d, i: 1 if d.has("exact") and d.special(i) else d.between(0.2, 3))


def dose(s):
    """Zero or more, and often zero."""
    s.offer("control")
    sort = s.pick("Real", "Real", "Count")

    def make(d, i):
        if d.has("control") and d.special(i):
            return 0
        return d.steep * (d.pick(1, 2, 3, 5) if sort == "Count" else d.between(0.1, 4))

    return s.column("dose", sort, make)


def flag(s):
    return s.column("on", "Bool", lambda d, i: int(not d.special(i)))


def size(s):
    """A large count, scaled to about 1."""
    scale = s.pick(*COUNTS)
    count = s.column("size", s.pick("Count", "Count", "Count", "Real"), lambda d, i: int(scale * d.between(0.5, 3)))
    other = s.pick(lambda: count, lambda: s.column("width", "Count", lambda d, i: int(scale * d.between(1, 2))))
    return s.pick(
        lambda: count / float(scale),
        lambda: (count / float(scale)) ** 2,
        lambda: count * other() / float(scale) ** 2,
        lambda: count**3 / float(scale) ** 3,
    )()


def head(s):
    """Zero or more, as a function of a product whose factors may be zero or negative."""
    crest = s.constant("crest", "Real", lambda d: d.pick(0, 2.5, -1))
    stage = s.column("stage", "Real", lambda d, i: d["crest",] + (-d.pick(0, 1) if d.special(i) else d.between(0, 2)))
    name = stage.args[0]

    def of_sign(hint, sort, above, below):
        return s.column(hint, sort, lambda d, i: above if d[(name, i) if s.axes else (name,)] > d["crest",] else below)

    factor = s.pick(lambda: of_sign("over", "Bool", 1, 0), lambda: of_sign("sign", "Real", 0.7, -1.3))()
    product = factor * (stage - crest)
    return s.pick(product**1.5, sqrt(product), log(1 + product), ((stage - crest) ** 2) ** 0.5)


def whole(s):
    """Above zero, by arithmetic on whole numbers that integers would get wrong."""

    def count(*options):
        return s.column("m", "Count", lambda d, i: d.pick(*options))

    return s.pick(
        lambda: 2 ** count(68, 69, 70, 71) / 2.0**70,
        lambda: 10 ** -count(0, 1),
        lambda: count(1, 2, 3) ** -1,
        lambda: count(1, 2, 7) / count(2, 3),
        lambda: count(15, 16) ** count(16, 17) / 1e20,
        lambda: (count(10**15 + 2, 10**15 + 3) - count(10**15, 10**15 + 1)) ** 2 / 4,
        lambda: (1 + flag(s) + flag(s)) / 2,
        lambda: count(1, 2, 3) * 1e-13 * 1e13,
        lambda: (ROW + 1) ** 30 / (ROW + 2) ** 30 + 1 if s.axes else count(1, 2),
    )()


def above_zero(s):
    return s.pick(
        lambda: whole(s),
        lambda: positive(s),
        lambda: positive(s),
        lambda: size(s),
        lambda: 1 / positive(s),
        lambda: exp(plain(s)),
        lambda: 1 + dose(s),
    )()


def not_negative(s):
    return s.pick(
        lambda: dose(s),
        lambda: dose(s),
        lambda: dose(s) ** s.pick(2, 0.5),
        lambda: flag(s) * positive(s),
        lambda: head(s),
        lambda: absolute(plain(s)),
        lambda: above_zero(s),
        lambda: size(s),
    )()


def covariate(s):
    """Any real. Under a guard that a dose is positive, it may need that."""
    if s.guard is not None and s.guard.op == ">" and s.guard.args[1].args == (0,) and s.chance(0.8):
        amount = s.guard.args[0]
        return s.pick(log(amount), log(amount), 1 / amount, amount**-0.5)
    return s.pick(
        lambda: plain(s),
        lambda: plain(s),
        lambda: flag(s),
        lambda: head(s),
        lambda: log(positive(s)),
        lambda: s.pick(lambda: 1 - flag(s), lambda: threshold(s), lambda: ROW if s.axes else flag(s))(),
        lambda: not_negative(s),
        lambda: not_negative(s),
        lambda: size(s),
    )()


def stamp(s):
    """Such as Unix time."""
    s.offer("stamps")
    return s.column("time", "Real", stamp_value)


def stamp_value(d, row):
    return d.has("stamps") * d.shared("epoch", 1e6, 1.7e9, 1.7e9, 1.7e12) + row + d.between(0, 1)


def trials(s):
    s.offer("huge")
    return s.column("n", "Count", lambda d, i: int(magnitude(d) * d.between(1, 2)) if d.has("huge") else few(d))


def few(d):
    return d.pick(0, 1, 5, 12, 30)


def magnitude(d):
    return d.shared("magnitude", *COUNTS) if d.has("huge") else 1


def threshold(s):
    """A comparison that many rows meet exactly, in decimals."""
    whole, divisor = s.pick((70, 100), (35, 100), (57, 100), (3, 10), (6, 10), (49, 49), (5, 3), (7, 10))
    sort = s.pick("Count", "Real")
    score = s.column("score", sort, lambda d, i: whole + d.pick(0, 0, 0, -1, 1))
    cut = s.pick(lambda: whole / divisor, lambda: s.constant("cut", "Real", lambda d: whole / divisor))()
    sides = s.pick(
        lambda: (score / divisor, cut),
        lambda: (score / divisor, cut),
        lambda: (score / s.column("most", "Positive", lambda d, i: divisor), cut),
        lambda: (score * (1 / divisor), cut),
        lambda: (score / divisor + 0.1, cut + 0.1),
        lambda: (1 - score / divisor, 1 - cut),
    )()
    return apply(s.pick(">", ">=", "<", "<="), *sides)


def guard(s):
    def dosed():
        return apply(">", s.column("amount", "Real", lambda d, i: 0 if d.special(i) else d.between(0.1, 4)), 0)

    return s.pick(lambda: flag(s), dosed, lambda: threshold(s))()


def simplex_value(d, size):
    weights = [d.between(0.1, 1) for _ in range(size)]
    return tuple(weight / sum(weights) for weight in weights)


def known_group(s):
    s.offer("empty")

    def make(d, row):
        gap = d.shared("gap", 0, d.sizes["Groups"] - 1) if d.has("empty") else None
        return d.pick(*(k for k in range(d.sizes["Groups"]) if k != gap))

    return s.column("group", "Groups", make)


def latent_group(s):
    """The assignments of a mixture, a topic model or a hidden Markov model."""

    def shares(*axes):
        def make(d, *_):
            return simplex_value(d, d.sizes["Groups"])

        if s.chance(0.25):
            return s.declare("share", "Simplex", axes, make, over="Groups")
        prior = Law("dirichlet", s.pick(1, 0.5, 2))
        return s.unknown("share", "Simplex", axes, make, prior, over="Groups", shape="dirichlet")

    z = s.unknown("z", "Groups", s.axes, lambda d, *_: d.random.randrange(d.sizes["Groups"]), shape="finite")
    kind = s.pick("uniform", "shares", "shares", "documents", "chain") if s.axes else s.pick("uniform", "shares")
    if kind == "documents":
        z.law = Law("categorical", shares("Docs")(s.column("doc", "Docs", lambda d, i: d.pick(0, 1))))
    elif kind == "chain":
        z.law = Branch(apply("==", ROW, 0), Law("uniform"), Law("categorical", shares("Groups")(z(ROW - 1))))
    else:
        z.law = Law("uniform") if kind == "uniform" else Law("categorical", shares()())
    return z.element


def grouping(s):
    """None, or the index of the row's group."""
    return s.pick(lambda s: None, lambda s: None, known_group, known_group, latent_group)(s)


def switch(s):
    return s.unknown("differs", "Bool", (), lambda d: d.pick(0, 1), Law("flip", s.pick(0.5, 0.2)), shape="finite")()
