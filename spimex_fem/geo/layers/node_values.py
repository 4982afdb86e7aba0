"""Turn a layer's shapes into one value at each unknown of a mesh."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.geo.geometry.mesh_matrices import lumped_mass
from spimex_fem.geo.geometry.overlay import Overlay
from spimex_fem.geo.geometry.shapes import Outline, Region, segments_of
from spimex_fem.geo.input_keys import Layer
from spimex_fem.geo.layers.placing import PlacedPoints, PlacedShapes
from spimex_fem.geo.layers.polygon_counts import count_polygons, describe_repeats
from spimex_fem.geo.layers.raster_values import count_cells, values_of_cells
from spimex_fem.geo.layers.smoothing import smooth
from spimex_fem.geo.layers.thin_polygons import describe_thin_polygons
from spimex_fem.geo.progress import progress
from spimex_fem.geo.reading.rasters import Raster

type LayerData = PlacedPoints | PlacedShapes | Raster

_POINTS_AT_ONCE = 200_000


def evaluate(
    layer: Layer, data: LayerData, overlay: Overlay, city: Outline, notes: list[str]
) -> Floats:
    """What lies in the true `city` counts, though the mesh follows it only to within a cell."""
    mesh = overlay.mesh
    mass = np.bincount(mesh.unknowns, overlay.vertex_areas)
    values = _at_vertices(layer, data, overlay, city, notes)
    if layer.is_count:
        values = np.bincount(mesh.unknowns, values) / mass
    else:  # Periodic images share an unknown, which takes the value at the first of them.
        values = values[np.unique(mesh.unknowns, return_index=True)[1]]
    if layer.smooth:
        values = smooth(mesh, values, layer.smooth)
    summary = f"from {values.min():,.6g} to {values.max():,.6g}"
    if layer.distance:
        summary += " km"
    elif layer.is_count:
        summary += f" per km², {mass @ values:,.8g} in all"
    notes.append(summary)
    return values


def _at_vertices(
    layer: Layer, data: LayerData, overlay: Overlay, city: Outline, notes: list[str]
) -> Floats:
    """A count for each vertex, or else the value there."""
    if isinstance(data, Raster):
        if layer.is_count:
            return count_cells(data, overlay, city, layer.fill, notes)
        return values_of_cells(data, overlay, layer.fill, notes)
    if isinstance(data, PlacedPoints):
        if layer.distance:
            return KDTree(data.xy).query(overlay.mesh.vertices)[0]
        return _count_points(data, overlay)
    if layer.distance:
        return _distances(data, overlay.mesh.vertices)
    if layer.value:
        notes += describe_repeats(data)
        values = _values_under_nodes(layer, data, overlay, city.region, notes)
        notes += describe_thin_polygons(data, overlay, city.region, values)
        return values
    return count_polygons(data, overlay, city, layer.fill, notes)


def _distances(data: PlacedShapes, nodes: Floats) -> Floats:
    """To single segments, which a tree can tell apart far faster than whole highways."""
    # Twice, since a collection may hold multi-part shapes.
    parts = shapely.get_parts(shapely.get_parts(data.shapes))
    dimensions = shapely.get_dimensions(parts)
    areas = parts[dimensions == 2]
    lines = np.concatenate([parts[dimensions == 1], shapely.get_rings(areas)])
    tree = shapely.STRtree(np.concatenate([segments_of(lines)[0], parts[dimensions == 0]]))
    points = shapely.points(nodes)
    distances = tree.query_nearest(points, return_distance=True, all_matches=False)[1]
    _, inside_an_area = shapely.STRtree(points).query(areas, predicate="intersects")
    distances[inside_an_area] = 0
    return distances


def _values_under_nodes(
    layer: Layer, data: PlacedShapes, overlay: Overlay, city: Region, notes: list[str]
) -> Floats:
    points = shapely.points(overlay.mesh.vertices)
    values = np.full(len(points), np.nan)
    polygon, node = shapely.STRtree(points).query(data.shapes, predicate="intersects")
    # Where polygons overlap, the smallest is the most specific.
    order = np.argsort(shapely.area(data.shapes)[polygon], kind="stable")
    node, first = np.unique(node[order], return_index=True)
    values[node] = data.numbers[polygon[order][first]]
    # Nodes fall into slivers between polygons, and just outside the true boundary.
    bare = np.flatnonzero(np.isnan(values))
    spacing = np.sqrt(lumped_mass(overlay.mesh))[overlay.mesh.unknowns[bare]]
    # With `fill`, gaps between polygons are meant, so only a hairline is bridged.
    reach = (0.5 if layer.fill is None else 0.02) * spacing
    outside = ~shapely.intersects(city, points[bare])
    reach[outside] += shapely.distance(city, points[bare[outside]])
    (_, nearest), gaps = shapely.STRtree(data.shapes).query_nearest(
        points[bare], return_distance=True, all_matches=False
    )
    near = gaps <= reach
    values[bare[near]] = data.numbers[nearest[near]]
    if near.any():
        notes.append(f"{near.sum():,} nodes just outside a polygon take its value")
    if not near.all():
        count = f"{(~near).sum():,} of {len(values):,} nodes"
        if layer.fill is None:
            raise InputError(
                f"no polygon with a {layer.value!r} covers {count}, up to {gaps.max():.2g} km "
                "away from one. Give fill, the value for those."
            )
        values[bare[~near]] = layer.fill
        notes.append(f"no polygon covers {count}, which take fill = {layer.fill:g}")
    return values


def _count_points(data: PlacedPoints, overlay: Overlay) -> Floats:
    counts = np.zeros(len(overlay.mesh.vertices))
    with progress("Placing the points", len(data.xy), "point") as bar:
        for start in range(0, len(data.xy), _POINTS_AT_ONCE):
            xy, numbers = (
                rows[start : start + _POINTS_AT_ONCE] for rows in (data.xy, data.numbers)
            )
            counts += overlay.share_out(numbers, overlay.at_points(xy), xy)
            bar.update(len(xy))
    return counts
