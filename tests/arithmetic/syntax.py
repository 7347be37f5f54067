"""The test's own tree of a model. It prints as source, and the oracle reads it, so no parser stands between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

CONTINUOUS = ("Real", "Positive", "Unit")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TIGHTNESS = {"&&": 1, **dict.fromkeys(COMPARISONS, 2), "+": 3, "-": 3, "*": 4, "/": 4, "neg": 4, "^": 6}


class Term:
    """`op` is an operator, a function, or one of `number`, `index`, `read`, `sum` and `softmax`."""

    def __init__(self, op, *args):
        self.op, self.args = op, args

    def __neg__(self):
        return Term("neg", self)

    def __str__(self):
        op, args = self.op, self.args
        if op in ("number", "index"):
            return str(args[0])
        if op == "read":
            return args[0] + (f"[{', '.join(map(str, args[1:]))}]" if args[1:] else "")
        if op == "sum":
            return f"sum({args[0]} in {args[1]}, {args[2]})"
        if op == "softmax":
            return f"exp({args[0]}) / sum(v in Words, exp({args[0]}[v]))"
        if op == "neg":
            return f"-{args[0].inside(7)}"
        if op not in _TIGHTNESS:
            return f"{op}({args[0]})"
        return f"{args[0].inside(_TIGHTNESS[op] + (op == '^'))} {op} {args[1].inside(_TIGHTNESS[op] + 1)}"

    def inside(self, tightness):
        return f"({self})" if _TIGHTNESS.get(self.op, 9) < tightness else str(self)

    def names(self):
        own = {self.args[0]} if self.op == "read" else set()
        return own.union(*(arg.names() for arg in self.args if isinstance(arg, Term)))


def term(value):
    if isinstance(value, Term):
        return value
    return -Term("number", -value) if value < 0 else Term("number", value)


def apply(op, *args):
    return Term(op, *map(term, args))


for _name, _op in {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "^"}.items():
    setattr(Term, f"__{_name}__", lambda a, b, op=_op: apply(op, a, b))
    setattr(Term, f"__r{_name}__", lambda a, b, op=_op: apply(op, b, a))

exp, log, sqrt, logistic, absolute = (
    (lambda x, name=name: apply(name, x)) for name in ("exp", "log", "sqrt", "logistic", "abs")
)
INDEX = {"Rows": "i", "Groups": "k", "Columns": "j", "Words": "v", "Docs": "d"}
ROW, GROUP, COLUMN = (Term("index", name) for name in "ikj")


class Law:
    def __init__(self, family, *parameters):
        self.family, self.parameters = family, tuple(map(term, parameters))

    def __str__(self):
        return f"{self.family}({', '.join(map(str, self.parameters))})"

    def names(self):
        return set().union(*(parameter.names() for parameter in self.parameters))


class Branch(NamedTuple):
    condition: Term
    then: "Law | Branch"
    otherwise: "Law | Branch"

    def __str__(self):
        return f"if ({self.condition}) {{ {self.then} }} else {{ {self.otherwise} }}"

    def names(self):
        return self.condition.names() | self.then.names() | self.otherwise.names()


@dataclass(eq=False)
class Declared:
    """A constant, or with a law a variable. `make(data, *indices)` gives an element; without it the law does."""

    name: str
    sort: str  # a value type, or "Simplex"
    axes: tuple = ()
    make: Callable | None = None
    law: Law | Branch | None = None
    over: str = ""  # a simplex's domain
    shape: str = ""  # the conjugate family that the model keeps it in, if any

    def __call__(self, *indices):
        return Term("read", self.name, *map(term, indices))

    @property
    def element(self):
        return self(*(Term("index", INDEX[axis]) for axis in self.axes))

    @property
    def is_finite(self):
        return self.sort not in (*CONTINUOUS, "Count", "Simplex")

    def declaration(self):
        sort = f"Simplex<{self.over}>" if self.over else self.sort
        axes = f"[{', '.join(self.axes)}]" if self.axes else ""
        return f"{'variable' if self.law else 'const'} {sort}{axes} {self.name};"

    def statement(self):
        binders = f"[{', '.join(f'{INDEX[axis]} in {axis}' for axis in self.axes)}]" if self.axes else ""
        return f"{self.name}{binders} ~ {self.law};"


def model_text(declared, fixed_sizes):
    used = {name for item in declared for name in (*item.axes, item.sort, item.over)}
    domains = [f"{name} = {fixed_sizes[name]}" if name in fixed_sizes else name for name in INDEX if name in used]
    lines = [f"domain {', '.join(domains)};"] if domains else []
    lines += [item.declaration() for item in declared] + [item.statement() for item in declared if item.law]
    return "model {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"
