"""The crime model with two UFL terms: attractiveness spreads faster along the avenues, and drifts.

A_t = … + ∇·(extra (e·∇A) e − wind A e), with e the direction of the avenues.
"""

import dataclasses
from typing import Any

import numpy as np
import ufl

import spimex_fem as sf


def along_avenues(A: Any, v: Any, p: Any) -> Any:
    e = ufl.as_vector([ufl.cos(p.angle), ufl.sin(p.angle)])
    flux = -p.extra * ufl.dot(e, ufl.grad(A)) + p.wind * A
    return flux * ufl.dot(e, ufl.grad(v)) * ufl.dx


def build() -> sf.Model:
    crime = sf.crime()
    streets = {"angle": np.pi / 6, "extra": 0.0006, "wind": 0.0005}
    return dataclasses.replace(
        crime,
        name="street_grid",
        parameters={**crime.parameters, **streets},
        terms={"A": along_avenues},
    )


if __name__ == "__main__":
    start = {"A": "equilibrium * (1 + noise(seed=1, amplitude=0.1))"}
    simulation = sf.Simulation(build(), sf.box([3, 3], cells=96), start, tolerance=1e-5)
    sf.run(simulation, "out/street_grid", end=400, overwrite=True)
