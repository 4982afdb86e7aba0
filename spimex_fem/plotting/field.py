"""One field in one panel, on any mesh, without OpenGL."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from spimex_fem.analysis.whole_field import WholeField
from spimex_fem.base.arrays import Floats
from spimex_fem.output.result import Result
from spimex_fem.plotting.colour_scale import Limits, add_colour_bar, colour_limits, palette
from spimex_fem.plotting.map_style import draw_as_map
from spimex_fem.space.space import Space

_LONGEST_TO_SCALE = 8


def draw_field(
    axes: Axes,
    where: Result | Space,
    values: Floats,
    label: str,
    limits: Limits | None = None,
    *,
    signed: bool | None = None,
) -> None:
    """A curve in 1D, a map with a colour bar in 2D, and the middle slice across z in 3D.

    A `signed` field is blue and red, with white at zero. By default that is one of either sign.
    """
    whole = WholeField(where, values)
    low, high = colour_limits(whole.values if limits is None else limits)
    if whole.dim == 1:
        _draw_curve(axes, whole)
        margin = (high - low) / 20
        axes.set(xlabel="x", ylim=(low - margin, high + margin))
        axes.set_ylabel(label, parse_math=False)
        return
    colours = palette((low, high), signed)
    style = {"cmap": colours, "norm": Normalize(low, high)}
    draw = _draw_box if whole.grid else _draw_mesh
    draw(axes, whole, style)
    add_colour_bar(axes, label, (low, high), colours)


def _draw_curve(axes: Axes, whole: WholeField) -> None:
    mesh = whole.mesh
    order = np.argsort(mesh.vertices[:, 0])
    axes.plot(mesh.vertices[order, 0], whole.values[mesh.unknowns[order]])
    axes.margins(x=0)


def _draw_box(axes: Axes, whole: WholeField, style: dict[str, Any]) -> None:
    grid, values = whole.grid, whole.on_grid()
    assert grid is not None
    label = "x"
    if grid.dim == 3:
        middle = grid.cells[2] // 2
        level = grid.corner[2] + middle * grid.spacing[2]
        values, label = values[:, :, middle], f"x, in the plane z = {level:.4g}"
    (width, height), (dx, dy) = grid.lengths[:2], grid.spacing[:2]
    (left, bottom), (right, top) = grid.extent[:, :2]
    # Each pixel is centred on its vertex.
    extent = (left - dx / 2, right + dx / 2, bottom - dy / 2, top + dy / 2)
    axes.imshow(values.T, origin="lower", extent=extent, interpolation_stage="data", **style)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=label, ylabel="y")
    _keep_shape(axes, width, height)


def _draw_mesh(axes: Axes, whole: WholeField, style: dict[str, Any]) -> None:
    mesh, plane = whole.mesh, ""
    values = whole.values[mesh.unknowns]
    if mesh.cells.shape[1] == 4:  # Tetrahedra.
        from spimex_fem.plotting.vtk_grids import middle_slice  # VTK is slow to load.

        mesh, weights = middle_slice(mesh)
        values = weights @ values
        plane = f", in the plane z = {mesh.vertices[0, 2]:.4g}"
    # A surface or a curve in space is seen along its thinnest axis.
    extents = np.ptp(mesh.vertices, axis=0)
    shown = np.sort(np.argsort(-extents, kind="stable")[:2])
    points = mesh.vertices[:, shown]
    if mesh.cells.shape[1] == 2:  # Intervals.
        colours = values[mesh.cells].mean(axis=1)
        axes.add_collection(LineCollection(list(points[mesh.cells]), array=colours, **style))
        axes.autoscale_view()
    else:
        triangles = Triangulation(points[:, 0], points[:, 1], mesh.cells)
        axes.tripcolor(triangles, values, shading="gouraud", rasterized=True, **style)
        axes.margins(0)
    axes.set(xlabel="xyz"[shown[0]] + plane, ylabel="xyz"[shown[1]])
    _keep_shape(axes, *extents[shown])
    if mesh.crs and mesh.dim == 2 and mesh.cells.shape[1] == 3:
        draw_as_map(axes, mesh)


def _keep_shape(axes: Axes, width: float, height: float) -> None:
    axes.set_aspect("auto" if is_strip(width, height) else "equal")


def is_strip(width: float, height: float) -> bool:
    """Whether a domain is too narrow to be drawn to scale."""
    return max(width, height) > _LONGEST_TO_SCALE * min(width, height)
