"""The gradient through winds, nonlinear mobilities and nonlinear diffusion."""

import functools

import pytest
from problems import IMPLICIT, SPIMEX, typed
from taylor import Problem, box, check, wave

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
