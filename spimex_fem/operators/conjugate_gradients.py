"""Conjugate gradients with Jacobi's M, at one reduction and one pass of updates per iteration.

With z = M⁻¹r, q = Ap and γ = r·z, conjugacy gives the next γ before the update that leads to it:

    α = γ/(p·q),    γ' = α² q·M⁻¹q − γ,    β = γ'/γ.

The update then measures γ' anew, so that round-off does not build up. The iteration ends when a
measured γ is below rtol² b·M⁻¹b, as PETSc's `cg` does in its natural norm.
"""

import functools
import math
from collections.abc import Callable
from operator import is_not
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Constant, Rows
from spimex_fem.operators.matrix_free import OwnKSP

_Reason = PETSc.KSP.ConvergedReason
_B, _X, _R, _P, _Q, _DIAGONAL, _JACOBI = (
    Rows(name)[0] for name in ("b", "x", "r", "p", "q", "diagonal", "jacobi")
)
_ALPHA, _BETA = (Constant(f"steps_{index}", real=True) for index in range(2))
# A far tail may be right long before its first excess would have it.
_LONGEST_STRIDE, _UNDERFLOW = 1e4, 1e-280


class Operator(Protocol):
    """A symmetric positive definite A, whose `diagonal` its owner keeps up to date."""

    diagonal: Floats
    given: Floats
    result: Floats

    def multiply(self) -> object:
        """Set result = A given."""

    def measure(self) -> Floats:
        """This rank's parts of given · result and result · result/diagonal, after `multiply`."""


class ConjugateGradients:
    """Solves A x = b behind a KSP, starting from the contents of x."""

    def __init__(self, layout: Layout, operator: Operator) -> None:
        self._layout, self._operator = layout, operator
        self._ksp = OwnKSP(layout)
        r, jacobi = layout.zeros(2)
        self._steps = np.zeros(2)
        self._arrays = {"r": r, "jacobi": jacobi, "steps": self._steps}
        self._arrays |= {"p": operator.given, "q": operator.result, "diagonal": operator.diagonal}
        self._bound_to: tuple[object, ...] = (None,)
        self._bound: list[Callable[[], Floats]] = []

    def solve(
        self, b: Floats, x: Floats, accuracy: float, excess: Callable[[Floats], float] | None = None
    ) -> None:
        """`excess(r)` is the factor by which a residual that meets the accuracy must still fall."""
        if any(map(is_not, self._bound_to, (b, x))):
            self._bound_to = (b, x)
            self._bound = [kernel.bind_totals(b=b, x=x, **self._arrays) for kernel in self._kernels]
        self._ksp.aim_for(accuracy)
        self._ksp.bind(functools.partial(self._iterate, x, excess), b, x)()

    def _iterate(self, x: Floats, excess: Callable[[Floats], float] | None, ksp: Any) -> int:
        operator, comm, steps = self._operator, self._layout.comm, self._steps
        (begin, update), measure = self._bound, operator.measure
        operator.given[:] = x
        operator.multiply()
        own_gamma, own_size = begin().tolist()
        gamma, size = reduced(comm, [own_gamma, own_size]).tolist()
        enough, too_many = max(ksp.rtol**2 * (size or gamma), ksp.atol**2), ksp.max_it
        iterations, goal = 0, enough
        while gamma < math.inf and iterations < too_many:
            if gamma <= goal:
                factor = excess(self._arrays["r"]) if excess and gamma > _UNDERFLOW else 0.0
                if not factor > 1:
                    break
                goal = max(gamma / min(factor, _LONGEST_STRIDE) ** 2, _UNDERFLOW)
            operator.multiply()
            gamma, curvature, square = reduced(comm, [own_gamma, *measure().tolist()]).tolist()
            if gamma <= goal:
                continue
            if not curvature > 0:
                return _Reason.DIVERGED_INDEFINITE_MAT
            alpha = gamma / curvature
            beta = max(alpha * square / curvature - 1, 0.0)
            steps[0], steps[1] = alpha, beta
            own_gamma, gamma, iterations = update()[0], beta * gamma, iterations + 1
            if gamma <= goal or iterations == too_many:
                gamma = float(reduced(comm, own_gamma))
        return concluded(ksp, iterations, gamma, size, enough)

    @functools.cached_property
    def _kernels(self) -> tuple[Kernel, Kernel]:
        """The start, which gives this rank's parts of γ and b·M⁻¹b, and the update."""
        r, jacobi = _B - _Q, 1 / _DIAGONAL
        stores = {_R: r, _JACOBI: jacobi, _P: jacobi * r}
        begin = Kernel(self._layout, stores, [jacobi * r**2, jacobi * _B**2])
        r = _R - _ALPHA * _Q
        stores = {_X: _X + _ALPHA * _P, _R: r, _P: _JACOBI * r + _BETA * _P}
        return begin, Kernel(self._layout, stores, [r * (_JACOBI * r)])


def concluded(ksp: Any, iterations: int, gamma: float, size: float, enough: float) -> int:
    """Tell the KSP how far CG has come. Returns PETSc's reason for stopping."""
    ksp.its = iterations
    if not math.isfinite(gamma + size):
        return _Reason.DIVERGED_NANORINF
    ksp.norm = math.sqrt(abs(gamma))
    if gamma < -enough:
        return _Reason.DIVERGED_INDEFINITE_PC
    return _Reason.CONVERGED_RTOL if gamma <= enough else _Reason.DIVERGED_MAX_IT
