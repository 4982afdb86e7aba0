"""A linear system for several fields at once, each node's fields side by side."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import StepFailure
from spimex_fem.base.parallel import offset
from spimex_fem.kernels.kernel import Layout
from spimex_fem.operators import options
from spimex_fem.operators.edges import to_petsc
from spimex_fem.operators.solver import Solve
from spimex_fem.operators.tails import Tails
from spimex_fem.space.discretisation import Discretisation

_ACCURACY = 1e-6
_MOST_ITERATIONS = 400
_LARGEST_DIRECT_SOLVE = {1: math.inf, 2: 2e6, 3: 1e5}


class CoupledSolver:
    """GMRES with an incomplete factorisation that is exact among the fields of one node, so that
    fast reactions cost no iterations. Where that fails, a direct solve takes over.
    """

    def __init__(self, space: Discretisation, fields: int) -> None:
        self._space, self._fields = space, fields
        self._first = offset(space.comm, len(space.points))
        layout = Layout(space.comm, fields * len(space.points))
        self._b, self._x, self._base, self._shift = layout.zeros(4)
        self._tails, self._vector = Tails(layout), options.Vectors(space.comm)
        self._ksp = PETSc.KSP().create(space.comm)
        self._ksp.setType("gmres")
        self._ksp.setGMRESRestart(50)
        self._ksp.setTolerances(rtol=_ACCURACY, atol=0.0, max_it=_MOST_ITERATIONS)
        self._ksp.getPC().setType("bjacobi")
        unknowns, has_mumps = fields * space.size, PETSc.Sys.hasExternalPackage("mumps")
        self._may_factorise = has_mumps and unknowns <= _LARGEST_DIRECT_SOLVE[space.dim]

    def solve(
        self,
        local: Floats,
        transport: Mapping[tuple[int, int], Any],
        solve: Solve,
        scales: Floats,
        is_free: Floats,
    ) -> None:
        """(shift − local + M⁻¹ transport) x = b, for arrays (fields, nodes).

        `local` is (fields, fields, nodes). `transport` maps (equation, field) to this rank's rows
        of a SciPy matrix. `scales` has each field's size. Where `is_free` is 0, so is x.
        """
        assert solve.base is not None
        matrix, row_factors = self._matrix(
            local, transport, np.asarray(solve.shift), scales, is_free
        )
        self._ksp.setOperators(matrix)
        self._b[:] = (solve.b * is_free / scales[:, None]).T.ravel() * row_factors
        self._base[:] = (solve.base / scales[:, None]).T.ravel()
        self._shift[:] = np.transpose(solve.shift).ravel() * row_factors
        joined = Solve(self._shift, self._b, self._x, _ACCURACY, base=self._base)

        def multiply(given: Floats, result: Floats) -> None:
            matrix.mult(self._vector(given), self._vector(result))

        try:
            if solve.has_gaps:
                diagonal = matrix.getDiagonal()
                self._tails.solve(joined, self._run, multiply, diagonal.array_r - self._shift)
                diagonal.destroy()
            else:
                self._run(joined)
        finally:
            self._ksp.reset()
            matrix.destroy()
        solve.x[:] = self._x.reshape(-1, self._fields).T * scales[:, None]

    def _run(self, solve: Solve) -> None:
        vectors = self._vector(solve.b), self._vector(solve.x)
        try:
            options.solve(self._ksp, *vectors, "the coupled solve")
        except StepFailure:
            if not self._may_factorise:
                raise
            self._may_factorise = False
            self._ksp.getPC().setType("lu")
            self._ksp.getPC().setFactorSolverType("mumps")
            options.solve(self._ksp, *vectors, "the coupled solve")

    def _matrix(
        self,
        local: Floats,
        transport: Mapping[tuple[int, int], Any],
        shift: Floats,
        scales: Floats,
        is_free: Floats,
    ) -> tuple[Any, Floats]:
        """The matrix, and the factor by which each row was multiplied. No norm or pivot depends on
        the user's units: fields are in units of their scales, and each diagonal entry is about 1.
        """
        fields, count, size = self._fields, len(self._space.points), self._space.size
        nodes = np.arange(count)
        # Each entry of a matrix over the nodes gets a key, by which it finds its block.
        parts = {pair: matrix.tocoo() for pair, matrix in transport.items()}
        keys = {pair: part.row.astype(np.int64) * size + part.col for pair, part in parts.items()}
        own_keys = nodes * size + nodes + self._first
        pattern = np.sort(np.concatenate([own_keys, *keys.values()]), kind="stable")
        pattern = pattern[np.diff(pattern, prepend=-1) > 0]
        rows, own = pattern // size, np.searchsorted(pattern, own_keys)

        blocks = np.zeros((len(pattern), fields, fields))
        blocks[own] = -np.moveaxis(local, -1, 0)
        for (equation, field), part in parts.items():
            places = np.searchsorted(pattern, keys[equation, field])
            blocks[places, equation, field] += part.data / self._space.weights[part.row]
        np.nan_to_num(blocks, copy=False, posinf=0, neginf=0)
        blocks *= is_free.T[rows, :, None] * np.outer(1 / scales, scales)
        for field in range(fields):
            blocks[own, field, field] += np.where(is_free[field], shift[field], 1)

        starts = np.searchsorted(rows, np.arange(count + 1))
        diagonal = np.abs(np.diagonal(blocks[own], axis1=1, axis2=2))
        row_factors = np.ldexp(1.0, -np.frexp(np.where(diagonal > 1e-100, diagonal, 1))[1])
        blocks *= row_factors[rows, :, None]
        shape = (fields * count, fields * size)
        whole = scipy.sparse.bsr_array((blocks, pattern % size, starts), shape=shape)
        return to_petsc(whole.tocsr(), self._space.comm), row_factors.ravel()
