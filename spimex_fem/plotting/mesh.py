"""A picture of a mesh beside the outline that it follows, and of each layer on it."""

import math

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from spimex_fem.geo.domain import Domain
from spimex_fem.plotting.colour_scale import colour_limits, palette
from spimex_fem.plotting.map_style import draw_as_map
from spimex_fem.space.mesh_data import MeshData

_PANEL_INCHES = 7


def mesh_figure(domain: Domain) -> Figure:
    mesh, panels = domain.mesh, 1 + len(domain.layers)
    columns = min(panels, 3)
    rows = math.ceil(panels / columns)
    size = (_PANEL_INCHES * columns, _PANEL_INCHES * rows)
    figure = Figure(figsize=size, dpi=200, layout="constrained")
    title = f"{mesh.unknowns.max() + 1:,} nodes"
    if mesh.dim == 3:
        _draw_surface(figure, mesh, title)
        return figure
    axes = figure.add_subplot(rows, columns, 1, title=title, aspect="equal")
    _draw_cells(axes, domain)
    maps = [axes]
    for place, (name, values) in enumerate(domain.layers.items(), start=2):
        axes = figure.add_subplot(rows, columns, place, title=name)
        maps.append(axes)
        triangles = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.cells)
        colours = palette(colour_limits(values))
        shown = axes.tripcolor(triangles, values[mesh.unknowns], shading="gouraud", cmap=colours)
        figure.colorbar(shown, shrink=0.7)
    if mesh.crs:
        for axes in maps:
            draw_as_map(axes, mesh)
    return figure


def _draw_cells(axes: Axes, domain: Domain) -> None:
    mesh = domain.mesh
    width = min(0.6, 20 / math.sqrt(len(mesh.vertices)))
    axes.triplot(*mesh.vertices.T, mesh.cells, linewidth=width, color="tab:blue")
    if domain.outline is not None:
        rings = shapely.get_rings(shapely.get_parts(domain.outline))
        lines = [axes.plot(*ring.xy, color="tab:red", linewidth=0.5)[0] for ring in rings]
        axes.legend(lines[:1], ["the true outline"], loc="lower right", frameon=False)


def _draw_surface(figure: Figure, mesh: MeshData, title: str) -> None:
    """The faces that belong to one tetrahedron only."""
    faces = np.sort(mesh.cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    surface = mesh.vertices[faces[counts == 1]]
    axes = figure.add_subplot(projection="3d", title=title, xlabel="x", ylabel="y", zlabel="z")
    axes.add_collection3d(Poly3DCollection(surface, facecolor="w", edgecolor="C0", linewidth=0.3))
    axes.set_aspect("equal")
