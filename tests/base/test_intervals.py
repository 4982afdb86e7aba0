"""Enclosures hold what dense sampling finds, and are tight enough to be of use."""

import random

import numpy as np
import pytest

from spimex_fem.base import intervals
from spimex_fem.base.expressions import FUNCTIONS, Expression

SEVERAL = {"atan2": 2, "arctan2": 2, "min": 2, "max": 3, "where": 3}
OPERATORS = ["+", "-", "*", "/", "//", "%", "**", "<", "<=", ">", ">=", "==", "!=", "&", "|"]


def enclosure(text, starts, ends):
    time = intervals.of_time(np.asarray(starts, float), np.asarray(ends, float))
    with np.errstate(all="ignore"):
        return Expression(text).interpret(
            lambda item: time if item == "t" else intervals.of_constant(item), intervals.enclose
        )


def drawn(generator, depth):
    if depth == 0 or generator.random() < 0.1:
        return generator.choice(["t", "t", "t", "(-t)", "(t - 1)", "2", "3", "0.7", "(-1)"])
    if generator.random() < 0.5:
        name = generator.choice(sorted(FUNCTIONS.keys() - {"ln"}))
        operands = [drawn(generator, depth - 1) for _ in range(SEVERAL.get(name, 1))]
        return f"{name}({', '.join(operands)})"
    left, right = drawn(generator, depth - 1), drawn(generator, depth - 1)
    return f"({left} {generator.choice(OPERATORS + OPERATORS[:4])} {right})"


def check(seed):
    """Returns how many pieces had finite bounds."""
    text = drawn(random.Random(seed), 1 + seed % 3)
    generator = np.random.default_rng(seed)
    starts = generator.uniform(-4, 4, 30)
    times = np.linspace(starts, starts + 10 ** generator.uniform(-3, 0.7, 30), 101)
    values = np.broadcast_to(Expression(text).evaluate({"t": times}), times.shape)
    f = enclosure(text, times[0], times[-1])
    with np.errstate(all="ignore"):
        slack = 1e-9 * (1 + np.abs(values))
        inside = (f.values[0] <= values + slack) & (values - slack <= f.values[1])
        assert (inside | ~np.isfinite(values)).all(), text
        # Without a switch, each difference quotient is a slope. A jump would break this.
        spacing = np.diff(times, axis=0)
        slopes, slack = np.diff(values, axis=0) / spacing, 1e-3 * slack[1:] / spacing
        inside = (f.slopes[0] <= slopes + slack) & (slopes - slack <= f.slopes[1])
        assert (inside | f.may_switch | ~np.isfinite(slopes)).all(), text
        return np.count_nonzero(np.isfinite(f.values[1] - f.values[0] + starts))


def test_ln_is_another_name_for_log():
    assert enclosure("ln(t)", 1, np.e).values == pytest.approx((0, 1))


def test_random_expressions_stay_within_their_bounds():
    assert sum(map(check, range(1500))) > 0.6 * 1500 * 30


@pytest.mark.parametrize(
    ("text", "width"),
    [("t - t", 0), ("sin(t)**2 + cos(t)**2", 1e-5), ("t*exp(-t)", 1e-5), ("t*t - 2*t", 1e-5)],
)
def test_a_repeated_t_costs_only_the_square_of_the_width(text, width):
    low, high = enclosure(text, [0.9995], [1.0005]).values
    assert high - low <= width


@pytest.mark.parametrize(
    ("text", "switches"),
    [
        *((text, True) for text in ("t > 1", "t % 1", "t // 1", "abs(t - 1)", "min(t, 1)")),
        *((text, True) for text in ("0 < t < 1", "atan2(t - 1, -1)", "tan(pi*t/2)", "ceil(t)")),
        ("where(if_true=t, if_false=0, condition=t > 1)", True),
        *((text, False) for text in ("(t > 5) * (t % 1)", "(t > 5) & (t > 1)", "max(t % 1, 2)")),
        *((text, False) for text in ("where(t > 5, floor(t), t)", "sqrt(-t) > 1", "abs(t)")),
    ],
)
def test_switches_are_flagged_unless_they_are_hidden(text, switches):
    f = enclosure(text, [0.9], [1.1])
    assert f.may_switch == f.switches == switches
