"""The last frames of a sweep, side by side."""

import math
import textwrap
from collections.abc import Sequence

from matplotlib.figure import Figure

from spimex_fem.analysis.sweeps import SweepRun
from spimex_fem.base.errors import InputError
from spimex_fem.output.result import load
from spimex_fem.plotting.colour_scale import colour_limits, has_either_sign
from spimex_fem.plotting.field import draw_field
from spimex_fem.plotting.figures import panel_grid

_MOST_PANELS = 100
_WIDEST = 10
_WIDEST_SINGLE_ROW = 4


def contact_sheet(
    runs: Sequence[SweepRun], field: str | None = None, *, one_scale: bool = True
) -> Figure:
    """One panel for each of the first 100 runs, all on one colour scale unless told otherwise.

    With several parameters, the last runs along the rows. `field` is by default the first.
    """
    if not runs:
        raise InputError("a contact sheet needs at least one run.")
    shown = runs[:_MOST_PANELS]
    results = {place: load(run.folder) for place, run in enumerate(shown) if run.error is None}
    names = {place: field or result.names[0] for place, result in results.items()}
    fields = {place: result.field(names[place]) for place, result in results.items()}
    limits = colour_limits([(values.min(), values.max()) for values in fields.values()])
    figure, panels = panel_grid(len(shown), _columns(runs, len(shown)), size=(3.9, 3.3))
    for place, (axes, run) in enumerate(zip(panels, shown, strict=True)):
        title = "\n".join(f"{key} = {value}"[:48] for key, value in run.values.items())
        axes.set_title(title, parse_math=False, fontsize=10)
        if place in results:
            scale, signed = limits if one_scale else None, has_either_sign(limits)
            draw_field(axes, results[place], fields[place], names[place], scale, signed=signed)
        else:
            why = textwrap.fill(f"Failed: {run.error}", 38, max_lines=10)
            axes.text(0.5, 0.5, why, ha="center", va="center", fontsize=9, parse_math=False)
            axes.set(xticks=[], yticks=[])
    if len(shown) < len(runs):
        figure.suptitle(f"The first {len(shown)} of {len(runs)} runs")
    return figure


def _columns(runs: Sequence[SweepRun], panels: int) -> int:
    """One for each value of the last parameter, if that gives a handy shape. Otherwise a square."""
    last_values = {repr(list(run.values.values())[-1]) for run in runs}
    widest = _WIDEST if len(runs[0].values) > 1 else _WIDEST_SINGLE_ROW
    return len(last_values) if 1 < len(last_values) <= widest else math.ceil(math.sqrt(panels))
