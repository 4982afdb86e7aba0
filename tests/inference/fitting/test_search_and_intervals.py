"""On likelihoods whose tops and curvatures are known."""

import math

import numpy as np
import pytest
import sympy

from spimex_fem.inference.fitting.intervals import intervals
from spimex_fem.inference.fitting.likelihood import Unknown
from spimex_fem.inference.fitting.scales import Scales
from spimex_fem.inference.fitting.search import Search


def fitted(text, *unknowns, fails=lambda values: False, iterations=200):
    symbols = sympy.symbols([item.name for item in unknowns])
    formula = sympy.sympify(text)
    function = sympy.lambdify(symbols, [formula, *map(formula.diff, symbols)])

    def evaluate(values):
        value, *slopes = function(**values)
        return "it fails" if fails(values) else (value, dict(zip(values, slopes, strict=True)))

    scales = Scales(unknowns)
    search = Search(scales, scales.coordinates({}), evaluate, lambda state: None)
    converged = search.run(iterations, with_curvature=True)
    return intervals(scales, search.best, search.curvature)[0], converged


@pytest.mark.parametrize("start", [1e-4, 1, 1e5])
def test_a_poisson_mean_is_found_from_far_away(start):
    (mean,), converged = fitted("400*log(m) - 50*m", Unknown("m", start))
    assert converged
    assert mean[1:4] == pytest.approx(8 * np.exp(np.array([0, -1.96, 1.96]) / 20), rel=1e-3)


def test_intervals_allow_for_the_other_parameters_and_for_either_sign():
    signed = [Unknown(name, 0, -math.inf) for name in "ab"]
    (a, b), _ = fitted("-50*(a + b + 1)**2 - 2*(b - 2)**2", *signed)
    assert a[1:4] == pytest.approx(-3 + np.array([0, -1.96, 1.96]) * math.sqrt(0.26), rel=1e-3)
    assert b[1:4] == pytest.approx(2 + np.array([0, -1.96, 1.96]) / 2, abs=0.01)


@pytest.mark.parametrize("count", [100, 100_000])
@pytest.mark.parametrize("both", ["a*b", "(a + b)"])
def test_parameters_that_make_up_for_each_other_are_undetermined(both, count):
    text = f"{count}*(log({both}) - {both}) + 400*log(c) - 50*c + 0*d"
    found, converged = fitted(text, *map(Unknown, "abcd", (0.3, 2, 1, 1)))
    assert converged
    assert [item.verdict for item in found] == ["undetermined", "undetermined", "", "undetermined"]
    assert found[0][2:4] == (0, math.inf)
    assert found[2].high == pytest.approx(8 * math.exp(1.96 / 20), rel=1e-3)


def test_a_parameter_at_a_bound_is_named_and_has_an_interval_inwards():
    (a, b), converged = fitted(
        "-1000*a - 50*(b - 1.1)**2", Unknown("a", 1), Unknown("b", 0.5, 0, 1)
    )
    assert converged
    assert (a.verdict, b.verdict) == ("at its minimum", "at its maximum")
    assert a[1:4] == pytest.approx((0, 0, 1.92e-3), abs=3e-5)
    assert b[1:4] == pytest.approx((1, 1.1 - math.sqrt(0.01 + 1.92 / 50), 1), abs=0.015)


def test_a_gentle_slope_from_zero_is_not_taken_for_a_logarithmic_one():
    (a,), _ = fitted("-10*a", Unknown("a", 1))
    assert a[1:4] == pytest.approx((0, 0, 0.192), abs=0.005)


def test_a_jump_of_a_slope_next_to_the_top_does_not_ruin_the_intervals():
    def evaluate(values):
        a, b = values["a"], values["b"]
        return -50 * (a * a + b * b), {"a": -100 * a, "b": -100 * b + 0.05 * (a > 5e-5)}

    scales = Scales([Unknown(name, 0, -math.inf) for name in "ab"])
    search = Search(scales, scales.coordinates({}), evaluate, lambda state: None)
    assert search.run(200, with_curvature=True)
    for item in intervals(scales, search.best, search.curvature)[0]:
        assert item[1:4] == pytest.approx((0, -0.196, 0.196), abs=1e-3)


def test_the_search_steps_back_from_values_that_cannot_run_and_says_if_they_stop_it():
    def search(limit):
        return fitted("400*log(m) - 50*m", Unknown("m", 5), fails=lambda v: v["m"] > limit)

    (mean,), converged = search(8.2)
    assert converged
    assert mean.value == pytest.approx(8, rel=1e-3)
    assert not search(7)[1]


def test_too_few_iterations_are_not_convergence():
    assert not fitted("400*log(m) - 50*m", Unknown("m", 1e-4), iterations=1)[1]


@pytest.mark.parametrize("count", [2300, 1_000_000])
@pytest.mark.parametrize(
    ("start", "low", "high"), [(0.995, 0.99, 1), (0.25, 0.2, 0.3), (1, 0.2, 1)]
)
def test_the_bounds_of_one_factor_determine_the_other(count, start, low, high):
    """The product is 4 within Poisson's error, wherever between its bounds the share lies."""
    text = f"{count}*(log(seed*share) - seed*share/4)"
    unknowns = Unknown("seed", 4 / start, 0.5, 30), Unknown("share", start, low, high)
    (seed, share), _ = fitted(text, *unknowns)
    error = math.exp(1.96 / math.sqrt(count))
    assert seed[2:] == (*map(pytest.approx, (4 / high / error, 4 / low * error), [1e-3] * 2), "")
    assert share[2:] == (low, high, "undetermined")


def test_a_growth_rate_long_after_the_start_has_the_interval_of_a_regression():
    """1 ± 0.02 is seen on days 100 and 120, so the slope's standard error is 0.02/√(4·10²)."""
    misses = [f"seed*share*exp({day}*r) - {seen}" for day in (100, 120) for seen in (0.98, 1.02)]
    text = "".join(f"- ({miss})**2/(2*v) - log(v)/2" for miss in misses)
    unknowns = Unknown("r", 0, -math.inf), Unknown("seed", 1), Unknown("share", 1, 0.99, 1)
    (r, seed, *_), _ = fitted(text, *unknowns, Unknown("v", 4e-4))
    assert r.high == pytest.approx(1.96e-3, rel=0.02)
    assert not seed.verdict


def test_a_faint_signal_that_is_left_on_a_saddle_does_not_hide_what_is_known():
    """The records know a well, whatever the faint b and c are, which rest on a saddle."""
    text = "400*log(a) - 50*a - 0.01*log(b)*log(c) - 0.002*(log(b)**2 + log(c)**2)"
    (a, b, c), _ = fitted(f"{text} + 0.2*log(a/8)*log(b)", *map(Unknown, "abc", (8, 1, 1)))
    assert a[2:4] == pytest.approx(8 * np.exp([-1.96 / 20, 1.96 / 20]), rel=0.01)
    assert b.verdict == c.verdict == "undetermined"
