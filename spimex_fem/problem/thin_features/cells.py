"""This rank's cells as boxes along some axes, each with a lattice of the mesh's spacing."""

import functools
from collections.abc import Sequence

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.problem.thin_features.profile import Profile
from spimex_fem.space.corners import Corners
from spimex_fem.space.discretisation import Discretisation

# No point of a well-shaped cell is further from its nearest corner than this share of an edge.
_COVERING_RADIUS = 0.6
# Lines and points are given this share of a cell's width, so that `distance == 0` shows.
_HAIRLINE = 1e-3
_RINGS_AROUND_AREAS = 3


class Cells:
    """Cell k reaches from `lows[axis][k]` over `widths[axis][k]`.

    Offsets are in units of those widths, from the low corner. The lattice has the `spacing` in
    those units, and `has_real_nodes` says whether its points are the mesh's nodes.
    """

    lows: dict[str, Floats]
    widths: dict[str, Floats]
    spacing: float
    has_real_nodes: bool

    def place(self, axis: str, rows: Ints, offsets: Floats) -> Floats:
        """The coordinates at these offsets from the cells in `rows`, which broadcast together."""
        return self.lows[axis][rows] + offsets * self.widths[axis][rows]

    def place_within(self, axis: str, rows: Ints, offsets: Floats) -> Floats:
        """Likewise, but for a point beyond the domain its image within, if it has one."""
        return self.place(axis, rows, offsets)

    def room(self, axes: Sequence[str], rows: Ints) -> Floats:
        """How many cells lie between each of these and the nearest side of a box."""
        return np.full(len(rows), np.inf)

    def freeze(self, data: Floats) -> Floats:
        """Nodal data at one corner of each cell."""
        return data


class Bricks(Cells):
    """One for each node of a box, which needs no mesh. Those at a far wall have a `room` of −1."""

    spacing, has_real_nodes = 1.0, True

    def __init__(self, space: Discretisation) -> None:
        assert space.grid is not None
        self._grid = space.grid
        self.lows = dict(zip("xyz", space.points.T, strict=False))
        widths = np.broadcast_to(space.grid.spacing, space.points.shape)
        self.widths = dict(zip("xyz", widths.T, strict=False))

    def place_within(self, axis: str, rows: Ints, offsets: Floats) -> Floats:
        grid, k = self._grid, "xyz".index(axis)
        count, index = grid.cells[k], self._index(axis, rows) + offsets
        index = index % count if grid.periodic[k] else count - abs(index % (2 * count) - count)
        return grid.corner[k] + index / count * grid.lengths[k]

    def room(self, axes: Sequence[str], rows: Ints) -> Floats:
        indices = np.array([self._index(axis, rows) for axis in axes])
        counts = np.array([[self._grid.cells["xyz".index(axis)]] for axis in axes])
        return np.minimum(indices, counts - 1 - indices).min(axis=0)

    def _index(self, axis: str, rows: Ints) -> Floats:
        grid, k = self._grid, "xyz".index(axis)
        return np.rint((self.lows[axis][rows] - grid.corner[k]) / grid.spacing[k])


class Simplices(Cells):
    """Those of any mesh, with the `distances` among its layers as further axes. Collective."""

    # A strip that is two of these wide holds a whole cell of the lattice, and blocks the mesh.
    spacing, has_real_nodes = 0.6, False

    def __init__(self, space: Discretisation, distances: Sequence[str]) -> None:
        self._space, self._elements = space, space.elements
        self._distances: dict[str, Profile] = {}
        nodes = self._elements.nodes
        self._cells = nodes.cells[: nodes.owned_cells].T
        corners = nodes.points[self._cells]
        lows, highs = corners.min(axis=0), corners.max(axis=0)
        self.lows = dict(zip("xyz", lows.T, strict=False))
        self.widths = dict(zip("xyz", (highs - lows).T, strict=False))
        if distances:
            edges = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=2).mean(axis=0)
        for name in distances:
            least = self._elements.at_nodes(space.layers[name])[self._cells].min(axis=0)
            self.lows[name], self.widths[name] = least - _COVERING_RADIUS * edges, edges

    def freeze(self, data: Floats) -> Floats:
        return self._elements.at_nodes(data)[self._cells[0]]

    def distance(self, name: str) -> Profile:
        """Along its axis, which goes on through zero: beyond a line, or into an area."""
        if name not in self._distances:
            self._distances[name] = self._distance(name)
        return self._distances[name]

    def _distance(self, name: str) -> Profile:
        apply, number, signed = Profile.of_operation, Profile.of_values, Profile.of_axis(name)
        is_at_area = Profile.of_values(self._near_areas(self._space.layers[name]))
        beyond = apply("where", is_at_area, signed, apply("abs", signed))
        hairline = _HAIRLINE * self._space.mean(np.sqrt(self._space.weights))
        return apply("max", apply("Sub", beyond, number(hairline)), number(0))

    def _near_areas(self, distances: Floats) -> Floats:
        """1 at the nodes near a cell that lies wholly within the layer's shapes, and else 0."""
        marked = self._corners.mean(distances) == 0
        if not self._space.comm.allreduce(int(marked.sum())):
            return np.zeros(())
        for _ in range(_RINGS_AROUND_AREAS):
            nodes = np.sign(self._corners.share(marked.astype(float)))
            marked = self._corners.mean(nodes) > 0
        return nodes

    @functools.cached_property
    def _corners(self) -> Corners:
        return self._elements.corners_of(self._cells.T)
