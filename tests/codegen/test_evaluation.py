"""The oracle is itself held against values known in closed form."""

import math

import numpy as np
import pytest
from scipy import special, stats

from codegen.algebra.arithmetic import log
from codegen.algebra.arrays import entry, row, table
from codegen.algebra.conditions import equal, negation
from codegen.algebra.integrals import Unknown, integral
from codegen.algebra.laws import law
from codegen.algebra.nodes import ONE, POSITIVE, REAL, TRUE, ZERO, Values, index, local, number
from codegen.algebra.sums import total
from tests.codegen.evaluation import evaluate

THREE = number(3)


def test_a_normal_convolution():
    mean, x = local("mean", REAL), local("x", REAL)
    joint = law("normal", None, mean, [ZERO, number(2)]) + law("normal", None, x, [mean, ONE])
    unknowns = [Unknown("mean", mean, TRUE)]
    assert evaluate(integral(unknowns, joint), {x: 1.5}) == pytest.approx(stats.norm.logpdf(1.5, 0, 5**0.5))
    posterior = evaluate(integral(unknowns, joint, [ONE]), {x: 1.5})
    assert posterior == pytest.approx(stats.norm.logpdf(1, 1.2, 0.8**0.5))


def test_a_gamma_function():
    x = local("x", POSITIVE)
    assert evaluate(integral([Unknown("x", x, TRUE)], 3.5 * log(x) - x), {}) == pytest.approx(special.gammaln(4.5))


def test_a_monomial_on_the_simplex():
    p = local("p", Values("component"), (THREE,))
    monomial = 2 * log(p[ZERO]) + log(p[ONE]) + 3 * log(p[number(2)])
    assert evaluate(integral([Unknown("p", p, TRUE)], monomial), {}) == pytest.approx(math.log(12 / math.factorial(8)))


def test_only_the_members_of_an_array_are_summed_over():
    bits, i = local("bits", Values("index", number(2)), (THREE,)), index(THREE)
    counted = negation(equal(i, 1))
    node = integral([Unknown("bits", bits, row([i], counted))], total([i], counted, bits[i]))
    assert evaluate(node, {}) == pytest.approx(2 * math.log(1 + math.e))


def test_a_table_reads_its_earlier_entries():
    size = number(10)
    itself, n, at = local("fibonacci", REAL, (size,)), index(size), index(size)
    node = table(itself, [n], 1 + entry(itself, (n - 1,)) + entry(itself, (n - 2,)))[at]
    assert [evaluate(node, {at: k}) for k in range(6)] == [1, 2, 4, 7, 12, 20]


def test_an_index_is_clamped():
    array, i = local("a", REAL, (THREE,)), index(THREE)
    assert [evaluate(array[2 * i - 1], {array: np.array([5, 6, 7]), i: k}) for k in range(3)] == [5, 6, 7]
