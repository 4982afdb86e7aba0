"""Formulas that are one, and formulas that differ where no sample would look."""

import math
import random

import numpy as np
import pytest

from spimex_fem.base.expressions import Expression
from spimex_fem.output.definitions.function_text import function_text
from spimex_fem.output.definitions.same_formula import same_fluxes, same_formula

SAME = [
    ("u*(1 - u/1e9)", "u - 10**-9*u^2"),
    ("0.7*u*(1 - u/3e9)", f"0.7*u - {0.7 / 3e9}*u*u"),
    ("1e300*u + 1e-300", "1e-300 + u/1e-300"),
    ("u/(1 + u)", "1 - 1/(u + 1)"),
    ("u**n/(K**n + u**n)", "1/(1 + (K/u)**n)"),
    ("sqrt(2*u)*u", "2**0.5*u**1.5"),
    ("exp(1 + u - v)", "exp(1)*exp(u)/exp(v)"),
    ("exp(-1e4*(t - 30)**2)", "exp(-(100*(30 - t))**2)"),
    ("u*log(2*K/u)", "u*(log(2) + log(K) - log(u))"),
    ("sin(x)**2", "1 - cos(x)**2"),
    ("(1 + tanh(u))/2", "1/(1 + exp(-2*u))"),
    ("max(u, 0)", "(u + abs(u))/2"),
    ("max(u*v, 1)", "max(1, v*u)"),
    ("min(max(u, 0), 1)", "max(0, min(1, u))"),
    ("where(2*t > 60, a, b)", "b + (a - b)*(30 < t)"),
    ("(t >= 2) & (t < 4)", "(t >= 2) - (t >= 4)"),
    ("mean(u*(1 + v))", "mean(u + u*v)"),
    ("t % 7 < 5", "5 > t - 7*floor(t/7)"),
    (
        "+".join(f"max({u}, 1)" for u in "abcdefghij"),
        "+".join(f"max(1, {u})" for u in "abcdefghij"),
    ),
]
DIFFERENT = [
    ("1e12 - 0.01*u", "2e12 - 0.01*u"),
    ("u*(1e30 + v)", "u*(1e30 + 2*v)"),
    ("u*(1 - u/1e90)", "u*(1 - u/1.0000001e90)"),
    ("1 + 1e-300*u", "1"),
    ("u*(1 + exp(-1e8*(t - 30)**2))", "u*(1 + exp(-1e8*(t - 31)**2))"),
    ("tanh(1e3*(t - 30))", "tanh(1e3*(t - 31))"),
    ("where(u > 1e20, 1, 1e20)", "where(u > 1e20, 2, 1e20)"),
    ("(t > 1e6) & (t < 1e6 + 0.01)", "(t > 1e6) & (t < 1e6 + 0.02)"),
    ("u > 0", "u >= 0"),
    ("min(u, 1e15)", "u"),
    ("abs(u)", "u"),
    ("mean(u)", "u"),
    ("u**2.0000001", "u**2"),
    ("(1 + u + v + w)**900", "(2 + u + v + w)**900"),
]


@pytest.mark.parametrize(("a", "b"), SAME)
def test_a_formula_may_be_written_otherwise(a, b):
    assert same_formula(a, b) and same_formula(b, a)


@pytest.mark.parametrize(("a", "b"), DIFFERENT)
def test_any_difference_is_found(a, b):
    assert not same_formula(a, b) and not same_formula(b, a)


def test_fluxes_are_compared_by_the_chain_rule():
    assert same_fluxes([["1", "u**2 + v"]], [["2", "v/2"], ["2*u", "u"]])
    assert same_fluxes([["u", "max(v, 0)"]], [["u/2", "2*max(0, v)"]])
    assert not same_fluxes([["1e-30", "u"]], [["2e-30", "u"]])
    assert not same_fluxes([["u", "v"]], [["v", "u"]])
    assert not same_fluxes([["u", "where(x < 1, 0, 1)"]], [["u", "where(x < 1, 0, 2)"]])


def random_formula(chance, depth):
    if not depth:
        return chance.choice(["u", "v", "u", "v", "1", "2"])
    shapes = ["({} + {})", "({} - {})", "{}*{}", "({})/({})", "max({}, {})", "({} < {})"]
    shapes += ["abs({})", "sqrt({})", "exp({})", "log({})", "({})**2", "cos({})", "tanh({})"]
    parts = (random_formula(chance, chance.randrange(depth)) for _ in range(2))
    return chance.choice(shapes).format(*parts)


def test_what_is_called_the_same_has_the_same_values():
    chance, values = random.Random(0), np.arange(-2, 2.1, 0.5)
    points = dict(zip("uv", np.meshgrid(values, values), strict=True))
    proved = 0
    for _ in range(150):
        a, b, c = (random_formula(chance, 3) for _ in range(3))
        for pair in ((a, b), (f"({a})*({b} + {c})", f"({c})*({a}) + ({b})*({a})")):
            if same_formula(*pair):
                proved += 1
                with np.errstate(invalid="ignore"):
                    difference = np.subtract(*(Expression(text).evaluate(points) for text in pair))
                assert not (np.abs(difference[np.isfinite(difference)]) > 1e-9).any(), pair
    assert proved > 130


def staircase(t):
    for end, value in ((1, 5), (2, -3)):
        if t < end:
            return value
    return max(t, 4)


@pytest.mark.parametrize(
    ("function", "arguments", "text"),
    [
        (lambda t: 3 if 2 < t < 4 else 0, "t", "3*(t > 2)*(t < 4)"),
        (staircase, "t", "where(t < 1, 5, where(t < 2, -3, max(4, t)))"),
        (lambda x, t: np.where(x[0] < t, np.sin(x[1]), -1), "xt", "where(x < t, sin(y), -1)"),
        (lambda x: 2 ** -np.ones_like(x[0]) + x[2], "x", "z + 0.5"),
    ],
)
def test_a_function_becomes_its_formula(function, arguments, text):
    assert same_formula(function_text(function, arguments), text)


def test_a_function_is_left_as_it_was():
    seen = []
    assert function_text(lambda t: seen.append(t) or t, "t") == "t"
    assert seen == []


def test_some_functions_have_no_formula():
    def endless(t):
        while t > 1:
            t = t - 1
        return t

    for function in (endless, lambda t: math.sin(t), lambda t: np.interp(t, [0, 1], [1, 2])):
        assert function_text(function, "t") is None
