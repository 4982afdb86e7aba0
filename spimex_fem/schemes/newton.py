"""Newton's method for a BDF step, with all fields coupled:

    (σ − ∂F/∂u) δ = known − σ u + F(u),    u ← u + δ.

However fast a reaction is, it is solved for together with everything that it touches.
"""

from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import solving_for
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import Rows, larger
from spimex_fem.operators.assembled.coupled import CoupledSolver
from spimex_fem.operators.solver import Solve
from spimex_fem.problem.right_sides import RightSides
from spimex_fem.schemes.backward_difference import SEEN, BackwardDifference
from spimex_fem.schemes.extrapolation import NEW
from spimex_fem.schemes.state import State
from spimex_fem.space.discretisation import Discretisation

# An iterate goes at most this share of the way to a bound, beyond which rates may mean nothing.
_APPROACH = 0.99


class Newton:
    """`updates` has formulas for how far the last iteration moved each field."""

    def __init__(self, equations: BackwardDifference) -> None:
        self._equations, self._system = equations, equations.system
        system, rows = self._system, equations.rows
        pointwise = {
            row: equations.known(row)
            - equations.inertia(row) * SEEN[row]
            + equations.translated(equations.rates[row])
            for row in rows
        }
        self._residuals = RightSides(system, equations.motions, pointwise)
        slopes = [
            equations.translated(equations.rates[row].diff(system.equations.fields[other]))
            for row in rows
            for other in rows
        ]
        formulas = [*slopes, *map(equations.inertia, rows)]
        self._local = system.layout.zeros(len(formulas))
        # Among many fields most slopes are zero, and would take minutes to compile.
        self._find_local = Kernel(
            system.layout, {Rows("local")[k]: f for k, f in enumerate(formulas) if f != 0}
        )
        self._solver = CoupledSolver(system.space, len(rows))
        self.updates = {row: system.bounded(row, NEW[row]) - SEEN[row] for row in rows}
        self._advance = Kernel(
            system.layout, {SEEN[row]: self._short_of_bounds(row) for row in rows}
        )

    def run(self, now: State, new: State, arguments: dict[str, Any]) -> None:
        """One iteration from the values in `new`."""
        equations, system, rows = self._equations, self._system, list(self._equations.rows)
        self._advance(**arguments)
        for row in system.held.keys() & rows:
            equations.seen[row, system.held[row].nodes] = system.held[row].values(equations.seen)
        equations.update_means(**arguments)
        residuals = self._residuals(equations.seen, **arguments)
        floating = [row for row in rows if row in system.floating_rows]
        for row in floating:
            equations.balance(row, residuals[row])
        slopes, shifts, transport = self.jacobian(arguments)

        seen, change = equations.seen[rows], np.zeros_like(shifts)
        has_gaps = any(now.has_gaps[row] for row in rows) and not floating
        solve = Solve(shifts, residuals[rows], change, 0.0, has_gaps, base=seen)
        is_free = equations.is_free[rows] if system.held else np.ones_like(shifts)
        with solving_for(*(system.model.names[row] for row in rows)):
            self._solver.solve(slopes, transport, solve, self.scales(system.space, seen), is_free)
        new.array[rows] = seen + change
        for row in floating:
            new.rows[row] -= system.space.mean(new.rows[row])

    def jacobian(
        self, arguments: dict[str, Any]
    ) -> tuple[Floats, Floats, dict[tuple[int, int], Any]]:
        """At the seen state: the reactions' slopes, σ, and the transport's matrices."""
        self._find_local(local=self._local, **arguments)
        count = len(self._equations.rows)
        slopes, shifts = self._local[:-count].reshape(count, count, -1), self._local[-count:]
        return slopes, shifts, self._transport(arguments)

    def _transport(self, arguments: dict[str, Any]) -> dict[tuple[int, int], Any]:
        """−M ∂(transport and terms)/∂u, by the places of equation and field among the rows."""
        rows, matrices = list(self._equations.rows), {}
        for place, row in enumerate(rows):
            of_motion = self._equations.motions[row].derivatives(**arguments)
            term = self._system.terms.get(row)
            for other_place, other in enumerate(rows):
                of_term = term.derivative(other) if term else None
                parts = [of_motion.get(other), None if of_term is None else -of_term]
                if present := [part for part in parts if part is not None]:
                    matrices[place, other_place] = sum(present[1:], present[0])
        return matrices

    @staticmethod
    def scales(space: Discretisation, fields: Floats) -> Floats:
        """The size of each of these fields."""
        means = reduced(space.comm, np.abs(fields) @ space.weights) / space.volume
        # An empty field has no size of its own yet.
        return np.where(means > 1e-140, means, means.max() or 1.0)

    def _short_of_bounds(self, row: int) -> sympy.Expr:
        rules, value = self._system.rules[row], NEW[row]
        if np.isfinite(rules.minimum):
            value = larger(value, SEEN[row] + _APPROACH * (rules.minimum - SEEN[row]))
        if np.isfinite(rules.maximum):
            value = -larger(-value, -SEEN[row] - _APPROACH * (rules.maximum - SEEN[row]))
        return value
