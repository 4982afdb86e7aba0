"""The cell that holds each of some points, for interpolating there. Needs no MPI."""

from typing import Any, NamedTuple

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import InputError
from spimex_fem.space.grid import Grid

# A point on a curved boundary lies just outside the mesh. It may, by this share of a cell's width.
_REACH = 0.1
_POINTS_AT_ONCE = 20_000


class Located(NamedTuple):
    """For each point: its cell's `corners`, their `shares` of the value, and how far outside the
    cell it lies, which is infinite if no cell is near.
    """

    corners: Ints
    shares: Floats
    distances: Floats

    def interpolate(self, values: Floats) -> Floats:
        return (values[self.corners] * self.shares).sum(axis=1)


def as_points(given: Any, dim: int) -> Floats:
    """(count, dim). One point needs no list around it, and a point on a line needs none either."""
    try:
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"points must be rows of {dim} numbers, not {given!r:.60}.") from None
    if points.ndim < 2 and (dim == 1 or points.size in (0, dim)):
        points = points.reshape(-1, dim)
    if points.ndim == 2 and dim < points.shape[1] == 3 and not points[:, dim:].any():
        points = points[:, :dim]  # As DOLFINx pads them.
    if points.ndim != 2 or points.shape[1] != dim:
        cure = " Transpose them." if points.ndim == 2 and len(points) == dim else ""
        raise InputError(f"points must have the shape (count, {dim}), not {points.shape}.{cure}")
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"point number {finite.argmin()} is not finite.")
    return points


def refuse_outside(points: Floats, distances: Floats, extent: Floats, *, on_map: bool) -> None:
    """`extent` has the domain's least and greatest coordinates."""
    outside = np.flatnonzero(np.isinf(distances))
    if not len(outside):
        return
    place = ", ".join(f"{x:.6g}" for x in points[outside[0]])
    others = f", and so do {len(outside) - 1:,} more" * (len(outside) > 1)
    box = " × ".join(f"[{low:.6g}, {high:.6g}]" for low, high in extent.T)
    units = " Points are in the mesh's kilometres, not in degrees." * on_map
    raise InputError(
        f"point number {outside[0]}, ({place}), lies outside the domain{others}. "
        f"The domain lies within {box}.{units}"
    )


def locate_on_grid(grid: Grid, points: Floats) -> Located:
    """The corners are unknowns. A point beyond a periodic side stands for its image."""
    cells = np.array(grid.cells)
    places = (points - grid.corner) / grid.spacing
    places = np.where(grid.periodic, places % cells, places)
    slack = 1e-9 * cells
    is_inside = ((places >= -slack) & (places <= cells + slack)).all(axis=1)
    refuse_outside(points, np.where(is_inside, 0, np.inf), grid.extent, on_map=False)
    bricks = np.clip(np.floor(places), 0, cells - 1).astype(np.int64)
    within = np.clip(places - bricks, 0, 1)
    # A brick's simplex runs along the axes in the order in which the point has got furthest.
    order = np.argsort(-within, axis=1)
    strides = grid.vertex_strides
    vertices = np.column_stack([bricks @ strides, strides[order]]).cumsum(axis=1)
    shares = -np.diff(np.take_along_axis(within, order, axis=1), axis=1, prepend=1, append=0)
    corners = grid.unknowns_of(vertices.ravel()).reshape(vertices.shape)
    return Located(corners, shares, np.zeros(len(points)))


def wrapped(points: Floats, extent: Floats, periods: Floats) -> Floats:
    """The image of each point within a periodic mesh."""
    is_beyond = (periods > 0) & ((points < extent[0]) | (points > extent[1]))
    images = extent[0] + (points - extent[0]) % np.where(periods > 0, periods, 1)
    return np.where(is_beyond, images, points)


class CellFinder:
    """For simplices of any sizes, which may be those of a curve or surface in space."""

    def __init__(self, vertices: Floats, cells: Ints) -> None:
        from scipy.spatial import KDTree  # It would delay the first step of every run.

        self._vertices, self._cells = vertices, cells
        centres = vertices[cells].mean(axis=1)
        self._radii = np.linalg.norm(vertices[cells] - centres[:, None], axis=2).max(axis=1)
        # Cells of like size share a tree, so that a large one does not widen every search.
        sizes = np.ceil(np.log2(self._radii))
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        self._trees = [(group, KDTree(centres[group])) for group in groups]

    def locate(self, points: Floats) -> Located:
        """The corners are vertices."""
        shape = (len(points), self._cells.shape[1])
        found = Located(np.zeros(shape, np.int64), np.zeros(shape), np.full(len(points), np.inf))
        for start in range(0, len(points), _POINTS_AT_ONCE):
            for group, tree in self._trees:
                reach = (1 + 2 * _REACH) * self._radii[group].max()
                near = tree.query_ball_point(points[start : start + _POINTS_AT_ONCE], reach)
                rows = start + np.repeat(np.arange(len(near)), [len(cells) for cells in near])
                self._keep_nearest(found, points, rows, group[np.concatenate(near).astype(int)])
        return found

    def _keep_nearest(self, found: Located, points: Floats, rows: Ints, cells: Ints) -> None:
        """Try each of `cells` for the point in `rows`."""
        corners = self._vertices[self._cells[cells]]
        edges, offsets = corners[:, 1:] - corners[:, :1], points[rows] - corners[:, 0]
        along = np.linalg.solve(edges @ edges.mT, edges @ offsets[..., None])[..., 0]
        shares = np.column_stack([1 - along.sum(axis=1), along]).clip(min=0)
        shares /= shares.sum(axis=1, keepdims=True)
        distances = np.linalg.norm((shares[:, None] @ corners)[:, 0] - points[rows], axis=1)
        is_near = distances <= 2 * _REACH * self._radii[cells]
        better = np.flatnonzero(is_near & (distances < found.distances[rows]))
        better = better[np.argsort(distances[better], kind="stable")]
        best = better[np.unique(rows[better], return_index=True)[1]]
        found.corners[rows[best]], found.shares[rows[best]] = self._cells[cells[best]], shares[best]
        found.distances[rows[best]] = distances[best]
