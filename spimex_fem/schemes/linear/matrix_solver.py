"""Solves with an assembled matrix."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from spimex_fem.arrays import Floats
from spimex_fem.schemes.linear import options
from spimex_fem.space.space import Space

# Jacobi's iteration count grows as the root of the condition number. Past this, multigrid wins.
_CONDITION_FOR_MULTIGRID = 1500


class MatrixSolver:
    """(shift M + K) x = M b behind a KSP. Between solves, only the diagonal is rewritten."""

    needs_guess = True

    def __init__(self, space: Space, stiffness: Any, *, symmetric: bool) -> None:
        self._space, self._symmetric = space, symmetric
        self._vector = options.Vectors(space.comm)
        self._work = np.zeros(len(space.points))
        self._matrix = stiffness.copy()
        self._jacobi = self._ksp("jacobi" if symmetric else "bjacobi")
        self._may_switch = symmetric and not options.given(options.PREDICT + "pc_")
        self._fresh_iterations = 0
        self.use(stiffness)

    def use(self, stiffness: Any) -> None:
        """Replace K."""
        stiffness.copy(self._matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._diagonal = stiffness.getDiagonal().array_r.copy()
        self._largest_rate = 2 * self._space.mean(self._diagonal / self._space.weights)
        self._shift: float | None = None

    def bind(
        self, shift: float | Floats, b: Floats, x: Floats, *, accuracy: float, has_gaps: bool
    ) -> Callable[[], object]:
        """The solve, ready to be run."""
        return functools.partial(self._solve, shift, b, x, accuracy, has_gaps)

    def _solve(
        self, shift: float | Floats, b: Floats, x: Floats, accuracy: float, has_gaps: bool
    ) -> None:
        weights, work = self._space.weights, self._work
        if not isinstance(shift, float) or shift != self._shift:
            np.multiply(weights, shift, out=work)
            work += self._diagonal
            self._matrix.setDiagonal(self._vector(work))
            self._shift = shift if isinstance(shift, float) else None
        np.multiply(weights, b, out=work)
        ksp = self._jacobi
        # Multigrid spreads its error over the domain, which seeds growth where a field is empty.
        if self._may_switch and not has_gaps:
            typical = self._shift or self._space.mean(shift)
            if self._largest_rate > _CONDITION_FOR_MULTIGRID * typical:
                ksp = self._multigrid
        # Jacobi's iterates are the same on any rank count. Others agree only by converging.
        is_reproducible = self._symmetric and ksp is self._jacobi
        options.aim_for(ksp, accuracy if is_reproducible else accuracy / 30)
        options.solve(ksp, self._vector(work), self._vector(x))
        if ksp is not self._jacobi:
            self._keep_hierarchy_while_good(ksp)

    def _keep_hierarchy_while_good(self, ksp: Any) -> None:
        self._fresh_iterations = self._fresh_iterations or ksp.its
        is_stale = ksp.its > 1.5 * self._fresh_iterations + 5
        ksp.getPC().setReusePreconditioner(not is_stale)
        if is_stale:
            self._fresh_iterations = 0

    @functools.cached_property
    def _multigrid(self) -> Any:
        return self._ksp("gamg")

    def _ksp(self, preconditioner: str) -> Any:
        ksp = PETSc.KSP().create(self._space.comm)
        ksp.setOperators(self._matrix)
        ksp.setType("cg" if self._symmetric else "gmres")
        ksp.getPC().setType(preconditioner)
        options.configure(ksp, options.PREDICT)
        options.start_from_guess(ksp)
        return ksp
