"""Bounds and conserved totals hold together."""

import math

import numpy as np
import pytest
import scipy.optimize
from helpers import mpirun

import spimex_fem as sf

SETTINGS = {
    "auto": {"tolerance": 1e-4},
    "spimex": {"step": 0.01},
    "implicit": {"step": 0.02, "scheme": "implicit"},
}
each_scheme = pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
WIND = "div(0.01*grad({0}) - {0}*grad(0.05*sin(2*pi*x)))"
EXCHANGE = {
    "u": WIND.format("u") + " + v - u",
    "v": "0.01*laplace(v) + u - v",
    "w": WIND.format("w"),
    "empty": "0.01*laplace(empty)",
}
START = {"u": 0.5, "v": 0.5, "w": "0.3*sin(2*pi*x) - 1", "empty": 0}
FREE = sf.Field(minimum=-math.inf)
BOUNDS = {
    "maximum": {"u": sf.Field(maximum=0.7), "w": FREE},
    "minimum": {"u": sf.Field(minimum=0.4), "w": FREE},
    "all": {"u": sf.Field(minimum=0.3, maximum=0.8), "w": sf.Field(minimum=-1.5, maximum=-0.6)},
    "h1": {"u": sf.Field(minimum=0.4, maximum=0.8, projection="h1"), "w": FREE},
}


def exchange(fields, settings, *, is_named=True):
    conserved = [list(EXCHANGE)] if is_named else []
    model = sf.from_equations(EXCHANGE, fields=fields, conserved=conserved)
    return sf.Simulation(model, sf.box([1], 24), START, guard=False, **settings)


def fields_of(simulation):
    return np.array([simulation.space.gather(simulation.field(n)) for n in simulation.model.names])


def total(simulation):
    return sum(simulation.space.integrate(simulation.field(n)) for n in simulation.model.names)


@each_scheme
@pytest.mark.parametrize("name", BOUNDS)
def test_every_step_keeps_the_bounds_and_a_total_of_zero(name, settings):
    simulation, seen = exchange(BOUNDS[name], settings), []
    simulation.add_callback(lambda s: seen.append((fields_of(s), total(s))), sf.Every(steps=1))
    simulation.run(0.6)
    frames, totals = map(np.array, zip(*seen, strict=True))
    assert np.abs(totals).max() < 1e-13
    for row, field in enumerate(EXCHANGE):
        rules = BOUNDS[name].get(field, sf.Field())
        assert rules.minimum <= frames[:, row].min() <= frames[:, row].max() <= rules.maximum
    u = BOUNDS[name]["u"]
    assert np.isclose(frames[-1, 0, :, None], [u.minimum, u.maximum], rtol=0.02).any()
    assert not frames[:, 3].any()


@each_scheme
@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("u", [sf.Field(maximum=0.7), sf.Field(minimum=0.4)])
def test_a_bound_that_is_never_reached_changes_nothing(u, is_named, settings):
    results = []
    for v, w in [(FREE, FREE), (sf.Field(minimum=0.2, maximum=0.9), sf.Field(minimum=-4))]:
        simulation = exchange({"u": u, "v": v, "w": w}, settings, is_named=is_named)
        simulation.run(0.6)
        results.append(fields_of(simulation))
    assert np.abs(results[0] - results[1]).max() < 1e-12


@pytest.mark.parametrize("seed", range(5))
def test_a_step_ends_at_the_nearest_fields_that_keep_both(seed):
    space, low, high = sf.box([1], 24), np.array([[0.2], [-1]]), np.array([[1], [0.5]])
    fields = {"u": sf.Field(minimum=0.2, maximum=1), "v": sf.Field(minimum=-1, maximum=0.5)}
    transfer = f"(1.2 + {seed}*0.3)*sin(2*pi*x) - 0.3"
    equations = {"u": transfer, "v": f"-({transfer})"}
    model = sf.from_equations(equations, fields=fields, conserved=[["u", "v"]])
    simulation = sf.Simulation(model, space, {"u": 0.3, "v": -0.4}, step=1, guard=False)
    simulation.run(1)
    moved = (1.2 + seed * 0.3) * np.sin(2 * np.pi * np.arange(24) / 24) - 0.3
    predicted = np.array([0.3 + moved, -0.4 - moved])
    shift = scipy.optimize.brentq(
        lambda xi: np.clip(predicted - xi, low, high).sum() - predicted.sum(), 0, 5, xtol=1e-15
    )
    assert np.abs(fields_of(simulation) - np.clip(predicted - shift, low, high)).max() < 1e-13


@pytest.mark.parametrize("conserved", [[], [["u", "v"]]])
def test_a_total_is_kept_when_every_node_ends_on_a_bound(conserved):
    fields = dict.fromkeys("uv", sf.Field(maximum=1))
    model = sf.from_equations({"u": "3", "v": "-3"}, fields=fields, conserved=conserved)
    simulation = sf.Simulation(model, sf.box([1], 8), {"u": 0.7, "v": 0.8}, step=1, guard=False)
    simulation.run(1)
    assert np.abs(fields_of(simulation) - [[1], [0.5]]).max() < 1e-14


def test_round_off_beside_a_full_field_is_not_taken_from_a_tiny_one():
    equations = {"u": "laplace(u) - u*v", "v": "laplace(v) + u*v"}
    model = sf.from_equations(equations, fields={"u": sf.Field(maximum=1)}, conserved=[["u", "v"]])
    simulation = sf.Simulation(
        model, sf.box([1], 24, periodic=False), {"u": 1, "v": 1e-22}, step=0.01, scheme="implicit"
    )
    simulation.run(10)
    assert fields_of(simulation)[1] == pytest.approx(1e-22 * math.exp(10), rel=0.01, abs=0)


@each_scheme
def test_a_total_that_new_bounds_cannot_hold_is_named(settings):
    def model(**bounds):
        fields = {"u": sf.Field(**bounds)}
        return sf.from_equations({"u": "laplace(u)"}, fields=fields, conserved=[["u"]])

    simulation = sf.Simulation(model(), sf.box([2], 8), {"u": 1}, **settings)
    with pytest.raises(sf.RunError, match=r"total of u is 2, but the bounds only allow 0 to 1\."):
        simulation.model = model(maximum=0.5)
        simulation.run(1)


def test_the_h1_projection_meets_kkt_beside_a_boundary_value():
    space, results = sf.box([1], 12, periodic=False), []
    model = sf.from_equations({"u": "0.01*laplace(u) - 2*x"}, {}, {"u": sf.Field(projection="h1")})
    options = {"boundaries": [sf.Boundary("u", where="x < 0.01", value=1)], "guard": False}
    for projection in (False, True):
        simulation = sf.Simulation(model, space, {"u": 1}, step=1, projection=projection, **options)
        simulation.run(1)
        results.append(fields_of(simulation)[0])
    (predicted, projected), slopes = results, np.diff(np.eye(13), axis=0)
    matrix = 12 * slopes.T @ slopes + np.diag([0.5, *np.ones(11), 0.5]) / 12
    multiplier = (matrix @ (projected - predicted))[1:]
    assert (projected[0], projected.min()) == (1, 0)
    assert multiplier.min() > -1e-11
    assert np.abs(multiplier[projected[1:] > 0]).max() < 1e-11


def test_bounds_with_totals_under_mpirun():
    mpirun(2, __file__)


if __name__ == "__main__":
    test_every_step_keeps_the_bounds_and_a_total_of_zero("all", SETTINGS["spimex"])
    test_every_step_keeps_the_bounds_and_a_total_of_zero("h1", SETTINGS["implicit"])
    test_a_step_ends_at_the_nearest_fields_that_keep_both(1)
    test_a_total_is_kept_when_every_node_ends_on_a_bound([])
    test_the_h1_projection_meets_kkt_beside_a_boundary_value()
