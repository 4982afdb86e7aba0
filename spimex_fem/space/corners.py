"""The corners of some cells or facets: where they are sampled, and which nodes share them."""

import functools

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.parallel import Comm, Lookup


class Corners:
    """Entity k has the corners in row `rows[k]` of `unknowns` (n, m) and `points` (n, m, dim).

    This rank holds `count` unknowns. Methods that take or give nodal values are collective.
    """

    def __init__(self, comm: Comm, count: int, unknowns: Ints, points: Floats, rows: Ints) -> None:
        self._comm, self._count = comm, count
        self._unknowns, self._points, self._rows = unknowns, points, rows

    @property
    def points(self) -> Floats:
        """(entities, corners, dim)."""
        return self._points[self._rows]

    @property
    def centres(self) -> Floats:
        """(entities, dim)."""
        return self._points.mean(axis=1)[self._rows]

    def values(self, nodal: Floats) -> Floats:
        """(entities, corners)."""
        return self._lookup.get(nodal).reshape(self._unknowns.shape)[self._rows]

    def mean(self, nodal: Floats) -> Floats:
        """For each entity, over its corners."""
        return self._lookup.get(nodal).reshape(self._unknowns.shape).mean(axis=1)[self._rows]

    def share(self, amounts: Floats) -> Floats:
        """The transpose of `mean`: each entity's amount goes to its corners in equal parts."""
        rows, corners = self._unknowns.shape
        parts = np.bincount(self._rows, amounts, minlength=rows) / corners
        return self._lookup.add(np.repeat(parts, corners))

    @functools.cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self._comm, self._count, self._unknowns.ravel())
