"""Assembly on the mirror images of a box's triangulation.

An image needs no mesh of its own. For the time of one assembly the nodes move to their mirrored
places, and each coefficient takes the values that it has there.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import ufl

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.parallel import Lookup, block, offset
from spimex_fem.space.elements import Fold, Nodes
from spimex_fem.space.grid import Grid

# The name of facet tags that every mirror leaves as they are.
WHOLE_WALLS = "whole walls"


class Mirror:
    """The reflection of the box in these `axes`. `fold` takes the moved nodes to the unknowns."""

    def __init__(self, nodes: Nodes, grid: Grid, axes: Sequence[int], fold: Fold) -> None:
        self.fold, self._nodes, self._grid, self._axes = fold, nodes, grid, axes
        vertices = np.asarray(nodes.mesh.geometry.input_global_indices)
        self._points = grid.vertex_points(grid.mirrored(vertices, grid.vertex_shape, axes))
        self._images: dict[Any, Lookup] = {}

    @contextlib.contextmanager
    def applied(self, coefficients: Sequence[Any]) -> Iterator[None]:
        """Collective."""
        moves = []
        if self._axes:
            moves = [(function.x.array, self._image_of(function)) for function in coefficients]
            moves.append((self._nodes.mesh.geometry.x[:, : self._grid.dim], self._points))
        before = [array.copy() for array, _ in moves]
        try:
            for array, image in moves:
                array[:] = image
            yield
        finally:
            for (array, _), values in zip(moves, before, strict=True):
                array[:] = values

    def _image_of(self, function: Any) -> Floats:
        space = function.function_space
        if (element := space.ufl_element()) not in self._images:
            self._images[element] = self._find_images(space)
        components = function.x.array.reshape(-1, space.dofmap.index_map_bs).T
        return np.column_stack([self._images[element].get(part) for part in components]).ravel()

    def _find_images(self, space: Any) -> Lookup:
        """For each local degree of freedom, the one at its mirrored place."""
        comm, owned = self._nodes.comm, space.dofmap.index_map.size_local
        numbers, images, total = self._places(space)
        share = len(block(comm, total))
        at_place = Lookup(comm, share, numbers[:owned]).put(offset(comm, owned) + np.arange(owned))
        return Lookup(comm, owned, Lookup(comm, share, images).get(at_place))

    def _places(self, space: Any) -> tuple[Ints, Ints, int]:
        """A number for each degree of freedom's place and for its image, and how many there are."""
        grid, degree = self._grid, space.ufl_element().embedded_superdegree
        if degree == 0:
            # A simplex stands for the one of the same number in the mirrored brick.
            shape, axes = (grid.simplices_per_brick, *grid.cells), [a + 1 for a in self._axes]
            cells = self._nodes.mesh.topology.original_cell_index
            numbers = np.empty(len(cells), dtype=np.int64)
            numbers[space.dofmap.list[:, 0]] = cells
        else:
            shape, axes = tuple(degree * n + 1 for n in grid.cells), list(self._axes)
            points = space.tabulate_dof_coordinates()[:, : grid.dim]
            indices = np.rint(degree * (points - grid.corner) / grid.spacing).astype(np.int64)
            numbers = np.ravel_multi_index(tuple(indices.T), shape, order="F")
        return numbers, grid.mirrored(numbers, shape, axes), math.prod(shape)


def split_by_symmetry(form: Any, cell_function: Callable[[Any], Any]) -> tuple[Any, Any]:
    """The integrals that can be mirrored, and those that are tied to the mesh's own simplices."""
    mirrored, plain = [], []
    for integral in form.integrals():
        tags, ids = integral.subdomain_data(), np.atleast_1d(integral.subdomain_id()).tolist()
        is_everywhere = not {"everywhere", "otherwise"}.isdisjoint(ids)
        coefficients = ufl.algorithms.extract_coefficients(integral)
        if not all(_has_images(function.ufl_element()) for function in coefficients):
            plain.append(integral)
        elif is_everywhere or getattr(tags, "name", None) == WHOLE_WALLS:
            mirrored.append(integral)
        elif integral.integral_type() == "cell" and hasattr(tags, "find"):
            cells = tags.topology.index_map(tags.dim)
            tagged = tags.indices[np.isin(tags.values, ids)]
            inside = cell_function(np.isin(np.arange(cells.size_local + cells.num_ghosts), tagged))
            everywhere = ufl.dx(domain=integral.ufl_domain(), metadata=integral.metadata())
            mirrored.extend((inside * integral.integrand() * everywhere).integrals())
        else:
            plain.append(integral)
    return ufl.Form(mirrored), ufl.Form(plain)


def _has_images(element: Any) -> bool:
    """Whether its degrees of freedom lie on the bricks, or on a lattice of points."""
    if element.is_mixed or element.is_quadrature or element.family_name != "P":
        return False
    return element.embedded_superdegree in ((0,) if element.discontinuous else (1, 2))
