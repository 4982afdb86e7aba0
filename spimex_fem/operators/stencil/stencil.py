"""Δ on a box, as a formula in each node's neighbours along the axes.

With one diffusivity, Δu = Σ c (u₊ − 2u + u₋), where walls are mirrors. Where the diffusivity
varies, each node has its own coupling to each neighbour.
"""

import functools
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.kernels.kernel import Layout
from spimex_fem.kernels.symbols import Constant, Rows, grouped, shifted
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.patch import edge_weights

# The slab axes of x, y and z in each dimension.
SLAB_AXES = {1: (0,), 2: (2, 0), 3: (2, 1, 0)}
# The slab axes in the order in which `rows` has their couplings.
_ROW_AXES = (0, 2, 1)


class Stencil:
    """`couplings` has c for the slab's three axes. `rows` has nothing, or each node's couplings
    to the previous and the next node along each axis, which then replace c.

    Formulas read `arguments`. A `label` keeps apart the stencils of one kernel.
    """

    def __init__(self, layout: Layout, dim: int, couplings: Floats, rows: Floats) -> None:
        self.layout, self.couplings, self.rows = layout, couplings, rows
        self.is_per_edge = len(rows) > 0
        self._axes = _ROW_AXES[:dim]
        self.radius = 2 * float(couplings.sum())

    def arguments(self, label: str = "") -> dict[str, Any]:
        return {f"couplings{label}": self.couplings, f"edges{label}": self.rows}

    def divergence(self, flux: Callable[[int, int], sympy.Expr], label: str = "") -> sympy.Expr:
        """Σ_j w_ij flux/M_i, where `flux(axis, step)` is that towards one neighbour."""
        rows = Rows(f"edges{label}")
        if self.is_per_edge:
            return grouped(
                sum(
                    rows[2 * k + side] * grouped(flux(axis, step))
                    for k, axis in enumerate(self._axes)
                    for side, step in enumerate((-1, +1))
                )
            )
        return grouped(
            sum(
                Constant(f"couplings{label}_{axis}", real=True)
                * grouped(flux(axis, -1) + flux(axis, +1))
                for axis in self._axes
            )
        )

    def laplacian(self, formula: sympy.Expr, label: str = "") -> sympy.Expr:
        return self.divergence(lambda axis, step: shifted(formula, axis, step) - formula, label)

    @property
    def rate(self) -> sympy.Expr:
        """The diagonal of −Δ, as a formula."""
        return self.divergence(lambda *_: sympy.S.One)

    @property
    def rates(self) -> float | Floats:
        """The diagonal of −Δ."""
        return self.rows.sum(axis=0) if self.is_per_edge else self.radius

    @functools.cached_property
    def largest_rate(self) -> float:
        return self.layout.comm.allreduce(float(np.max(self.rates)), MPI.MAX)


def layout_of(space: Discretisation) -> Layout:
    """The space's nodes in memory: a slab, if it has a stencil."""
    count = len(space.points)
    if space.grid is None or space.patch is None:
        return Layout(space.comm, count)
    width, lines = (*space.grid.shape[:-1], 1, 1)[:2]
    wraps = dict(zip(SLAB_AXES[space.dim], space.grid.periodic, strict=True))
    closed = (not wraps[0], not wraps.get(1, True), not wraps.get(2, True))
    return Layout(space.comm, count, (count // (lines * width), lines, width), closed)


def slab_couplings(space: Discretisation) -> Floats:
    """c for unit diffusivity, along the slab's axes."""
    assert space.patch is not None
    couplings = np.zeros(3)
    couplings[list(SLAB_AXES[space.dim])] = space.patch.couplings
    return couplings


def uniform_stencil(space: Discretisation, layout: Layout, diffusivity: float) -> Stencil:
    """For one diffusivity. It needs no mesh."""
    return Stencil(layout, space.dim, diffusivity * slab_couplings(space), layout.zeros(0))


def varying_stencil(space: Discretisation, layout: Layout, stiffness: Any) -> Stencil:
    """For the assembled K of a diffusivity that varies. It has no c."""
    assert space.grid is not None
    weights = edge_weights(space.grid, space.ids, stiffness.getValuesCSR())
    rows = layout.zeros(2 * space.dim)
    for k, axis in enumerate(_ROW_AXES[: space.dim]):
        rows[2 * k : 2 * k + 2] = weights[SLAB_AXES[space.dim].index(axis)] / space.weights
    return Stencil(layout, space.dim, np.zeros(3), rows)
