"""A periodic box has no seams: a wind blows through them, and a potential that jumps is named."""

import functools

import numpy as np
import pytest
from helpers import mpirun

import spimex_fem as sf

slow = functools.partial(pytest.param, marks=pytest.mark.slow)
SETTINGS = [
    {},
    {"path": "assembled", "scheme": "spimex", "step": 0.002},
    {"drift": "galerkin", "scheme": "spimex", "step": 0.002},
    slow({"scheme": "spimex"}),
    slow({"path": "assembled"}),
    slow({"drift": "galerkin"}),
]
FLOW = "div(0.1*grad(u) - u*sin(x + 1)*cos(y + 1)*grad(x) + u*cos(x + 1)*sin(y + 1)*grad(y))"


def largest(space, values):
    return np.abs(space.gather(values)).max()


def error_of_a_carried_wave(cells, **settings):
    """Along the last axis, which is the one that ranks share out."""
    model = sf.from_equations({"u": "0.05*laplace(u) - div(u*grad(0.5*x - y))"})
    space = sf.box([1, 1], cells, origin=[3, -0.3])
    simulation = sf.Simulation(model, space, {"u": "1 + 0.5*sin(2*pi*(x + y))"}, **settings)
    simulation.run(0.3)
    phase = 2 * np.pi * (space.points.sum(axis=1) + 0.5 * 0.3)
    exact = 1 + 0.5 * np.sin(phase) * np.exp(-0.4 * np.pi**2 * 0.3)
    assert space.integrate(simulation.field("u")) == pytest.approx(1, rel=1e-12)
    return largest(space, simulation.field("u") - exact)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_wind_carries_a_wave_round_at_second_order(settings, caplog):
    coarse, fine = (error_of_a_carried_wave(cells, **settings) for cells in (16, 32))
    assert fine < 5e-3 and coarse / fine == pytest.approx(4, rel=0.1)
    assert not caplog.text


@pytest.mark.parametrize("settings", SETTINGS[:2], ids=str)
def test_a_cellular_flow_keeps_a_constant(settings):
    space = sf.box([2 * np.pi] * 2, 12)
    simulation = sf.Simulation(sf.from_equations({"u": FLOW}), space, {"u": 1}, **settings)
    simulation.run(0.5)
    assert simulation.field("u") == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "flux",
    ["u^2/2*grad(x)", slow("2*u/(3 + c)*grad(c + x)"), slow("(1 + c)*grad(x) + u*grad(c/9 - x)")],
)
@pytest.mark.parametrize("settings", [{}, slow({"drift": "galerkin"})], ids=str)
def test_shifting_the_start_shifts_the_answer(flux, settings):
    equations = {"u": f"0.02*laplace(u) - div({flux})", "c": "0.1*laplace(c) + u - c"}
    model, space = sf.from_equations(equations), sf.box([1], 40)
    start, ends = 2 + np.sin(2 * np.pi * space.points[:, 0]), []
    for shift in (0, 13):
        initial = {"u": np.roll(start, shift), "c": 1}
        simulation = sf.Simulation(model, space, initial, **settings)
        simulation.run(0.3)
        ends.append(np.roll(simulation.field("u"), -shift))
    assert np.ptp(ends[0]) > 0.3 and ends[0] == pytest.approx(ends[1], abs=1e-6)


def test_a_typed_step_repeats_with_the_box():
    model = sf.from_equations({"u": "div(grad(u) - u*grad((x > 0.24)*(x < 0.74) + (x > 0.49)))"})
    space = sf.box([1], 20)
    simulation = sf.Simulation(model, space, {"u": 1})
    simulation.run(2)
    x = space.points[:, 0]
    rest = np.exp(1.0 * (x > 0.24) * (x < 0.74) + (x > 0.49))
    assert simulation.field("u") == pytest.approx(rest / space.mean(rest), rel=1e-4)


def run_with_potential(potential, given=None, **box):
    equations = {"u": f"div(grad(u) - u*grad({potential}))"}
    equations |= {"c": "0"} if potential == "c" else {}
    model = sf.from_equations(equations, {"V": given} if potential == "V" else {})
    initial = {"u": 1, **({"c": given} if potential == "c" else {})}
    sf.Simulation(model, sf.box([1, 1], **{"cells": 16, **box}), initial).run(0.01)


@pytest.mark.parametrize(
    ("potential", "given", "box"),
    [
        ("V", "y", {}),
        ("V", lambda x: x[1] ** 2, {}),
        ("V", "t*y", {}),
        ("c", "y", {}),
        ("y > 0.5", None, {}),
        ("y", None, {"cells": [16, 2]}),
    ],
)
def test_a_potential_that_jumps_at_a_seam_is_named(potential, given, box, caplog):
    run_with_potential(potential, given, **box)
    name = potential.split()[0]
    assert caplog.text.count(f"in {name} that jumps where the periodic box wraps around in y") == 1
    assert "around in x" not in caplog.text


@pytest.mark.parametrize(
    ("given", "box"),
    [
        ("sin(2*pi*y)", {}),
        ("abs(y - 0.5)", {}),
        ("exp(-((y - 0.45)/0.05)^2) + 1e-4*y", {"cells": 40}),
        (np.random.default_rng(1).uniform(size=256), {}),
        ("y", {"periodic": [True, False]}),
    ],
)
def test_one_that_does_not_is_not(given, box, caplog):
    run_with_potential("V", given, **box)
    assert "jumps" not in caplog.text


def test_seams_under_mpirun():
    assert mpirun(2, __file__).stderr.count("wraps around in y") == 1


if __name__ == "__main__":
    for settings in SETTINGS[:3]:
        assert error_of_a_carried_wave(32, **settings) < 5e-3
    run_with_potential("V", "y")
