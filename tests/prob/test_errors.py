"""Each mistake gets an error on its line, which the programs here mark with `//`."""

import pytest

import shuffle
from tests.prob.programs import loaded, source_of
from tests.support import imported

pytestmark = pytest.mark.filterwarnings("ignore::shuffle.AssumptionWarning")


def marked(text):
    return [number for number, line in enumerate(text.split("\n"), 1) if line.endswith("//")]


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("syntax", "int x\nreturn x; //"),
        ("syntax", "int x;\nx = ; //\nif (x) { x = (1; } //\nreturn x;"),
        ("syntax", "int x;\nif (x) return x; //\nreturn x;"),
        ("syntax-character", "int x;\nx = x ^ 2; //\nreturn x;"),
        ("syntax-depth", f"int x = {'(' * 500}1{')' * 500}; //\nreturn 1;"),
        ("unknown-name", "double x;\nx ~ Gausian(0, 1); //\nx = y; //\nreturn x;"),
        ("duplicate-name", "int x;\nbool x; //\nreturn x;"),
        ("type", "int n;\nn ~ Gaussian(0, 1); //\nn = 0.5; //\nn[0] = 1; //\nreturn n;"),
        ("arguments", "double x;\nx ~ Gaussian(1); //\nx ~ Beta(1, rate = 2); //\nreturn x;"),
        ("misplaced-draw", "double x;\nx = 1 + Gaussian(0, 1); //\nreturn x;"),
        ("data-assigned", "data double y;\ny ~ Gaussian(0, 1); //\nreturn y;"),
        ("array-size", "int n ~ Poisson(1);\ndouble v[n]; //\nreturn n;"),
        ("bad-parameter", "double x;\nx ~ Gamma(1, -2); //\nx ~ Categorical(0.5, 0.6); //\nreturn x;"),
        ("index-range", "int v[2];\nv[2] = 1; //\nreturn v;"),
        ("endless-loop", "int i;\nwhile (i < 1) skip; //\nreturn i;"),
        ("impossible-observation", "double x ~ Beta(1, 1);\nobserve(x > 0.5);\nobserve(x < 0.2); //\nreturn x;"),
        ("bad-parameter", "double x;\nx ~ Gamma(1, rate = 0 / 1.0); //\nreturn x;"),
        ("syntax", "data int Bool; //\nreturn 1;"),
        ("not-finite", "bool b;\nint n ~ Poisson(2); //\nreturn n;"),
    ],
)
def test_a_mistake_that_shows_in_the_text(code, text):
    with pytest.raises(shuffle.Rejected) as caught:
        loaded(text).extract(method="exact")
    assert [(problem.code, problem.span.line) for problem in caught.value.problems] == [(code, n) for n in marked(text)]


@pytest.mark.parametrize("method", ["infer", "r2", "s3", "exact"])
@pytest.mark.parametrize(
    ("phrase", "text"),
    [
        ("is 2, but must be from 0 to below 2", "int v[2], k ~ Binomial(2, 0.5);\nv[k] = 1; //\nreturn k;"),
        ("is 2, but must be between 0 and 1", "int k ~ Binomial(2, 0.5);\nbool b ~ Bernoulli(k); //\nreturn b;"),
        ("exact only", "int k ~ Binomial(2, 0.5);\nk = (k + 2000000000) * 1103515245 % 7; //\nreturn k;"),
        ("is zero", "int k ~ Binomial(2, 0.5);\nk = 4 / k; //\nreturn k;"),
        ("not ended", "int k ~ Binomial(2, 0.5);\nwhile (k >= 0) k++; //\nreturn k;"),
        ("not ended", "int k;\nwhile (k >= 0) { k++; bool b ~ Bernoulli(0.5); } //\nreturn k;"),
        ("passes", "data int n; int k ~ Binomial(2, 0.5);\nobserve(k > n); //\nreturn k;"),
        ("passes", "data int n; int k ~ Binomial(2, 0.5);\nobserve(n ~ Binomial(k, 0.5)); //\nreturn k;"),
    ],
)
def test_a_mistake_that_shows_in_a_run(phrase, text, method):
    module = imported(source_of(text, method))
    with pytest.raises(module.RunError, match=phrase) as caught:
        model = module.Model({"n": 3}, rng=1, warmup=30, jit=False, step_limit=300)
        model.probabilities() if method == "exact" else model.draw(draws=30)
    assert [caught.value.line] == marked(text)


def test_a_sampled_int_never_wraps_around():
    module = imported(source_of("int k ~ Poisson(1); k = floor(pow(10, 30 + k)); return k;", "infer"))
    with pytest.raises(module.RunError, match="exact only below 2"):
        module.Model(warmup=0, jit=False).draw(draws=5)


@pytest.mark.parametrize(
    ("data", "phrase"),
    [({"v": [1, 2.5]}, "whole number"), ({"n": 3, "v": [1, 2]}, "conflict"), ({}, "no value"), ({"v": [1]}, "shape")],
)
def test_data_that_does_not_fit(data, phrase):
    with pytest.raises(shuffle.Rejected, match=phrase):
        loaded("data int n, v[n], w[2]; return v[0];").run(data | {"w": [1] * (2 + (phrase == "shape"))})
