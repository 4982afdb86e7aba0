"""A run that blows up says so, and one that only grows steep is left alone."""

import functools
import math
import re

import numpy as np
import pytest
import scipy.integrate
from helpers import mpirun

import spimex_fem as sf
from spimex_fem.stepping.adaptive_steps import AdaptiveSteps

slow = functools.partial(pytest.param, marks=pytest.mark.slow)

# The rate, and when u = 1 becomes infinite.
RATES = {
    "square": (lambda u: u**2, 1),
    "cube": (lambda u: u**3, 0.5),
    "exponential": (np.exp, math.exp(-1)),
    "weak": (lambda u: u**1.5, 2),
}
SETTINGS = {
    "default": {},
    "spimex": {"scheme": "spimex"},
    "fixed": {"step": 0.002},
    "fixed implicit": {"step": 0.002, "scheme": "implicit"},
    "long": {"step": 0.05},
    "long implicit": {"step": 0.1, "scheme": "implicit"},
}


def burning(rate, initial, **settings):
    field = sf.Species("u", diffusivity=0.01)
    model = sf.Model("burning", [field], reactions=lambda u, p: {"u": rate(u.u)})
    return sf.Simulation(model, sf.box([1], 32, periodic=False), {"u": initial}, **settings)


def time_named(error):
    return float(re.search(r"blow up near t = ([\d.e+-]*\d)", str(error.value))[1])


@pytest.mark.parametrize("settings", [s if "implicit" in s else slow(s) for s in SETTINGS])
@pytest.mark.parametrize("name", [name if name == "square" else slow(name) for name in RATES])
def test_a_uniform_blow_up_is_named_with_its_time(name, settings):
    (rate, time), settings = RATES[name], SETTINGS[settings]
    with pytest.raises(sf.RunError, match="u grows without bound") as error:
        burning(rate, 1, **settings).run(1.5 * time)
    assert time_named(error) == pytest.approx(time, abs=2 * settings.get("step", 1e-3))


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("name", RATES)
def test_a_blow_up_at_a_peak_is_named(name, settings):
    """Diffusion delays the peak, but not beyond the time at which the mean would blow up."""
    rate, time = RATES[name]
    with pytest.raises(sf.RunError, match="u grows without bound") as error:
        burning(rate, "1 + 0.5*cos(pi*x)", **SETTINGS[settings]).run(3)
    assert 0.4 * time < time_named(error) < time


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["default", "spimex", "fixed", "fixed implicit"])
@pytest.mark.parametrize(
    ("rate", "end", "exact"),
    [
        (lambda u: u**2, 0.9, 10),
        (lambda u: 10 * u, 3, math.exp(30)),
        (lambda u: u**2 - u**3 / 30, 2, 30),
    ],
    ids=["short of it", "exponential", "saturating"],
)
def test_steep_growth_is_not_taken_for_a_blow_up(rate, end, exact, settings):
    simulation = burning(rate, 1, **SETTINGS[settings])
    assert simulation.run(end) == "finished"
    assert simulation.field("u") == pytest.approx(exact, rel=0.01)


def keller_segel(mass, cells=32, **settings):
    fields = [
        sf.Species("u", diffusivity=1, follows="c", sensitivity=1),
        sf.Signal("c", diffusivity=1),
    ]
    model = sf.Model("keller_segel", fields, reactions=lambda u, p: {"c": u.u - u.c})
    space = sf.box([2, 2], cells)
    bump = np.exp(-((space.points - 1) ** 2).sum(axis=1) / 0.05)
    initial = {"u": mass * bump / space.integrate(bump), "c": 0}
    return sf.Simulation(model, space, initial, **settings)


KELLER_SEGEL = [
    {},
    slow({"scheme": "spimex"}),
    slow({"step": 1e-4}),
    slow({"step": 1e-3, "scheme": "implicit"}),
    slow({"step": 1e-2, "scheme": "implicit"}),
]


@pytest.mark.parametrize("settings", KELLER_SEGEL, ids=str)
def test_keller_segel_collapses_above_its_critical_mass(settings):
    with pytest.raises(sf.RunError, match=r"u has collapsed.*critical mass"):
        keller_segel(1.5 * 8 * np.pi, **settings).run(1)


@pytest.mark.slow
@pytest.mark.parametrize("settings", KELLER_SEGEL, ids=str)
def test_keller_segel_spreads_below_it(settings):
    simulation = keller_segel(0.8 * 8 * np.pi, **settings)
    assert simulation.run(1) == "finished"
    assert simulation.field("u").max() < 30


@pytest.mark.slow
def test_keller_segel_with_logistic_growth_is_left_alone():
    """Its peaks are steep but bounded. This is the spacing of 256² cells on a side of 15."""
    fields = [
        sf.Species("u", diffusivity=0.1, follows="c", sensitivity=50),
        sf.Signal("c", diffusivity=1),
    ]
    model = sf.Model(
        "growth", fields, reactions=lambda u, p: {"u": u.u * (1 - u.u), "c": u.u - u.c}
    )
    initial = {"u": 1, "c": "1 + noise(seed=1, amplitude=0.01)"}
    simulation = sf.Simulation(model, sf.box([3.75, 3.75], 64), initial)
    assert simulation.run(15) == "finished"
    assert simulation.field("u").max() > 5


def stops(simulation, end):
    with pytest.raises(sf.RunError) as error:
        simulation.run(end)
    return str(error.value)


def test_a_peak_that_diffusion_holds_down_is_no_blow_up():
    """The end is a state of rest, which SciPy finds from 1000 u'' + u² + s = 0."""
    source = {"s": "6e5*(2 + tanh((t - 0.5)/0.02))"}
    model = sf.from_equations({"u": "1000*laplace(u) + u**2 + s"}, source)
    simulation = sf.Simulation(
        model,
        sf.box([1], 64, periodic=False),
        {"u": "300*x*(1 - x)"},
        boundaries=[sf.Boundary("u", value=0)],
        step=0.01,
        scheme="implicit",
    )
    assert simulation.run(1) == "finished"
    rest = scipy.integrate.solve_bvp(
        lambda x, y: [y[1], -(y[0] ** 2 + 1.8e6) / 1000],
        lambda a, b: [a[0], b[0]],
        np.linspace(0, 1, 9),
        np.zeros((2, 9)),
    )
    assert simulation.field("u").max() == pytest.approx(rest.sol(0.5)[0], rel=1e-4)


def test_a_blow_up_that_an_unstable_step_has_made_is_blamed_on_the_step():
    """From 1, u' = u³ − 100 u decays."""
    message = stops(burning(lambda u: u**3 - 100 * u, 1, step=0.05, projection=False), 5)
    assert "too long" in message and "blow" not in message


def test_a_blow_up_that_a_schedule_averts_does_not_stop_the_run():
    model = sf.from_equations({"u": "u**2*(t < 0.9)"})
    simulation = sf.Simulation(model, sf.box([1], 4), {"u": 1}, step=0.04)
    assert simulation.run(2) == "finished"


def test_a_long_step_does_not_misdate_a_blow_up():
    message = stops(burning(lambda u: u**2, 1, step=0.1, start=1000), 1002)
    assert "blow up near t = 1001 " in message


@pytest.mark.parametrize("rate", [lambda u: u**2 - u**3 / 1e30, lambda u: u**2 / (1 + u / 1e20)])
def test_an_explosion_that_burns_out_is_not_said_to_blow_up(rate):
    """u stays finite, and outruns the last digits of the time."""
    message = stops(burning(rate, 1), 2)
    assert "u grows faster than the steps can follow" in message and "without bound" not in message


def test_a_fixed_step_is_not_blamed_where_automatic_steps_fail_too():
    """w = u, so u becomes infinite at t = 1."""
    model = sf.from_equations({"u": "u*w", "w": "u - w"}, fields={"w": sf.Field(steady=True)})
    message = stops(sf.Simulation(model, sf.box([1], 4), {"u": 1}, step=0.01), 2)
    assert "Automatic steps give out too, at t = 1" in message and "too long" not in message


def test_exponential_growth_overflows_and_is_not_said_to_blow_up():
    message = stops(burning(lambda u: 100 * u, 1e130), 2)
    assert "u has grown beyond" in message and "blow" not in message


SOURCE = "k*((abs(x - 1) < 0.01) & (abs(y - 1) < 0.01)) - 10*u"
SPOT = "exp(-((x - 1)^2 + (y - 1)^2)/0.05)"
# Each makes a peak of one cell, and none can blow up.
BOUNDED = {
    "cells that flee": (f"div(0.1*grad(u) + u*grad(c)) + {SOURCE}", 100, 0.01),
    "weak attraction": (f"div(0.1*grad(u) - 0.01*u*grad(c)) + {SOURCE}", 100, 0.01),
    "below the critical mass": (f"div(0.1*grad(u) - u*grad(c)) + {SOURCE}", 2000, 0.01),
    "a given well": (f"div(grad(u) - 0.01*u*grad(c) - k*u*grad({SPOT}))", 30, 10),
    "logistic deaths": ("div(0.1*grad(u) - k*u*grad(c)) + u*(1 - u)", 200, f"1 + {SPOT}"),
    "pressure": ("div((1 + u/1e4)*grad(u) - k*u*grad(c))", 1, f"400*{SPOT}"),
    "a sensitivity that fades": ("div(grad(u) - k*u/(1 + c)*grad(c))", 30, f"400*{SPOT}"),
}


@pytest.mark.parametrize("name", [n if k < 3 else slow(n) for k, n in enumerate(BOUNDED)])
def test_a_narrow_peak_of_a_bounded_model_is_only_warned_of(name, caplog):
    equation, k, start = BOUNDED[name]
    model = sf.from_equations({"u": equation, "c": "laplace(c) + u - c"}, {"k": k})
    simulation = sf.Simulation(model, sf.box([2, 2], 20), {"u": start, "c": 0}, tolerance=1e-4)
    assert simulation.run(1) == "finished"
    assert "peaks of u" in caplog.text


def test_a_repeat_that_crawls_is_given_up(monkeypatch):
    """The step of 0.1 is unstable for u, and automatic steps chatter about the switch of c."""
    steps, advance = [], AdaptiveSteps.advance
    monkeypatch.setattr(AdaptiveSteps, "advance", lambda *a: steps.append(1) or advance(*a))
    model = sf.from_equations({"u": "u**2 - 50*u + 1", "c": "where(c > 0.5, -1, 1)"})
    start = {"u": 1, "c": 0.4}
    simulation = sf.Simulation(model, sf.box([1], 4), start, step=0.1, projection=False)
    with pytest.raises(sf.RunError, match="probably too long"):
        simulation.run(50)
    assert 0 < len(steps) < 1000


def test_a_collapse_is_not_passed_off_as_the_time_of_the_blow_up():
    message = stops(keller_segel(1.5 * 8 * np.pi), 1)
    assert "blows up" not in message and "does not date" in message


def test_the_term_that_has_no_value_is_named():
    """s is used up at t = 1."""
    model = sf.from_equations({"b": "div(grad(b) - 2*b/s*grad(s))", "s": "-b"})
    message = stops(sf.Simulation(model, sf.box([1], 8), {"b": 1, "s": 1}), 2)
    assert "fluxes of b are not a number where s = 0" in message and "KSP" not in message


def test_ranks_agree_on_a_stop():
    mpirun(2, __file__)


if __name__ == "__main__":
    assert "blow up near t = 1 " in stops(burning(lambda u: u**2, 1, step=0.05), 2)
    assert "u has collapsed" in stops(keller_segel(1.5 * 8 * np.pi), 1)
    test_the_term_that_has_no_value_is_named()
