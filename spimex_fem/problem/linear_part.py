"""The part of a field's equation that its linear solve takes, and the solver for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.loop import Loop
from spimex_fem.kernels.symbols import Rows
from spimex_fem.operators import options
from spimex_fem.operators.assembled.held_nodes import HeldNodesSolver
from spimex_fem.operators.assembled.solver import MatrixSolver
from spimex_fem.operators.edges import EdgeKernel, refillable, to_petsc, to_scipy
from spimex_fem.operators.solver import Solve, Solver
from spimex_fem.problem.motion import Motion
from spimex_fem.problem.system import System

# A system is divided by its `scale`, which may pass through zero.
LEAST_SCALE = 1e-60


class LinearPart:
    """`scale` times Δ. The scale is 1 unless the diffusivity varies in time alone.

    `solver` is None if the field does not diffuse. It `is_plain` if it is the operators' own.
    """

    is_matrix = False

    def __init__(self, system: System, motion: Motion) -> None:
        self._motion, row, operators = motion, motion.row, system.operators
        self.solver: Solver | None = None if motion.diffusion == 0 else operators.solver(row)
        self.scale = sympy.S.One if self.solver is None else motion.diffusion
        self.is_plain = self.solver is not None and row not in system.held
        if self.solver is not None and row in system.held:
            stiffness, nodes = operators.edges(row).stiffness, system.held[row].nodes
            self.solver = HeldNodesSolver(system.space, stiffness, nodes, symmetric=True)

    def applied(self, loop: Loop, u: sympy.Expr) -> sympy.Expr:
        """This part's contribution to u_t, without the scale."""
        return sympy.S.Zero if self.solver is None else self._motion.laplacian(loop, u)

    def add_source(self, b: Floats) -> None:
        """Add what does not depend on u."""

    def refresh(self, fields: Floats, arguments: dict[str, Any]) -> None:
        """Linearise about `fields`, which the motion's symbols read from `arguments`."""

    def forget(self) -> None:
        """Take it that a term's own Constant or Function has changed."""


def linear_part(system: System, motion: Motion, *, with_drift: bool) -> LinearPart:
    """Diffusion, the UFL term, and if asked the drift. The paper's drift needs no matrix."""
    is_symmetric = motion.attractiveness is not None and not motion.galerkin
    is_symmetric &= motion.row not in system.steady_rows
    needs_matrix = (
        motion.row in system.terms
        or (motion.moves and not motion.has_uniform_diffusion)
        or (with_drift and motion.has_drift and not is_symmetric)
    )
    return MatrixPart(system, motion, with_drift) if needs_matrix else LinearPart(system, motion)


class MatrixPart(LinearPart):
    """−M⁻¹K u + source, with a K that follows the fields and the parameters."""

    is_matrix, is_plain, scale = True, False, sympy.S.One
    needs_guess, works_in_place = True, False

    def __init__(self, system: System, motion: Motion, with_drift: bool) -> None:
        self._system, self._motion, row = system, motion, motion.row
        self._edges, self._term = system.operators.edges(row), system.terms.get(row)
        self._vector = options.Vectors(system.space.comm)
        self._source, self._u = np.zeros((2, len(system.space.points)))
        self._galerkin = motion.galerkin if with_drift else []
        self._factors = EdgeKernel(
            self._edges, lambda near, far: motion.factors(near, far, with_drift=with_drift)
        )
        formulas = [formula for _, formulas in self._galerkin for formula in formulas]
        self._nodal = system.layout.zeros(len(formulas))
        self._at_nodes = Kernel(
            system.layout, {Rows("nodal")[k]: f for k, f in enumerate(formulas)}
        )
        reads_fields = motion.reads or (self._term and self._term.reads)
        varies_in_time = motion.varies_in_time or (self._term and self._term.varies_in_time)
        self._is_constant = not (reads_fields or varies_in_time)
        self._is_stale = True
        self.solver = self
        self._matrix: Any = None
        self._solver: MatrixSolver | HeldNodesSolver | None = None

    def bind(self, solve: Solve) -> Callable[[], object]:
        """The solve, with whatever matrix is the latest when it is run."""

        def run() -> None:
            assert self._solver is not None
            self._solver.bind(solve)()

        return run

    def applied(self, loop: Loop, u: sympy.Expr) -> sympy.Expr:
        return loop.product(self, self._apply, u)

    def add_source(self, b: Floats) -> None:
        b += self._source

    def forget(self) -> None:
        self._is_stale = True

    def refresh(self, fields: Floats, arguments: dict[str, Any]) -> None:
        if self._is_constant and not self._is_stale:
            return
        self._is_stale, space, row = False, self._system.space, self._motion.row
        of_near, of_far = self._factors(**arguments)
        matrix = self._edges.matrix(-of_near, of_far)
        if self._galerkin:
            self._at_nodes(nodal=self._nodal, **arguments)
        nodal = iter(self._nodal)
        for form, formulas in self._galerkin:
            drift = form.matrix(*(next(nodal) for _ in formulas))
            matrix = _difference(matrix, to_scipy(drift))
            drift.destroy()
        if self._term:
            matrix = _difference(matrix, self._linearise_term(fields))
        if self._matrix is None:
            self._matrix = refillable(matrix, space.comm)
        self._matrix.setValuesCOO(matrix.data)
        if self._solver is not None:
            self._solver.use(self._matrix)
        elif row in self._system.held:
            nodes = self._system.held[row].nodes
            self._solver = HeldNodesSolver(space, self._matrix, nodes, symmetric=False)
        else:
            self._solver = MatrixSolver(space, self._matrix.copy(), symmetric=False)

    def _apply(self, result: Floats, u: Floats) -> None:
        self._matrix.mult(self._vector(u), self._vector(result))
        result[:] = self._source - result / self._system.space.weights

    def _linearise_term(self, fields: Floats) -> Any:
        """F(u) ≈ F(u*) + J (u − u*). Sets the source, and returns J."""
        assert self._term is not None
        row, space, state = self._motion.row, self._system.space, list(fields)
        is_affine = row not in self._term.reads
        if is_affine:
            # About zero, so that no round-off of this state's size is left in the source.
            state[row] = np.zeros_like(self._source)
        self._source[:] = self._term.rate(state)
        derivative = self._term.derivative(row)
        if derivative is not None and not is_affine:
            matrix, product = to_petsc(derivative, space.comm), np.zeros_like(self._source)
            self._u[:] = state[row]
            vector = options.Vectors(space.comm)
            matrix.mult(vector(self._u), vector(product))
            matrix.destroy()
            self._source -= product / space.weights
        return derivative


def _difference(a: Any, b: Any) -> Any:
    """a − b, with every entry of both kept, even a zero: a solver must find the diagonal."""
    if b is None:
        return a
    parts = [a.tocoo(), (-b).tocoo()]
    values, rows, columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col")
    )
    return type(a)((values, (rows, columns)), shape=a.shape)
