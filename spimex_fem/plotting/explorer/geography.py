"""What a map of a city has beside its fields: districts, and longitude and latitude."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, about
from spimex_fem.geo.district_names import district_names, numbered
from spimex_fem.geo.geometry import projection
from spimex_fem.geo.geometry.shapes import only_polygons
from spimex_fem.geo.reading.file_crs import GivenCrs, features_crs
from spimex_fem.geo.reading.outline import read_areas
from spimex_fem.geo.tables.table import some
from spimex_fem.plotting.explorer.content import Districts
from spimex_fem.plotting.explorer.packing import pack_integers, pack_positions
from spimex_fem.space.mesh_data import MeshData

_LATTICE = 33
_MOST_CORNERS = 150_000
_LONGEST_NAME = 80
_CURE = (
    "A report takes no crs or layer. If the file needs one, pass it to `spimex export "
    "--districts`, and use the .gpkg file that this writes."
)


def read_districts(
    file: str | Path, mesh: MeshData, label: str | None = None, *, joined: bool = True
) -> Districts:
    """The polygons of a map file that reach the mesh, named by the column `label` or a likely one.

    Those of one name are `joined` into one district, or else numbered.
    """
    with about(f"districts {file}"):
        if mesh.crs is None:
            raise InputError("only a run on a city, or on a mesh with domain.crs, is on a map.")
        try:
            notes: list[str] = []
            features = read_areas(file, None, None, notes)
            source = features_crs(features, GivenCrs(), notes, checked_later=True)
        except InputError as error:
            if re.search(r"\b(crs|layer)\b", str(error)):
                raise InputError(f"{error} {_CURE}") from None
            raise
        rows = np.flatnonzero(features.dimensions() == 2)
        if not len(rows):
            raise InputError("it holds points or lines, but districts are polygons.")
        shapes = only_polygons(features.shapes()[rows])
        shapes = only_polygons(projection.project(shapes, source, CRS(mesh.crs)))
        is_near = shapely.intersects(
            shapes, shapely.convex_hull(shapely.linestrings(mesh.vertices))
        )
        if not is_near.any():
            raise InputError("all its polygons miss the domain. Check that it is for this city.")
        rows, shapes = rows[is_near], shapes[is_near]
        if others := len(features) - len(rows):
            notes.append(f"left out {others:,} features that are not polygons, or miss the domain")
        names = district_names(features.table.take(rows), label, notes)
    parts: dict[str | int, list[int]] = {}
    for place, name in enumerate(names):
        parts.setdefault(name if name and joined else place, []).append(place)
    if several := [own for own in parts.values() if len(own) > 1]:
        notes.append(f"joined the polygons of {some([names[own[0]] for own in several])}")
    for own in several:
        shapes[own[0]] = shapely.union_all(shapely.make_valid(shapes[own]))
    firsts = [own[0] for own in parts.values()]
    note = f"{Path(file).name}: {'; '.join(notes)}."
    return Districts(numbered([names[k] for k in firsts]), only_polygons(shapes[firsts]), [note])


def district_data(districts: Districts, extent: float) -> tuple[dict[str, Any], list[str]]:
    """Outlines as rings of corners, and where each name stands. `extent` is the map's size."""
    shapes, notes, tolerance = districts.shapes, list(districts.notes), 0.0
    while shapely.get_num_coordinates(shapes).sum() > _MOST_CORNERS and tolerance < extent / 200:
        tolerance = 2 * tolerance or extent / 20_000
        shapes = shapely.simplify(districts.shapes, tolerance)
    if tolerance:
        notes.append(f"The districts' outlines are simplified by up to {1000 * tolerance:.2g} m.")
    polygons, district_of = shapely.get_parts(shapes, return_index=True)
    rings, polygon_of = shapely.get_rings(polygons, return_index=True)
    corners = shapely.get_coordinates(rings)
    anchors = shapely.get_coordinates(shapely.point_on_surface(shapes))
    data = {
        "names": [
            n if len(n) <= _LONGEST_NAME else n[:_LONGEST_NAME] + "…" for n in districts.names
        ],
        "corners": [pack_positions(axis) for axis in corners.T],
        "anchors": [pack_positions(axis) for axis in anchors.T],
        "ringEnds": pack_integers(np.cumsum(shapely.get_num_coordinates(rings))),
        "ringOwners": pack_integers(district_of[polygon_of]),
    }
    return data, notes


def degree_lattice(points: Floats, crs: str) -> dict[str, Any]:
    """Longitude and latitude over the points' bounds, and the decimals that interpolation keeps."""
    # Every second point of a finer lattice is left out, and shows the error of interpolation.
    size = 2 * _LATTICE - 1
    x, y = np.meshgrid(*np.linspace(points.min(axis=0), points.max(axis=0), size).T)
    fine = projection.transform(np.column_stack([x.flat, y.flat]), CRS(crs), projection.DEGREES)
    # Measured from the centre, longitudes do not jump at the 180th meridian.
    centre = fine[len(fine) // 2, 0]
    fine[:, 0] = centre + (fine[:, 0] - centre + 180) % 360 - 180
    fine = fine.reshape(size, size, 2)
    kept = fine[::2, ::2]
    middles = (kept[:-1, :-1] + kept[1:, :-1] + kept[:-1, 1:] + kept[1:, 1:]) / 4
    error = max(np.abs(middles - fine[1::2, 1::2]).max(), 1e-9)
    return {
        "size": _LATTICE,
        "longitude": kept[..., 0].round(7).ravel().tolist(),
        "latitude": kept[..., 1].round(7).ravel().tolist(),
        "decimals": int(np.clip(-math.log10(2 * error), 0, 5)),
    }
