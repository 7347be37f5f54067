"""Integrals whose sets overlap what other integrals, or the type itself, bind."""

import itertools

import numpy as np
import pytest
from scipy import stats

from tests.support import module_of

SOURCE = """model { domain D; const D[D] link; variable Bool a; variable Bool[D] b, c;
      a ~ flip(0.3); b[i in D] ~ if (a) { flip(0.35) } else { flip(0.17) };
      c[i in D] ~ if (a && b[link[i]]) { flip(0.3) } else { flip(0.76) }; }
    def joint() : density(b, c | a) = derive;
    def part(k in D) : density(b, c[k] | a, c - c[k]) = joint() / (int joint() by b, c[k]);"""


def test_normalising_a_derived_density_again():
    def joint(b, c):
        p = np.where(np.array(b)[[1, 1]], 0.3, 0.76)
        return np.where(b, 0.35, 0.65).prod() * np.where(c, p, 1 - p).prod()

    model = module_of(SOURCE).Model({"link": [1, 1], "a": 1, "b": [0, 1], "c": [1, 0]}, jit=False)
    total = sum(joint(values[:2], (values[2], 0)) for values in itertools.product((0, 1), repeat=3))
    assert model.part(0) == pytest.approx(np.log(joint((0, 1), (1, 0)) / total))


def test_a_chains_unobserved_future_integrates_to_one():
    source = """model { domain T; variable Real[T] h; variable Count[T] y;
          h[t in T] ~ if (t == 0) { normal(0, 1) } else { normal(h[t - 1], 1) }; y[t in T] ~ poisson(exp(h[t])); }
        def next(t in T) : density(y[t] | h{u in T: u <= t}) = derive;"""
    model = module_of(source).Model({"h": [0.3, 0.7, -1.0], "y": [1, 2, 0]}, jit=False)
    assert model.next(1) == pytest.approx(stats.poisson(np.exp(0.7)).logpmf(2))
