"""The same problem in other units of length, time and each field takes the same steps."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers import mpirun

import spimex_fem as sf


@dataclass
class Problem:
    """In units of 1, on the closed unit box, to t = 1."""

    equations: dict
    initial: dict
    rules: dict = field(default_factory=dict)
    cells: tuple = (16,)
    settings: dict = field(default_factory=dict)

    def run(self, length=1.0, time=1.0, sizes=(1.0,)):
        """The fields in the original units, and the number of steps."""
        units = {name: sizes[k % len(sizes)] for k, name in enumerate(self.equations)}

        def converted(text):
            for name in units:
                text = re.sub(rf"\b{name}\b", f"({name}/unit_{name})", text)
            text = re.sub(r"\bt\b", "(t/T)", re.sub(r"\b([xyz])\b", r"(\1/L)", text))
            return re.sub(r"\b(laplace|div)\(", r"L**2*\1(", text)

        equations = {k: f"unit_{k}/T*({converted(text)})" for k, text in self.equations.items()}
        parameters = {"L": length, "T": time} | {f"unit_{k}": unit for k, unit in units.items()}
        model = sf.from_equations(equations, parameters, self.rules)
        initial = {k: f"unit_{k}*({converted(text)})" for k, text in self.initial.items()}
        settings = {k: v * time if k == "step" else v for k, v in self.settings.items()}
        space = sf.box([length] * len(self.cells), self.cells, periodic=False)
        simulation = sf.Simulation(model, space, initial, **settings)
        simulation.add_callback(lambda s: s.steps and s.stop("stalled"), sf.Every(steps=3000))
        assert simulation.run(time) == "finished"
        fields = [space.gather(simulation.field(name)) / unit for name, unit in units.items()]
        return np.array(fields), simulation.steps


SIGNED, STEADY = sf.Field(minimum=-math.inf), sf.Field(minimum=-math.inf, steady=True)
WAVE = "1 + 0.5*cos(pi*x)"
CHAIN = {"a": "0.1*laplace(a) - a", "b": "0.1*laplace(b) + a - 3*b", "c": "b*b", "d": "c - d"}
BINDING = {"a": "0.1*laplace(a) - 1e5*a*b + c", "b": "c - 1e5*a*b", "c": "1e5*a*b - c"}
PROBLEMS = {
    "nonlinear diffusion": Problem({"u": "div(0.1*(1 + u)*grad(u))"}, {"u": "x"}, cells=(4, 4, 4)),
    "from nothing": Problem(CHAIN, {"a": WAVE, "b": "0", "c": "0", "d": "0"}),
    "fast binding": Problem(BINDING, {"a": WAVE, "b": "1", "c": "0"}),
    "fixed implicit step": Problem(
        BINDING, {"a": WAVE, "b": "1", "c": "0"}, settings={"step": 0.01, "scheme": "implicit"}
    ),
    "fixed step": Problem(
        CHAIN, {"a": WAVE, "b": "0", "c": "0", "d": "0"}, settings={"step": 0.01}
    ),
    "switched on": Problem(
        {"a": "0.1*laplace(a) + (t > 0.3)*x - a", "b": "a", "c": "b - c"}, dict.fromkeys("abc", "0")
    ),
    "steady signal": Problem(
        {"u": "div(0.1*grad(u) - u*grad(c))", "c": "laplace(c) + u - c - c**3"},
        {"u": WAVE, "c": "1"},
        {"c": STEADY},
        cells=(6, 6),
    ),
    "multigrid": Problem(
        {"u": "1e3*div((1 + x)*grad(u)) + x - u"},
        {"u": WAVE},
        cells=(8, 8, 8),
        settings={"path": "assembled", "step": 0.1, "scheme": "implicit"},
    ),
    "front": Problem({"u": "1e-3*laplace(u) + 30*u*(1 - u)"}, {"u": "x < 0.1"}, cells=(64,)),
}
UNITS = [(1e-9, 1e9, (1e-9, 1e9)), (1e9, 1e-9, (1e9, 1e-9)), (1e-9, 1e-9, (1e9, 1e-9, 1.0))]


@pytest.mark.parametrize("name", PROBLEMS)
def test_units_change_neither_the_result_nor_the_steps_nor_the_warnings(name, caplog):
    expected, steps = PROBLEMS[name].run()
    warnings = len(caplog.records)
    for units in UNITS:
        caplog.clear()
        fields, other_steps = PROBLEMS[name].run(*units)
        assert (abs(fields - expected).max(axis=1) < 1e-4 * abs(expected).max(axis=1)).all()
        assert other_steps == pytest.approx(steps, rel=0.1)
        assert len(caplog.records) == warnings


EVEN, GROWTH = "1 + 0.5*cos(2*pi*x)", "div(0.1*(1 + u)*grad(u)) + u*(1 - u)"
CENTRE = {"u": f"{GROWTH} + w*u", "w": "mean((x - 0.5)*u)/mean(u) - w"}
AGGREGATION = {"u": "div(0.1*grad(u) - u*grad(w)) + u*(3 - u)", "w": "laplace(w) + u - mean(u)"}
CHARGES = {
    "p": "div(0.1*grad(p) + p*grad(w)) - p*n",
    "n": "div(0.1*grad(n) - n*grad(w)) - p*n",
    "w": "1e-4*laplace(w) + p - n",
}
RIVALS = {
    "u": "0.1*laplace(u) + u*(2 - u - 0.5*v)",
    "v": "0.1*laplace(v) + v*(2 - v - 0.5*u)",
    "w": "u - v - w",
}
ZERO_BY_SYMMETRY = {
    "steady mean": Problem(CENTRE, {"u": EVEN}, {"w": STEADY}),
    "evolving mean": Problem(CENTRE, {"u": EVEN, "w": "0"}, {"w": SIGNED}),
    "fixed step": Problem(CENTRE, {"u": EVEN, "w": "0"}, {"w": SIGNED}, settings={"step": 0.002}),
    "round-off at the start": Problem(CENTRE, {"u": EVEN, "w": "1e-17"}, {"w": SIGNED}),
    "uniform cells": Problem(AGGREGATION, {"u": "0.7", "w": "0"}, {"w": SIGNED}, cells=(7, 7)),
    "equal charges": Problem(CHARGES, {"p": WAVE, "n": WAVE}, {"w": STEADY}),
    "equal rivals": Problem(RIVALS, {"u": EVEN, "v": EVEN, "w": "0"}, {"w": SIGNED}),
}


@pytest.mark.parametrize("name", ZERO_BY_SYMMETRY)
def test_a_field_that_is_zero_by_symmetry_holds_nothing_up(name, caplog):
    for units in [(), UNITS[0]]:
        fields, _ = ZERO_BY_SYMMETRY[name].run(*units)
        assert abs(fields[-1]).max() < 1e-4
    assert not caplog.records


def test_a_small_difference_of_large_fields_is_followed():
    """Its scale is 1, and it is no noise: w = 1e-7 sin(40 t)."""
    equations = {"u": "0*u", "w": "u - 1 + 4e-6*cos(40*t)"}
    fields, _ = Problem(equations, {"u": "1", "w": "0"}, {"w": SIGNED}).run()
    assert fields[1] == pytest.approx(1e-7 * math.sin(40), rel=1e-3)


def test_a_tiny_seed_grows_beside_terms_that_cancel():
    equations = {"u": "0*u", "v": "0*v", "w": "u - v + 10*w"}
    fields, _ = Problem(equations, {"u": "1", "v": "1", "w": "1e-9"}, {"w": SIGNED}).run()
    assert fields[2] == pytest.approx(1e-9 * math.exp(10), rel=1e-3)


def test_units_under_mpirun():
    mpirun(2, __file__)


if __name__ == "__main__":
    for problem in (PROBLEMS["nonlinear diffusion"], ZERO_BY_SYMMETRY["evolving mean"]):
        np.testing.assert_allclose(problem.run(*UNITS[0])[0], problem.run()[0], atol=1e-4)
