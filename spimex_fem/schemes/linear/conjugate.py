"""Preconditioned conjugate gradients, with each iteration's vector work fused into two passes.

The iterates are those of PETSc's `cg`. They end when r·z < rtol² b·M⁻¹b, as in its natural norm.
"""

import functools
import math
from collections.abc import Callable
from operator import is_not
from typing import Any, Protocol

import numpy as np
import sympy
from petsc4py import PETSc

from spimex_fem.arrays import Floats
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Constant, Rows
from spimex_fem.parallel import reduced
from spimex_fem.schemes.linear.matrix_free import OwnKSP

_Reason = PETSc.KSP.ConvergedReason
_B, _X, _R, _Z, _P, _Q, _DIAGONAL, _JACOBI = (
    Rows(name)[0] for name in ("b", "x", "r", "z", "p", "q", "diagonal", "jacobi")
)
_ALPHA, _BETA = (Constant(f"steps_{index}", real=True) for index in range(2))


class Operator(Protocol):
    """A symmetric positive definite A, whose `diagonal` its owner keeps up to date."""

    diagonal: Floats
    given: Floats
    result: Floats

    def multiply(self) -> float:
        """Set result = A given, and return this rank's part of given · result."""


class ConjugateGradients:
    """Solves A x = b behind a KSP, starting from the contents of x."""

    def __init__(self, layout: Layout, operator: Operator) -> None:
        self._layout, self._operator = layout, operator
        self._ksp = OwnKSP(layout)
        # r is the residual and z its preconditioned form, or else z holds 1/diagonal.
        self.r, self.z = layout.zeros(2)
        self._steps = np.zeros(2)
        self._arrays = {"r": self.r, "z": self.z, "jacobi": self.z, "steps": self._steps}
        self._arrays |= {"p": operator.given, "q": operator.result, "diagonal": operator.diagonal}
        self._bound_to: tuple[object, ...] = (None,)
        self._bound: list[Callable[[], object]] = []

    def solve(
        self,
        b: Floats,
        x: Floats,
        accuracy: float,
        precondition: Callable[[], object] | None = None,
    ) -> None:
        """`precondition` computes `z` from `r`. Without it, the method is Jacobi's."""
        self._ksp.aim_for(accuracy)
        self._ksp.bind(functools.partial(self._iterate, b, x, precondition), b, x)()

    def _iterate(
        self, b: Floats, x: Floats, precondition: Callable[[], object] | None, ksp: Any
    ) -> int:
        operator, comm, steps = self._operator, self._layout.comm, self._steps
        kernels = self._with_preconditioner if precondition else self._with_jacobi
        if any(map(is_not, self._bound_to, (b, x, kernels))):
            self._bound_to = (b, x, kernels)
            self._bound = [k.bind(b=b, x=x, **self._arrays) for k in (*kernels, self._r_dot_z)]
        begin, descend, turn, finish, measure = self._bound

        def total(part: float) -> float:
            return part if comm.size == 1 else float(reduced(comm, part))

        def r_dot_z(last_run: Kernel) -> float:
            if precondition:
                precondition()
                measure()
                return float(self._r_dot_z.totals[0])
            return float(last_run.totals[0])

        operator.given[:] = x
        energy = operator.multiply()
        begin()
        gamma, size, energy = reduced(
            comm, [r_dot_z(kernels[0]), kernels[0].totals[-1], energy]
        ).tolist()
        if precondition:
            # (b·x)²/(x·Ax) ≤ b·A⁻¹b, and nearly equal for a good guess. It saves preconditioning b.
            size = size / energy * size if energy > 0 else 0.0
        enough, too_many = max(ksp.rtol**2 * (size or gamma), ksp.atol**2), ksp.max_it
        steps[:] = iterations = 0
        while enough < gamma < math.inf and iterations < too_many:
            turn()
            curvature = total(operator.multiply())
            if not curvature > 0:
                return _Reason.DIVERGED_INDEFINITE_MAT
            steps[0] = gamma / curvature
            descend()
            gamma, last = total(r_dot_z(kernels[1])), gamma
            steps[1], iterations = gamma / last, iterations + 1
        if iterations:
            finish()
        ksp.its, ksp.norm = iterations, math.sqrt(abs(gamma))
        if not math.isfinite(gamma + size):
            return _Reason.DIVERGED_NANORINF
        if gamma < 0:
            return _Reason.DIVERGED_INDEFINITE_PC
        return _Reason.CONVERGED_RTOL if gamma <= enough else _Reason.DIVERGED_MAX_IT

    @functools.cached_property
    def _with_jacobi(self) -> tuple[Kernel, ...]:
        first, later, jacobi = _B - _Q, _R - _ALPHA * _Q, 1 / _DIAGONAL
        sums = [first**2 * jacobi, _B**2 * jacobi]
        begin = Kernel(self._layout, {_R: first, _JACOBI: jacobi}, sums)
        descend = Kernel(self._layout, {_R: later}, [later**2 * _JACOBI])
        return begin, descend, *self._moves(_JACOBI * _R)

    @functools.cached_property
    def _with_preconditioner(self) -> tuple[Kernel, ...]:
        begin = Kernel(self._layout, {_R: _B - _Q}, [_B * _X])
        return begin, Kernel(self._layout, {_R: _R - _ALPHA * _Q}), *self._moves(_Z)

    @functools.cached_property
    def _r_dot_z(self) -> Kernel:
        return Kernel(self._layout, {}, [_R * _Z])

    def _moves(self, z: sympy.Expr) -> tuple[Kernel, Kernel]:
        """x takes each step late, in the pass that replaces the direction p."""
        moved = {_X: _X + _ALPHA * _P}
        return Kernel(self._layout, {**moved, _P: z + _BETA * _P}), Kernel(self._layout, moved)
