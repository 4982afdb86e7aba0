"""Restore the Delaunay sign condition, on which the sign of the solution rests.

The stiffness of an edge is −½ Σ cot of the angles opposite it. Gmsh's smoothing leaves a few that
are positive, and it does not look at boundary edges, which have only one such angle.
"""

import numpy as np

from spimex_fem.arrays import Floats, Ints
from spimex_fem.geo.rings import cross

_ROUND_OFF = 1e-11
_MAX_SPLITS = 6


def make_delaunay(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Flip interior edges and halve boundary edges. The area does not change."""
    a, b, c = points[cells.T]
    cells = np.where((cross(b - a, c - a) > 0)[:, None], cells, cells[:, ::-1])
    splits = 0
    while True:
        # Side 3k + j of cell k runs from `start` to `end`, opposite its corner j, the `apex`.
        apex, start, end = (np.roll(cells, -shift, axis=1).ravel() for shift in range(3))
        u, v = points[start] - points[apex], points[end] - points[apex]
        cotangent = (u * v).sum(axis=1) / cross(u, v)
        twin = _twins(start, end, len(points))
        bad = cotangent + np.where(twin < 0, 0, cotangent[twin]) < -_ROUND_OFF
        if len(sides := np.flatnonzero(bad & (twin > np.arange(len(twin))))):
            sides = sides[_one_per_cell(np.column_stack([sides, twin[sides]]) // 3)]
            across = apex[twin[sides]]
            cells[sides // 3] = np.column_stack([apex[sides], start[sides], across])
            cells[twin[sides] // 3] = np.column_stack([apex[sides], across, end[sides]])
        elif len(sides := np.flatnonzero(bad)) and splits < _MAX_SPLITS:
            splits += 1
            middle = len(points) + np.arange(len(sides))
            points = np.vstack([points, (points[start[sides]] + points[end[sides]]) / 2])
            cells[sides // 3] = np.column_stack([apex[sides], start[sides], middle])
            cells = np.vstack([cells, np.column_stack([apex[sides], middle, end[sides]])])
        else:
            return points, cells


def _twins(start: Ints, end: Ints, count: int) -> Ints:
    """The side that runs the other way, or −1 on the boundary."""
    keys = np.minimum(start, end) * count + np.maximum(start, end)
    order = np.argsort(keys, kind="stable")
    paired = np.flatnonzero(np.diff(keys[order]) == 0)
    twin = np.full(len(keys), -1)
    twin[order[paired]], twin[order[paired + 1]] = order[paired + 1], order[paired]
    return twin


def _one_per_cell(pairs: Ints) -> np.ndarray:
    """Which pairs of cells are the first to claim both their cells."""
    first = np.zeros(pairs.size, dtype=bool)
    first[np.unique(pairs, return_index=True)[1]] = True
    return first.reshape(-1, 2).all(axis=1)
