"""Warns where the mesh has closed a river, a strait or another thin gap in the city."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from spimex_fem.geo.geometry.mesh_matrices import lumped_mass
from spimex_fem.geo.geometry.shapes import Outline, Shapes, polygons_of
from spimex_fem.geo.meshing.edge_spacing import THINNEST
from spimex_fem.geo.meshing.triangulation import Meshed

# In km. Parts that lie closer are parted by a flaw in the drawing, and are meant to be joined.
_NARROWEST_STRAIT = 0.005
# Joining a part with less than this share of the city to the rest changes little.
_LEAST_SHARE_OF_A_PART = 0.02


def describe_lost_barriers(city: Outline, meshed: Meshed) -> list[str]:
    """Notes that are warnings."""
    if len(lost := _filled_exclusions(city, meshed)):
        largest = lost[shapely.area(lost).argmax()]
        # A long strip's area over its perimeter is half its width.
        width, (x, y) = 2 * largest.area / largest.length, largest.point_on_surface().coords[0]
        return [
            f"warning: domain.exclude: {shapely.area(lost).sum():.2g} km² of what is excluded is "
            f"thinner than a cell, so the mesh covers it and it is no barrier. The largest such "
            f"part lies at x = {x:.3g}, y = {y:.3g}, and is about {width:.2g} km wide. "
            + _cure(width)
        ]
    if strait := _widest_closed_strait(city, meshed):
        x, y = strait.centroid.coords[0]
        return [
            f"warning: domain.size: the mesh joins separate parts of the domain, as the gap of "
            f"{strait.length:.2g} km at x = {x:.3g}, y = {y:.3g} is thinner than a cell. It is no "
            f"barrier. {_cure(strait.length)}"
        ]
    return []


def _cure(width: float) -> str:
    return f"To keep it, make the size there less than {0.9 * width / THINNEST:.2g}."


def _filled_exclusions(city: Outline, meshed: Meshed) -> Shapes:
    """The excluded pieces that are longer than a cell, and lie deeper in the mesh than one."""
    if city.excluded is None:
        return np.empty(0, dtype=object)
    excluded = shapely.union_all(polygons_of(city.excluded))
    pieces = polygons_of(shapely.intersection(meshed.region, excluded))
    points, piece = shapely.get_coordinates(
        shapely.segmentize(pieces, meshed.finest), return_index=True
    )
    mesh, shore = meshed.mesh, meshed.region.boundary
    sizes = np.sqrt(lumped_mass(mesh))[KDTree(mesh.vertices).query(points)[1]]
    is_long = 2 * shapely.minimum_bounding_radius(pieces)[piece] > sizes
    shapely.prepare(shore)
    is_deep = ~shapely.dwithin(shore, shapely.points(points[is_long]), sizes[is_long])
    return pieces[np.unique(piece[is_long][is_deep])]


def _widest_closed_strait(city: Outline, meshed: Meshed) -> shapely.LineString | None:
    """The shortest line across it."""
    parts = polygons_of(city.region)
    large = parts[shapely.area(parts) > _LEAST_SHARE_OF_A_PART * city.region.area]
    if len(large) < 2:
        return None
    first, second = shapely.STRtree(large).query(large, "dwithin", THINNEST * meshed.finest)
    lines = shapely.shortest_line(large[first[first < second]], large[second[first < second]])
    lines = lines[shapely.length(lines) > _NARROWEST_STRAIT]
    # The shortest line may run along the mesh's boundary, so the pieces are compared.
    pieces = polygons_of(meshed.region)
    closed = [
        line
        for line in lines
        if len({shapely.distance(pieces, end).argmin() for end in line.boundary.geoms}) == 1
    ]
    return max(closed, key=shapely.length, default=None)
