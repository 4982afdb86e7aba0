"""A box has no preferred diagonal: mirrored data give the mirrored answer, and stripes stay."""

import functools

from mpi4py import MPI  # noqa: F401  It loads the library that DOLFINx needs.

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import mpirun

import spimex_fem as sf
from spimex_fem.space.quantity import Quantity
from spimex_fem.space.space import discretisation_of

LENGTHS, CELLS = [1.0, 1.2, 0.8], [6, 5, 4]
EQUATIONS = {"u": "div(D*grad(u) - 2*D*u*grad(v)) + u*(1 - u)", "v": "laplace(v) + u - v"}


def as_array(space, values, periodic=False):
    shape = [n + (not periodic) for n in CELLS[: space.dim]]
    return space.gather(values).reshape(shape, order="F")


def solve(dim, x, y, z, periodic=False, reach=0.63, **options):
    """u, for data that are written in the expressions x, y and z."""
    space = sf.box(LENGTHS[:dim], CELLS[:dim], periodic)
    height = f"exp(sin(2*pi*({x} + {y}/1.2)))"
    space.layers["height"] = Quantity(discretisation_of(space), height).at_nodes()
    model = sf.from_equations(EQUATIONS, {"D": f"0.1*height + {x}**2*(1 + {y}*{z})"})
    inflow = sf.Boundary("v", where=f"{x} + {y}/2 < {reach}", inflow=f"1 + {z} - u")
    simulation = sf.Simulation(
        model,
        space,
        {"u": f"1 + height*(1 + sin(2*pi*{z}/0.8))", "v": 1},
        boundaries=[] if periodic else [inflow],
        step=1e-3,
        **options,
    )
    simulation.run(5e-3)
    return as_array(space, simulation.field("u"), periodic)


def check_mirrors(dim, **options):
    names = ["x", "y", "z" if dim == 3 else "0.3"]
    u = solve(dim, *names, **options)
    for axis in range(dim):
        mirrored = [*names[:axis], f"({LENGTHS[axis]} - {names[axis]})", *names[axis + 1 :]]
        expected = np.flip(u, axis)
        if options.get("periodic"):
            expected = np.roll(expected, 1, axis)
        np.testing.assert_allclose(solve(dim, *mirrored, **options), expected, rtol=1e-10)


def check_stripes(dim, **options):
    stripes = solve(dim, "x", "0.2", "0.3", reach=0.11, **options)
    line = stripes[(slice(None), *[slice(1)] * (dim - 1))]
    np.testing.assert_allclose(stripes, np.broadcast_to(line, stripes.shape), rtol=1e-10)


@pytest.mark.parametrize(("dim", "path"), [(2, "auto"), (2, "assembled"), (3, "auto")])
def test_mirrored_data_give_the_mirrored_answer_and_stripes_stay(dim, path):
    check_mirrors(dim, path=path)
    check_stripes(dim, path=path)


def test_a_periodic_box_is_symmetric_where_the_diffusivity_varies():
    check_mirrors(2, periodic=True)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_masses_are_those_of_the_trapezoidal_rule(dim):
    space = sf.box(LENGTHS[:dim], CELLS[:dim], periodic=False)
    rules = [
        np.array([0.5, *[1] * (n - 1), 0.5]) * a / n for a, n in zip(LENGTHS, CELLS, strict=True)
    ]
    expected = functools.reduce(np.multiply.outer, rules[:dim])
    np.testing.assert_allclose(as_array(space, space.weights), expected, rtol=1e-13)


def test_the_gradient_by_a_diffusivity_in_a_cube_matches_differences():
    space = sf.box(LENGTHS, 2, periodic=False)
    base, direction = 1 + np.random.default_rng(0).random((2, space.size))

    def simulation(diffusivity):
        model = sf.from_equations({"u": "div(D*grad(u))"}, {"D": diffusivity})
        return sf.Simulation(model, space, {"u": "1 + x*y + z**2"}, step=0.01)

    def objective(diffusivity):
        (run := simulation(diffusivity)).run(0.03)
        return space.integrate(run.field("u") ** 2)

    _, found = sf.gradient(simulation(base), 0.03, final="u**2", by=["D"])
    expected = (objective(base + 1e-4 * direction) - objective(base - 1e-4 * direction)) / 2e-4
    assert found["D"] @ direction == pytest.approx(expected, rel=1e-6)


def check_terms(dim):
    """With a user's own Functions and tags, which belong to the one triangulation."""
    space = sf.box(LENGTHS[:dim], CELLS[:dim], periodic=False)
    own = [
        dolfinx.fem.Function(dolfinx.fem.functionspace(space.mesh, element))
        for element in (("DG", 0), ("Lagrange", 2, (2,)))
    ]
    own[0].interpolate(lambda x: 1.0 + (x[0] < 0.5))
    own[1].interpolate(lambda x: np.array([x[0] ** 2, 1 + x[0]]))
    left = dolfinx.mesh.locate_entities(space.mesh, dim, lambda x: x[0] < 0.51)
    tagged = ufl.dx(1, subdomain_data=dolfinx.mesh.meshtags(space.mesh, dim, left, 1))
    before = space.mesh.geometry.x.copy(), own[1].x.array.copy()

    def source(u, v, p):
        return (own[0] + own[1][0] + p.x[0]) * v * ufl.dx + 3 * v * tagged

    def transport(u, v, p):
        return own[1][1] * u * v.dx(0) * ufl.dx

    fields = [sf.Species("u"), sf.Species("w")]
    model = sf.Model("terms", fields, terms={"u": source, "w": transport})
    for options in ({}, {"scheme": "implicit"}):
        simulation = sf.Simulation(model, space, {"u": 0, "w": "1 + x"}, step=0.01, **options)
        simulation.run(0.02)
        masses = [space.integrate(simulation.field(name)) / space.integrate(1) for name in "uw"]
        assert masses == pytest.approx([0.02 * (3 / 2 + 1 / 3 + 1 / 2 + 3 / 2), 1.5], rel=1e-9)
        for name in "uw":
            rows = as_array(space, simulation.field(name)).reshape(CELLS[0] + 1, -1)
            assert np.ptp(rows, axis=1).max() < 1e-10
    assert np.array_equal(before[0], space.mesh.geometry.x)
    assert np.array_equal(before[1], own[1].x.array)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_ufl_terms_keep_stripes(dim):
    check_terms(dim)


def test_symmetry_under_mpirun():
    mpirun(2, __file__)


if __name__ == "__main__":
    check_mirrors(3)
    check_terms(2)
