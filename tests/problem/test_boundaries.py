"""Boundary values and inflows, against exact solutions."""

import dataclasses
import sys

import numpy as np
import pytest
from helpers import mpirun, spimex

import spimex_fem as sf

HEAT = sf.from_equations({"u": "laplace(u)"})
LEFT, RIGHT = "x < 1e-9", "x > 1 - 1e-9"


def closed(cells, dim=1):
    return sf.box([1] * dim, cells, periodic=False)


def worst(simulation, name, exact):
    difference = simulation.field(name) - exact(*simulation.space.points.T)
    return np.abs(simulation.space.gather(difference)).max()


def wave_error(cells, dim, **method):
    """u = exp(t + x) has a value at x = 0 and u_x = 2 exp(t + 1) − u at x = 1."""
    boundaries = [
        sf.Boundary("u", where=LEFT, value="exp(t)"),
        sf.Boundary("u", where=RIGHT, inflow="0.5*exp(t + 1) + 0.5*u"),
    ]
    simulation = sf.Simulation(
        HEAT, closed(cells, dim), {"u": "exp(x)"}, boundaries=boundaries, **method
    )
    simulation.run(0.5)
    return np.sqrt(
        simulation.space.mean(
            (simulation.field("u") - np.exp(0.5 + simulation.space.points[:, 0])) ** 2
        )
    )


@pytest.mark.parametrize(
    ("dim", "method"),
    [
        (1, {"scheme": "spimex"}),
        (2, {"scheme": "implicit"}),
        (2, {"scheme": "spimex", "path": "assembled"}),
    ],
)
def test_values_and_inflows_that_vary_in_time_are_of_second_order(dim, method):
    coarse, fine = (wave_error(n, dim, step=0.1 / n, **method) for n in (8, 16))
    assert coarse / fine > 3.5
    assert fine < 3e-3


@pytest.mark.parametrize("step", ["auto", 0.01])
def test_a_drift_against_a_held_end_comes_to_its_exact_profile(step):
    model = sf.from_equations({"u": "div(grad(u) - 3*u*grad(x))"})
    held = [sf.Boundary("u", where=lambda x: x[0] < 1e-9, value=2)]
    simulation = sf.Simulation(model, closed(10), {"u": 2}, boundaries=held, step=step)
    simulation.run(40)
    assert worst(simulation, "u", lambda x: 2 * np.exp(3 * x)) < 1e-3


def test_a_steady_field_takes_values_and_inflows():
    model = sf.from_equations(
        {"u": "c - u", "c": "laplace(c) + 2"}, fields={"c": sf.Field(steady=True)}
    )
    ends = [sf.Boundary("c", where=LEFT, value=1), sf.Boundary("c", where=RIGHT, inflow="3 - c")]
    simulation = sf.Simulation(model, closed(8), {"u": 0}, boundaries=ends)
    simulation.run(1)

    def exact(x):
        return 1 + 2.5 * x - x**2

    assert worst(simulation, "c", exact) < 1e-7
    assert worst(simulation, "u", lambda x: exact(x) * (1 - np.exp(-1))) < 2e-4


def test_an_inflow_counts_exactly_its_part_and_a_short_pulse():
    part = sf.Boundary("u", where=f"{LEFT} & y > 0.5", inflow="300*(7 < t < 7.01)")
    simulation = sf.Simulation(HEAT, closed(4, 2), {"u": 1}, boundaries=[part])
    simulation.run(20)
    assert simulation.space.integrate(simulation.field("u")) == pytest.approx(2.5, rel=1e-6)


def test_a_built_in_model_takes_a_boundary_and_says_that_it_frees_the_mass(caplog):
    arrivals = [sf.Boundary("S", where=LEFT, inflow="0.1*eta")]
    simulation = sf.Simulation(sf.epidemic(eta=0.5), closed(8), boundaries=arrivals)
    simulation.run(2)
    assert simulation.space.integrate(simulation.field("S")) == pytest.approx(1.1, rel=1e-6)
    assert "is not held, as it can cross boundaries[0]" in caplog.text


def test_an_exchange_on_the_boundary_keeps_the_total(caplog):
    model = sf.from_equations({"a": "laplace(a)", "b": "laplace(b)"}, {"k": 2})
    model = dataclasses.replace(model, conserved=[["a", "b"]])
    exchange = [sf.Boundary("a", inflow="k*(b - a)"), sf.Boundary("b", inflow="k*(a - b)")]
    simulation = sf.Simulation(model, closed(8), {"a": 1, "b": 0}, boundaries=exchange)
    simulation.run(10)
    total = simulation.space.integrate(simulation.field("a") + simulation.field("b"))
    assert total == pytest.approx(1, abs=1e-13)
    assert worst(simulation, "b", lambda x: 0.5) < 1e-6
    assert not caplog.text


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ([{"where": "x < -1", "value": 1}], r"where: 'x < -1' selects nothing.*x from 0 to 1"),
        ([{"where": "inlet", "value": 1}], "no physical group 'inlet'"),
        ([{"where": "xx < 1", "value": 1}], "unknown name 'xx'"),
        ([{"where": "x < t", "value": 1}], "cannot change in time"),
        ([{"value": 1}, {"where": LEFT, "value": 2}], r"\[0\] and boundaries\[1\] overlap on 4 "),
        ([{"value": 1}, {"where": LEFT, "inflow": 2}], "overlap"),
        ([{"value": "x - 0.5"}], r"\[0\].value: must not be negative, but is -0.5 at \(0, 0\)"),
        ([{"value": "2*u"}], "cannot read the field u"),
        ([{"inflow": "2*uu"}], r"(?s)inflow: unknown name 'uu'. Did you mean 'u'.*\n      \^\^$"),
        ([{"inflow": "laplace(u)"}], "cannot hold div"),
        ([{"value": 1, "inflow": 1}], "either a value or an inflow"),
    ],
)
def test_a_mistake_is_named(boundaries, message):
    with pytest.raises(sf.InputError, match=message):
        given = [sf.Boundary("u", **keys) for keys in boundaries]
        sf.Simulation(HEAT, closed(4, 2), {"u": 1}, boundaries=given)


def test_a_value_that_reads_a_field_is_checked():
    model = sf.from_equations({"u": "laplace(u)", "v": "laplace(v) + k"}, {"k": 1})

    def simulation(of_u, *others):
        boundaries = [sf.Boundary("u", where=LEFT, value=of_u), *others]
        return sf.Simulation(model, closed(4), {"u": 1, "v": 0}, boundaries=boundaries)

    simulation("v", sf.Boundary("v", where=RIGHT, value="u")).run(0.01)
    with pytest.raises(sf.InputError, match="in a circle"):
        simulation("v", sf.Boundary("v", value="u"))
    with pytest.raises(sf.InputError, match="cannot read mean"):
        simulation("mean(v)")
    with pytest.raises(sf.RunError, match=r"t = 1\b.*value must be finite, and keep"):
        simulation("1 - v").run(2)
    with pytest.raises(sf.InputError, match="boundary value of u reads a field"):
        sf.gradient(simulation("v"), 1, final="u", by=["k"])


def error_of_following(cells, **method):
    """u = exp(−t) cos x follows v = exp(−t) at one end, and the steady c = 2u follows u."""
    equations = {"u": "laplace(u)", "v": "-v", "c": "laplace(c) + 2*u"}
    model = sf.from_equations(equations, {"k": 2}, {"c": sf.Field(steady=True)})
    ends = [sf.Boundary("c", value="k*u"), sf.Boundary("u", where=RIGHT, value="v*cos(x)")]
    start = {"u": "cos(x)", "v": 1}
    simulation = sf.Simulation(model, closed(cells), start, boundaries=ends, **method)
    simulation.run(1)
    of_u = worst(simulation, "u", lambda x: np.exp(-1) * np.cos(x))
    return max(of_u, worst(simulation, "c", lambda x: 2 * np.exp(-1) * np.cos(x)))


@pytest.mark.parametrize("scheme", ["spimex", "implicit"])
def test_a_value_follows_another_field_to_second_order(scheme):
    coarse, fine = (error_of_following(n, scheme=scheme, step=0.5 / n) for n in (16, 32))
    assert coarse / fine > 3.5 and fine < 5e-4
    assert error_of_following(32, scheme=scheme, step="auto") < 1e-4


def test_values_that_read_fields_on_two_ranks():
    code = "from problem.test_boundaries import *; sf.say(error_of_following(8, step=0.125))"
    error = float(mpirun(2, "-c", code).stdout.split()[-1])
    assert error == pytest.approx(error_of_following(8, step=0.125), rel=1e-5)


def test_periodic_sides_are_no_boundary():
    held = [sf.Boundary("u", value="y")]
    with pytest.raises(sf.InputError, match="periodic, so it has no boundary"):
        sf.Simulation(HEAT, sf.box([1, 1], 4), {"u": 1}, boundaries=held)
    channel = sf.box([1, 1], 4, periodic=[True, False])
    simulation = sf.Simulation(HEAT, channel, {"u": 1}, boundaries=held)
    simulation.run(5)
    assert worst(simulation, "u", lambda x, y: y) < 1e-6


def test_a_value_that_leaves_its_bounds_later_stops_the_run():
    falling = [sf.Boundary("u", value="1 - t")]
    with pytest.raises(sf.RunError, match=r"at t = 1.1, boundaries\[0\].value: must not be neg"):
        sf.Simulation(HEAT, closed(4), {"u": 1}, boundaries=falling, step=0.1).run(2)


# A 2 × 1 plate. Its facets name their groups but share one entity, as meshio writes them.
PLATE = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 7 "inlet"\n1 8 "far side"\n$EndPhysicalNames
$Nodes\n6\n11 2 0 0\n12 1 0 0\n13 0 0 0\n14 2 1 0\n15 1 1 0\n16 0 1 0\n$EndNodes
$Elements\n6\n1 1 2 7 1 13 16\n2 1 2 8 1 11 14
3 2 2 1 1 13 12 15\n4 2 2 1 1 13 15 16\n5 2 2 1 1 12 11 14\n6 2 2 1 1 12 14 15\n$EndElements
"""
CASE = """
[equations]
u = "laplace(u)"
[domain]
file = "saved.msh"
[initial]
u = 0
[boundary.in]
field = "u"
where = "inlet"
inflow = 3
[boundary.out]
field = "u"
where = "far side"
value = 1
[time]
end = 1
step = 0.05
"""


@pytest.mark.slow
def test_physical_groups_survive_meshing_and_a_boundary_is_part_of_what_resumes(tmp_path):
    (tmp_path / "plate.msh").write_text(PLATE)
    (tmp_path / "case.toml").write_text(CASE)
    spimex("mesh", "plate.msh", "-o", "saved.msh", cwd=tmp_path)
    out, space = tmp_path / "out", sf.city(tmp_path / "saved.msh")

    def run(settings, path=tmp_path / "case.toml"):
        return sf.read_case(path, settings).run(out, resume=True, quiet=True, space=space)

    run({})
    for change in ({"boundary.in.inflow": 4}, {"boundary.out.where": "y > 0.9"}):
        with pytest.raises(sf.InputError, match="differs in the boundary"):
            run(change)
    with pytest.raises(sf.InputError, match=r"physical group 'inlt'\. Did you mean 'inlet'"):
        run({"boundary.in.where": "inlt"})
    result = run({"time.end": 40, "boundary.in.where": 7}, out / "resolved.toml")
    assert result.field("u") == pytest.approx(7 - 3 * result.points[:, 0], abs=1e-7)
    mpirun(3, __file__, tmp_path / "saved.msh", timeout=120)


def on_several_ranks(mesh):
    ends = [sf.Boundary("u", where="inlet", inflow=3), sf.Boundary("u", where=8, value=1)]
    simulation = sf.Simulation(HEAT, sf.city(mesh), {"u": 0}, boundaries=ends)
    simulation.run(40)
    assert worst(simulation, "u", lambda x, y: 7 - 3 * x) < 1e-5
    for scheme in ("spimex", "implicit"):
        coarse, fine = (wave_error(n, 2, step=0.1 / n, scheme=scheme) for n in (8, 16))
        assert coarse / fine > 3.5 and fine < 3e-3


if __name__ == "__main__":
    on_several_ranks(sys.argv[1])


def test_the_node_at_which_two_ranks_share_a_line_is_no_boundary():
    code = """
import spimex_fem as sf, ufl
line = sf.box([1], 8, periodic=False)
model = sf.from_equations({"u": "laplace(u)", "w": "0"}, terms={"w": lambda w, v, p: v * ufl.ds})
run = sf.Simulation(model, line, {"u": 0, "w": 0}, boundaries=[sf.Boundary("u", value=1)], step=1)
assert line.gather(run.field("u")).tolist() == [1, *[0] * 7, 1]
run.run(1)
assert line.gather(run.field("w")).round(6).tolist() == [16, *[0] * 7, 16]
"""
    mpirun(2, "-c", code)
