"""A picture of one frame, with one panel per field."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from spimex_fem.output.result import Result
from spimex_fem.plotting.city import draw_as_map


def frame_figure(result: Result, index: int = -1, fields: Sequence[str] | None = None) -> Figure:
    """The fields of one frame, with labelled colour bars."""
    names = list(fields or result.names)
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(5 * columns, 4.2 * rows), layout="constrained")
    figure.suptitle(f"{result.model}, t = {result.times[index]:g}")
    mesh = result.mesh
    for place, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, place + 1, xlabel="x")
        values = result.field(name, index)[mesh.unknowns]
        if mesh.cells.shape[1] == 3:
            shown = axes.tripcolor(*mesh.vertices.T[:2], mesh.cells, values, shading="gouraud")
            axes.set(ylabel="y", aspect="equal")
            figure.colorbar(shown, label=name)
            if mesh.crs:
                draw_as_map(axes, mesh)
        else:
            order = np.argsort(mesh.vertices[:, 0])
            axes.plot(mesh.vertices[order, 0], values[order])
            axes.set_ylabel(name)
    return figure
