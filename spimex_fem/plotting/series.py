"""A result over time."""

from matplotlib.figure import Figure

from spimex_fem.output.result import Result
from spimex_fem.plotting.field import Limits, colour_limits
from spimex_fem.plotting.frame import panel_grid


def series_figure(result: Result) -> Figure:
    """Each field's mean and range, the model's observables, and any work of the projections."""
    series, volume = result.series, result.weights.sum()
    names = [name for name in result.names if f"{name}.mass" in series]
    round_off = 1e-10 * min(sum(series[f"{name}.mass"].max() for name in names), 1)
    others = [
        column
        for column, values in series.items()
        if column not in ("time", "step")
        and not column.endswith((".min", ".max", ".mass"))
        and (
            values.max(initial=0) > round_off or not column.endswith((".correction", "_iterations"))
        )
    ]
    figure, panels = panel_grid(max(len(names) + len(others), 1), size=(4.0, 2.8))
    for axes, name in zip(panels, [*names, *others], strict=False):
        if name in names:
            extremes = series[f"{name}.min"], series[f"{name}.max"]
            axes.fill_between(series["time"], *extremes, alpha=0.25, label="min to max")
            axes.plot(series["time"], series[f"{name}.mass"] / volume, label="mean")
        else:
            axes.plot(series["time"], series[name])
        axes.set(xlabel="time", ylabel=name, xmargin=0)
    if names:
        panels[0].legend()
    return figure


def range_over_frames(result: Result, name: str) -> Limits:
    """One colour scale for all of a field's frames."""
    frames = (result.field(name, index) for index in range(len(result.times)))
    return colour_limits([(values.min(), values.max()) for values in frames])
