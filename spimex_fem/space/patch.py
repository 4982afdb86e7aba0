"""M and K of a box, read from the forms assembled on a tiny periodic box of the same spacing."""

from typing import Any

import numpy as np
import scipy.sparse

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.space.grid import Grid


class Patch:
    """`mass` and `stiffness` are those of `Patch.grid_for(grid)`. A wall is a mirror.

    `couplings` is 1/h² for each axis, so that Δu = Σ couplings (u₊ − 2u + u₋).
    """

    def __init__(self, grid: Grid, mass: Floats, stiffness: Any) -> None:
        self._grid, self._mass = grid, float(mass[0])
        edges = edge_weights(self.grid_for(grid), np.arange(len(mass)), stiffness)
        self.couplings: Floats = edges.sum(axis=(1, 2)) / (2 * mass.sum())

    @staticmethod
    def grid_for(grid: Grid) -> Grid:
        return Grid(tuple((3 * grid.spacing).tolist()), (3,) * grid.dim, (True,) * grid.dim)

    def weights(self, ids: Ints) -> Floats:
        """The lumped masses of these unknowns. Each wall at a node halves it."""
        weights = np.full(len(ids), self._mass)
        for axis in np.flatnonzero(np.logical_not(self._grid.periodic)).tolist():
            weights[self._is_at_wall(ids, axis)] /= 2
        return weights

    def stiffness(self, ids: Ints) -> Any:
        """These rows of K for unit diffusivity, as a SciPy matrix."""
        grid, masses, others, weights = self._grid, self.weights(ids), [], []
        for axis, coupling in enumerate(self.couplings):
            # At a wall, the inner neighbour counts for its mirror image too.
            weight = coupling * masses * (1 + self._is_at_wall(ids, axis))
            for step in (-1, +1):
                others.append(neighbours(grid, ids, axis, step))
                weights.append(weight * (others[-1] != ids))
        columns = np.column_stack([ids, *others])
        values = np.column_stack([np.sum(weights, axis=0), *np.negative(weights)])
        starts = np.arange(len(ids) + 1) * columns.shape[1]
        shape = (len(ids), int(np.prod(grid.shape)))
        rows = scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)
        rows.sum_duplicates()
        return rows

    def _is_at_wall(self, ids: Ints, axis: int) -> Any:
        stride, count = int(np.prod(self._grid.shape[:axis])), self._grid.shape[axis]
        is_wall = np.zeros(count, dtype=bool)
        is_wall[[0, -1]] = not self._grid.periodic[axis]
        return is_wall[ids // stride % count]


def neighbours(grid: Grid, ids: Ints, axis: int, step: int) -> Ints:
    """The next (+1) or previous (−1) unknown along an axis. At a wall it is the node itself."""
    stride, count = int(np.prod(grid.shape[:axis])), grid.shape[axis]
    here = ids // stride % count
    there = (here + step) % count if grid.periodic[axis] else np.clip(here + step, 0, count - 1)
    return ids + stride * (there - here)


def edge_weights(grid: Grid, ids: Ints, stiffness: Any) -> Floats:
    """w = −K towards the previous and the next node along each axis, as (axes, 2, nodes).

    `stiffness` has the rows `ids` of K, as PETSc's `getValuesCSR` gives them. The
    box's simplices have right angles opposite all other edges, so K has no other entries.
    """
    starts, columns, values = stiffness
    rows = scipy.sparse.csr_array((values, columns, starts), (len(ids), int(np.prod(grid.shape))))
    weights = np.zeros((grid.dim, 2, len(ids)))
    for axis in range(grid.dim):
        # On a ring of two nodes, one entry holds both edges.
        share = 0.5 if grid.periodic[axis] and grid.shape[axis] == 2 else 1.0
        for side, step in enumerate((-1, +1)):
            others = neighbours(grid, ids, axis, step)
            weights[axis, side] = -share * rows[np.arange(len(ids)), others] * (others != ids)
    return weights
