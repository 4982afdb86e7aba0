"""Stability and the ODE limit of typed models, against formulas worked out by hand."""

import math

import numpy as np
import pytest
import scipy.integrate
import ufl

import spimex_fem as sf
from spimex_fem.cli import main

FREE, STEADY = sf.Field(minimum=-math.inf), sf.Field(steady=True)
SQUARES = np.array([0.3, 2.0, 11.0])


def growth(model, squares=SQUARES, **arguments):
    return sf.analysis.stability(model, **arguments).eigenvalue(squares).real


def keller_segel(signal, **keywords):
    equations = {"u": "div(grad(u) - chi*u*grad(c))", "c": signal}
    return sf.from_equations(equations, {"chi": 3}, {"c": STEADY}, **keywords)


@pytest.mark.parametrize("signal", ["laplace(c) + u - c", "c - u - laplace(c)"])
def test_a_steady_signal_is_eliminated(signal):
    model, initial = keller_segel(signal), {"u": 2}
    assert growth(model, initial=initial) == pytest.approx(SQUARES * (6 / (1 + SQUARES) - 1))
    assert sf.analysis.critical_value(model, "chi", initial=initial) == pytest.approx(0.5, rel=1e-3)


def test_a_mean_only_answers_to_the_uniform_mode():
    floating = keller_segel("laplace(c) + u - mean(u)")
    assert growth(floating, [0, *SQUARES], initial={"u": 2}) == pytest.approx([0, *(6 - SQUARES)])
    competing = sf.from_equations({"u": "laplace(u) + u*(1 + u - 3*mean(u))"})
    assert growth(competing, [0, *SQUARES]) == pytest.approx([-1, *(0.5 - SQUARES)])


def test_a_nonlinear_term_is_linearised_in_every_field():
    def limited(u, v, p):
        slope = ufl.grad(p.c)
        drift = p.chi * u * ufl.dot(slope, ufl.grad(v)) / (1 + ufl.sqrt(ufl.dot(slope, slope)))
        return (drift + u * (2 - p.c) * v) * ufl.dx

    equations, fields = {"u": "laplace(u)", "c": "laplace(c) + u - c"}, {"c": STEADY}
    model = sf.from_equations(equations, {"chi": 3}, fields, terms={"u": limited})
    exact = (6 * SQUARES - 2) / (1 + SQUARES) - SQUARES
    assert growth(model, initial={"u": 1}) == pytest.approx(exact)
    kinked = {"u": lambda u, v, p: abs(u.dx(0)) * v * ufl.dx}
    with pytest.raises(sf.InputError, match="has a kink"):
        growth(sf.from_equations({"u": "1 - u"}, terms=kinked))


def test_an_equilibrium_may_be_negative():
    equations = {"u": "laplace(u) + u - u^3/3 - w", "w": "0.08*(u + 0.7 - 0.8*w)"}
    found = sf.analysis.stability(sf.from_equations(equations, fields={"u": FREE, "w": FREE}))
    u, w = found.equilibrium.values()
    assert (u, w) == pytest.approx((-1.199408, -0.624260), abs=1e-6)
    assert found.eigenvalue(0).real == pytest.approx((1 - u**2 - 0.064) / 2)
    spinodal = sf.from_equations(
        {"u": "laplace(w)", "w": "u^3 - u - laplace(u) - w"},
        {},
        {"u": FREE, "w": sf.Field(-math.inf, steady=True)},
    )
    assert growth(spinodal, initial={"u": -0.5}) == pytest.approx(SQUARES * (0.25 - SQUARES))


def test_parameters_follow_the_one_that_is_varied():
    model = sf.from_equations({"u": "u*(net - u)"}, {"net": "a^2 - b*(x < 0.5)", "a": 1, "b": 1})
    values = {"a": [1, 2, 3], "b": [0.5, 1]}
    diagram = sf.analysis.phase_diagram(model, values, sf.box([1], 8), {"u": 1})
    assert diagram.growth == pytest.approx(diagram.y[:, None] / 2 - diagram.x**2)


def test_the_ode_limit_averages_what_is_typed_in_x_and_solves_steady_fields():
    equations = {"u": "where(x < 0.25, 8, 0)*sin(t)^2 - 4*u*c*sin(2*pi*x)^2", "c": "u - c - c^3"}
    model = sf.from_equations(equations, fields={"c": STEADY})
    ode = sf.analysis.ode_limit(model, [0, 1, 2], sf.box([1], 8), {"u": 2})
    direct = scipy.integrate.solve_ivp(
        lambda t, c: (2 * np.sin(t) ** 2 - 2 * (c + c**3) * c) / (1 + 3 * c**2),
        (0, 2),
        [1],
        t_eval=[0, 1, 2],
        rtol=1e-10,
    )
    assert ode["c"] == pytest.approx(direct.y[0], rel=1e-5)
    assert ode["u"] == pytest.approx(ode["c"] + ode["c"] ** 3)


def test_what_cannot_be_analysed_is_said():
    with pytest.raises(sf.InputError, match="the steady field c has no uniform solution"):
        growth(keller_segel("laplace(c) + u"), initial={"u": 1})
    with pytest.raises(sf.InputError, match="every field is steady"):
        growth(sf.from_equations({"c": "1 - c"}, fields={"c": STEADY}))
    with pytest.raises(sf.InputError, match=r"varies in space\. Give the space"):
        growth(sf.from_equations({"u": "x - u"}))


CASE = """
equations.u = "laplace(u) + r*u*(1 - u) - div(u*grad(x))"
model.r = 2
domain = { box = [1], cells = 8, periodic = false }
boundary.end = { field = "u", where = "x > 0.99", value = 1 }
time.end = 1
"""


def test_the_commands_take_a_typed_case(tmp_path, capsys):
    (case := tmp_path / "case.toml").write_text(CASE)
    assert main(["stability", str(case)]) == 0
    said = capsys.readouterr().out
    assert "growth -2 at" in said and "[boundary] is left out" in said and "A wind piles" in said
    assert main(["sweep", str(case), "--vary", "model.r=1,20", "-o", str(tmp_path / "runs")]) == 0
    slow, fast = (sf.load(run).field("u")[0] for run in sorted((tmp_path / "runs/runs").iterdir()))
    assert slow < fast < 1
    with pytest.raises(sf.InputError, match=r"unknown parameter 'rr'\. Did you mean 'r'"):
        sf.read_case(case, {"model.rr": 1})
