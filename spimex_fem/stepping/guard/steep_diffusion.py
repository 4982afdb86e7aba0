"""Fronts that stand still because a diffusivity D(u) is large only for a narrow range of u.

An edge takes the mean of D over the values between its ends, at two Gauss points. At a front, those
can miss the range on every mesh.
"""

import numpy as np
import sympy
from sympy.core.relational import Relational

from spimex_fem.base.arrays import Floats
from spimex_fem.problem.edge_flux import GAUSS_POINTS
from spimex_fem.problem.system import System

_EDGES, _SAMPLES = 8, 1000
# D is missed if the Gauss points find less than this share of its mean.
_LEAST_FOUND = 0.5
# An edge counts if it should carry this share of the greatest flux among the steepest edges.
_LEAST_FLUX = 0.1


def missed_diffusivities(system: System, fields: Floats) -> list[str]:
    """A warning for each field that has such a front."""
    return [
        f"the diffusivity of {name} changes too steeply with {name} for a front between two nodes, "
        f"which then moves too slowly or not at all, on any mesh. Write the term as "
        f"laplace(F({name})), where F is the integral of the diffusivity, or make its steps sharp."
        for row, name in enumerate(system.model.names)
        if not system.transports[row].is_monotone
        and any(system.space.comm.allgather(_is_missed(system, fields, row)))
    ]


def _is_missed(system: System, fields: Floats, row: int) -> bool:
    """On this rank's steepest edges, with all else as it is at their near ends."""
    equations, edges = system.equations, system.operators.edges(row)
    near, far, places, _ = np.empty((4, edges.count))
    edges.spread(fields[row], near, far)
    edges.spread(np.arange(len(fields[row]), dtype=float), places, _)
    steepest = np.argsort(np.abs(far - near))[-_EDGES:]
    nodes, runs = places[steepest].astype(int)[:, None], (far - near)[steepest, None]
    values = list(fields[:, nodes])
    values[row] = values[row] + runs * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    parameters = {k: v[nodes] if v.ndim else v for k, v in system.parameters.values.items()}
    plain = system.transports[row].plain
    switches = [test.lhs - test.rhs for test in plain.atoms(Relational)]
    samples, *sides = equations.evaluate([plain, sympy.S.One, *switches], values, parameters)
    samples = np.abs(np.nan_to_num(samples, posinf=0, neginf=0))
    switches_at = np.diff(np.sign(sides)).any(axis=0)
    found = np.array([_by_gauss(*edge) for edge in zip(samples, switches_at, strict=True)])
    means = samples.mean(axis=1)
    fluxes = means * np.abs(runs[:, 0])
    counts = fluxes > _LEAST_FLUX * fluxes.max(initial=0)
    return bool((counts & (found < _LEAST_FOUND * means)).any())


def _by_gauss(samples: Floats, switches_at: Floats) -> float:
    """The mean of even samples, from the Gauss points of each piece between switches."""
    pieces = np.split(samples, np.flatnonzero(switches_at) + 1)
    total = sum(len(p) * p[int(point * len(p))] for p in pieces for point in GAUSS_POINTS)
    return total / len(GAUSS_POINTS) / len(samples)
