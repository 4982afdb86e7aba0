"""The transpose of equations that were solved to the end: of steady fields, or by Newton's method.

With R(u) = known − σu + F(u) = 0, the multipliers solve slope + (∂R/∂u)ᵀλ = 0. They are improved
until that holds: field by field while that is fast, and else with all fields coupled.
"""

import functools
import math
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import RunError, StepFailure, solving_for
from spimex_fem.base.parallel import reduced
from spimex_fem.inference.adjoint.couplings import Couplings, SymbolicMotion
from spimex_fem.inference.adjoint.pullback import Pullback, model_means
from spimex_fem.inference.adjoint.solves import TransposedSolve
from spimex_fem.inference.inputs import Inputs
from spimex_fem.kernels.symbols import Rows
from spimex_fem.operators.assembled.coupled import CoupledSolver
from spimex_fem.operators.edges import to_petsc, to_scipy
from spimex_fem.operators.solver import Solve
from spimex_fem.schemes.backward_difference import SEEN
from spimex_fem.schemes.implicit import Implicit
from spimex_fem.schemes.newton import Newton

_ACCURACY, _LEAST_ACCURACY, _MOST_ROUNDS = 1e-9, 1e-6, 60
# Solving field by field must shrink the residual to this share in each round.
_SLOWEST = 0.3
# Beyond a bound a step continues its equations linearly. As a share of a field's size: how far a
# solution may pass a bound, or else how far that continuation may be from the equations.
_OVERSHOOT = 1e-6


class Converged:
    """For the fields that `implicit` solves for."""

    def __init__(self, implicit: Implicit, inputs: Inputs) -> None:
        self._implicit, self._inputs = implicit, inputs
        self._equations = equations = implicit.equations
        self._system = system = equations.system
        self._rows = rows = list(equations.rows)
        couplings, multipliers = Couplings(), Rows("multipliers")
        formula = sum(
            multipliers[row]
            * (
                equations.known(row)
                - equations.inertia(row) * SEEN[row]
                + equations.translated(equations.rates[row])
                + SymbolicMotion(system, row, equations.fields, couplings).transport()
            )
            for row in rows
        )
        means = model_means(system, equations.fields)
        own = {SEEN[row]: Rows("residual")[row] for row in rows}
        self._to_own = Pullback(system, formula, own, None, couplings, means)
        others = {SEEN[row]: Rows("seen_slope")[row] for row in system.rows if row not in rows}
        others |= {Rows("known")[row]: Rows("known_slope")[row] for row in rows}
        self._to_others = Pullback(system, formula, others, inputs, couplings, means)
        self._multipliers = system.layout.zeros(len(system.rows))
        self._residual = system.layout.zeros(len(system.rows))
        self._change = system.layout.zeros(1)[0]
        self._is_coupled = rows != system.steady_rows

    def reverse(
        self, solution: Floats, slope: Floats, arguments: dict[str, Any], time: float
    ) -> None:
        """From the `slope` by the solution to `seen_slope` and `known_slope` in `arguments`."""
        system, equations = self._system, self._equations
        for row, rules in enumerate(system.rules):
            np.clip(solution[row], rules.minimum, rules.maximum, out=equations.seen[row])
        self._see_beyond_bounds(solution, arguments.get("sigma", 0.0), time)
        arguments = {**arguments, "seen": equations.seen, "multipliers": self._multipliers}
        equations.update_means(**arguments)
        self._multipliers[:], self._residual[:] = 0, slope
        scales = Newton.scales(system.space, equations.seen[self._rows])
        first = last = self._measure(scales)
        for _ in range(_MOST_ROUNDS):
            if not last > _ACCURACY * first:
                break
            self._improve(arguments, scales)
            self._residual[:] = slope
            self._to_own(residual=self._residual, **arguments)
            at_boundary = self._at_boundary()
            size, before = self._measure(scales), last
            last = size
            if not size < _SLOWEST * before and not size < _ACCURACY * first:
                if size < _LEAST_ACCURACY * first:
                    break
                if not self._is_coupled:
                    self._is_coupled = True
                    return self.reverse(solution, slope, arguments, time)
        if not last <= _LEAST_ACCURACY * first and math.isfinite(first):
            raise RunError(
                f"at t = {time:.6g} the step's equations are singular, or have no finite "
                "derivative, so the run cannot be differentiated."
            )
        if not first > 0:
            at_boundary = {row: slope[row, system.held[row].nodes] for row in self._held_rows}
        for row, values in at_boundary.items():
            self._inputs.add_at_boundary(row, values)
        return self._to_others(**arguments)

    @property
    def _held_rows(self) -> list[int]:
        return [row for row in self._rows if row in self._system.held]

    def _at_boundary(self) -> dict[int, Floats]:
        return {row: self._residual[row, self._system.held[row].nodes] for row in self._held_rows}

    def _measure(self, scales: Floats) -> float:
        """The residual's norm, once what no multiplier answers for is taken out of it."""
        system, residual = self._system, self._residual
        for row in self._held_rows:
            residual[row, system.held[row].nodes] = 0
        for row in system.floating_rows:
            residual[row] -= system.space.mean(residual[row])
        squares = [residual[row] ** 2 @ system.space.weights for row in self._rows]
        return math.sqrt(reduced(system.space.comm, squares) @ scales**2)

    def _improve(self, arguments: dict[str, Any], scales: Floats) -> None:
        if not self._is_coupled:
            try:
                for row, transposed_solve in self._solves.items():
                    self._change[:] = 0
                    right, accuracy = self._residual[row], _ACCURACY / 100
                    transposed_solve(right, self._change, arguments, accuracy, False)
                    self._multipliers[row] += self._change
            except StepFailure:
                self._is_coupled = True
            return
        system, rows = self._system, self._rows
        slopes, shifts, transport = self._implicit.newton.jacobian(arguments)
        transposed = {(j, i): self._transposed(matrix) for (i, j), matrix in transport.items()}
        change = np.zeros_like(shifts)
        is_free = self._equations.is_free[rows] if system.held else np.ones_like(shifts)
        solve = Solve(shifts, self._residual[rows], change, 0.0, base=np.zeros_like(shifts))
        with solving_for(*(system.model.names[row] for row in rows)):
            self._coupled.solve(slopes.transpose(1, 0, 2), transposed, solve, 1 / scales, is_free)
        self._multipliers[rows] += change
        for row in system.floating_rows:
            self._multipliers[row] -= system.space.mean(self._multipliers[row])

    def _transposed(self, rows: Any) -> Any:
        matrix = to_petsc(rows, self._system.space.comm)
        transposed = to_scipy(matrix.transpose())
        matrix.destroy()
        return transposed

    def _see_beyond_bounds(self, solution: Floats, sigma: float, time: float) -> None:
        """A fast reaction that ends within a step takes a field out of its bounds.

        At each node the continued rates must be those at the solution, or those at the bound.
        """
        system, seen, rows = self._system, self._equations.seen, self._rows
        beyond = np.zeros_like(seen)
        beyond[rows] = solution[rows] - seen[rows]
        amounts = np.abs([beyond, seen]) @ system.space.weights
        overshoots, sizes = reduced(system.space.comm, amounts)
        allowed = _OVERSHOOT * sizes + 1e-12 * sizes[rows].max()
        if (overshoots <= allowed).all():
            return
        model, values = system.equations, system.parameters.values
        linear = np.einsum("nij,jn->in", model.jacobian(seen, values), beyond)
        bent = model.reactions(seen + beyond, values) - model.reactions(seen, values) - linear
        is_followed = (np.abs(bent) <= np.abs(linear))[rows].all(axis=0)
        departures = np.abs(np.where(is_followed, bent, linear)) @ system.space.weights
        is_smooth = (reduced(system.space.comm, departures) <= sigma * allowed)[rows].all()
        for row in np.flatnonzero(overshoots > allowed):
            if row in system.steady_rows or not is_smooth:
                raise RunError(
                    f"at t = {time:.6g} the coupled equations of a step put "
                    f"{system.model.names[row]} outside its bounds, where they cannot be "
                    "differentiated. Use shorter steps, or free the field's bound."
                )
        seen += is_followed * beyond

    @functools.cached_property
    def _solves(self) -> dict[int, TransposedSolve]:
        inertia = self._equations.inertia
        return {
            stage.row: TransposedSolve(self._system, stage.row, inertia(stage.row) + stage.loss)
            for stage in self._implicit.sweep.stages
        }

    @functools.cached_property
    def _coupled(self) -> CoupledSolver:
        return CoupledSolver(self._system.space, len(self._rows))
