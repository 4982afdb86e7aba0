"""The gradient through winds, nonlinear mobilities and nonlinear diffusion."""

import functools

import pytest
from problems import IMPLICIT, SPIMEX, typed
from taylor import Problem, box, check, wave

import spimex_fem as sf

slow = functools.partial(pytest.param, marks=pytest.mark.slow)
FLUXES = [
    "0.05*laplace(u) - div(a*u*grad(x) + u*grad(b*y + c/9))",
    slow("div(0.03*grad(u) - a*u^2*grad(x) - b*u/(1 + u + c)*grad(c))"),
    slow("laplace(a*u^3/9 + b*c*u^2/9) - div(u*grad(c))/9"),
    slow("laplace(exp(-a*c)*u)/9 + div(b*u*(3 - u)*grad(u))/9"),
    slow("div((a + b*max(u - 1.0123, 0))*grad(u))/9"),
]


@pytest.mark.parametrize("options", [slow(SPIMEX), IMPLICIT], ids=["spimex", "implicit"])
@pytest.mark.parametrize("text", FLUXES)
def test_the_remainder_has_order_two(text, options):
    space = box(8)
    values = {"a": 0.3, "b": 0.2 + 0.05 * wave(space, 1), "initial.u": 1 + 0.4 * wave(space)}
    if "b*y" in text:
        values["b"] = 0.2
    build = typed({"u": text, "c": "0.1*laplace(c) + u - c"})
    options = {"initial": {"c": "1 + 0.3*sin(2*pi*x)"}, **options}
    check(Problem(space, build, values, 0.2, {"final": "u**2*(2 + cos(2*pi*x))"}, options), h=2e-4)


def test_a_reaction_that_ends_within_a_step_has_a_gradient():
    """The steps leave both fields below zero. The slope is that of central differences."""
    equations = {"u": "d*laplace(u) - 1e6*u*v", "v": "0.01*laplace(v) - 1e6*u*v"}
    start = {"u": "0.5 + 0.3*cos(pi*x)", "v": "0.5 - 0.4*cos(pi*x)"}

    def simulation(d):
        model, space = sf.from_equations(equations, {"d": d}), sf.box([1], 16, periodic=False)
        return sf.Simulation(model, space, start, step=0.02, scheme="implicit")

    def left_over(d):
        run = simulation(d)
        run.run(2)
        return run.space.integrate(run.field("u"))

    _, slopes = sf.gradient(simulation(0.05), 2, final="u", by=["d"])
    assert slopes["d"] == pytest.approx((left_over(0.05005) - left_over(0.04995)) / 1e-4, rel=1e-4)
