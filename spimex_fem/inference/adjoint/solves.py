"""The transpose of one field's linear solve: (rate − transportᵀ) λ = slope.

For the paper's drift it is the step's own symmetric system, in z = qλ. λ is zero at held nodes.
"""

from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import solving_for
from spimex_fem.inference.adjoint.couplings import TransposedMotion
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.loop import Loop
from spimex_fem.kernels.symbols import Entry, Rows, larger
from spimex_fem.operators.solver import Solve
from spimex_fem.problem.linear_part import LEAST_SCALE, linear_part
from spimex_fem.problem.system import System
from spimex_fem.schemes.backward_difference import SEEN

_WORK = ("solution", "shift", "b", "q")


class TransposedSolve:
    """With the coefficients at the seen state."""

    def __init__(self, system: System, row: int, rate: sympy.Expr) -> None:
        self._system, self._row, loop = system, row, Loop(system.layout)
        motion = TransposedMotion(system, row, [SEEN[other] for other in system.rows])
        self._part = part = linear_part(system, motion, with_drift=True)
        self._work = dict(zip(_WORK, system.layout.zeros(len(_WORK)), strict=True))
        solution, shift, b, q_row = (Rows(name)[0] for name in _WORK)
        slope, result = Rows("right")[0], Rows("result")[0]
        scale = 1 if part.scale == 1 else larger(part.scale, LEAST_SCALE)
        stores, value = {shift: sympy.sympify(rate) / scale, b: slope / scale}, solution
        stores[solution] = result
        if motion.has_drift and not part.is_matrix:
            q = motion.attractiveness
            stores[shift] += motion.laplacian(loop, q) / q
            stores |= {b: q * slope / scale, solution: q * result, q_row: q}
            value = solution / q_row
        self._is_uniform = not stores[shift].atoms(Entry) and system.every_rank_has_nodes
        self._prepare, self._finish = loop.compile(stores), Kernel(system.layout, {result: value})

    def __call__(
        self,
        slope: Floats,
        result: Floats,
        arguments: dict[str, Any],
        accuracy: float,
        has_gaps: bool,
    ) -> None:
        """`result` holds a guess."""
        system, part, row = self._system, self._part, self._row
        x, shifts, b, _ = self._work.values()
        part.refresh(arguments["seen"], arguments)
        self._prepare(**{**arguments, **self._work, "right": slope, "result": result})()
        floats = row in system.floating_rows
        if floats:
            b -= system.space.mean(b)
        if part.solver is None:
            np.divide(b, shifts, out=x)
        if row in system.held:
            x[system.held[row].nodes] = 0
        if part.solver is not None:
            shift = float(shifts[0]) if self._is_uniform else shifts
            with solving_for(system.model.names[row]):
                part.solver.bind(Solve(shift, b, x, accuracy, has_gaps and not floats))()
        if floats:
            x -= system.space.mean(x)
        self._finish(result=result, **self._work)
