"""The rows of a layer that count: read, joined to a table, selected, and cut to a period."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import InputError, about
from spimex_fem.geo.input_keys import Layer, Selection, as_period, listed, shown
from spimex_fem.geo.reading.copies import rows_to_keep
from spimex_fem.geo.reading.features import Features
from spimex_fem.geo.reading.file_crs import GivenCrs, features_crs, parse_crs
from spimex_fem.geo.reading.sources import read_features, read_table
from spimex_fem.geo.reading.wanted import Wanted
from spimex_fem.geo.tables.codes import selected, shared_codes
from spimex_fem.geo.tables.dates import Dates, read_dates
from spimex_fem.geo.tables.numbers import read_numbers
from spimex_fem.geo.tables.periods import in_period
from spimex_fem.geo.tables.table import Table, free_text, some


@dataclass(frozen=True)
class Rows:
    """Features in `crs`, with the number of each or NaN, and their dates if the layer has any."""

    features: Features
    crs: CRS
    numbers: Floats
    dates: Dates | None = None


def read_rows(layer: Layer, notes: list[str]) -> Rows:
    features = read_features(layer.file, _wanted(layer), notes)
    crs = features_crs(features, GivenCrs(layer.crs, layer.override_crs), notes, checked_later=True)
    _check_kind(layer, features)
    if layer.table is not None:
        return _joined(layer, features, crs, notes)
    features = features.take(selected(features.table, layer.select or {}, notes))
    chosen, dates = _dated(layer, features.table, notes)
    features = features.take(chosen)
    kept = rows_to_keep(features, dates, layer.repeats, notes)
    features, dates = features.take(kept), None if dates is None else dates[kept]
    numbers = _numbers(layer, features.table, notes)
    if features.geometry.ndim == 2:  # The text of millions of rows is no longer needed.
        features = replace(features, table=replace(features.table, columns={}, fingerprints=None))
        free_text()
    return Rows(features, crs, numbers, dates)


def _wanted(layer: Layer) -> Wanted:
    column, filters = layer.density or layer.value, [*(layer.select or {}), *listed(layer.date)]
    is_joined = layer.table is not None
    return Wanted(
        layer.layer,
        columns=listed(layer.on)[:1] if is_joined else [*listed(column), *filters],
        optional=filters,
        dimension=2 if column else None if layer.distance else 0,
        needs_areas=bool(layer.value or layer.fill is not None or is_joined),
        axes=(layer.x, layer.y) if layer.x and layer.y else None,
        projected=layer.crs is not None and parse_crs(layer.crs).is_projected,
        missing=layer.missing,
        fingerprints=not (is_joined or layer.distance or layer.value or layer.repeats == "keep"),
    )


def _check_kind(layer: Layer, features: Features) -> None:
    dimension = features.dimensions().max()
    if layer.distance:
        return
    if dimension == 1:
        raise InputError("it holds lines, which give only a distance. Set distance = true.")
    if dimension == 0 and (layer.value or layer.fill is not None):
        key = "value" if layer.value else "fill"
        raise InputError(f"{key} needs polygons, but it holds points. Remove {key}.")
    if dimension == 2 and not (layer.density or layer.value):
        raise InputError(
            "it holds polygons. Set distance = true, or set density or value to one of its "
            f"columns: {', '.join(features.table.header) or 'it has none'}."
        )


def _numbers(layer: Layer, table: Table, notes: list[str]) -> Floats:
    column = layer.density or layer.value
    if not column:
        return np.ones(len(table))
    return read_numbers(
        table, column, notes, layer.missing, counts="any" if layer.density else None
    )


def _dated(layer: Layer, table: Table, notes: list[str]) -> tuple[NDArray[np.bool_], Dates | None]:
    """The rows in the period, and their dates."""
    if layer.date is None:
        return np.ones(len(table), dtype=bool), None
    dates = read_dates(table, layer.date, notes, layer.date_format, layer.missing, layer.weeks)
    chosen = in_period(dates, as_period(layer.period) if layer.period else None, notes)
    return chosen, dates[chosen]


def _joined(layer: Layer, features: Features, crs: CRS, notes: list[str]) -> Rows:
    """One feature for each code. A count that has rows for several dates is their sum."""
    assert layer.table is not None
    on = listed(layer.on)[0], listed(layer.on)[-1]
    select: Selection = layer.select or {}
    own = {name: values for name, values in select.items() if features.table.has(name)}
    theirs = {name: values for name, values in select.items() if name not in own}
    features = features.take(selected(features.table, own, notes))
    with about(f"table: {shown(layer.table)}"):
        columns = [on[1], *listed(layer.density or layer.value), *theirs, *listed(layer.date)]
        table = read_table(layer.table, columns, notes, optional=list(own))
        table = table.take(selected(table, theirs, notes))
        # Where both have a column, such as the year, it picks from both.
        for name in filter(table.has, own):
            try:
                table = table.take(selected(table, {name: own[name]}, []))
            except InputError:
                notes.append(f"select: the table's {name!r} has other values, and is not used")
        of_shapes, of_rows = shared_codes(features.table, table, on)
        strays, table, of_rows = (
            table.take(of_rows < 0),
            table.take(of_rows >= 0),
            of_rows[of_rows >= 0],
        )
        chosen, dates = _dated(layer, table, notes)
        table, of_rows = table.take(chosen), of_rows[chosen]
        if layer.repeats != "sum":
            refuse_repeats(table, on[1], of_rows, dates if layer.density else None)
        numbers = _numbers(layer, table, notes)
    known, count = ~np.isnan(numbers), of_shapes.max() + 2  # The last is for the code −1.
    sums = np.bincount(of_rows[known], numbers[known], count)
    sums = np.where(np.bincount(of_rows[known], minlength=count) > 0, sums, np.nan)
    if layer.density and numbers[known].min(initial=0) < 0:
        np.minimum.at(sums, of_rows[numbers < 0], numbers[numbers < 0])  # To be refused later.
    if dates is not None and not known.all():
        notes.append(f"{(~known).sum():,} of the table's {len(known):,} rows have no value")
    has_partner = np.isin(of_shapes, of_rows)
    notes.append(f"joined {len(table):,} rows to {has_partner.sum():,} shapes")
    for kind, other, rows, name in (
        ("rows of the table", "shape", strays, on[1]),
        ("shapes", "row", features.table.take(~has_partner), on[0]),
    ):
        if len(rows):
            codes = some(list(dict.fromkeys(rows.text(name).to_pylist())))
            notes.append(f"warning: {len(rows):,} {kind} found no {other}: {codes}")
    features, of_shapes = one_per_code(features.take(has_partner), of_shapes[has_partner], notes)
    return Rows(features, crs, sums[of_shapes])


def refuse_repeats(table: Table, column: str, codes: Ints, dates: Dates | None) -> None:
    keys = np.column_stack([codes] if dates is None else [codes, dates.astype(np.int64)])
    _, kind, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    if len(repeated := np.flatnonzero(counts[kind] > 1)):
        first, second = np.flatnonzero(kind == kind[repeated[0]])[:2]
        names = list(dict.fromkeys(table.take(repeated).text(column).to_pylist()))
        raise InputError(
            f"duplicate keys in {column!r}{'' if dates is None else ' for one date'}: "
            f"{some(names)}, first on {table.place(first)} and {table.place(second)}. "
            "Keep one row for each with select, like select = { year = 2020 }. If they are parts "
            'of a count, such as age groups, give repeats = "sum".'
        )


def one_per_code(features: Features, codes: Ints, notes: list[str]) -> tuple[Features, Ints]:
    """A district's islands may be features of their own. They share its count."""
    distinct, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    if counts.max() == 1:
        return features, codes
    shapes = features.shapes().copy()
    for code, first in zip(distinct[counts > 1], firsts[counts > 1], strict=True):
        shapes[first] = shapely.union_all(shapely.make_valid(shapes[codes == code]))
    notes.append(f"{(counts > 1).sum():,} codes have several shapes, which share their row")
    return replace(features, geometry=shapes).take(firsts), distinct
