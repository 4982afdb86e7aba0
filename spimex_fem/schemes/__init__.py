"""Time stepping: predictors, projections, step control and linear solvers."""

from mpi4py import MPI  # noqa: F401  PETSc finds its MPI only if that is loaded first.
