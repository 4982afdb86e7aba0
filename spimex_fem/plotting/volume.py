"""Three-dimensional pictures and the interactive view, by PyVista."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from spimex_fem.analysis.whole_field import WholeField
from spimex_fem.base.arrays import Floats
from spimex_fem.output.result import Result
from spimex_fem.plotting.colour_scale import (
    Limits,
    add_colour_bar,
    colour_limits,
    palette,
    range_over_frames,
)
from spimex_fem.plotting.snapshot import snapshot
from spimex_fem.plotting.vtk_grids import field_grid
from spimex_fem.space.space import Space

if TYPE_CHECKING:
    from spimex_fem.simulation import Simulation


def view(result: "Result | Simulation", field: str | None = None) -> Any:
    """A PyVista Plotter of one field, with a slider over a result's frames. Call its `show()`."""
    last = snapshot(result)
    name = field or last.names[0]
    limits = range_over_frames(result, name) if isinstance(result, Result) else None
    plotter = pyvista.Plotter()

    def show(index: int) -> None:
        shown = snapshot(result, index)
        whole = WholeField(shown.where, shown.field(name))
        scale = limits or colour_limits(whole.values)
        _add_field(plotter, whole, scale, palette(scale, last.signs.get(name)), name)
        plotter.add_text(shown.when, name="time", font_size=12)

    def show_nearest(time: float) -> None:
        show(int(np.abs(times - time).argmin()))

    show(-1)
    if isinstance(result, Result) and len(times := result.times) > 1:
        plotter.add_slider_widget(show_nearest, times[[0, -1]], value=times[-1], title="time")
    if last.where.points.shape[1] < 3:
        plotter.view_xy()
    return plotter


def draw_volume(
    axes: Axes,
    where: Result | Space,
    values: Floats,
    label: str,
    limits: Limits | None = None,
    *,
    signed: bool | None = None,
) -> None:
    """Three slices, and the surface halfway up the colour scale, rendered off screen."""
    whole = WholeField(where, values)
    limits = colour_limits(whole.values if limits is None else limits)
    colours = palette(limits, signed)
    # VTK warns that there is no display before it renders without one.
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(off_screen=True, window_size=(640, 600))
        try:
            _add_field(plotter, whole, limits, colours, None)
            plotter.view_isometric()
            plotter.camera.azimuth = 15
            plotter.camera.zoom(0.9)
            axes.imshow(plotter.screenshot(return_img=True))
        finally:
            plotter.close()
    axes.set_axis_off()
    add_colour_bar(axes, label, limits, colours)


def _add_field(
    plotter: Any, whole: WholeField, limits: Limits, colours: Colormap, title: str | None
) -> None:
    data = field_grid(whole)
    style = {
        "scalars": "values",
        "clim": limits,
        "cmap": colours,
        "show_scalar_bar": title is not None,
        "scalar_bar_args": {"title": title or ""},
    }
    if data.get_cell(0).dimension < 3:
        plotter.add_mesh(data, name="field", lighting=False, line_width=12, **style)
        return
    plotter.add_mesh(data.slice_orthogonal().combine(), name="field", lighting=False, **style)
    plotter.remove_actor("level")
    if (level := data.contour([sum(limits) / 2])).n_points:
        plotter.add_mesh(level, name="level", smooth_shading=True, **style)
    plotter.add_mesh(data.outline(), name="outline", color="black")
    titles = {"xtitle": "x", "ytitle": "y", "ztitle": "z"}
    ticks = {"n_xlabels": 3, "n_ylabels": 3, "n_zlabels": 3}
    plotter.show_bounds(location="outer", font_size=16, fmt="%.3g", **titles, **ticks)
