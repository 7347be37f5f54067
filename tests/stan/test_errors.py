"""What is wrong with a program or its data is named, with its line."""

import numpy as np
import pytest

import shuffle


def problems(stan, source):
    try:
        return stan(source).check().errors
    except shuffle.Rejected as rejection:
        return rejection.problems


@pytest.mark.parametrize(
    ("source", "code", "words"),
    [
        ("parameters { real x; }\nmodel { x ~ normal(0, 1) }", "syntax", "expected `;`"),
        ("parameters {\ncov_matrix[2] s; }", "stan-unsupported", "`cov_matrix`"),
        (
            "parameters { vector[2] x; } model {\nx ~ multi_normal(x, diag_matrix(x)); }",
            "stan-unsupported",
            "`multi_normal`",
        ),
        (
            "data { matrix[2, 2] m; } model {\ntarget += sum(cholesky_decompose(m)); }",
            "stan-unsupported",
            "`cholesky_decompose`",
        ),
        (
            "functions { real f(real t) { return t; } } model {\ntarget += ode_rk45(f, 1); }",
            "stan-unsupported",
            "`ode_rk45`",
        ),
        ("data {\ntuple(real, int) t; }", "stan-unsupported", "`tuple`"),
        ("model { real x;\nx <- 1; }", "stan-unsupported", "`<-`"),
        ("\n#include other.stan", "stan-unsupported", "`#include`"),
        ("functions { int f(int n) {\nreturn f(n); } } model { target += f(1); }", "stan-unsupported", "recursion"),
        ("data { vector[2] v; } model {\ntarget += v * v; }", "stan-type", "`*` cannot take vector and vector"),
        ("model { int n;\nn = 1.5; }", "stan-type", "cannot be assigned to int"),
        ("parameters { real x; } model {\nx ~ poisson(1); }", "stan-type", "whole numbers"),
        ("parameters {\nint n; }", "stan-type", "cannot be an int"),
        ("parameters { real sigma; } model {\ntarget += sigm; }", "stan-name", "`sigm` is not declared"),
        ("data { real x; } model {\nreal x; }", "stan-name", "already declared"),
        ("data { real x; } model {\nx = 1; }", "stan-place", "can be assigned"),
        ("model {\ntarget += normal_rng(0, 1); }", "stan-place", "allowed only in"),
        ("generated quantities {\ntarget += 1; }", "stan-place", "allowed only in"),
        ("parameters {\nreal lp__; }", "stan-name", "a column of the draws"),
        ("functions { int f() { return 1; }\nint f() { return 2; } } model { target += f(); }", "stan-name", "already"),
        ("functions { int f(int a,\nint a) { return a; } } model { target += f(1, 2); }", "stan-name", "already"),
        ("model {\n2 ~ poisson(1) T[0.5, ]; }", "stan-type", "whole numbers"),
        ("model {\nbreak; }", "stan-place", "only in a loop"),
    ],
)
def test_a_bad_program_is_refused_on_its_line(stan, source, code, words):
    ((found,),) = [problems(stan, source)]
    assert (found.code, found.span.line) == (code, 2)
    assert words in found.message


def test_independent_errors_come_together_and_their_consequences_do_not(stan):
    found = problems(stan, "parameters { corr_matrix[2] c;\nreal x; } model { target += c[1, 1];\nx ~ norml(0, 1); }")
    assert [problem.span.line for problem in found] == [1, 3]


def test_a_fraction_of_two_ints_is_warned_of(stan):
    (warning,) = stan("parameters { real x; } model { x ~ normal(1 / 2, 1.0 / 2 + 4 / 2); }").check().warnings
    assert (warning.code, warning.hint) == ("whole-division", "write `1.0 / 2`")


DECLARED = (
    "data { int<lower=1> N; array[N] int<lower=0, upper=1> y; simplex[2] p; }"
    " parameters { real x; } model { x ~ normal(0, 1); }"
)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": [0, 2]}, r"`y` is above its upper bound at \[2\]"),
        ({"y": [0, 1, 1]}, r"y is declared with shape \(2,\)"),
        ({"y": [0, 0.5]}, "an int is needed"),
        ({"N": 0}, "`N` is below its lower bound"),
        ({"p": [0.5, 0.6]}, "`p` is no simplex"),
        ({"p": None}, "missing"),
    ],
)
def test_data_is_held_to_its_declarations(stan_module, change, words):
    module = stan_module(DECLARED)
    with pytest.raises(module.DataError, match=words):
        module.Model({"N": 2, "y": [0, 1], "p": [0.5, 0.5]} | change, jit=False)


def test_an_index_out_of_range_is_an_error_and_never_another_element(stan_module):
    module = stan_module("data { int k; } parameters { vector[2] v; }\nmodel { v ~ normal(0, 1); target += v[k]; }")
    for k in (0, 3):
        with pytest.raises(module.RunError, match="an index of `v` is out of range") as caught:
            module.Model({"k": k}, jit=False).log_density([0, 0])
        assert caught.value.line == 2


def test_a_parameter_out_of_range_gives_no_density(stan_module):
    model = stan_module("parameters { real s; } model { 1 ~ normal(0, s); }").Model(jit=False)
    assert model.log_density([-1]) == -np.inf < model.log_density([1])


def test_a_start_that_cannot_be_found_names_the_reason(stan_module):
    module = stan_module("data { real s; } parameters { real x; }\nmodel { x ~ normal(0, s); }")
    with pytest.raises(module.RunError, match="no start was found.*the sd of normal, `s`, is not positive") as caught:
        module.Model({"s": -1}, jit=False).draw()
    assert caught.value.line == 2


def test_loops_nested_beyond_what_python_compiles_are_refused(stan):
    loops = " ".join(f"for (i{n} in 1:N)" for n in range(25))
    (found,) = problems(stan, f"data {{ int N; }} parameters {{ real x; }} model {{ {loops} target += -x * x; }}")
    assert "nested this deeply" in found.message and found.span.line == 1
