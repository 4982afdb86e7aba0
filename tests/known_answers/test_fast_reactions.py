"""A fast reaction beside a slow one, with unequal diffusivities and uneven data, against Radau."""

import functools

import lines
import numpy as np
import pytest
from helpers import mpirun
from runs import errors_of, on_grid

import spimex_fem as sf

GRID, TIMES, DIFFUSIVITIES = lines.Grid([1], [12], False), [0.5, 2], [0.1, 0.01, 0.03]
X = GRID.x[0]
UNEVEN = [1 + 0.8 * np.cos(np.pi * X), 0.2 + X**2, 0.1 + 0 * X]
APART = [1.0 * (X < 0.45), 0.7 * (X > 0.45), 0 * X]


def exchange(k, a, b, c):
    return [k * (b - a), k * (a - b) - b, b]


def exchange_with_loss(k, a, b, c):
    return [k * (b - a), k * (a - b) - b, b - c]


def chain(k, a, b, c):
    return [c - k * a, k * a - b, b - c]


def dimers(k, a, b, c):
    return [2 * k * (b - a * a), k * (a * a - b) - b, b]


def binding(k, a, b, c):
    return [k * (c - a * b), k * (c - a * b) + c, k * (a * b - c) - c]


def annihilation(k, a, b, c):
    return [0.1 - k * a * b, -k * a * b, k * a * b - c]


def saturation(k, a, b, c):
    return [k * (b - a / (1 + a)), k * (a / (1 + a) - b) - b, b]


CASES = [exchange, exchange_with_loss, chain, dimers, binding, annihilation, saturation]


def model_of(rates, k, conserved=False):
    return sf.Model(
        rates.__name__,
        [sf.Species(name, diffusivity=d) for name, d in zip("abc", DIFFUSIVITIES, strict=True)],
        {"k": k},
        lambda u, p: dict(zip("abc", rates(p.k, u.a, u.b, u.c), strict=True)),
        conserved=[list("abc")] if conserved else [],
    )


@functools.cache
def reference(rates, k, is_apart):
    def whole(t, u):
        return np.add(
            rates(k, *u), [d * GRID.laplace(f) for d, f in zip(DIFFUSIVITIES, u, strict=True)]
        )

    return lines.by_radau(whole, APART if is_apart else UNEVEN, TIMES, rtol=1e-5, atol=1e-6 / k)


def check(rates, k, *, is_apart=False, conserved=False, **settings):
    model = model_of(rates, k, conserved)
    simulation = on_grid(model, GRID, APART if is_apart else UNEVEN, **settings)
    errors = errors_of(simulation, GRID, TIMES, reference(rates, k, is_apart), floor=1e-3)
    assert errors.max() < 5e-3
    assert simulation.steps < 2000


@pytest.mark.parametrize(("rates", "k"), [(exchange_with_loss, 1e6), (binding, 1e8)])
def test_automatic_steps(rates, k):
    check(rates, k)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "is_apart"), [(1e2, True), (1e4, False), (1e6, True), (1e8, False)])
@pytest.mark.parametrize("rates", CASES)
def test_automatic_steps_at_any_rate(rates, k, is_apart):
    check(rates, k, is_apart=is_apart)


@pytest.mark.slow
@pytest.mark.parametrize("rates", [exchange, chain, saturation])
def test_in_a_conserved_group(rates):
    check(rates, 1e8, conserved=True)


@pytest.mark.slow
@pytest.mark.parametrize("k", [1e4, 1e8])
@pytest.mark.parametrize("rates", CASES)
def test_a_fixed_implicit_step(rates, k):
    check(rates, k, step=0.005, scheme="implicit")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_fast_reactions_under_mpirun(ranks):
    mpirun(ranks, __file__)


if __name__ == "__main__":
    check(binding, 1e8)
    check(exchange, 1e6, conserved=True, step=0.005, scheme="implicit")


def test_a_fast_oscillation_that_has_died_holds_no_step_back():
    """Its rates lie 2° from the imaginary axis, where only the second order is stable."""
    equations = {"u": "-k*(v - 1) - 0.03*k*(u - w)", "v": "k*(u - w) - 0.03*k*(v - 1)"}
    model = sf.from_equations({**equations, "w": "w*(2 - w)/10"}, {"k": 1e5})
    simulation = sf.Simulation(model, sf.box([1], 3), {"u": 1.2, "v": 1, "w": 1})
    simulation.add_callback(lambda s: s.steps and s.stop("crawls"), sf.Every(steps=2000))
    assert simulation.run(10) == "finished"
    assert simulation.field("u") == pytest.approx(2 / (1 + np.exp(-2)), rel=1e-4)
