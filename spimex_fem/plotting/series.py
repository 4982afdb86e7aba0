"""A result over time."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spimex_fem.output.result import Result
from spimex_fem.plotting.charts import Chart, charts_of
from spimex_fem.plotting.clock import start_date_of, time_ticks
from spimex_fem.plotting.figures import panel_grid
from spimex_fem.plotting.snapshot import require_result


def series_figure(result: Result) -> Figure:
    """Each field's mean and range, the model's observables, and any work of the projections."""
    require_result(result, "series_figure")
    charts, start_date = charts_of(result), start_date_of(result)
    figure, panels = panel_grid(max(len(charts), 1), size=(4.0, 2.8))
    for axes, chart in zip(panels, charts, strict=False):
        _draw_chart(axes, chart, start_date)
    if charts and charts[0].band:
        panels[0].legend()
    return figure


def chart_figure(chart: Chart, start_date: str | None, *, has_legend: bool) -> Figure:
    figure, (axes,) = panel_grid(1, size=(4.0, 2.8))
    _draw_chart(axes, chart, start_date)
    if has_legend and chart.band:
        axes.legend()
    return figure


def _draw_chart(axes: Axes, chart: Chart, start_date: str | None) -> None:
    if chart.band:
        axes.fill_between(chart.times, *chart.band, alpha=0.25, label=chart.band_label)
    for label, values in chart.lines.items():
        axes.plot(chart.times, values, label=label)
    axes.set(xlabel="date" if start_date else "time", xmargin=0)
    axes.set_ylabel(chart.title, parse_math=False)
    if start_date and (ticks := time_ticks(chart.times[0], chart.times[-1], start_date)):
        axes.set_xticks([time for time, _ in ticks], [label for _, label in ticks])
