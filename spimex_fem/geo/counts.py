"""Counts by district and period: read, joined to their polygons, and laid on a mesh."""

import numpy as np
import shapely
from pyproj import CRS
from scipy import sparse

from spimex_fem.base.arrays import Ints
from spimex_fem.base.errors import InputError, about
from spimex_fem.geo.count_changes import per_period
from spimex_fem.geo.count_rows import count_grid, read_count_rows
from spimex_fem.geo.count_table import CountTable
from spimex_fem.geo.domain import Domain
from spimex_fem.geo.geometry import projection
from spimex_fem.geo.geometry.overlay import Overlay
from spimex_fem.geo.geometry.shapes import Outline, Shapes, only_polygons
from spimex_fem.geo.input_keys import Records, as_period, listed, shown
from spimex_fem.geo.layers.polygon_counts import area_not_excluded, stretch_to_mesh
from spimex_fem.geo.layers.rows import one_per_code
from spimex_fem.geo.reading.features import Features
from spimex_fem.geo.reading.file_crs import GivenCrs, features_crs
from spimex_fem.geo.reading.outline import read_areas
from spimex_fem.geo.tables.codes import shared_codes
from spimex_fem.geo.tables.table import Table, distinct, some

# With less of it in the domain, a district's count is mostly of places that are not modelled.
_LEAST_INSIDE, _NEARLY_INSIDE = 0.5, 0.9
_MOST_OVERLAP = 0.02


def read_counts(keys: Records, domain: Domain, notes: list[str]) -> CountTable:
    """The counts of the districts that lie in the domain."""
    assert keys.districts is not None
    if domain.mesh.crs is None:
        raise InputError("the mesh is not on a map. If it is flat, give domain.crs.")
    on = listed(keys.on)[0], listed(keys.on)[-1]
    with about(f"districts: {shown(keys.districts)}"):
        features = read_areas(keys.districts, keys.layer, None, notes)
        features = features.take(features.dimensions() == 2)
        if not len(features):
            raise InputError("it holds points or lines, but districts are polygons.")
        crs = features_crs(
            features, GivenCrs(keys.crs, keys.override_crs), notes, checked_later=True
        )
        for name in (on[0], *listed(keys.label)):
            features.table.column(name)
    with about(shown(keys.file)):
        table, features, districts = _joined(keys, features, on, notes)
        reported = count_grid(keys, table, districts, len(features), notes)
        edges, values, limits = per_period(keys, *reported, notes)
        notes.append(f"{np.nansum(values):,.0f} in all, in {len(features):,} districts")
        if keys.period:
            first, last = (np.datetime64(day) for day in as_period(keys.period))
            is_out = (edges[:-1] < first) | (edges[1:] > last)
            values[is_out], limits[is_out] = np.nan, 0
    names = features.table.text(keys.label or on[0]).to_pylist()
    with about(f"districts: {shown(keys.districts)}"):
        if len({*names} - {""}) < len(names):
            raise InputError(f"label: {keys.label!r} does not give each district its own name.")
        shapes = only_polygons(features.shapes())
        shapes = only_polygons(projection.project(shapes, crs, CRS(domain.mesh.crs)))
        kept, cover = _on_mesh(shapes, names, domain, notes)
    return CountTable(
        [names[k] for k in kept], shapes[kept], cover, edges, values[:, kept], limits[:, kept]
    )


def _joined(
    keys: Records, features: Features, on: tuple[str, str], notes: list[str]
) -> tuple[Table, Features, Ints]:
    """The rows that have a shape, one shape for each code that counts, and each row's shape."""
    table = read_count_rows(keys, on[1], notes)
    of_shapes, of_rows = shared_codes(features.table, table, on)
    has_rows = np.isin(of_shapes, of_rows[of_rows >= 0])
    are_zero = keys.absent_counts == "zero"
    for kind, other, rows, name in (
        ("rows", "district", table.take(of_rows < 0), on[1]),
        ("districts", "row" + ", and count 0" * are_zero, features.table.take(~has_rows), on[0]),
    ):
        if len(rows):
            which = some(distinct(rows.text(name))[0])
            notes.append(f"warning: {len(rows):,} of the {kind} found no {other}: {which}")
    kept = of_shapes >= 0 if are_zero else has_rows
    features, codes = one_per_code(features.take(kept), of_shapes[kept], notes)
    places = np.zeros(codes.max() + 1, dtype=np.int64)
    places[codes] = np.arange(len(codes))
    return table.take(of_rows >= 0), features, places[of_rows[of_rows >= 0]]


def _on_mesh(
    shapes: Shapes, names: list[str], domain: Domain, notes: list[str]
) -> tuple[Ints, sparse.csr_array]:
    """The districts that are kept, and ∫ φᵢ over each, by the weights that spread a layer."""
    overlay = Overlay(domain.mesh)
    city = Outline(domain.outline or overlay.region, domain.excluded)
    parts = only_polygons(shapely.intersection(shapes, city.region))
    cover = overlay.over_polygons(parts) @ stretch_to_mesh(overlay, city)
    cover = sparse.csr_array(cover[:, np.argsort(domain.mesh.unknowns)])
    inside = shapely.area(parts) / np.maximum(area_not_excluded(shapes, city), 1e-12)
    is_kept = (inside >= _LEAST_INSIDE) & (cover.sum(axis=1) > 0)
    if not is_kept.any():
        raise InputError("no district that has counts lies in the domain. Is it for this city?")
    for chosen, words in (
        (~is_kept, "lie mostly outside the domain or off the mesh, and are left out"),
        (is_kept & (inside < _NEARLY_INSIDE), "reach out of the domain, but count whole"),
    ):
        if chosen.any():
            which = some([names[k] for k in np.flatnonzero(chosen)])
            notes.append(f"warning: {chosen.sum():,} of the districts {words}: {which}")
    kept = np.flatnonzero(is_kept)
    total = shapely.area(parts[kept]).sum()
    if (excess := 1 - shapely.union_all(parts[kept]).area / total) > _MOST_OVERLAP:
        raise InputError(
            f"its polygons overlap, on {excess:.0%} of their area, so cases would count twice. "
            "Leave out the rows of totals with select."
        )
    return kept, cover[kept]
