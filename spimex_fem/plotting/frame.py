"""A picture of one frame, with one panel per field."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from spimex_fem.analysis.whole_field import WholeField
from spimex_fem.output.result import Result
from spimex_fem.plotting.colour_scale import Limits
from spimex_fem.plotting.field import draw_field
from spimex_fem.plotting.figures import panel_grid
from spimex_fem.plotting.snapshot import snapshot
from spimex_fem.space.space import Space

if TYPE_CHECKING:
    from spimex_fem.simulation import Simulation


def frame_figure(
    result: "Result | Simulation",
    index: int = -1,
    fields: Sequence[str] | None = None,
    *,
    limits: Mapping[str, Limits] | None = None,
    volume: bool = False,
) -> Figure:
    """The fields of one frame, with labelled colour bars. `limits` fixes a field's scale.

    A simulation is drawn as it is now. Every rank must call this, and each gets the whole figure.
    A 3D field is shown by its middle slice, or with `volume` by PyVista, which needs OpenGL.
    """
    shown = snapshot(result, index)
    values = {name: shown.field(name) for name in chosen_fields(shown.names, fields)}
    figure, panels = panel_grid(len(values))
    figure.suptitle(f"{shown.model}, {shown.when}", parse_math=False)
    draw = draw_field
    if volume and is_solid(shown.where):
        from spimex_fem.plotting.volume import draw_volume as draw  # VTK is slow to load.
    for axes, name in zip(panels, values, strict=True):
        scale = (limits or {}).get(name)
        draw(axes, shown.where, values[name], name, scale, signed=shown.signs.get(name))
    return figure


def chosen_fields(names: Sequence[str], fields: Sequence[str] | None) -> list[str]:
    """Each name once, and by default all."""
    return [fields] if isinstance(fields, str) else list(dict.fromkeys(fields or names))


def is_solid(where: Result | Space) -> bool:
    """Whether the cells are tetrahedra. A surface in space also has three coordinates."""
    whole = WholeField(where, where.weights)
    return whole.grid.dim == 3 if whole.grid else whole.mesh.cells.shape[1] == 4
