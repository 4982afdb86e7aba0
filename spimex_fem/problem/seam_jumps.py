"""Potentials that jump at a seam of a periodic domain, although they were hardly meant to."""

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
    """A warning for each. A field that moves is left out, as it smooths its own jumps, and so is a
    steady one that follows others.
    """
    space, equations, notes = system.space, system.equations, []
    names = dict(zip(equations.fields, system.model.names, strict=True))
    names |= {symbol: name for name, symbol in equations.parameters.items()}
    moving = {
        u: sympy.Float(rules.inside)
        for row, (u, rules) in enumerate(zip(equations.fields, equations.rules, strict=True))
        if system.transports[row].weight != 0
        or (rules.steady and equations.rows_in(equations.rates[row]) - {row})
    }
    varying = {*equations.fields, *system.kinds.in_space}
    for axes in _axes_of_seams(space):
        for row, transport in enumerate(system.transports):
            for flux in transport.fluxes:
                potential = flux.potential
                for axis in () if flux in transport.nested else axes:
                    potential = system.seams.still_wrapped(potential, axis)
                potential = potential.xreplace(moving)
                read = sorted(names[symbol] for symbol in potential.free_symbols & varying)
                if not read:
                    continue
                values = equations.evaluate([potential], fields, system.parameters.values)[0]
                lowest, highest = space.extremes(values)
                across, beside = (
                    _changes_on_box(space, values, *axes)
                    if space.grid
                    else _changes_on_mesh(space, values)
                )
                if across > max(_STEEPER * beside, _SHARE_OF_RANGE * (highest - lowest)):
                    box_axis = "xyz"[axes[0]] if space.grid else None
                    notes.append(_note(system.model.names[row], read, box_axis))
    return notes


def _axes_of_seams(space: Discretisation) -> list[list[int]]:
    """A box has a seam for each periodic axis. Those of a mesh are looked at together."""
    if space.grid:
        return [[axis] for axis in np.flatnonzero(space.periods).tolist()]
    has_seams = any(space.comm.allgather(space.image_offsets.any()))
    return [list(range(space.dim))] if has_seams else []


def _changes_on_box(space: Discretisation, values: Floats, axis: int) -> tuple[float, float]:
    """The greatest change across the seam, and along the edges beside it."""
    assert space.grid is not None
    count, stride = space.grid.shape[axis], math.prod(space.grid.shape[:axis])
    beside = max(min(_EDGES_BESIDE, count - 2), 0)
    on_seam = space.ids[space.ids // stride % count == 0]
    lines = on_seam + stride * (np.arange(-beside - 1, beside + 1) % count)[:, None]
    along = Lookup(space.comm, len(values), lines.ravel()).get(values).reshape(lines.shape)
    changes = reduced(space.comm, np.abs(np.diff(along, axis=0)).max(axis=1, initial=0), MPI.MAX)
    return changes[beside], np.delete(changes, beside).max(initial=0)


def _changes_on_mesh(space: Discretisation, values: Floats) -> tuple[float, float]:
    """The greatest change within a cell at a seam, and within any other."""
    cells = space.elements.nodes.cells
    changes = np.ptp(space.elements.at_nodes(values)[cells], axis=1)
    at_seam = space.image_offsets.any(axis=1)[cells].any(axis=1)
    greatest = [changes[at_seam].max(initial=0), changes[~at_seam].max(initial=0)]
    across, beside = reduced(space.comm, greatest, MPI.MAX)
    return across, beside


def _note(field: str, read: list[str], box_axis: str | None) -> str:
    place = f"box wraps around in {box_axis}" if box_axis else "mesh wraps around"
    cure = (
        ". For walls, give the box periodic = false."
        if box_axis
        else ", on a mesh that repeats along the axes."
    )
    return (
        f"{field} follows the gradient of a formula in {' and '.join(read)} that jumps where the "
        f"periodic {place}. The jump acts as a wall or a trap there. For a wind, type the "
        f"coordinate into the equation itself, as in div({field}*grad({box_axis or 'x'})){cure}"
    )
