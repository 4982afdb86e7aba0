"""A periodic box has no seams: a wind blows through them, and a potential that jumps is named."""

import functools

from mpi4py import MPI

import numpy as np
import pytest
from helpers import mpirun

import spimex_fem as sf
from spimex_fem.space.mesh_data import MeshData
from spimex_fem.space.space import Space
from spimex_fem.space.unstructured import distribute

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


def square(cells):
    return sf.box([1, 1], cells, origin=[3, -0.3])


def error_of_a_carried_wave(space, **settings):
    """Along the last axis, which is the one that ranks share out."""
    model = sf.from_equations({"u": "0.05*laplace(u) - div(u*grad(0.5*x - y))"})
    simulation = sf.Simulation(model, space, {"u": "1 + 0.5*sin(2*pi*(x + y))"}, **settings)
    simulation.run(0.3)
    phase = 2 * np.pi * (space.points.sum(axis=1) + 0.5 * 0.3)
    exact = 1 + 0.5 * np.sin(phase) * np.exp(-0.4 * np.pi**2 * 0.3)
    assert space.integrate(simulation.field("u")) == pytest.approx(1, rel=1e-12)
    return largest(space, simulation.field("u") - exact)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_wind_carries_a_wave_round_at_second_order(settings, caplog):
    coarse, fine = (error_of_a_carried_wave(square(cells), **settings) for cells in (16, 32))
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


@pytest.mark.parametrize("settings", [SETTINGS[0], SETTINGS[2]], ids=str)
def test_a_coefficient_is_read_as_far_on_as_its_potential(settings):
    model = sf.from_equations({"u": "div(0.05*grad(u) - u/(1 + x)*grad(x + x^2/2))"})
    simulation = sf.Simulation(model, sf.box([1], 32), {"u": 1}, **settings)
    simulation.run(0.3)
    assert simulation.field("u") == pytest.approx(1, abs=1e-3)


def test_a_steady_potential_that_jumps_is_named(caplog):
    equations = {"u": "div(grad(u) - u*grad(c))", "c": "x - c"}
    model = sf.from_equations(equations, fields={"c": sf.Field(steady=True)})
    sf.Simulation(model, sf.box([1], 16), {"u": 1})
    assert "in c that jumps" in caplog.text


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


def torus(n, shear=0.0):
    """With wavy seams, and round-off that makes either side's node the first of an unknown."""
    j, i = np.divmod(np.arange((n + 1) ** 2), n + 1)
    x, y = i / n + 0.02 * np.sin(2 * np.pi * j / n) + shear * j / n, j / n
    y = y + np.random.default_rng(0).uniform(-1e-13, 1e-13, len(y))
    corner = np.flatnonzero((i < n) & (j < n))[:, None]
    cells = np.vstack([np.add(corner, [0, 1, n + 2]), np.add(corner, [0, n + 2, n + 1])])
    mesh = MeshData(np.column_stack([x, y]), cells, j % n * n + i % n)
    return Space(distribute(MPI.COMM_WORLD, mesh if MPI.COMM_WORLD.rank == 0 else None, {}))


@pytest.mark.parametrize("settings", SETTINGS[1:3], ids=str)
def test_a_wind_blows_through_the_seams_of_a_mesh(settings, caplog):
    coarse, fine = (error_of_a_carried_wave(torus(n), **settings) for n in (16, 32))
    assert fine < 5e-3 and coarse / fine == pytest.approx(4, rel=0.1)
    assert not caplog.text


@pytest.mark.parametrize(
    ("potential", "given", "shear", "is_named"),
    [("V", "y", 0, True), ("V", "sin(2*pi*y)", 0, False), ("x", None, 0.4, True)],
)
def test_a_potential_that_jumps_at_the_seam_of_a_mesh(potential, given, shear, is_named, caplog):
    equations = {"u": f"div(grad(u) - u*grad({potential}))"}
    model = sf.from_equations(equations, {"V": given} if given else {})
    sf.Simulation(model, torus(16, shear), {"u": 1})
    assert ("jumps where the periodic mesh wraps around" in caplog.text) == is_named


def test_seams_under_mpirun():
    assert mpirun(2, __file__).stderr.count("wraps around in y") == 1


if __name__ == "__main__":
    for settings in SETTINGS[:3]:
        assert error_of_a_carried_wave(square(32), **settings) < 5e-3
    assert error_of_a_carried_wave(torus(32), **SETTINGS[1]) < 5e-3
    run_with_potential("V", "y")
