"""Shapes and their attributes, as a map file or a table holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import InputError
from spimex_fem.geo.geometry.shapes import Shapes, as_points
from spimex_fem.geo.tables.table import Table, concatenate


@dataclass(frozen=True)
class Features:
    """A row of `table` for each feature, and its `geometry` in the file's own coordinates.

    That is a shape or None for each. A table's points are rows of x and y instead, NaN where
    missing, since millions of shapes would not fit in memory.
    `crs` is the one that the file names. `implies_degrees` says that it names none, but its
    format stands for longitude and latitude.
    """

    geometry: Shapes | Floats
    table: Table
    crs: str | None = None
    implies_degrees: bool = False

    def __len__(self) -> int:
        return len(self.geometry)

    def shapes(self) -> Shapes:
        if self.geometry.ndim == 1:
            return np.asarray(self.geometry, dtype=object)
        return as_points(np.asarray(self.geometry, dtype=float))

    def dimensions(self) -> NDArray[np.int8]:
        """0 for a point, 1 for a line, 2 for an area, and −1 where a feature has no shape."""
        if self.geometry.ndim == 1:
            return shapely.get_dimensions(self.geometry).astype(np.int8)
        return -np.isnan(self.geometry).any(axis=1).astype(np.int8)

    def coordinates(self) -> tuple[Floats, Ints]:
        """Every point and corner, and the feature of each."""
        if self.geometry.ndim == 1:
            return shapely.get_coordinates(self.geometry, return_index=True)
        known = np.flatnonzero(self.dimensions() == 0)
        xy = self.geometry if len(known) == len(self) else self.geometry[known]
        return np.asarray(xy, dtype=np.float64), known

    def take(self, rows: NDArray[Any]) -> Self:
        """The features with these numbers, or those that a mask marks."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, geometry=self.geometry[rows], table=self.table.take(rows))


def united(parts: Sequence[Features]) -> Features:
    if len(parts) == 1:
        return parts[0]
    if len({part.crs for part in parts}) > 1:
        raise InputError("its files or layers differ in their CRS. Save them in one.")
    are_plain = all(part.geometry.ndim == 2 for part in parts)
    pieces: list[Any] = [part.geometry if are_plain else part.shapes() for part in parts]
    return replace(
        parts[0],
        geometry=np.concatenate(pieces),
        table=concatenate([part.table for part in parts]),
    )
