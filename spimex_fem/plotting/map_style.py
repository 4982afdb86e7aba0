"""The look of a map: the city's outline and a scale bar, in place of axes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.plotting.colour_scale import Limits, add_colour_bar, palette
from spimex_fem.space.mesh_data import MeshData


def draw_as_map(axes: Axes, mesh: MeshData) -> None:
    """Call it after the field is drawn. The mesh is of triangles, in km."""
    edges = mesh.vertices[boundary_edges(mesh.cells)]
    axes.add_collection(LineCollection(list(edges), colors="0.15", linewidths=0.6))
    (west, south), (east, north) = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    margin = 0.02 * max(east - west, north - south)
    # The bar has a strip of its own below the city, so that it never hides data.
    length, level = _round_down((east - west) / 3), south - 2 * margin
    axes.plot([west, west + length], [level, level], "k|-", linewidth=1.5, markersize=6)
    label = f"{length:g} km"
    axes.annotate(label, (west + length, level), (5, 0), textcoords="offset points", va="center")
    axes.set(xlim=(west - margin, east + margin), ylim=(level - margin, north + margin))
    axes.set_aspect("equal")
    axes.set_axis_off()


def draw_districts(
    axes: Axes, mesh: MeshData, shapes: np.ndarray, values: Floats, label: str, limits: Limits
) -> None:
    """Each polygon in the colour of its one value, and grey if it has none."""
    import shapely  # Pictures of a box need no GIS library.

    paths = []
    for shape in shapely.orient_polygons(shapes):
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(shape)))
        paths.append(Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)))
    colours = palette(limits).with_extremes(bad="0.7")
    drawn = PathCollection(paths, array=values, cmap=colours, clim=limits)
    drawn.set(edgecolor=(1, 1, 1, 0.4), linewidth=0.3)
    axes.add_collection(drawn)
    draw_as_map(axes, mesh)
    add_colour_bar(axes, label, limits, colours)


def boundary_edges(triangles: Ints) -> Ints:
    """The edges that belong to one triangle only."""
    sides = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    keys = sides[:, 0].astype(np.int64) * (int(triangles.max()) + 1) + sides[:, 1]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return sides[first[counts == 1]]


def _round_down(length: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(length))
    return power * next((digit for digit in (5, 2) if digit * power <= length), 1)
