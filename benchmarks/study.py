"""Case B to T = 800 within 1% of the τ = 0.01 answer in both fields, each at its best step."""

import functools
import statistics
from typing import Any

import numpy as np
import problems
import reference
from measure import compare, distance, interleaved, require_same, seconds

import spimex_fem as sf

END, WITHIN = 800, 0.01
CANDIDATES = {
    "spimex": [0.25, 0.2, 0.16, 0.125, 0.1, 0.08, 0.0625, 0.05, 0.04, 0.025, 0.02, 0.01],
    "implicit": [4, 2, 1.6, 1.25, 1, 0.8, 0.5, 0.25],
}


def solve(D: float, **settings: Any) -> tuple[np.ndarray, float]:
    simulation = problems.case_b(D, **settings)
    elapsed = seconds(lambda: simulation.run(END))
    return problems.on_grid(simulation), elapsed


def longest_step(D: float, scheme: str, answer: np.ndarray) -> float:
    """The longest candidate that is accurate enough."""
    for step in CANDIDATES[scheme]:
        try:
            found, _ = solve(D, step=step, scheme=scheme)
        except sf.RunError:
            continue
        if distance(found, answer) <= WITHIN:
            return step
    raise SystemExit(f"no step of {scheme} is accurate enough")


def time_to_solution() -> None:
    _one_diffusivity(0.01, in_full=True)


def with_more_diffusion() -> None:
    for D in (0.1, 1.0):
        _one_diffusivity(D, in_full=False)


def _one_diffusivity(D: float, *, in_full: bool) -> None:
    """A peer that is not run whole takes 1,000 steps, and its time is scaled."""
    from peer_pde import fastest_stable

    answer, _ = solve(D, step=0.01)
    best = {scheme: longest_step(D, scheme, answer) for scheme in CANDIDATES}
    start = problems.on_grid(problems.case_b(D))
    euler = fastest_stable(D, problems.SIDE, answer, END)

    def peer(run: Any, step: float, *, whole: bool) -> float:
        steps, found = round(END / step), []
        elapsed = seconds(lambda: found.append(run(steps if whole else 1000)))
        if whole:
            require_same("a peer", found[0], answer, WITHIN)
        return elapsed if whole else elapsed * steps / 1000

    def numpy(step: float, *, whole: bool) -> float:
        stepper = reference.Stepper(reference.crime(D), [problems.SIDE] * 2, start, step)
        return peer(stepper.run, step, whole=whole)

    def pde(*, whole: bool) -> float:
        euler.restart(start)
        return peer(euler.run, euler.step, whole=whole)

    def ours(scheme: str) -> float:
        return solve(D, step=best[scheme], scheme=scheme)[1]

    if in_full:
        pde(whole=True)  # Only for its answer: it is too slow to repeat.
    # NumPy's scheme is spimex, so its best step is the same.
    times = interleaved(
        {
            **{scheme: functools.partial(ours, scheme) for scheme in best},
            "NumPy": lambda: numpy(best["spimex"], whole=in_full),
            "py-pde": lambda: pde(whole=False),
            "paper": lambda: numpy(0.01, whole=False),
        },
        rounds=5 if in_full else 3,
    )
    scheme = min(best, key=lambda name: statistics.median(times[name]))
    work = f"Case B to T = 800, D = {D:g}, {scheme} at τ = {best[scheme]:g}"
    mark, target = ("", 4) if in_full else (", scaled,", 0)
    compare(work, times[scheme], f"NumPy at {best['spimex']:g}{mark}", times["NumPy"], target)
    compare("", times[scheme], f"py-pde at {euler.step:.3g}, scaled,", times["py-pde"], target)
    compare("", times[scheme], "NumPy at 0.01, scaled,", times["paper"])
