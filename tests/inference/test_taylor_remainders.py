"""The gradient is that of the discrete run, on every branch of a step."""

import functools

import problems
import pytest
from problems import AUTOMATIC, IMPLICIT, SPIMEX
from taylor import check

import spimex_fem as sf

SCHEMES = {"spimex": SPIMEX, "implicit": IMPLICIT}
ASSEMBLED = {"path": "assembled"}
SINKS = {
    "clip": (sf.Field(), ()),
    "group": (sf.Field(), [("u", "v")]),
    "h1": (sf.Field(projection="h1"), ()),
    "two bounds": (sf.Field(maximum=1), ()),
    "group with two bounds": (sf.Field(minimum=0.1, maximum=1), [("u", "v")]),
    "h1 in a group": (sf.Field(projection="h1"), [("u", "v")]),
}
each_scheme = pytest.mark.parametrize("options", SCHEMES.values(), ids=SCHEMES)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@each_scheme
@pytest.mark.parametrize(
    "make",
    [
        problems.crime,
        problems.chemotaxis,
        problems.police,
        problems.epidemic,
        problems.nonlinear_diffusion_and_a_steady_field,
        problems.boundaries,
        slow(problems.means_and_a_floating_field),
        slow(problems.coupled_steady_fields),
        slow(problems.cross_diffusion_in_time),
    ],
)
def test_fixed_steps(make, options):
    check(make(**options))


@pytest.mark.parametrize(
    "make",
    [
        problems.crime,
        slow(problems.nonlinear_diffusion_and_a_steady_field),
        slow(problems.police),
        slow(problems.boundaries),
        slow(problems.cross_diffusion_in_time),
    ],
)
def test_automatic_steps(make):
    problem = make(**AUTOMATIC)
    check(problem)
    assert max(move.order for move in problem.moves) > 2


@pytest.mark.slow
def test_automatic_steps_of_the_papers_scheme():
    check(problems.police(**AUTOMATIC, scheme="spimex"))


@each_scheme
@pytest.mark.parametrize(
    "make", [problems.crime, slow(problems.chemotaxis), slow(problems.boundaries)]
)
def test_the_assembled_path(make, options):
    check(make(**options, **ASSEMBLED))


@each_scheme
@pytest.mark.parametrize("name", SINKS)
def test_each_projection(name, options):
    problem = problems.sink(*SINKS[name], **options)
    check(problem, h=2e-4)  # A longer way would take a node off its bound, which is a kink.
    last = problem.base.course.history.states[0]
    assert last.corrections[0] > 0.01
    assert (last.h1_iterations > 0) == name.startswith("h1")
    assert (last.l2_iterations > 0) == name.startswith("group")


def test_the_h1_projection_beside_boundary_values():
    check(problems.sink_beside_a_value(**SPIMEX), h=2e-4)


@pytest.mark.parametrize("conserved", [(), [("u", "v", "w")]])
def test_mass_that_is_spread_in_several_rounds(conserved):
    problem = problems.overflow(conserved, **SPIMEX)
    check(problem, h=1e-4)
    assert problem.base.course.history.states[0].corrections[0] > 0.01


def test_newtons_method():
    problem = problems.fast_reaction(**IMPLICIT)
    check(problem)
    assert any(move.sweeps == 0 for move in problem.moves)


@pytest.mark.slow
def test_several_sweeps():
    problem = problems.coupled_steady_fields(**IMPLICIT)
    check(problem)
    assert any(move.sweeps == 2 for move in problem.moves)


@pytest.mark.slow
@each_scheme
@pytest.mark.parametrize("dim", [1, 3, "disc"])
def test_other_domains(dim, options):
    space = sf.disc(radius=1, size=0.25) if dim == "disc" else sf.box([1] * dim, 5, periodic=False)
    problem = problems.crime(space, **options)
    problem.values["D"] = 0.2 * problem.values["A0"]
    check(problem)
