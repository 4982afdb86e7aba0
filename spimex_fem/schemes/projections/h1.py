"""Projection in H¹: minimise ½ (s − s̃)ᵀ(M + K)(s − s̃) over s ≥ 0, or within bounds."""

import functools
import math
import weakref
from typing import Any

import numpy as np
from petsc4py import PETSc

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import about
from spimex_fem.operators import options
from spimex_fem.operators.choice import GreenFunction, green_function
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.quantity import require
from spimex_fem.space.space import Space, discretisation_of

# Negative values below this share of the largest are round-off, and so is their projection.
_ROUND_OFF = 1e-14
_LARGEST_DIRECT_SOLVE = {1: math.inf, 2: 1e6, 3: 3e4}


def project_h1(space: Space, values: Any) -> Floats:
    """The non-negative field that is nearest to `values` in the H¹ norm."""
    discretisation = discretisation_of(space)
    with about("values"):
        projected = discretisation.local(values).copy()
        require(discretisation, projected, True, "be finite", space.points)
    H1Projection(discretisation).apply(projected)
    return projected


class H1Projection:
    """A SNES variational inequality for the correction c = s − s̃, scaled to size 1."""

    def __init__(self, space: Discretisation) -> None:
        self._space = space
        self._is_customised = bool(options.given(options.PROJECT))
        if self._is_customised:
            # Mistakes in the options should surface now, not at the first negative value.
            self._snes  # noqa: B018

    def apply(
        self,
        values: Floats,
        minimum: float = 0.0,
        maximum: float = math.inf,
        held: Ints | None = None,
    ) -> int:
        """Project in place, but for the `held` nodes. Returns the active-set iterations."""
        lowest, highest = self._space.extremes(values)
        violation = max(minimum - lowest, highest - maximum)
        if violation <= _ROUND_OFF * max(highest, -lowest):
            np.clip(values, minimum, maximum, out=values)
            return 0
        low, high = ((bound - values) / violation for bound in (minimum, maximum))
        correction, iterations = np.clip(0, low, high), 0
        if self._green is not None and not self._is_customised and maximum == math.inf:
            correction, iterations = self._green.first_guess(low)
        vector = options.Vectors(self._space.comm)
        limits = [np.clip(bound, PETSc.NINFINITY, PETSc.INFINITY) for bound in (low, high)]
        if held is not None:
            limits[0][held] = limits[1][held] = correction[held] = 0
        self._snes.setVariableBounds(*map(vector, limits))
        options.solve(self._snes, None, vector(correction), "the H¹ projection")
        values += violation * correction
        # A node that touches a bound gets its very value.
        values[correction <= low], values[correction >= high] = minimum, maximum
        np.clip(values, minimum, maximum, out=values)
        return iterations + self._snes.getIterationNumber()

    @functools.cached_property
    def _green(self) -> GreenFunction | None:
        return green_function(self._space)

    @functools.cached_property
    def _snes(self) -> Any:
        space = self._space
        matrix = space.stiffness.copy()
        diagonal = matrix.getDiagonal()
        diagonal.array[:] += space.weights
        matrix.setDiagonal(diagonal)
        matrix.scale(space.size / diagonal.sum())
        snes = PETSc.SNES().create(space.comm)
        snes.setType("vinewtonrsls")
        snes.setFunction(lambda _, c, residual: matrix.mult(c, residual), matrix.createVecLeft())
        snes.setJacobian(lambda *_: None, matrix)
        # The active set may shed only one ring of nodes per iteration.
        tolerance = 1e-14 * math.sqrt(space.size)
        snes.setTolerances(rtol=0.0, atol=tolerance, stol=0.0, max_it=2000)
        snes.setMaxFunctionEvaluations(10_000)
        ksp = snes.getKSP()
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=0.0, atol=tolerance / 4)
        self._precondition(snes, ksp.getPC())
        defaults = {"snes_linesearch_type": "basic", "snes_vi_zero_tolerance": 1e-15}
        named = {options.PROJECT + name: value for name, value in defaults.items()}
        with options.applied({k: v for k, v in named.items() if not options.given(k)}):
            options.configure(snes, options.PROJECT)
        return snes

    def _precondition(self, snes: Any, preconditioner: Any) -> None:
        space = self._space
        if self._green is not None:
            preconditioner.setType("python")
            self._restricted = _RestrictedInverse(self._green)
            self._restricted.follow(snes)
            preconditioner.setPythonContext(self._restricted)
        elif space.size <= _LARGEST_DIRECT_SOLVE[space.dim] and PETSc.Sys.hasExternalPackage(
            "mumps"
        ):
            preconditioner.setType("cholesky")
            preconditioner.setFactorSolverType("mumps")
        else:
            preconditioner.setType("gamg")


class _RestrictedInverse:
    """The whole box's inverse, restricted to the inactive nodes."""

    def __init__(self, green: GreenFunction) -> None:
        self._green = green

    def follow(self, snes: Any) -> None:
        self._snes = weakref.proxy(snes)

    def apply(self, _: Any, residual: Any, result: Any) -> None:
        result.array_w[:] = self._green.restricted(
            self._snes.getVIInactiveSet().array, residual.array_r
        )
