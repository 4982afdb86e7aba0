"""Formulas at their edges: jumps, kinks, roots of switches, and places where nobody lives."""

import math
import re

import numpy as np
import pytest
import scipy.integrate
import sympy

import spimex_fem as sf
from spimex_fem.base.expressions import Expression
from spimex_fem.models.kinetics import with_switches_read_from
from spimex_fem.models.model import equations_of

FREE = sf.Field(minimum=-math.inf)
METHODS = [{}, {"step": 0.01}]


def test_a_jump_lies_where_it_does_in_an_expression():
    texts = ["floor(x/49)", "ceil(x/49)", "x//49", "x % 49", "x/49 >= 1", "x/49 == 2"]
    texts += ["floor((x + 1)/49)", "sign(x/49 - 3)", "floor(abs(-x/k))", "floor(log10(x + 1))"]
    texts += ["0.1*x > 0.3", "0.1*x - 0.5 > 0", "(x/10)//0.1", "floor(x/10/0.1)", "(x/10) % 0.1"]
    texts += ["where(x/49 % 1 == 0, 1, 2)", "floor(sqrt(x/49))", "floor(x*k/49/49)", "-x//k"]
    equations = {f"f{number}": text for number, text in enumerate(texts)}
    model = sf.from_equations(equations, {"k": 49}, dict.fromkeys(equations, FREE))
    space = sf.box([1024], 1024, periodic=False)
    simulation = sf.Simulation(model, space, dict.fromkeys(equations, 0), step=1)
    simulation.run(1)
    values = {"x": space.points[:, 0], "k": 49}
    in_numpy = equations_of(model).reactions([0] * len(texts), values)
    for (name, text), other in zip(equations.items(), in_numpy, strict=True):
        meant = Expression(text).evaluate(values)
        assert simulation.field(name) == pytest.approx(meant, abs=1e-12), text
        assert other == pytest.approx(meant, abs=1e-12), text
    assert "rounded" not in model._repr_latex_() and "divided" not in model._repr_latex_()


@pytest.mark.parametrize(
    "text",
    [
        "((u > 1)*(u - 1))^1.5",
        "sqrt(3*(u > 1)*(u - 1))",
        "((u > 1)*(u - 1))^k",
        "sqrt(max(u - 1, 0)*(u - 1))",
        "sqrt((u > 1)*(u - 1) + (u < 0.5)*(0.5 - u))",
        "(sign(u - 1)*(u - 1))^0.3",
        "sqrt((u > 1)*(u - 1)*(u > 0.2)*(u > 0.3)*(u > 0.4)*(u > 0.6))^3",
    ],
)
def test_the_root_of_a_switch_and_its_slope(text):
    u = np.array([0.25, 0.75, 1.5])
    equations = equations_of(sf.from_equations({"u": text}, {"k": 0.7}))
    below, meant, above = (
        Expression(text).evaluate({"u": u + d, "k": 0.7}) for d in (-1e-6, 0, 1e-6)
    )
    assert equations.reactions([u], {"k": 0.7})[0] == pytest.approx(meant)
    assert equations.jacobian([u], {"k": 0.7}).ravel() == pytest.approx((above - below) / 2e-6)


def test_the_root_of_a_switch_in_a_python_function():
    model = sf.Model(
        "m", [sf.Species("u")], reactions=lambda u, p: {"u": np.sqrt((u.u > 1) * (u.u - 1))}
    )
    assert equations_of(model).reactions([[0.5, 5]], {})[0] == pytest.approx([0, 2])


KINKS = ["where(u > 1, 3*(u - 1), 0)", "(u > k)*(u - k)*v", "where(u < 1, u, 1/u)", "sign(u)*u"]
KINKS += ["where(u > 1, ln(u), 0)", "where(0.2 < u < 1, (u - 0.2)*(1 - u), 0)", "max(abs(u), v)"]
KINKS += ["(u < 2)*u + 2*(u >= 2)", "where(u/3 > v, (u - 3*v)^1.5, 0)", "min(max(u, 0.1), v, 2)"]
KINKS += ["where(u^2 > 2, 5*(u^2 - 2), 0)", "where(u*v > k, k, u*v)/(1 + u)", "(t > 1)*u"]
JUMPS = ["where(u > 1, 3*u, 0)", "(u > k)*(u - 1)", "where(u^2 > 1, u - 1, 0)", "sign(u - v)*u"]
JUMPS += ["(u*v > 0)*u", "(u*(v - 1) > v - 1)*(u - 1)", "(u > 1 & v > 1)*(u - 1)", "u*floor(v)"]
JUMPS += ["where(u == 1, 5, u)", "where(u > 1, 3*(u - 1), 1e-9)", "(u > 0)*v/u"]


@pytest.mark.parametrize("text", KINKS + JUMPS)
def test_kinks_are_told_from_jumps(text):
    equations = equations_of(sf.from_equations({"u": text, "v": "0"}, {"k": 2}))
    stand_ins = {field: sympy.Dummy(real=True) for field in equations.fields}
    decided = with_switches_read_from(equations.rates[0], stand_ins)
    assert decided.has(*stand_ins.values()) == (text in JUMPS)


def test_the_gradient_through_a_kink_is_that_of_the_exact_solution():
    def exact(k):
        return 1 + (1 - math.exp(-3 * k * 0.5)) / (3 * k)

    model = sf.from_equations({"u": "1 - k*where(u > 1, 3*(u - 1), 0)"}, {"k": 2})
    simulation = sf.Simulation(model, sf.box([1], 4), {"u": 0.5}, step=0.002)
    _, slopes = sf.gradient(simulation, 1, final="u", by=["k"])
    assert slopes["k"] == pytest.approx((exact(2.0001) - exact(1.9999)) / 0.0002, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("u*v/(u + v)", 0),
        ("u*(1 - u/x)", 0),
        ("u*ln(2/u)", 0),
        ("1 + u^2/(u^2 + v^2)", 1),
        ("(2*u*v + u^2*v)/(u + v)", 0),
        ("u*(1 - exp(-v/(u + v)))", 0),
        ("where(v/(u + v) < 0.1, 1, 2)", 1),
        ("u/mean(v)", 0),
        # These have other limits, or none, and must not pass for zero.
        ("u/(1 - exp(-u))", math.nan),
        ("sin(x)/x", math.nan),
        ("(1 + u)/v", math.inf),
    ],
)
def test_a_field_that_is_zero_makes_its_term_zero(text, value):
    equations = equations_of(sf.from_equations({"u": text, "v": "0"}))
    np.testing.assert_equal(equations.reactions([0, 0], {"x": 0})[0], value)


SIR = {"S": "-b*S*I/(S + I + R)", "I": "b*S*I/(S + I + R) - 0.25*I", "R": "0.25*I"}
HALF_EMPTY = {"S": "0.99*(x < 0.5)", "I": "0.01*(x < 0.5)", "R": 0}


def susceptible_left(b):
    def rates(_, u):
        return [-b * u[0] * u[1], b * u[0] * u[1] - 0.25 * u[1]]

    return scipy.integrate.solve_ivp(rates, (0, 5), [0.99, 0.01], rtol=1e-11, atol=1e-13).y[0, -1]


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_an_epidemic_and_its_gradient_where_half_the_land_is_empty(method):
    simulation = sf.Simulation(
        sf.from_equations(SIR, {"b": 1}), sf.box([1], 8), HALF_EMPTY, **method
    )
    value, slopes = sf.gradient(simulation, 5, final="S", by=["b", "initial.I"])
    assert value == pytest.approx(susceptible_left(1) / 2, rel=1e-4)
    slope = (susceptible_left(1.0001) - susceptible_left(0.9999)) / 0.0002
    assert slopes["b"] == pytest.approx(slope / 2, rel=1e-3)
    assert np.isfinite(slopes["initial.I"]).all() and not slopes["initial.I"][4:].any()


def test_the_jacobian_is_finite_in_the_tails_of_a_population():
    equations, size = equations_of(sf.from_equations(SIR, {"b": 1e6})), 10.0 ** -np.arange(330)
    jacobians = equations.jacobian([size, size, 0 * size], {"b": 1e6})
    assert np.isfinite(jacobians).all() and jacobians[:140, 0, 1] == pytest.approx(-0.25e6)
    limit = sf.analysis.ode_limit(
        sf.from_equations(SIR, {"b": 1}), [1], None, dict.fromkeys(SIR, 0)
    )
    assert limit["S"] == 0


def test_round_off_in_an_initial_value_is_put_on_the_bound():
    fields = {"S": sf.Field(maximum=0.9)}
    model, space = sf.from_equations(SIR, {"b": 1}, fields), sf.box([1], 8, periodic=False)
    start = {"S": "0.9 + 1e-15*x", "R": "1e9*(1 - 0.9 - 0.1)"}
    start["I"] = "1e-9*cos(1.5*pi*x)*(x > 0.9) + 1e-9*(x < 0.5)"
    simulation = sf.Simulation(model, space, start)
    assert simulation.field("S").max() == 0.9
    assert simulation.field("I").min() == 0 and not simulation.field("R").any()
    for wrong in ("-1e-20", "1e-20*(x - 0.5)", "1 - S - 0.1000001", "x - 1e-10"):
        with pytest.raises(sf.InputError, match="must not be negative"):
            sf.Simulation(model, space, {**start, "R": wrong})


def test_round_off_in_a_boundary_value_is_put_on_the_bound():
    model, space = sf.from_equations({"u": "laplace(u)"}), sf.box([2, 1], 8, periodic=False)
    walls = [sf.Boundary("u", value="sin(pi*x/2)*cos(pi*(2 + y/2))*cos(1.5*pi*(x > 1.9))")]
    simulation = sf.Simulation(model, space, {"u": 0}, boundaries=walls)
    assert simulation.field("u").min() == 0 and simulation.field("u").max() == pytest.approx(1)
    with pytest.raises(sf.InputError, match="must not be negative"):
        sf.Simulation(model, space, {"u": 0}, boundaries=[sf.Boundary("u", value="x - 1e-10")])


def offered(equations, fields=None):
    with pytest.raises(sf.InputError) as refusal:
        model = sf.from_equations(equations, {"D": "1 + x^2"}, fields)
        sf.Simulation(model, sf.box([1], 4), dict.fromkeys(equations, 1))
    return dict(re.findall(r'(\w+) = "([^"]*)"', str(refusal.value)))


def continuous_rates(equations, fields):
    """The right-hand sides in one dimension, by SymPy's own parser and derivatives."""
    x = sympy.Symbol("x")
    names = {"x": x, "D": 1 + x**2, **fields, "laplace": lambda f: f.diff(x, 2)}
    names |= dict.fromkeys(("div", "grad"), lambda f: f.diff(x))
    return {k: float(sympy.sympify(text, names).subs(x, 0.7)) for k, text in equations.items()}


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("div(x*grad(u))/x", "1/x"),
        ("3*div(x^2*(grad(u) - u*grad(c)))/x^2 + u*(1 - u)", "1/x^2"),
        ("D*laplace(u^2) - 0.3*D*laplace(c) - x", "1 + x^2"),
    ],
)
def test_the_rewrite_offered_for_a_factor_outside_div_is_the_same_equation(text, factor):
    equations = {"u": text, "c": "div(x*grad(c))/x + u - c", "v": "laplace(v) + u*c"}
    rewritten = offered(equations, {"c": sf.Field(steady=True)})
    u, c, v, g = sympy.sympify(["2 + sin(x)", "exp(x/3)", "x^3", factor])
    typed = continuous_rates(equations, {"u": u, "c": c, "v": v})
    other = continuous_rates(rewritten, {"u_scaled": u / g, "c": c, "v": v})
    assert other["u_scaled"] * float(g.subs("x", 0.7)) == pytest.approx(typed["u"])
    assert (other["c"] / 0.7, other["v"]) == pytest.approx((typed["c"], typed["v"]))


def test_the_rewrite_for_a_spherical_shell_gives_its_temperature():
    model = sf.from_equations(offered({"u": "div(x^2*grad(u))/x^2"}))
    space = sf.box([1], 50, origin=1, periodic=False)
    held = [sf.Boundary("u_scaled", value="x^2*(x < 1.5)")]
    simulation = sf.Simulation(model, space, {"u_scaled": 0}, boundaries=held)
    simulation.run(5)
    x = space.points[:, 0]
    assert simulation.field("u_scaled") / x**2 == pytest.approx(2 / x - 1, abs=2e-4)


def test_the_steady_field_offered_for_a_factor_that_reads_a_field_is_the_same_equation():
    helper = offered({"u": "v*laplace(u)", "v": "0"})
    fields = {"w": sf.Field(steady=True, minimum=-math.inf)}
    model, space = sf.from_equations({"u": "v*w", "v": "0", **helper}, {}, fields), sf.box([1], 64)
    simulation = sf.Simulation(model, space, {"u": "1 + cos(2*pi*x)", "v": 0.5})
    simulation.run(0.05)
    assert simulation.field("u").max() - 1 == pytest.approx(math.exp(-0.1 * math.pi**2), rel=2e-3)
