"""A layer's count in each district, from the layer's own shapes and not from a mesh."""

import numpy as np
import shapely
from pyproj import CRS

from spimex_fem.base.arrays import Floats
from spimex_fem.geo.geometry.shapes import Outline, Shapes, only_polygons
from spimex_fem.geo.input_keys import Layer
from spimex_fem.geo.layers.placing import PlacedPoints, place_layer
from spimex_fem.geo.layers.polygon_counts import area_not_excluded


def counts_within(layer: Layer, regions: Shapes, city: Outline, local: CRS) -> Floats:
    """The count in each of `regions`, which lie in the city, before any smoothing.

    A polygon's own count lies evenly on what is not excluded of it.
    """
    data, tree = place_layer(layer, city, local, []), shapely.STRtree(regions)
    if isinstance(data, PlacedPoints):
        point, region = tree.query(shapely.points(data.xy), "intersects")
        # A point on a border is shared between its sides.
        return np.bincount(region, data.numbers[point] / np.bincount(point)[point], len(regions))
    polygons = only_polygons(data.shapes)
    polygon, region = tree.query(polygons, "intersects")
    pieces = shapely.area(shapely.intersection(polygons[polygon], regions[region]))
    shares = pieces / np.maximum(area_not_excluded(polygons, city), 1e-12)[polygon]
    bare = shapely.area(regions) - np.bincount(region, pieces, len(regions))
    counts = np.bincount(region, data.numbers[polygon] * shares, len(regions))
    return counts + (layer.fill or 0) * bare.clip(min=0)
