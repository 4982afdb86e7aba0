"""P1 elements on a box, without the bias of the one diagonal along which its bricks are cut.

That diagonal gives a rectangle's corners 1/3 or 1/6 of a brick's mass. The mean over the mirror
images of the triangulation gives each 1/4, and has every symmetry of the box.
"""

import functools
import itertools
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.parallel import Lookup, block
from spimex_fem.space.corners import Corners
from spimex_fem.space.elements import Elements, Nodes, Part
from spimex_fem.space.form_cache import compile_form
from spimex_fem.space.grid import Grid
from spimex_fem.space.mirror import Mirror, split_by_symmetry


class BoxElements(Elements):
    """Data are sampled brick by brick. Between walls, forms are averaged over mirror images."""

    def __init__(self, nodes: Nodes, count: int, grid: Grid) -> None:
        super().__init__(nodes, count, *numbering(nodes, grid))
        self._grid = grid

    def compile(self, form: Any) -> list[Part]:
        if not self._grid.has_walls_to_mirror:
            return super().compile(form)
        mirrored, plain = split_by_symmetry(form, self.cell_function)
        parts = [] if plain.empty() else super().compile(plain)
        if not mirrored.empty():
            compiled, share = compile_form(self.comm, mirrored), 1 / len(self._mirrors)
            for mirror in self._mirrors:
                setting = functools.partial(mirror.applied, mirrored.coefficients())
                parts.append(Part(compiled, mirror.fold, share, setting))
        return parts

    def corners_of(self, entities: Ints) -> Corners:
        """Those of the brick, or the brick's face, of which each is a part."""
        grid, vertices = self._grid, self.nodes.vertices.astype(np.int64)[entities]
        # Every simplex holds its brick's diagonal, from the first vertex to the last.
        diagonals = vertices.min(axis=1) * grid.vertex_count + vertices.max(axis=1)
        distinct, rows = np.unique(diagonals, return_inverse=True)
        corners = grid.vertices_between(*np.divmod(distinct, grid.vertex_count))
        unknowns = grid.unknowns_of(corners.ravel()).reshape(corners.shape)
        points = grid.vertex_points(corners.ravel()).reshape(*corners.shape, grid.dim)
        return Corners(self.comm, self.count, unknowns, points, rows)

    def cell_values(self, function: Any) -> Floats:
        """The mean over each cell's brick."""
        firsts, owned = self.nodes.vertices[self.nodes.cells].min(axis=1), self.nodes.owned_cells
        bricks = Lookup(self.comm, len(block(self.comm, self._grid.vertex_count)), firsts)
        values = super().cell_values(function) * (np.arange(len(firsts)) < owned)
        return bricks.get(bricks.add(values)) / self._grid.simplices_per_brick

    def axis_weights(self) -> Floats | None:
        """Each tetrahedron runs along three edges of its brick. Its first and its last edge also
        belong to a second one, and its middle edge does not. These weights make the edges equal.
        """
        if self._grid.dim < 3:
            return None
        path = np.sort(self.nodes.vertices[self.nodes.cells], axis=1)
        is_middle = (path[:, 2] - path[:, 1])[:, None] == self._grid.vertex_strides
        return np.where(is_middle, 3 / 2, 3 / 4)

    @functools.cached_property
    def _mirrors(self) -> list[Mirror]:
        """Mirroring every axis gives the same triangulation, so the last axis is left alone."""
        grid, mirrors = self._grid, []
        for flips in itertools.product([False, True], repeat=grid.dim - 1):
            axes = np.flatnonzero(flips).tolist()
            positions = grid.unknowns_of(
                grid.mirrored(self.nodes.vertices, grid.vertex_shape, axes)
            )
            mirrors.append(Mirror(self.nodes, grid, axes, self.fold_onto(positions)))
        return mirrors


def numbering(nodes: Nodes, grid: Grid) -> tuple[Ints, Any]:
    """The `positions` and `leads` that `Elements` takes."""
    vertices = nodes.vertices
    positions = grid.unknowns_of(vertices)
    return positions, (grid.vertices_of(positions) == vertices)[: nodes.owned]
