"""Solves with an assembled matrix."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Layout
from spimex_fem.operators import options
from spimex_fem.operators.assembled.sliced_matrix import SlicedMatrix
from spimex_fem.operators.conjugate_gradients import ConjugateGradients
from spimex_fem.operators.matrix_free import own_methods_apply
from spimex_fem.operators.solver import Solve
from spimex_fem.operators.tails import Tails
from spimex_fem.space.discretisation import Discretisation

# Jacobi's iteration count grows as the root of the condition number. Past this, multigrid wins.
_CONDITION_FOR_MULTIGRID = 1500
# Multigrid spreads its error over the domain, so gaps take it several rounds.
_CONDITION_WITH_GAPS = 30_000
# PETSc's factorisations take any pivot below 2e-14 for zero, whatever the units. A matrix whose
# diagonal is further than this factor from 1 is therefore scaled.
_UNSCALED_RANGE = 1e4


class MatrixSolver:
    """(shift M + K) x = M b behind a KSP. Between solves, only the diagonal is rewritten."""

    needs_guess, works_in_place = True, False

    def __init__(self, space: Discretisation, stiffness: Any, *, symmetric: bool) -> None:
        self._space, self._symmetric = space, symmetric
        self._vector = options.Vectors(space.comm)
        self._work = np.zeros(len(space.points))
        self._may_switch = symmetric and not options.given(options.PREDICT + "pc_")
        self._fresh_iterations = 0
        self._take_diagonal(stiffness)
        self._stiffness = stiffness
        self._sliced, self._was_sliced = None, False
        if symmetric and own_methods_apply():
            layout = Layout(space.comm, len(space.points))
            self._sliced = SlicedMatrix(layout, stiffness)
            self._conjugate_gradients = ConjugateGradients(layout, self._sliced)
        else:
            self._ksp = self._new_ksp("jacobi" if symmetric else "bjacobi")

    def use(self, stiffness: Any) -> None:
        """Replace a K that is not symmetric, by one with the same pattern."""
        stiffness.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._take_diagonal(stiffness)

    def bind(self, solve: Solve) -> Callable[[], object]:
        return functools.partial(self._solve_with_tails if solve.has_gaps else self._solve, solve)

    def _take_diagonal(self, stiffness: Any) -> None:
        diagonal = stiffness.getDiagonal()
        self._diagonal = diagonal.array_r.copy()
        diagonal.destroy()
        self._rates = self._diagonal / self._space.weights
        self._largest_rate = 2 * self._space.mean(self._rates)
        # The uniform shift that PETSc's matrix has, if any.
        self._shift: float | None = None
        # The power of two by which PETSc's matrix is multiplied.
        self._factor = 1.0

    def _solve_with_tails(self, solve: Solve) -> None:
        weights = self._space.weights

        def multiply(x: Floats, result: Floats) -> None:
            """With the matrix that the solve has just used."""
            if self._was_sliced and self._sliced:
                self._sliced.given[:] = x
                self._sliced.multiply()
                np.divide(self._sliced.result, weights, out=result)
            else:
                self._matrix.mult(self._vector(x), self._vector(result))
                result /= self._factor * weights

        self._tails.solve(solve, self._solve, multiply, self._rates)

    def _solve(self, solve: Solve) -> None:
        weights, work = self._space.weights, self._work
        shift, b, x, accuracy = solve.shift, solve.b, solve.x, solve.accuracy
        uniform = shift if isinstance(shift, float) else None
        condition = _CONDITION_WITH_GAPS if solve.has_gaps else _CONDITION_FOR_MULTIGRID
        by_multigrid = self._may_switch and self._largest_rate > condition * self._mean(shift)
        self._was_sliced = not by_multigrid
        if self._sliced and not by_multigrid:
            self._shifted_diagonal(shift, self._sliced.diagonal)
            judge = solve.excess
            excess = None if judge is None else lambda residual: judge(residual, weights)
            self._conjugate_gradients.solve(np.multiply(weights, b, out=work), x, accuracy, excess)
            return
        if uniform is None or uniform != self._shift:
            self._set_diagonal(self._shifted_diagonal(shift, work))
            self._shift = uniform
        ksp = self._multigrid if by_multigrid else self._ksp
        accuracy = solve.accuracy_for_gaps if solve.excess else accuracy
        # Jacobi's iterates are the same on any rank count. Others agree only by converging.
        options.aim_for(ksp, accuracy if self._symmetric and not by_multigrid else accuracy / 30)
        np.multiply(weights, b, out=work)
        work *= self._factor
        options.solve(ksp, self._vector(work), self._vector(x))
        if by_multigrid:
            self._keep_hierarchy_while_good(ksp)

    def _set_diagonal(self, diagonal: Floats) -> None:
        typical = float(reduced(self._space.comm, diagonal.sum())) / self._space.size
        is_far = not 1 / _UNSCALED_RANGE < typical * self._factor < _UNSCALED_RANGE
        if is_far and sys.float_info.min < typical < math.inf:
            factor = 2.0 ** -round(math.log2(typical))
            self._matrix.scale(factor / self._factor)
            self._factor = factor
            if self._fresh_iterations:
                self._multigrid.getPC().setReusePreconditioner(False)
                self._fresh_iterations = 0
        diagonal *= self._factor
        self._matrix.setDiagonal(self._vector(diagonal))

    def _mean(self, shift: float | Floats) -> float:
        if isinstance(shift, float):
            return shift
        return float(reduced(self._space.comm, self._space.weights @ shift)) / self._space.volume

    def _shifted_diagonal(self, shift: float | Floats, diagonal: Floats) -> Floats:
        np.multiply(self._space.weights, shift, out=diagonal)
        diagonal += self._diagonal
        return diagonal

    def _keep_hierarchy_while_good(self, ksp: Any) -> None:
        self._fresh_iterations = self._fresh_iterations or ksp.its
        is_stale = ksp.its > 1.5 * self._fresh_iterations + 5
        ksp.getPC().setReusePreconditioner(not is_stale)
        if is_stale:
            self._fresh_iterations = 0

    @functools.cached_property
    def _tails(self) -> Tails:
        return Tails(Layout(self._space.comm, len(self._space.points)))

    @functools.cached_property
    def _matrix(self) -> Any:
        return self._stiffness.copy()

    @functools.cached_property
    def _multigrid(self) -> Any:
        return self._new_ksp("gamg")

    def _new_ksp(self, preconditioner: str) -> Any:
        ksp = PETSc.KSP().create(self._space.comm)
        ksp.setOperators(self._matrix)
        ksp.setType("cg" if self._symmetric else "gmres")
        ksp.getPC().setType(preconditioner)
        # For a field that has just died out, the guess is far larger than b. That is no divergence.
        ksp.setTolerances(divtol=1e300)
        options.configure(ksp, options.PREDICT)
        options.start_from_guess(ksp)
        return ksp
