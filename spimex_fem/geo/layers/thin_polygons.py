"""Warns of polygons whose value the nodes miss, because they are thinner than a cell."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from spimex_fem.base.arrays import Floats
from spimex_fem.geo.geometry.overlay import Overlay
from spimex_fem.geo.geometry.shapes import Region
from spimex_fem.geo.layers.placing import PlacedShapes

# A node and two rings around it, so that the corner of a wide polygon is not thin.
_NEAREST_NODES = 19
# A value stands out if it passes the plateau by this many times the plateau's own height, and by
# this share of the layer's range.
_PROMINENCE, _LEAST_OF_RANGE = 2, 0.1


def describe_thin_polygons(
    data: PlacedShapes, overlay: Overlay, city: Region, values: Floats
) -> list[str]:
    """`values` are at the vertices. A plateau is a value that all corners of some cell reach."""
    mesh, sizes = overlay.mesh, np.sqrt(overlay.vertex_areas)
    spacing = float(np.median(sizes))
    nearby = np.flatnonzero(shapely.intersects(city.envelope, shapely.envelope(data.shapes)))
    points, owners = shapely.get_coordinates(
        shapely.segmentize(data.shapes[nearby], spacing), return_index=True
    )
    # Of the points that follow each other within a square of the cells' size, one is enough.
    squares = np.column_stack([owners, np.floor(points / spacing)])
    kept = np.flatnonzero(np.diff(squares, axis=0, prepend=np.nan).any(axis=1))
    points, owners = points[kept], nearby[owners[kept]]
    near = KDTree(mesh.vertices).query(points, [*range(1, min(_NEAREST_NODES, len(values)) + 1)])[1]
    floor = _LEAST_OF_RANGE * np.ptp(np.append(values, data.numbers[nearby]))
    stands_out = np.zeros(len(points), dtype=bool)
    for sign in (+1, -1):
        plateaus = np.full(len(values), -np.inf)
        np.maximum.at(plateaus, mesh.cells, (sign * values)[mesh.cells].min(axis=1, keepdims=True))
        plateau, lowest = plateaus[near].max(axis=1), (sign * values)[near].min(axis=1)
        stands_out |= (
            sign * data.numbers[owners] > plateau + _PROMINENCE * (plateau - lowest) + floor
        )
    places, owners = shapely.points(points[stands_out]), owners[stands_out]
    # A neighbour that only touches the city does not count, nor does what a smaller polygon hides.
    border = city.boundary
    shapely.prepare([city, border])
    counts = shapely.intersects(city, places)
    counts &= ~shapely.dwithin(border, places, sizes[near[stands_out, 0]] / 2)
    place, cover = shapely.STRtree(data.shapes).query(places, predicate="within")
    areas = shapely.area(data.shapes)
    counts[place[areas[cover] < areas[owners[place]]]] = False
    if not counts.any():
        return []
    (x, y), count = places[counts][0].coords[0], len(np.unique(owners[counts]))
    value = data.numbers[owners[counts][0]]
    return [
        f"warning: {count:,} of its polygons {'is' if count == 1 else 'are'} thinner than a cell, "
        f"so the mesh misses the value or gives it the wrong area: {value:g} near x = {x:.3g}, "
        f"y = {y:.3g}, for example. Use a smaller size there."
    ]
