"""A uniform wind is an imaginary part of the dispersion relation."""

import numpy as np
import pytest
import scipy.optimize

import spimex_fem as sf

VALUES, START = {"a": 1.2, "m": 0.45, "nu": 182.5}, {"w": 0.2, "n": 2.2}
PLANTS = (1.2 + np.sqrt(1.2**2 - 4 * 0.45**2)) / 0.9
WATER = 0.45 / PLANTS


def klausmeier(wind, **parameters):
    equations = {"w": f"a - w - w*n^2 + {wind}", "n": "w*n^2 - m*n + laplace(n)"}
    return sf.from_equations(equations, VALUES | parameters)


def growth(k, of_water, of_plants=(0, 0), diffusivity=0):
    """By hand, for the water's flux changing by these vectors with each field."""
    square = np.dot(k, k)
    first = [-1 - PLANTS**2 + 1j * np.dot(k, of_water), -0.9 + 1j * np.dot(k, of_plants)]
    first[0] -= diffusivity * square
    return np.linalg.eigvals([first, [PLANTS**2, 0.45 - square]]).real.max()


def fastest(*arguments):
    waves = [(x, y) for x in np.linspace(0, 1, 21) for y in np.linspace(-1, 1, 41)]
    start = max(waves, key=lambda k: growth(k, *arguments))
    options = {"xatol": 1e-9, "fatol": 1e-13}
    return -scipy.optimize.minimize(
        lambda k: -growth(k, *arguments), start, method="Nelder-Mead", options=options
    ).fun


@pytest.mark.parametrize(
    ("wind", "slopes"),
    [
        ("div(nu*w*grad(x))", [(182.5, 0)]),
        ("div(w*grad(nu*(0.6*x - 0.8*y)))", [(109.5, -146)]),
        ("div(nu*w*grad(slope))", [(182.5, 91.25)]),
        ("div(nu*w^2*grad(y))", [(0, 365 * WATER)]),
        ("div(w*grad(nu*x + w))", [(182.5, 0), (0, 0), WATER]),
        ("div(nu*w*grad(x) + 9*w*n*grad(y))", [(182.5, 9 * PLANTS), (0, 9 * WATER)]),
    ],
)
def test_klausmeiers_stripes_grow_in_any_wind(wind, slopes):
    model = klausmeier(wind, **({"slope": "x + y/2"} if "slope" in wind else {}))
    found = sf.analysis.stability(model, sf.box([100, 100], 20), START)
    assert found.fastest.growth == pytest.approx(fastest(*slopes), abs=1e-7)
    assert found.fastest.frequency > 0 and not found.notes and not found.ranges


def test_a_wind_in_boxes_and_with_none():
    model, waves = klausmeier("div(nu*w*grad(x))"), 2 * np.pi / 100 * np.arange(50)
    in_box = max(growth((k, 0), (182.5, 0)) for k in waves)
    for space in (sf.box([100], 200), sf.box([100, 9], [200, 4], periodic=[True, False])):
        found = sf.analysis.stability(model, space, START)
        assert found.fastest_in_box.growth == pytest.approx(in_box) and not found.notes
    assert sf.analysis.stability(model, None, START).fastest.growth == pytest.approx(0.393634)
    walled = sf.analysis.stability(model, sf.box([100], 200, periodic=False), START)
    assert walled.fastest_in_box is None and "piles a field up" in walled.notes[-1]


def test_the_critical_wind_follows_a_parameter_under_the_gradient():
    critical = scipy.optimize.brentq(lambda nu: fastest((nu, 0)), 10, 182.5)
    for wind in ("div(nu*w*grad(x))", "div(w*grad(nu*x))"):
        found = sf.analysis.critical_value(klausmeier(wind), "nu", sf.box([100], 50), START)
        assert found == pytest.approx(critical, rel=1e-6)


@pytest.mark.parametrize("wind", ["div(w*grad(sin(x)))", "div(x*w*grad(x))", "div(y*w*grad(x))"])
def test_a_drift_that_is_not_uniform_is_named(wind):
    found = sf.analysis.stability(klausmeier(wind), sf.box([9, 9], 8), START)
    assert any("drift of w" in note for note in found.notes)
