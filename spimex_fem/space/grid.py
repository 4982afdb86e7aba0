"""The numbering of a box's vertices, unknowns and simplices. x runs fastest."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.space.mesh_data import MeshData


@dataclass(frozen=True)
class Grid:
    """A box, with one entry per axis in each attribute. `origin` is empty if it is zero."""

    lengths: tuple[float, ...]
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    origin: tuple[float, ...] = ()

    @property
    def dim(self) -> int:
        return len(self.cells)

    @property
    def corner(self) -> Floats:
        """The least coordinates."""
        return np.array(self.origin or (0.0,) * self.dim)

    @property
    def extent(self) -> Floats:
        """The least and the greatest coordinates, (2, dim)."""
        return np.array([self.corner, self.corner + self.lengths])

    @property
    def spacing(self) -> Floats:
        return np.divide(self.lengths, self.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        """Unknowns per axis."""
        return tuple(n + (not wraps) for n, wraps in zip(self.cells, self.periodic, strict=True))

    @property
    def vertex_shape(self) -> tuple[int, ...]:
        return tuple(n + 1 for n in self.cells)

    @property
    def vertex_count(self) -> int:
        return math.prod(self.vertex_shape)

    @property
    def vertex_strides(self) -> Ints:
        """How far apart the numbers of neighbouring vertices are, along each axis."""
        return np.cumprod([1, *self.vertex_shape[:-1]])

    @property
    def simplices_per_brick(self) -> int:
        return math.factorial(self.dim)

    @property
    def has_walls_to_mirror(self) -> bool:
        """Whether the direction of the bricks' diagonal would show at a wall."""
        return self.dim > 1 and not all(self.periodic)

    def unknown_points(self, unknowns: Ints) -> Floats:
        return self._points(_indices(unknowns, self.shape))

    def vertex_points(self, vertices: Ints) -> Floats:
        return self._points(_indices(vertices, self.vertex_shape))

    def unknowns_of(self, vertices: Ints) -> Ints:
        """The unknown of each vertex: the far end of a periodic axis is its near end."""
        return _numbers(_indices(vertices, self.vertex_shape), self.shape)

    def vertices_of(self, unknowns: Ints) -> Ints:
        return _numbers(_indices(unknowns, self.shape), self.vertex_shape)

    def vertices_between(self, firsts: Ints, lasts: Ints) -> Ints:
        """The 2^dim corners of each brick with this diagonal. A face has each of its own twice."""
        shape = self.vertex_shape
        spans = np.column_stack(_indices(lasts, shape)) - np.column_stack(_indices(firsts, shape))
        choices = np.array(list(itertools.product([0, 1], repeat=self.dim)))
        return firsts[:, None] + (spans * self.vertex_strides) @ choices.T

    @staticmethod
    def mirrored(numbers: Ints, shape: tuple[int, ...], axes: Sequence[int]) -> Ints:
        """The mirror images of these entries of an array, whose first axis runs fastest."""
        indices = list(_indices(numbers, shape))
        for axis in axes:
            indices[axis] = shape[axis] - 1 - indices[axis]
        return _numbers(tuple(indices), shape)

    def simplices(self, bricks: Ints) -> Ints:
        """Split each brick along its main diagonal, into one simplex per order of the axes."""
        corners = _numbers(_indices(bricks, self.cells), self.vertex_shape)
        orders = itertools.permutations(self.vertex_strides)
        paths = np.array([np.cumsum([0, *order]) for order in orders])
        return (corners[:, None, None] + paths).reshape(-1, self.dim + 1)

    def mesh_data(self) -> MeshData:
        vertices = np.arange(self.vertex_count)
        cells = self.simplices(np.arange(math.prod(self.cells)))
        return MeshData(self.vertex_points(vertices), cells, self.unknowns_of(vertices))

    def _points(self, indices: tuple[Ints, ...]) -> Floats:
        return self.corner + np.column_stack(indices) / self.cells * self.lengths


def _indices(numbers: Ints, shape: tuple[int, ...]) -> tuple[Ints, ...]:
    return np.unravel_index(numbers, shape, order="F")


def _numbers(indices: tuple[Ints, ...], shape: tuple[int, ...]) -> Ints:
    return np.ravel_multi_index(indices, shape, mode="wrap", order="F")
