"""The general path: any mesh and diffusivity, with the matrices of the UFL forms."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
import ufl
from petsc4py import PETSc

from spimex_fem.arrays import Floats
from spimex_fem.schemes.linear import options
from spimex_fem.schemes.linear.loop import Loop
from spimex_fem.schemes.linear.matrix_solver import MatrixSolver
from spimex_fem.schemes.linear.terms import Term
from spimex_fem.space.elements import compile_form
from spimex_fem.space.space import Space

_ANY_PATTERN = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN


class AssembledPath:
    """`diffusivities` holds, per field, one number or one per cell. Fields that hold the same
    object share an operator. `drifting` are the rows whose drift goes into their matrix.
    """

    name = "assembled"

    def __init__(
        self,
        space: Space,
        diffusivities: Sequence[Floats],
        terms: Mapping[int, Term],
        drifting: Collection[int],
    ) -> None:
        self.arguments: dict[str, Any] = {}
        self._space, self._terms = space, terms
        shared = {id(d): _Diffusion(space, d) for d in {id(d): d for d in diffusivities}.values()}
        self._diffusions = [shared[id(d)] for d in diffusivities]
        self.solvers: list[MatrixSolver | None] = []
        for row, diffusion in enumerate(self._diffusions):
            if row in terms or row in drifting:
                self.solvers.append(MatrixSolver(space, self._linear_part(row), symmetric=False))
            else:
                self.solvers.append(diffusion.solver)

    def diffusion(self, loop: Loop, row: int, formula: sympy.Expr) -> sympy.Expr:
        """Δ_d of the formula, with the diffusivity of the field in `row`."""
        diffusion = self._diffusions[row]
        return loop.product(diffusion, diffusion.apply, formula)

    def galerkin_drift(self, loop: Loop, row: int, w: sympy.Expr, q: sympy.Expr) -> sympy.Expr:
        """M⁻¹ ∫ d w ∇q·∇v, assembled anew in every step."""
        diffusion = self._diffusions[row]
        return loop.product(("drift", diffusion), diffusion.galerkin_drift, w, q)

    def refresh_terms(self) -> None:
        """Follow parameters that have changed in time."""
        for row, term in self._terms.items():
            if term.varies_in_time:
                term.assemble()
                self._use(row, self._linear_part(row))

    def include_drift(self, row: int, q: Floats, sensitivity: Floats, *, galerkin: bool) -> None:
        """Put the drift of w = sensitivity·u up q into the matrix that solves for u."""
        diffusion = self._diffusions[row]
        matrix = diffusion.galerkin_matrix(q) if galerkin else diffusion.edge_matrix(q)
        matrix.diagonalScale(R=diffusion.vector(sensitivity))
        linear = self._linear_part(row)
        matrix.aypx(-1.0, linear, _ANY_PATTERN)
        linear.destroy()
        self._use(row, matrix)

    def _linear_part(self, row: int) -> Any:
        matrix = self._diffusions[row].stiffness.copy()
        if row in self._terms and self._terms[row].matrix is not None:
            matrix.axpy(-1.0, self._terms[row].matrix, _ANY_PATTERN)
        return matrix

    def _use(self, row: int, matrix: Any) -> None:
        solver = self.solvers[row]
        assert solver is not None
        solver.use(matrix)
        matrix.destroy()


class _Diffusion:
    """K for one diffusivity d, and all that follows from it."""

    def __init__(self, space: Space, diffusivity: Floats) -> None:
        self._space, self._diffusivity = space, diffusivity
        self.vector = options.Vectors(space.comm)
        if np.ndim(diffusivity):
            self.stiffness = space._elements.stiffness(diffusivity)
        else:
            self.stiffness = space._stiffness.copy()
            self.stiffness.scale(float(diffusivity))
        self._minus_inverse_mass = -1 / space.weights

    @functools.cached_property
    def solver(self) -> MatrixSolver | None:
        if self._space._extremes(self._diffusivity)[1] == 0:
            return None
        return MatrixSolver(self._space, self.stiffness, symmetric=True)

    def apply(self, result: Floats, values: Floats) -> None:
        """Δ_d = −M⁻¹K."""
        self.stiffness.mult(self.vector(values), self.vector(result))
        result *= self._minus_inverse_mass

    def edge_matrix(self, q: Floats) -> Any:
        """w ↦ ½ [w Kq + K(qw) − q Kw], which is −M ∇·(d w ∇q) with the mean of w on each edge."""
        matrix, left = self.stiffness.copy(), self.stiffness.copy()
        matrix.diagonalScale(R=self.vector(q))
        left.diagonalScale(L=self.vector(q))
        matrix.axpy(-1.0, left, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        diagonal = self.stiffness @ self.vector(q)
        matrix.setDiagonal(diagonal)
        matrix.scale(0.5)
        left.destroy()
        diagonal.destroy()
        return matrix

    def galerkin_drift(self, result: Floats, w: Floats, q: Floats) -> None:
        elements = self._space._elements
        for function, values in zip(self._functions, (w, q), strict=True):
            function.x.array[:] = elements.at_nodes(values)
        result[:] = elements.vector(self._vector_form) / self._space.weights

    def galerkin_matrix(self, q: Floats) -> Any:
        """w ↦ ∫ d w ∇q·∇v."""
        self._functions[1].x.array[:] = self._space._elements.at_nodes(q)
        return self._space._elements.matrix(self._matrix_form)

    @functools.cached_property
    def _functions(self) -> list[Any]:
        return [self._space.function(np.zeros_like(self._space.weights), name) for name in "wq"]

    @functools.cached_property
    def _vector_form(self) -> Any:
        return self._drift_form(self._functions[0])

    @functools.cached_property
    def _matrix_form(self) -> Any:
        return self._drift_form(self._space._elements.trial)

    def _drift_form(self, w: Any) -> Any:
        elements = self._space._elements
        d, q, v = elements.cell_function(self._diffusivity), self._functions[1], elements.test
        return compile_form(self._space.comm, d * w * ufl.inner(ufl.grad(q), ufl.grad(v)) * ufl.dx)
