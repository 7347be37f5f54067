"""What expressions and assignments give at the edges, and that a name is only a name."""

from math import erfc, exp, gamma, inf, lgamma, log, nan

import numpy as np
import pytest

VALUES = {
    "low == negative_infinity()": 1,
    "low != negative_infinity()": 0,
    "low <= negative_infinity()": 1,
    "undefined != undefined": 1,
    "!(undefined < 1)": 1,
    "undefined < 1 ? 0 : 2": 2,
    "fmax(undefined, 1) + fmin(2, undefined)": 3,
    "sqrt(-half)": nan,
    "student_t_lccdf(half | 9e15 * half, 0, 1)": log(erfc(0.5**1.5) / 2),
    "beta_lcdf(half | 1e308, 3)": 1e308 * log(0.5),
    "tgamma(-half)": gamma(-0.5),
    "tgamma(-0.5)": gamma(-0.5),
    "lgamma(-3 * half)": lgamma(-1.5),
    "1e10 * big": 2e19,
    "1.0 * big * (big + 1) * (big + 2)": 2e9 * (2e9 + 1) * (2e9 + 2),
    "0.5 * three * 4": 6,
    "cube(big)": 8e27,
    "1e200 * half * 1e-150": 5e49,
    "1e308 * 10": inf,
    "half / ((((9 ^ 64) ^ 64) ^ 64) ^ 64) ^ 64": 0,
    "exp(700) * half": exp(700) / 2,
    "100000000000000000000": 1e20,
    "-7 / 2 + -7 % three + 7 %/% -three": -3 - 1 - 2,
    "three == 3 || 1 / (three - 3)": 1,
    "{1, 2, 3, 4, 5, 6, 7, 8, 9, half}[three + 7]": 0.5,
    "first_above(three)": 4,
}
ASSIGNMENTS = {
    "vector[2] @ = [0, 0]'; @[{1, 1, 2}] += [1, 2, 3]';": [2, 3],
    "array[3] int @ = {2, 3, 1}; @[@] = {7, 8, 9};": [9, 7, 8],
    "array[2, 2] int @ = {{1, 1}, {5, 5}}; @[@[1, 1]] = {2, 9};": [[2, 9], [5, 5]],
    "vector[3] @ = [1, 2, 5]'; @ = @ / sum(@); @ = reverse(@);": [5 / 8, 2 / 8, 1 / 8],
    "int @ = 0; for (i in three:1) @ += 1; for (i in -1:1) @ += 10;": 30,
    "int @ = 0; { int n = 9; for (i in 1:n) { n -= 2; if (i == 2) continue; @ += i; } }": 4,
}


def test_values_at_the_edges(stan_module):
    cases = {f"real @ = {text};": value for text, value in VALUES.items()} | ASSIGNMENTS
    exits = " ".join(f"if (n < {k}) return {k};" for k in range(8))
    module = stan_module(
        f"functions {{ real cube(real x) {{ return x * x * x; }} int first_above(int n) {{ {exits} return 0; }} }}"
        "data { int three, big; real half; }"
        "generated quantities { real low = log(half - 0.5), undefined = log(-half);"
        + "".join(text.replace("@", f"r{n}") for n, text in enumerate(cases))
        + "}"
    )
    results = module.Model({"three": 3, "big": 2 * 10**9, "half": 0.5}, jit=False).generate(np.zeros((1, 0)))
    for n, (text, wanted) in enumerate(cases.items()):
        np.testing.assert_allclose(results[f"r{n}"][0], wanted, rtol=1e-12, err_msg=text)


ODD = "np self draw rng math Model range min len lambda None fault clock position steps is_below log nuts"


@pytest.mark.parametrize("turn", range(3))
def test_a_name_is_only_a_name(stan_module, turn):
    """Each is in turn a datum, a parameter and a local variable."""
    data, parameters, others = (ODD.split()[(turn + role) % 3 :: 3] for role in range(3))
    terms = "".join(
        f"real {c} = fmin({a}, 9) + 1; for (i in 1:2) {b} ~ normal({c}, 1);"
        for a, b, c in zip(data, parameters, others, strict=True)
    )
    module = stan_module(
        f"data {{ real {', '.join(data)}; }} parameters {{ real {', '.join(parameters)}; }} model {{ {terms} }}"
    )
    model = module.Model({name: n for n, name in enumerate(data)}, rng=1, jit=False)
    assert model.gradient(np.zeros(6)) == pytest.approx(2 * np.arange(1, 7))
    assert list(model.draw("nuts", 2, warmup=2)) == [*parameters, "lp__"]


def test_the_log_of_a_sum_over_a_slice_takes_a_turn_for_each_element(stan_module):
    module = stan_module(
        """data { array[1] int n; } parameters { vector[3] v; } model { target += log(sum(exp(v[1:n[1]]))); }"""
    )
    assert module.Model({"n": [2]}, jit=False).gradient([1.0, 1, 5]) == pytest.approx([0.5, 0.5, 0])
