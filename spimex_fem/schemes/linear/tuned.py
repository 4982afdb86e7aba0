"""The tuned path: a periodic box with uniform diffusivities, and no matrix."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from petsc4py import PETSc

from spimex_fem.arrays import Floats
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Rows
from spimex_fem.parallel import reduced
from spimex_fem.schemes.linear import options
from spimex_fem.schemes.linear.loop import Loop
from spimex_fem.schemes.linear.spectral import Spectral
from spimex_fem.schemes.linear.stencil import SLAB_AXES, Chebyshev, laplacian
from spimex_fem.space.space import Space

# Where the FFT becomes the cheaper, as a solver and as a preconditioner, in Chebyshev sweeps.
_SWEEPS_PER_FFT = 8
_SWEEPS_FOR_FFT_PRECONDITIONER = 25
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


class Shell:
    """A PETSc matrix or preconditioner that is a function of two arrays."""

    action: Callable[[Floats, Floats], Any]

    def apply(self, _: Any, given: Any, result: Any) -> None:
        self.action(given.array_r, result.array_w)

    mult = apply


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
        self._operator, self._inverse = Shell(), Shell()
        self._direct = self._ksp("preonly")
        self._is_preonly = self._direct.getType() == "preonly"

    def solve(
        self, shift: float | Floats, b: Floats, x: Floats, *, accuracy: float, has_gaps: bool
    ) -> None:
        is_uniform = isinstance(shift, float)
        typical = shift if isinstance(shift, float) else self._mean(shift)
        sweeps = self._chebyshev.sweeps(typical)
        affordable = _SWEEPS_PER_FFT if is_uniform else _SWEEPS_FOR_FFT_PRECONDITIONER
        if sweeps > (_SWEEPS_FOR_GAPS if has_gaps else affordable):
            self._inverse.action = functools.partial(self._spectral.solve, typical)
        elif is_uniform:
            self._inverse.action = functools.partial(self._chebyshev.solve, typical)
        else:
            jacobi = 1 / (shift + 2 * self._couplings.sum())
            self._inverse.action = functools.partial(np.multiply, jacobi)
        ksp = self._direct if is_uniform else self._iterative
        if not (is_uniform and self._is_preonly):
            self._set_shifts(np.full(len(b), shift) if is_uniform else np.asarray(shift))
            options.aim_for(ksp, accuracy)
        options.solve(ksp, self._vector(b), self._vector(x), "the predictor's solve")

    def _set_shifts(self, shifts: Floats) -> None:
        multiply = functools.partial(self._multiply, shifts=shifts, couplings=self._couplings)
        self._operator.action = lambda x, result: multiply(x=x, result=result)

    def _mean(self, shifts: Floats) -> float:
        return float(reduced(self._layout.comm, shifts.sum())) / self._size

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
