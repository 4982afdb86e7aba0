"""Rows that stand twice, as where two downloads overlap. They may also be two events."""

import numpy as np
import shapely
from numpy.typing import NDArray

from spimex_fem.base.arrays import Ints
from spimex_fem.geo.reading.features import Features
from spimex_fem.geo.tables.dates import Dates
from spimex_fem.geo.tables.table import Table, combined

# Files of different kinds of events share a few times and positions by chance.
_MOST_SHARED = 0.01


def rows_to_keep(
    features: Features, dates: Dates | None, repeats: str | None, notes: list[str]
) -> NDArray[np.bool_]:
    """All, unless `repeats` is "drop". Without dates, copies within one file are nothing odd."""
    table, kept = features.table, np.ones(len(features), dtype=bool)
    if table.fingerprints is None or (not repeats and features.dimensions().max() > 0):
        return kept
    positions = features.geometry
    if positions.ndim == 1:
        positions = shapely.bounds(positions)
    places = combined([*positions.T, *([] if dates is None else [dates])])
    earliest = first_alike(combined([places, table.fingerprints]))
    is_copy = (earliest != np.arange(len(table))) & (features.dimensions() >= 0)
    if dates is None and not repeats:
        is_copy &= table.origin[earliest] != table.origin
    if is_copy.any() and repeats:
        notes.append(f"dropped the copies: {describe_copies(table, is_copy, earliest)}")
    elif is_copy.any():
        notes.append(
            f"warning: {describe_copies(table, is_copy, earliest)}. All count. Give "
            'repeats = "drop" if they are copies, or "keep" if each is an event of its own'
        )
    if dates is not None and len(table.origins) > 1:
        earliest = first_alike(places)
        is_shared = (table.origin[earliest] != table.origin) & (features.dimensions() >= 0)
        if (is_shared := is_shared & ~is_copy).mean() > _MOST_SHARED:
            notes.append(
                f"warning: {describe_copies(table, is_shared, earliest)}, but only in time and "
                'position. All count. Cut files that overlap, or else give repeats = "keep"'
            )
    return ~is_copy if repeats else kept


def first_alike(keys: Ints) -> Ints:
    """For each row, the first that has its key."""
    earliest, ordered = np.arange(len(keys)), np.sort(keys)
    rows = np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))
    _, firsts, which = np.unique(keys[rows], return_index=True, return_inverse=True)
    earliest[rows] = rows[firsts[which]]
    return earliest


def describe_copies(table: Table, is_copy: NDArray[np.bool_], earliest: Ints) -> str:
    row = int(is_copy.argmax())
    return (
        f"{is_copy.sum():,} of {len(table):,} rows repeat another, as {table.place(row)} does "
        f"{table.place(earliest[row])}"
    )
