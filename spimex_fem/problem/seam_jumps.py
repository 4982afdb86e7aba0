"""Potentials that jump at a seam of a periodic box, although they were hardly meant to."""

import math

from mpi4py import MPI

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import Lookup, reduced
from spimex_fem.problem.system import System
from spimex_fem.space.discretisation import Discretisation

# A potential jumps at a seam if it changes this many times more across it than along any of the
# few edges on either side, and by more than this share of its range.
_STEEPER, _EDGES_BESIDE, _SHARE_OF_RANGE = 4, 3, 1e-3


def seam_jumps(system: System, fields: Floats) -> list[str]:
    """A warning for each. A field that moves is left out, as it smooths its own jumps."""
    space, equations, notes = system.space, system.equations, []
    names = dict(zip(equations.fields, system.model.names, strict=True))
    names |= {symbol: name for name, symbol in equations.parameters.items()}
    moving = {
        u: sympy.Float(rules.inside)
        for u, rules, transport in zip(
            equations.fields, equations.rules, system.transports, strict=True
        )
        if transport.weight != 0 or rules.steady
    }
    varying = {*equations.fields, *system.kinds.in_space}
    for row, transport in enumerate(system.transports):
        for axis in np.flatnonzero(space.periods).tolist():
            for flux in transport.fluxes:
                potential = flux.potential
                if flux not in transport.nested:
                    potential = system.seams.still_wrapped(potential, axis)
                potential = potential.xreplace(moving)
                read = sorted(names[symbol] for symbol in potential.free_symbols & varying)
                if not read:
                    continue
                values = equations.evaluate([potential], fields, system.parameters.values)[0]
                if _jumps(space, values, axis):
                    notes.append(_note(system.model.names[row], read, "xyz"[axis]))
    return notes


def _jumps(space: Discretisation, values: Floats, axis: int) -> bool:
    assert space.grid is not None
    count, stride = space.grid.shape[axis], math.prod(space.grid.shape[:axis])
    beside = max(min(_EDGES_BESIDE, count - 2), 0)
    on_seam = space.ids[space.ids // stride % count == 0]
    lines = on_seam + stride * (np.arange(-beside - 1, beside + 1) % count)[:, None]
    along = Lookup(space.comm, len(values), lines.ravel()).get(values).reshape(lines.shape)
    changes = reduced(space.comm, np.abs(np.diff(along, axis=0)).max(axis=1, initial=0), MPI.MAX)
    lowest, highest = space.extremes(values)
    usual = _STEEPER * np.delete(changes, beside).max(initial=0)
    return bool(changes[beside] > max(usual, _SHARE_OF_RANGE * (highest - lowest)))


def _note(field: str, read: list[str], x: str) -> str:
    return (
        f"{field} follows the gradient of a formula in {' and '.join(read)} that jumps where the "
        f"periodic box wraps around in {x}. The jump acts as a wall or a trap there. For a wind, "
        f"type the coordinate into the equation itself, as in div({field}*grad({x})). For walls, "
        "give the box periodic = false."
    )
