"""Potentials at the seams of a periodic domain, where a coordinate falls back by its period.

On an edge across a seam, a potential and its coefficient are read a period further on at the end
that has fallen back. So ∇x is 1 there, as everywhere.
"""

from typing import NamedTuple

import numpy as np
import sympy

from spimex_fem.kernels.symbols import Constant, above
from spimex_fem.models.equations import Equations
from spimex_fem.models.kinetics import with_switches_read_from
from spimex_fem.operators.edges import End
from spimex_fem.space.discretisation import Discretisation


class _Seam(NamedTuple):
    coordinate: sympy.Symbol
    unwrapped: sympy.Expr
    half_period: Constant


class Seams:
    """Kernels that use `rise` or `mean` need `arguments`."""

    def __init__(self, space: Discretisation, equations: Equations) -> None:
        self._space = space
        self._seams: dict[int, _Seam] = {}
        values: list[float] = []
        for axis in np.flatnonzero(space.periods).tolist():
            name = "xyz"[axis]
            if name in equations.implicit and name not in space.layers and _unwraps(space, axis):
                x, period = equations.parameters[name], space.periods[axis]
                end, half = (Constant(f"seams_{len(values) + k}", real=True) for k in range(2))
                # A potential need have no value beyond a box's end.
                self._seams[axis] = _Seam(x, end if space.grid else x + 2 * half, half)
                values += [space.grid.extent[1, axis] if space.grid else 0.0, period / 2]
        self.arguments = {"seams": np.array(values)}

    def rise(self, potential: sympy.Expr, near: End, far: End) -> sympy.Expr:
        """φ_j − φ_i."""
        at_near, at_far = self._added_at_ends(potential, near, far)
        return far(potential) - near(potential) + at_far - at_near

    def mean(self, formula: sympy.Expr, near: End, far: End) -> sympy.Expr:
        """Of its values at the two ends."""
        return (near(formula) + far(formula) + sum(self._added_at_ends(formula, near, far))) / 2

    def _added_at_ends(self, formula: sympy.Expr, near: End, far: End) -> list[sympy.Expr]:
        added = [sympy.S.Zero, sympy.S.Zero]
        for axis, jump in self.jumps(formula).items():
            x, _, half_period = self._seams[axis]
            fall = near(x) - far(x)
            added[0] += above(-fall, half_period) * near(jump)
            added[1] += above(fall, half_period) * far(jump)
        return added

    def jumps(self, potential: sympy.Expr) -> dict[int, sympy.Expr]:
        """For each axis, what unwrapping adds to the potential at the nodes of the seam."""
        return {
            axis: part.xreplace({x: unwrapped}) - part
            for axis, (x, unwrapped, _) in self._seams.items()
            if (part := _unwrapped_part(potential, x)) != 0
        }

    def still_wrapped(self, potential: sympy.Expr, axis: int) -> sympy.Expr:
        """The potential, with the coordinate held fixed wherever `rise` unwraps it."""
        if axis not in self._seams:
            return potential
        x = self._seams[axis].coordinate
        part = _unwrapped_part(potential, x)
        held = sympy.Float(self._space.extremes(self._space.points[:, axis])[1])
        return potential - part + part.xreplace({x: held})


def _unwraps(space: Discretisation, axis: int) -> bool:
    """Whether an edge across a seam is known by its ends, which lie over half a period apart."""
    if space.grid:
        return space.grid.cells[axis] != 2  # Or both edges join the same two nodes.
    turns = space.image_offsets[:, axis] / space.periods[axis]
    return all(space.comm.allgather(np.allclose(turns, np.rint(turns))))


def _unwrapped_part(potential: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The terms that read x and have no jump. One such as x < 0.5 is meant to repeat."""
    stand_in = sympy.Dummy(real=True)
    return sympy.Add(
        *(
            term
            for term in sympy.Add.make_args(potential)
            if term.has(x) and not with_switches_read_from(term, {x: stand_in}).has(stand_in)
        )
    )
