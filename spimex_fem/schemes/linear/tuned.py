"""The tuned path: a periodic box with uniform diffusivities, and no matrix."""

import functools
import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy
from petsc4py import PETSc

from spimex_fem.arrays import Floats
from spimex_fem.errors import StepFailure
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Rows
from spimex_fem.parallel import reduced
from spimex_fem.schemes.linear import options
from spimex_fem.schemes.linear.chebyshev import Chebyshev
from spimex_fem.schemes.linear.loop import Loop
from spimex_fem.schemes.linear.spectral import Spectral
from spimex_fem.schemes.linear.stencil import SLAB_AXES, laplacian
from spimex_fem.space.space import Space

# Stiffness is measured in Chebyshev sweeps. Beyond this many, an FFT preconditions CG.
_SWEEPS_FOR_FFT = 25
# An FFT spreads round-off over the whole box, which seeds growth where a field is empty. Sweeps
# do not, and are worth this many. Beyond that, one step's diffusion fills the gaps anyway.
_SWEEPS_FOR_GAPS = 300


def layout_of(space: Space) -> Layout:
    """The space's nodes in memory: a slab, if it has a stencil."""
    count = len(space.points)
    if space._grid is None or space._couplings is None:
        return Layout(space.comm, count)
    width, lines = (*space._grid.shape[:-1], 1, 1)[:2]
    return Layout(space.comm, count, (count // (lines * width), lines, width))


def slab_couplings(space: Space) -> Floats:
    """The stencil for unit diffusivity, along the slab's axes."""
    couplings = np.zeros(3)
    couplings[list(SLAB_AXES[space.dim])] = space._couplings
    return couplings


class TunedPath:
    """`diffusivities` has one number per field. Fields with equal ones share a solver."""

    name = "tuned"

    def __init__(self, space: Space, diffusivities: Sequence[float]) -> None:
        self._dim = space.dim
        distinct = list(dict.fromkeys(diffusivities))
        self._operators = [distinct.index(d) for d in diffusivities]
        couplings = np.outer(distinct, slab_couplings(space))
        self.arguments = {"couplings": couplings.ravel()}
        solvers = [
            StencilSolver(layout_of(space), space.dim, c) if c.any() else None for c in couplings
        ]
        self.solvers = [solvers[operator] for operator in self._operators]

    def diffusion(self, loop: Loop, row: int, formula: sympy.Expr) -> sympy.Expr:
        """Δ_d of the formula, with the diffusivity of the field in `row`."""
        return laplacian(formula, self._dim, self._operators[row])


def _on_vectors(action: Callable[[Floats, Floats], object]) -> Callable[..., object]:
    """An action on two arrays, as the method of a PETSc matrix or preconditioner."""
    return lambda _, given, result: action(given.array_r, result.array_w)


class StencilSolver:
    """(shift − Δ) x = b behind a KSP: direct for one shift, by CG for a shift per node."""

    needs_guess = False

    def __init__(self, layout: Layout, dim: int, couplings: Floats) -> None:
        self._layout, self._couplings = layout, couplings
        self._size = layout.comm.allreduce(layout.count)
        self._chebyshev = Chebyshev(layout, dim, couplings)
        self._spectral = Spectral(layout, couplings)
        self._vector = options.Vectors(layout.comm)
        x, result, shifts = (Rows(name)[0] for name in ("x", "result", "shifts"))
        self._multiply = Kernel(layout, {result: shifts * x - laplacian(x, dim)})
        self._operator, self._inverse = SimpleNamespace(mult=None), SimpleNamespace(apply=None)
        self._direct = self._ksp("preonly")

    def bind(
        self, shift: float | Floats, b: Floats, x: Floats, *, accuracy: float, has_gaps: bool
    ) -> Callable[[], object]:
        """The solve, ready to be run."""
        if not isinstance(shift, float) or self._direct.getType() != "preonly":
            return functools.partial(self._iterate, shift, b, x, accuracy, has_gaps)
        inverse = self._exact_inverse(shift, has_gaps).bind(shift, b, x)
        vectors = (self._vector(b), self._vector(x))

        def run() -> None:
            # preonly hands the preconditioner b and x themselves.
            self._inverse.apply = lambda *_: inverse()
            options.solve(self._direct, *vectors)

        return run

    def _exact_inverse(self, shift: float, has_gaps: bool) -> Chebyshev | Spectral:
        is_affordable = has_gaps and self._chebyshev.sweeps(shift) <= _SWEEPS_FOR_GAPS
        return (
            self._chebyshev if is_affordable or self._chebyshev.is_fast(shift) else self._spectral
        )

    def _iterate(
        self, shift: float | Floats, b: Floats, x: Floats, accuracy: float, has_gaps: bool
    ) -> None:
        shifts = np.broadcast_to(shift, len(b)).copy()
        typical = float(reduced(self._layout.comm, shifts.sum())) / self._size
        if not 0 < typical < math.inf:
            raise StepFailure("the predictor's matrix is not finite and positive")
        spectral = self._spectral  # A reference to self from inside PETSc would never be freed.
        if self._chebyshev.sweeps(typical) > (_SWEEPS_FOR_GAPS if has_gaps else _SWEEPS_FOR_FFT):
            self._inverse.apply = _on_vectors(lambda r, z: spectral.bind(typical, r, z)())
        else:
            jacobi = 1 / (shifts + 2 * self._couplings.sum())
            self._inverse.apply = _on_vectors(functools.partial(np.multiply, jacobi))
        multiply = functools.partial(self._multiply, shifts=shifts, couplings=self._couplings)
        self._operator.mult = _on_vectors(lambda x, result: multiply(x=x, result=result))
        options.aim_for(self._iterative, accuracy)
        options.solve(self._iterative, self._vector(b), self._vector(x))

    @functools.cached_property
    def _iterative(self) -> Any:
        ksp = self._ksp("cg")
        if ksp.getType() == "preonly":
            ksp.setType("cg")  # With a shift per node, no preconditioner here is exact.
        options.start_from_guess(ksp)
        return ksp

    def _ksp(self, method: str) -> Any:
        comm, sizes = self._layout.comm, (self._layout.count, self._size)
        matrix = PETSc.Mat().createPython((sizes, sizes), self._operator, comm=comm)
        matrix.setUp()
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(matrix)
        ksp.setType(method)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self._inverse)
        options.configure(ksp, options.PREDICT)
        return ksp
