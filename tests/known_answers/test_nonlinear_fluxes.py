"""Mobilities and diffusivities that are not linear in the field."""

import functools

import lines
import numpy as np
import pytest
import scipy.optimize
import scipy.special
from helpers import mpirun

import spimex_fem as sf

slow = functools.partial(pytest.param, marks=pytest.mark.slow)
SIGNED = sf.Field(minimum=-np.inf)


def line(length, cells, **options):
    return sf.box([length], cells, periodic=False, **options)


def finished(equations, space, initial, end, fields=None, most_steps=3000, **settings):
    simulation = sf.Simulation(sf.from_equations(equations, {}, fields), space, initial, **settings)
    simulation.add_callback(lambda s: s.steps and s.stop("crawls"), sf.Every(steps=most_steps))
    assert simulation.run(end) == "finished"
    return simulation


def check_volume_filling(space, **settings):
    """With no projection, so that only the flux can keep the range."""
    equations = {"u": "div(0.01*grad(u) - 5*u*(1 - u)*grad(c))", "c": "laplace(c) + u - c"}
    start = {"u": "0.3 + 0.05*cos(x) + 0.05*cos(y + 1)", "c": 0.3}
    u = space.gather(finished(equations, space, start, 40, projection=False, **settings).field("u"))
    assert u.min() == pytest.approx(0, abs=1e-5) and u.max() == pytest.approx(1, abs=1e-5)


def test_volume_filling_keeps_its_range():
    check_volume_filling(line(4 * np.pi, 100))


@pytest.mark.slow
def test_volume_filling_under_mpirun():
    mpirun(2, __file__)


def test_volume_filling_comes_to_rest_at_second_order():
    def error(cells):
        space = line(1, cells)
        equations = {"u": "div(grad(u) - 8*u*(1 - u)*grad(x))"}
        u = finished(equations, space, {"u": 0.5}, 3).field("u")
        return np.abs(u - scipy.special.expit(8 * (space.points[:, 0] - 0.5))).max()

    assert error(20) / error(40) == pytest.approx(4, rel=0.05) and error(40) < 1e-3


@pytest.mark.parametrize("settings", [{}, slow({"scheme": "spimex"})], ids=str)
def test_a_shock_moves_at_its_speed_and_does_not_overshoot(settings):
    space, inlet = line(4, 200), sf.Boundary("u", where="x < 1e-9", value=1)
    equations = {"u": "-div(u^2/2*grad(x))"}
    u = finished(equations, space, {"u": "x < 1"}, 2, boundaries=[inlet], **settings).field("u")
    assert u.max() < 1 + 1e-6
    assert space.integrate(np.abs(u - (space.points[:, 0] < 2))) < 0.03


@pytest.mark.parametrize(
    ("mobility", "start", "exact"),
    [
        ("u^2/2", "sign(x - 0.001)", lambda x: np.clip(x / 0.5, -1, 1)),
        slow("u^2/2", "-sign(x - 0.001)", lambda x: -np.sign(x - 0.001)),
        slow("1 + u*(1 - u)", "x < 0.001", lambda x: np.clip(0.5 - x, 0, 1)),
    ],
)
def test_a_jump_opens_or_stands_as_entropy_asks(mobility, start, exact):
    def error(cells):
        space, equations = line(4, cells, origin=-2), {"u": f"-div(({mobility})*grad(x))"}
        ends = [sf.Boundary("u", where="abs(x) > 1.999", value=start)]
        u = finished(equations, space, {"u": start}, 0.5, {"u": SIGNED}, boundaries=ends).field("u")
        assert np.abs(u).max() < 1 + 1e-6
        return space.integrate(np.abs(u - exact(space.points[:, 0])))

    assert error(400) < 0.45 * error(100)


@pytest.mark.parametrize(
    ("text", "f", "tolerance"),
    [
        ("laplace(u^2/2 - u^3/3)", lambda u: u**2 / 2 - u**3 / 3, 1e-4),
        ("div(u*(1 - u)*grad(u))", lambda u: u**2 / 2 - u**3 / 3, 1e-4),
        ("laplace(sqrt(u))", np.sqrt, 1e-4),
        slow("div(0.5/sqrt(u)*grad(u))", np.sqrt, 1e-3),
        slow("laplace(tanh(40*u - 20))/9", lambda u: np.tanh(40 * u - 20) / 9, 1e-4),
        slow("div((u > 0.3)*(u < 0.6)*grad(u))", lambda u: np.clip(u, 0.3, 0.6), 1e-4),
    ],
)
def test_a_step_spreads_as_the_differences_of_f_say(text, f, tolerance):
    grid = lines.Grid([1], [30], False)
    start = 1.0 * (grid.x[0] < 0.45)
    [expected] = lines.by_radau(
        lambda t, u: grid.laplace(f(u.clip(0))), start + 1e-12, [0.05], rtol=1e-6, atol=1e-9
    )
    u = finished({"u": text}, line(1, 30), {"u": start}, 0.05).field("u")
    assert np.abs(u - start).max() > 0.2 and u == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("text", ["laplace(max(h - 1, 0))", slow("div((h > 1)*grad(h))")])
def test_stefans_problem_melts_as_neumann_found(text):
    wall, space = sf.Boundary("h", where="x < 1e-9", value=2), line(1, 50)
    h = finished({"h": text}, space, {"h": 0}, 0.25, boundaries=[wall]).field("h")
    root = scipy.optimize.brentq(
        lambda a: a * np.exp(a * a) * scipy.special.erf(a) - 1 / np.sqrt(np.pi), 0.1, 1
    )
    heat = 2 * np.sqrt(0.25 / np.pi) / scipy.special.erf(root)
    assert space.integrate(h) == pytest.approx(heat, rel=1e-3)


def crossed(text):
    """The mass that leaves a unit step."""
    simulation = finished({"u": text}, line(2, 100), {"u": "x < 1.001"}, 0.5)
    return simulation.space.integrate(
        simulation.field("u") * (simulation.space.points[:, 0] > 1.001)
    )


@pytest.mark.parametrize(
    ("diffusivity", "integral"),
    [
        ("exp(100*(u - 1))", "exp(100*(u - 1))/100"),
        slow("(1 + tanh((u - 0.9)/0.01))/2", "log(1 + exp(200*(u - 0.9)))/200"),
        slow("1/(1 + exp(200*(0.9 - u)))", "log(1 + exp(200*(u - 0.9)))/200"),
    ],
)
def test_a_steep_diffusivity_moves_a_step_as_its_integral_does(diffusivity, integral):
    expected = crossed(f"laplace({integral})")
    assert crossed(f"div({diffusivity}*grad(u))") == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("diffusivity", "is_named"),
    [
        ("exp(-((u - 0.5)/0.05)^2)", True),
        slow("exp(-((u - 0.5)/0.3)^2)", False),
        slow("(u > 0.45)*(u < 0.55)", False),
    ],
)
def test_a_hump_of_diffusivity_that_a_front_misses_is_named(diffusivity, is_named, caplog):
    model = sf.from_equations({"u": f"div({diffusivity}*grad(u))"})
    sf.Simulation(model, line(2, 30), {"u": "x < 1.001"}).run(0.005)
    assert ("changes too steeply" in caplog.text) == is_named


def test_a_motility_that_jumps_is_at_rest_where_its_product_is_uniform():
    space = line(1, 20)
    u = finished({"u": "laplace((1 + 9*(x > 0.52))*u)"}, space, {"u": 1}, 3).field("u")
    assert u[0] / u[-1] == pytest.approx(10, rel=1e-5)


@pytest.mark.slow
def test_a_thin_film_spreads_as_smyth_and_hill_found():
    equations = {"h": "div(h*grad(p))", "p": "-laplace(h) - p"}
    space, pressure = line(8, 200, origin=-4), sf.Field(steady=True, minimum=-np.inf)
    start = {"h": "max(0, 4 - x^2)^2/120"}
    h = finished(equations, space, start, 5, {"p": pressure}, start=1).field("h")
    exact = np.maximum(0, 4 - space.points[:, 0] ** 2 / 5**0.4) ** 2 / 120 / 5**0.2
    assert h == pytest.approx(exact, abs=0.01 * exact.max())


def test_a_pressure_in_a_steady_field_does_not_limit_the_steps():
    equations, fields = {"u": "div(u*grad(p))", "p": "u^2 - p"}, {"p": sf.Field(steady=True)}
    simulation = finished(equations, sf.box([1], 200), {"u": "1 + 0.5*cos(2*pi*x)"}, 1, fields, 500)
    assert simulation.field("u") == pytest.approx(1)


def test_a_drift_of_twice_the_diffusivitys_slope_is_like_its_neighbours():
    def peak(k):
        equations = {"u": f"div(x*grad(u) - {k}*u*grad(x))"}
        return finished(equations, line(1, 50), {"u": 1}, 0.1).field("u").max()

    assert peak(2) == pytest.approx((peak(1.99) + peak(2.01)) / 2, rel=1e-5)


@pytest.mark.parametrize("crowd", ["n", slow("(u + n)")])
def test_a_drift_per_head_needs_nobody_to_be_there(crowd):
    equations = {"u": f"div(0.1*grad(u) - 0.05*u/{crowd}*grad(n))", "n": "0.1*laplace(n)"}
    start = {"u": "x < 0.3", "n": "x < 0.5"}
    empty, sparse = (
        finished(equations, line(1, 20), {k: f"({v}) + {least}" for k, v in start.items()}, 0.5)
        for least in (0, 1e-14)
    )
    assert empty.field("u") == pytest.approx(sparse.field("u"), rel=1e-3)


if __name__ == "__main__":
    check_volume_filling(sf.box([2 * np.pi] * 2, 24))
    check_volume_filling(sf.disc(radius=4, size=0.4))
