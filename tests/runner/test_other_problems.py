"""Resuming refuses every other problem, and accepts the same one however it is written."""

import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import ROOT, mpirun

import spimex_fem as sf
from spimex_fem.output import manifest as manifests

X = np.arange(5) / 4


def typed(text, fields=None, initial=1, boundaries=(), **parameters):
    return sf.from_equations({"u": text}, parameters, fields), initial, boundaries


def fed(source):
    return typed("laplace(u) + a", a=source)


def started(initial):
    return typed("-u", initial=initial)


def opened(*boundaries):
    return typed("laplace(u)", boundaries=[sf.Boundary("u", **keys) for keys in boundaries])


def own(rate, **parts):
    species = sf.Species("u", diffusivity=1)
    return sf.Model("own", [species], reactions=lambda u, p: {"u": rate(u.u)}, **parts), 1, ()


def with_term(integrand):
    return own(lambda u: -u, terms={"u": lambda u, v, p: integrand(u, v) * ufl.dx})


def pulse(dose):
    return sf.Control([0.02, 0.04], [0, dose, 0])


# What is named, the first problem, the same written otherwise, and another.
PROBLEMS = {
    "control": (
        "model.a",
        fed(pulse(1)),
        fed(sf.Control([0.02, 0.03, 0.04], [0, 1, 1, 0])),
        fed(pulse(3)),
    ),
    "switch": (
        "model.a",
        *(fed(sf.Control([0.01, t], [0, 1, 0])) for t in (0.03, 0.1 * 0.3, 0.031)),
    ),
    "control in space": (
        "model.a",
        *(
            fed(sf.Control([0.02, 0.04], [0 * X, v, 0 * X]))
            for v in (0.3 * X, 0.1 * X * 3, 0.3 * X[::-1])
        ),
    ),
    "function": (
        "model.a",
        fed(lambda t: 1 if 0.02 <= t < 0.021 else 0),
        fed("(t >= 0.02)*(0.021 > t)"),
        fed(lambda t: 2 if 0.02 <= t < 0.021 else 0),
    ),
    "opaque function": (
        "model.a",
        *(fed(lambda t, k=k: k * math.exp(-1e5 * (t - 0.07) ** 2) + 1) for k in (1, 1.0, 2)),
    ),
    "small beside large": (
        "model.a",
        *(fed(np.where(X < 0.5, 1e12, k)) for k in (0.3, 0.1 * 3, 1)),
    ),
    "rounded": (
        "rate of u",
        *map(
            typed,
            (
                "floor(t/49) - u*(u/3 > 1)",
                "t//49 - where(u > 3, u, 0)",
                "floor(t/50) - u*(u/3 > 1)",
            ),
        ),
    ),
    "large": (
        "rate of u",
        typed("1e12 - 0.01*u"),
        typed("(10**14 - u)/100"),
        typed("2e12 - 0.01*u"),
    ),
    "small": (
        "rate of u",
        typed("u*(1 - u/1e19)"),
        typed("u - 1e-19*u^2"),
        typed("u*(1 - u/1.1e19)"),
    ),
    "flux": (
        "fluxes of u",
        typed("1e-20*laplace(u**2)"),
        typed("div(2e-20*u*grad(u))"),
        typed("2e-20*laplace(u**2)"),
    ),
    "bound": (
        "`maximum` of u",
        *(typed("-u", {"u": sf.Field(maximum=m)}) for m in (1e15, 10**15, 2e15)),
    ),
    "name": ("x is a parameter", typed("x - u"), typed("-u + x"), typed("x - u", x=1)),
    "initial": (
        "initial.u",
        started("1e15*(x < 0.5) + 1"),
        started("where(2*x < 1, 1e15 + 1, 1)"),
        started("1e15*(x < 0.5) + 2"),
    ),
    "python": (
        "rate of u",
        own(lambda u: -np.minimum(u, 1e9)),
        own(lambda u: np.maximum(-u, -1e9)),
        own(lambda u: -np.minimum(u, 2e9)),
    ),
    "term": (
        "the term for u",
        with_term(lambda u, v: (u.dx(0) + u * (1 - u / 1e15)) * v),
        with_term(lambda u, v: v * (ufl.grad(u)[0] + u) - 1e-15 * u**2 * v),
        with_term(lambda u, v: (u.dx(0) + u * (1 - u / 2e15)) * v),
    ),
    "value": ("boundary value of u", *(opened({"value": pulse(k)}) for k in (1, 1.0, 2))),
    "inflow": (
        "boundary inflow of u",
        opened({"inflow": "t - min(u, 5)", "where": "x < 0.1"}, {"inflow": 1, "where": "x > 0.95"}),
        opened(
            {"inflow": "1", "where": "x > 0.9"}, {"inflow": "-min(5, u) + t", "where": "x < 0.1"}
        ),
        opened(
            {"inflow": "t - min(u, 5)", "where": "x < 0.1"},
            {"inflow": "1 + (u > 7)", "where": "x > 0.95"},
        ),
    ),
}


def run(problem, folder, end):
    model, initial, boundaries = problem
    space = sf.box([1, 1] if boundaries else [1], 4, periodic=False)
    simulation = sf.Simulation(model, space, {"u": initial}, step=0.01, boundaries=boundaries)
    return sf.run(simulation, folder, end=end, every=1, resume=True, quiet=True)


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """They take longer than these runs."""
    monkeypatch.setattr("spimex_fem.runner.run._draw", lambda folder: None)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_only_the_same_problem_resumes(tmp_path, caplog, kind):
    named, first, same, other = PROBLEMS[kind]
    run(first, tmp_path, 1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(sf.InputError, match=f"differs in .*{named}"):
        run(other, tmp_path, 2)
    assert before == {path: path.read_bytes() for path in before}
    assert run(same, tmp_path, 2).times.tolist() == [0, 1, 2]
    assert ("by samples only" in caplog.text) == (kind == "opaque function")


def test_a_function_is_compared_over_all_the_time_that_has_been_run(tmp_path):
    def late(dose):
        return fed(lambda t: dose * math.floor(t / 1.5))

    for end in (1, 2):
        run(late(1), tmp_path, end)
    with pytest.raises(sf.InputError, match=r"differs in model\.a"):
        run(late(2), tmp_path, 3)


def test_a_control_that_was_set_in_mid_run_must_be_set_again(tmp_path):
    def resume(dose, end):
        simulation = sf.Simulation(fed(0)[0], sf.box([1], 4), {"u": 1}, step=0.01)
        simulation.set_parameters({"a": pulse(dose)})
        return sf.run(simulation, tmp_path, end=end, resume=True, quiet=True)

    resume(1, 1)
    with pytest.raises(sf.InputError, match=r"model\.a"):
        resume(3, 2)
    assert resume(1, 2).series["time"][-1] == 2


def test_a_result_without_definitions_says_so_and_gains_them(tmp_path, caplog):
    run(fed(pulse(1)), tmp_path, 1)
    manifest = json.loads((tmp_path / "spimex.json").read_text())
    del manifest["definitions"], manifest["defined_until"]
    (tmp_path / "spimex.json").write_text(json.dumps(manifest))
    run(fed(pulse(1)), tmp_path, 2)
    assert "the equations and model.a be compared by samples only" in caplog.text
    with pytest.raises(sf.InputError, match=r"differs in model\.a"):
        run(fed(pulse(3)), tmp_path, 3)


def test_a_search_for_a_plan_is_not_resumed_with_other_rows(tmp_path):
    def search(early, **flags):
        rows = f"t,w\n0,1\n0.05,{early}\n0.1,1\n1,1\n"
        (tmp_path / "w.csv").write_text(rows)
        space = sf.box([1], 4)
        space.series["w"] = sf.Series(tmp_path / "w.csv", time="t", value="w", between="linear")
        return sf.optimise(
            sf.from_equations({"u": "w*exp(-a)"}, {"a": 0}),
            space,
            {"u": 1},
            tmp_path / "out",
            end=1,
            objective=sf.Objective(final="u"),
            controls={"a": sf.ControlLimits(maximum=1, budget=0.5)},
            options={"step": 0.05},
            quiet=True,
            **flags,
        )

    search(2)
    with pytest.raises(sf.InputError, match=r"differs in series\.w"):
        search(3, resume=True)
    assert search(2, resume=True).converged


# As version 0.2.0 stored them, beside v_t = −v.
RELEASED_SAMPLES = {
    "where(t/7>2,u,0)": [
        30.20163587620686,
        -156.52715667732292,
        226.15008114950166,
        0.0,
        200.77696437077745,
        0.0,
        0.0,
        200.77696437077745,
        0.0,
    ],
    "2*(t-3)>1": [
        47.12388980384689,
        -156.52715667732292,
        194.65666216919783,
        0.0,
        200.77696437077745,
        0.0,
        0.0,
        200.77696437077745,
        0.0,
    ],
    "floor(x/49)-u": [
        -137.43530535352335,
        -156.52715667732292,
        0.0,
        0.0,
        200.77696437077745,
        0.0,
        0.0,
        200.77696437077745,
        0.0,
    ],
    "sqrt((u>1)*(u-1))": [
        106.5766795919084,
        -156.52715667732292,
        120.60574460532388,
        0.0,
        200.77696437077745,
        0.0,
        0.0,
        200.77696437077745,
        0.0,
    ],
}


@pytest.mark.parametrize("text", RELEASED_SAMPLES)
def test_equations_keep_the_samples_that_released_results_hold(text):
    model = sf.from_equations({"u": text, "v": "-v"})
    simulation = sf.Simulation(model, sf.box([1], 4), {"u": 2, "v": 1}, step=0.01)
    samples = manifests.describe(simulation, 1)["fingerprints"]["the equations"]
    assert samples == pytest.approx(RELEASED_SAMPLES[text], rel=1e-10)


def with_every_kind_of_definition(dose):
    model = sf.Model(
        "stored",
        [sf.Species("u", diffusivity=0.1)],
        {
            "a": sf.Control([0.02, 0.04], [0 * X, dose * X, 0 * X]),
            "b": lambda t: 1 if t < 0.5 else 2,
            "c": lambda t: math.cos(t),
            "d": X**2,
        },
        lambda u, p: {"u": p.a + p.b + p.c * p.d - np.sqrt(np.maximum(u.u, 0.5))},
        terms={"u": lambda u, v, p: -u * u.dx(0) * v * ufl.dx},
    )
    boundaries = [sf.Boundary("u", inflow="-u*(t > 0.3)")]
    space = sf.box([1], 4, periodic=False)
    return sf.Simulation(model, space, {"u": "1 + x"}, step=0.01, boundaries=boundaries)


def test_stored_definitions_still_hold(tmp_path):
    folder = shutil.copytree(ROOT / "tests/format2/defined", tmp_path / "old")
    with pytest.raises(sf.InputError, match=r"differs in model\.a"):
        sf.run(with_every_kind_of_definition(2), folder, end=2, resume=True)
    result = sf.run(with_every_kind_of_definition(1), folder, end=2, every=1, resume=True)
    assert result.times.tolist() == [0, 1, 2]


def test_on_other_ranks(tmp_path):
    for kind in ON_RANKS:
        run(PROBLEMS[kind][1], tmp_path / kind, 1)
    mpirun(2, __file__, tmp_path)


ON_RANKS = ("control in space", "opaque function", "small beside large", "value")

if __name__ == "__main__":
    for kind in ON_RANKS:
        named, _, same, other = PROBLEMS[kind]
        with pytest.raises(sf.InputError, match=named):
            run(other, Path(sys.argv[1], kind), 2)
        run(same, Path(sys.argv[1], kind), 2)
