"""How far each node stands above its neighbours."""

from collections.abc import Callable

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Rows
from spimex_fem.operators.options import Vectors
from spimex_fem.operators.stencil.stencil import uniform_stencil
from spimex_fem.space.discretisation import Discretisation


def drop_finder(space: Discretisation, layout: Layout) -> Callable[[Floats], Floats]:
    """u ↦ (K u)_i/K_ii, a node's value less the weighted mean of its neighbours'."""
    drops = layout.zeros(1)[0]
    if space.patch is not None:
        stencil = uniform_stencil(space, layout, 1.0)
        kernel = Kernel(layout, {Rows("drops")[0]: -stencil.laplacian(Rows("u")[0]) / stencil.rate})

        def by_stencil(u: Floats) -> Floats:
            kernel(u=u, drops=drops, **stencil.arguments())
            return drops

        return by_stencil
    vector, diagonal = Vectors(space.comm), space.stiffness.getDiagonal()

    def by_matrix(u: Floats) -> Floats:
        space.stiffness.mult(vector(u), vector(drops))
        return drops / diagonal.array_r

    return by_matrix


def diagonal_rates(space: Discretisation) -> Floats:
    """K_ii/M_i, the rate at which a node alone would diffuse away."""
    if space.grid is not None:
        return np.full(len(space.points), np.sum(2 / space.grid.spacing**2))
    return space.stiffness.getDiagonal().array_r / space.weights
