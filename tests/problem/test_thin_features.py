"""What is thinner than a cell is named in a warning, and what the mesh resolves is not."""

import functools
import sys

import numpy as np
import pytest
from helpers import mpirun

import spimex_fem as sf
from spimex_fem.base.notices import held_back

STRIP = "abs(x - 0.53) < 0.01"
SPACES = {
    "line": lambda: sf.box([1], 20, periodic=False),
    "square": lambda: sf.box([1, 1], 20, periodic=False),
    "torus": lambda: sf.box([1, 1], [21, 17]),
    "cube": lambda: sf.box([1, 1, 1], 20, periodic=False),
    "disc": lambda: sf.disc(1.2, 0.05),
}
THIN = [
    STRIP,
    "abs(x - 0.5) < 0.005",  # A node lies in it, and makes it five times as wide.
    "0.52 < x < 0.520005",
    "1 + 1e-6*(abs(x - 0.53) < 0.001)",
    "exp(-(x - 0.53)**2/1e-9)",
    f"20 + 10*x + ({STRIP})",
    f"1 - ({STRIP})",
    "abs(x + 0.37*y - 0.53) < 0.01",
    "(x - 0.53)**2 + (y - 0.002)**2 + (z - 0.002)**2 < 1e-4",
    lambda x: 1.0 * (abs(x[0] - 0.53) < 0.01),
]
RESOLVED = [
    "x < 0.5",
    "(x < 0.5) + (x > 0.5)",
    "x + 2*y - z > 0.6",
    "abs(x - 0.5) + abs(y - 0.5) < 0.3",
    "(x - 0.5)**2 + (y - 0.5)**2 < 0.01",
    "(x - 0.5)**2 + (y - 0.5)**2 < 0.24",  # It all but touches the sides.
    "(y > 0.2) & (y < 2*x - 0.2) & (y < 1.8 - 2*x)",
    "1 + sin(2*pi*x)*cos(4*pi*y)",
    "exp(-((x - 0.52)**2 + (y - 0.5)**2)/0.005)",
    "1 + tanh((x - 0.53)/1e-4)",
    "x % 0.25",
    "(x < 0.5)*(1 + noise(seed=1, amplitude=0.5))",
    lambda x: 1.0 * (x[0] + x[1] < 0.6),
]


@functools.cache
def space_of(name):
    return SPACES[name]()


def named(space="line", equation="laplace(u)", parameters=None, initial=1, **options):
    """The labels of the thin features."""
    model = sf.from_equations({"u": equation}, parameters)
    with held_back() as warnings:
        sf.Simulation(model, space_of(space), {"u": initial}, step=0.1, **options)
    return [text.split()[0] for text in warnings if "thinner than a cell" in text]


@pytest.mark.parametrize("space", SPACES)
def test_thin_seeds_are_named_and_resolved_ones_are_not(space):
    assert [seed for seed in THIN if named(space, initial=seed) != ["initial.u"]] == []
    assert [seed for seed in RESOLVED if named(space, initial=seed)] == []


@pytest.mark.parametrize(
    "source",
    [
        f"where({STRIP}, 50, 0)",
        "where(t > 1 & x > 0.52 & x < 0.54 & t < 2, 1, 0)",
        f"sin(t)*({STRIP})",
        "u*(x > 0.52)*(x < 0.54)",
        f"div(where({STRIP}, 0, 1)*grad(u))",
    ],
)
def test_a_thin_part_of_an_equation_is_named(source):
    assert named(equation=f"laplace(u) + {source}") == ["equations.u"]


def test_only_the_cause_is_named():
    parameters = {"double": "2*source", "source": "abs(x - 0.53) < width", "width": 0.01}
    assert named("line", "laplace(u) + 3*double", parameters, "source") == ["model.source"]
    assert named("line", "laplace(u) + double", parameters | {"width": 0.2}) == []


def test_a_thin_boundary_value_is_named():
    boundaries = [sf.Boundary("u", value=STRIP)]
    assert named("square", boundaries=boundaries) == ["boundaries[0].value"]


def parts_named(space, where):
    return named(space, boundaries=[sf.Boundary("u", where=where, inflow=1)])


THIN_PARTS = [
    "y < 1e-9 & abs(x - 0.525) < 0.005",  # It holds at a facet's centre, and gets all of it.
    "x < 1e-9 | (y < 1e-9 & abs(x - 0.51) < 0.002)",
    "x < 1e-9 | (y < 1e-9 & abs(x - 0.5) < 0.002)",
    "x < 1e-9 | (abs(x - 0.5123) < 1e-6 & abs(z - 0.001) < 0.002)",
    lambda x: (x[0] < 1e-9) | (abs(x[0] - 0.51) < 0.008),
]
WIDE_PARTS = [
    None,
    "x < 1e-9",
    "y > 0.999",
    "x < 0.01 | y > 0.97",
    "y < 1e-9 & x < 0.53",
    "abs(x - 0.5) + abs(z - 0.1)/3 < 0.27",
    lambda x: x[0] + x[1] < 0.61,
]


@pytest.mark.parametrize("space", ["square", "cube", "disc"])
def test_thin_parts_of_the_boundary_are_named_and_wide_ones_are_not(space):
    thin = THIN_PARTS[space == "disc" :]
    assert [part for part in thin if parts_named(space, part) != ["boundaries[0].where"]] == []
    assert [part for part in WIDE_PARTS if parts_named(space, part)] == []


def test_a_part_is_judged_by_the_share_of_its_facets_that_it_fills():
    for part in ("abs(x - 0.5) < 0.03", "(x + 0.005) % 0.05 < 0.01", "x < 0.03"):
        assert parts_named("square", f"y < 1e-9 & {part}") == ["boundaries[0].where"]
    assert parts_named("square", "y < 1e-9 & abs(x - 0.525) < 0.024") == []
    assert parts_named("line", "x < 1e-9") == []


def test_curved_and_jagged_boundaries_have_no_thin_parts():
    assert parts_named("disc", "x**2 + y**2 > 1.2**2 - 1e-9") == []
    # As where a headland reaches into a wide region: only the disc's tip lies beyond this line.
    tip = space_of("disc").points[:, 0].max()
    assert parts_named("disc", f"x < 0 | x > {tip - 1e-4}") == []


@pytest.mark.parametrize("space", ["line", "square", "disc"])
def test_a_positive_quantity_is_judged_by_ratio(space):
    def names(diffusivity):
        return named(space, "div(D*grad(u))", {"D": diffusivity})

    thin = [
        "where(x < 0.2, 1, where(abs(x - 0.71) < 0.001, 5e-8, 5e-4))",
        "where(x < 0.2, 1, where(abs(x - 0.7) < 0.001, 0, 5e-4))",
        "where(x < 0.2, 1, where(abs(x - 0.71) < 0.001, 1e-5, 1e-8))",
        "(x < 0.2) + 1e-6*(1.001 - exp(-(x - 0.71)**2/1e-5))",
        "where(x < 0.524, 1, where(x < 0.526, 5e-8, 5e-4))",  # Between two materials.
        lambda x: np.where(x[0] < 0.2, 1, np.where(abs(x[0] - 0.71) < 0.005, 5e-8, 5e-4)),
    ]
    resolved = [
        "where(x < 0.2, 1, where(abs(x - 0.71) < 0.1, 5e-8, 5e-4))",
        "where(x < 0.5, 1, where(x < 0.55, 5e-8, 5e-4))" if space != "disc" else 1,
        "exp(-((x - 0.3)**2 + y**2)/0.01) + exp(-(x - 0.93)**2/0.005)",
        "1e-9 + exp(-((x - 0.3)**2 + y**2)/0.01)",
        "exp(-(x - 0.2)**2/0.01)*where(x > 0.61, 1, 0.01)",
        "exp(-x**2/0.005) + 1e-20*(1 + 9*(abs(x - 0.91) < 0.001))",
        "(x - 0.525)**2",
        "exp(-(x - 0.791)**2/0.0295)*(1 + sin(9*x))",
        "abs(x*(1 - x))",
    ]
    assert [value for value in thin if names(value) != ["model.D"]] == []
    assert [value for value in resolved if names(value)] == []


def test_what_the_mesh_integrates_rightly_is_let_pass():
    """A source that fills one node's share, and a barrier that fills one cell."""
    assert named(initial="20*(abs(x - 0.5) < 0.025)") == []
    for barrier, expected in [("abs(x - 0.525) < 0.025", []), ("abs(x - y) < 0.026", ["model.D"])]:
        parameters = {"D": f"where({barrier}, 0, 1)"}
        assert named("square", "div(D*grad(u))", parameters) == expected


def test_a_sliver_at_a_wall_is_named_if_it_is_all_there_is():
    assert named(initial="x < 0.005") == ["initial.u"]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_nothing(unit, caplog):
    model, space = sf.from_equations({"u": "laplace(u)"}), sf.box([unit], 20, origin=3 * unit)
    sf.Simulation(model, space, {"u": f"{unit}*(x/{unit} < 3.53)"})
    assert not caplog.text
    sf.Simulation(model, space, {"u": f"{unit}*(abs(x/{unit} - 3.53) < 0.01)"})
    assert "thinner than a cell" in caplog.text


def test_a_change_in_mid_run_is_named_once(caplog):
    model = sf.from_equations({"u": "laplace(u) + s"}, {"s": 0})
    simulation = sf.Simulation(model, space_of("line"), {"u": 1}, step=0.1)
    for height in (1, 2):
        simulation.set_field("u", f"u + {height}*({STRIP})")
        simulation.set_parameters({"s": f"{height}*({STRIP})"})
    assert [text.split()[1] for text in caplog.messages] == ["set_field('u')", "model.s"]


def test_functions_that_only_work_at_the_nodes_are_left_alone():
    random, values = np.random.default_rng(0), np.arange(21.0)
    assert named(initial=lambda x: values) == []
    assert named(initial=lambda x: random.random(x.shape[1])) == []
    assert random.random() == np.random.default_rng(0).random(22)[-1]


def test_thin_features_under_mpirun():
    assert mpirun(3, __file__).stdout.split() == (["initial.u"] * 2 + ["boundaries[0].where"]) * 2


if __name__ == "__main__":
    for kind in ("square", "disc"):
        for seed in ("(x - 0.33)**2 + (y - 0.88)**2 < 1e-4", THIN[-1], *RESOLVED[2:6]):
            sys.stdout.writelines(f"{label}\n" for label in named(kind, initial=seed))
        for part in (THIN_PARTS[3], WIDE_PARTS[-1]):
            sys.stdout.writelines(f"{label}\n" for label in parts_named(kind, part))
