"""The usual DOLFINx script: backward Euler, Newton and a direct solve, assembled in every step."""

from mpi4py import MPI  # noqa: F401

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem.petsc import NonlinearProblem

import spimex_fem as sf


class NewtonScript:
    """Continues a simulation of the crime model from its present fields, on the same mesh."""

    def __init__(self, simulation: sf.Simulation, step: float) -> None:
        mesh, p = simulation.space.mesh, simulation.model.values
        linear = basix.ufl.element("Lagrange", mesh.basix_cell(), 1)
        mixed = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element([linear, linear]))
        self._new, self._old = dolfinx.fem.Function(mixed), dolfinx.fem.Function(mixed)
        for index, name in enumerate(simulation.model.names):
            self._new.sub(index).interpolate(simulation.function(name))
        (rho, A), (old_rho, old_A) = ufl.split(self._new), ufl.split(self._old)
        u, v = ufl.TestFunctions(mixed)
        q, grad = A + p["A0"], ufl.grad
        residual = (
            ((rho - old_rho) / step + q * rho - p["gamma"]) * u
            + p["D"] * ufl.inner(grad(rho) - 2 * rho / q * grad(A), grad(u))
            + ((A - old_A) / step + p["omega"] * A - p["kappa"] * q * rho) * v
            + p["eta"] * p["D"] * ufl.inner(grad(A), grad(v))
        ) * ufl.dx(degree=2)
        options = {
            "snes_rtol": 1e-8,
            "snes_linesearch_type": "basic",
            "snes_error_if_not_converged": True,
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        }
        self._problem = NonlinearProblem(
            residual, self._new, petsc_options=options, petsc_options_prefix="script_"
        )
        self._nodal = simulation.function("A")

    def advance(self) -> None:
        self._old.x.array[:] = self._new.x.array
        self._problem.solve()

    def fields(self) -> np.ndarray:
        """In the order of `simulation.function(name).x.array`."""
        rows = []
        for index in range(2):
            self._nodal.interpolate(self._new.sub(index))
            rows.append(self._nodal.x.array.copy())
        return np.array(rows)
