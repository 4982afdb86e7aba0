"""Potentials at the seams of a periodic box, where a coordinate falls back to its least value.

The edge across a seam lies in the box's last cell. So at its upper end a potential is read with the
greatest value of the coordinate: ∇x is 1 there, as everywhere.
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
    greatest: Constant
    half_period: Constant


class Seams:
    """Kernels that use `rise` need `arguments`."""

    def __init__(self, space: Discretisation, equations: Equations) -> None:
        grid = space.grid
        self._seams: dict[int, _Seam] = {}
        self._greatest = [] if grid is None else list(map(sympy.Float, grid.extent[1]))
        values: list[float] = []
        for axis in np.flatnonzero(space.periods).tolist():
            assert grid is not None
            name = "xyz"[axis]
            # With two cells, both edges join the same nodes, and neither is known as the seam's.
            if name in equations.implicit and name not in space.layers and grid.cells[axis] != 2:
                places = (Constant(f"seams_{len(values) + k}", real=True) for k in range(2))
                self._seams[axis] = _Seam(equations.parameters[name], *places)
                values += [grid.extent[1, axis], space.periods[axis] / 2]
        self.arguments = {"seams": np.array(values)}

    def rise(self, potential: sympy.Expr, near: End, far: End) -> sympy.Expr:
        """φ_j − φ_i."""
        rise = far(potential) - near(potential)
        for axis, jump in self.jumps(potential).items():
            x, _, half_period = self._seams[axis]
            fall = near(x) - far(x)
            rise += above(fall, half_period) * far(jump) - above(-fall, half_period) * near(jump)
        return rise

    def jumps(self, potential: sympy.Expr) -> dict[int, sympy.Expr]:
        """For each axis, what unwrapping adds to the potential at the nodes of the seam."""
        return {
            axis: part.xreplace({x: greatest}) - part
            for axis, (x, greatest, _) in self._seams.items()
            if (part := _unwrapped_part(potential, x)) != 0
        }

    def still_wrapped(self, potential: sympy.Expr, axis: int) -> sympy.Expr:
        """The potential, with the coordinate held fixed wherever `rise` unwraps it."""
        if axis not in self._seams:
            return potential
        x = self._seams[axis].coordinate
        part = _unwrapped_part(potential, x)
        return potential - part + part.xreplace({x: self._greatest[axis]})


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
