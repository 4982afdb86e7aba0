"""One page about any result."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from spimex_fem.analysis.final_figures import final_figures
from spimex_fem.analysis.series_peaks import wave_peaks
from spimex_fem.base.errors import InputError
from spimex_fem.output import folder as files
from spimex_fem.output.result import Result, grid_of, manifest_of, mass_drifts_of
from spimex_fem.plotting.charts import charts_of
from spimex_fem.plotting.clock import start_date_of, time_labels
from spimex_fem.plotting.colour_scale import Limits, range_over_frames, signs_of
from spimex_fem.plotting.explorer.content import Districts, Map
from spimex_fem.plotting.explorer.geography import read_districts
from spimex_fem.plotting.explorer.map_page import MapPage
from spimex_fem.plotting.frame import frame_figure, is_solid
from spimex_fem.plotting.page import Page
from spimex_fem.plotting.series import chart_figure, series_figure
from spimex_fem.plotting.snapshot import require_result

_EARLIER_FRAMES = 3
# More panels than this stay one picture, which takes less room.
_MOST_PANELS = 16


def result_report(
    result: Result,
    *,
    volume: bool = False,
    districts: str | Path | None = None,
    label: str | None = None,
) -> Page:
    """A map to explore, some frames as pictures, the series, the hotspots, and the settings.

    `districts` is a map file of polygons, whose outlines and names are drawn on a city.
    `label` is its column that names them.
    """
    require_result(result, "result_report")
    if label is not None and districts is None:
        raise InputError("label is a column of the districts, so give districts too.")
    outlines = None if districts is None else read_districts(districts, result.mesh, label)
    explorer, last = result_map(result, outlines), _panels(result, -1, {}, volume)
    page = MapPage(f"{result.model}: {result.folder.resolve().name}")
    end, runs = result.times[-1], manifest_of(result)["runs"]
    (when,) = time_labels([end], explorer.start_date)
    page.text(f"{len(result.weights):,} nodes, and {len(result.times)} frames up to {when}.")
    if runs and end < runs[-1]["end"] * (1 - 1e-12):
        page.text(f"The run has not reached its end, t = {runs[-1]['end']:g}.")
    page.map(explorer)
    page.heading("At the end")
    caption = "The last frame."
    if volume and is_solid(result):
        caption += " The surface lies halfway up the colour scale."
    page.figures(last, caption)
    figures, columns = final_figures(result), ("min", "max", "mass", "hotspots", "diameter")
    page.table(
        ["field", "min", "max", "mass", "hotspots", "their mean diameter"],
        [[name, *(figures[f"{name}.{c}"] for c in columns)] for name in result.names],
    )
    _add_history(page, result, volume)
    page.heading("How it was run")
    page.table(["parameter", "value"], result.parameters.items())
    if runs:
        keys = [key for key, value in runs[-1].items() if value not in (None, {})]
        page.table(
            ["setting", *(f"run {number + 1}" for number in range(len(runs)))],
            [[key, *(run.get(key, "") for run in runs)] for key in keys],
        )
    if (case := result.folder / files.CASE).exists():
        page.text(case.read_text("utf-8"), verbatim=True)
    return page


def result_map(result: Result, districts: Districts | None = None) -> Map:
    """Every field, layer and series of a result. Frames are read when the page is saved."""
    return Map(
        grid_of(result) or result.mesh,
        result.times,
        fields={name: functools.partial(result.field, name) for name in result.names},
        layers={name: result.layer(name) for name in result.layers},
        charts=charts_of(result) if len(result.series["time"]) > 1 else (),
        districts=districts,
        start_date=start_date_of(result),
        signs=signs_of(result),
    )


def _panels(result: Result, index: int, limits: Mapping[str, Limits], volume: bool) -> list[Figure]:
    if len(result.names) > _MOST_PANELS:
        return [frame_figure(result, index, limits=limits, volume=volume)]
    panels = [frame_figure(result, index, [k], limits=limits, volume=volume) for k in result.names]
    for panel, name in zip(panels, result.names, strict=True):
        panel.suptitle(name, parse_math=False)
    return panels


def _charts(result: Result) -> list[Figure]:
    charts, start_date = charts_of(result), start_date_of(result)
    if not 0 < len(charts) <= _MOST_PANELS:
        return [series_figure(result)]
    return [chart_figure(chart, start_date, has_legend=not k) for k, chart in enumerate(charts)]


def _add_history(page: MapPage, result: Result, volume: bool) -> None:
    series = result.series
    if len(result.times) < 2 or len(series["time"]) < 2:
        return
    page.heading("Over time")
    page.figures(_charts(result), "The series. Corrections and iterations are running totals.")
    for group, drift in mass_drifts_of(result).items():
        page.text(f"The mass of {group} drifts by a share of {drift:.1e}.")
    if "carriers" in series:
        peaks = wave_peaks(series["time"], series["carriers"]).tolist()
        page.table(["wave", "time", "carriers"], [[n + 1, *peak] for n, peak in enumerate(peaks)])
    limits = {name: range_over_frames(result, name) for name in result.names}
    earlier = np.linspace(0, len(result.times) - 1, _EARLIER_FRAMES, endpoint=False).astype(int)
    for index in np.unique(earlier).tolist():
        (when,) = time_labels([result.times[index]], start_date_of(result))
        page.figures(
            _panels(result, index, limits, volume), f"{when}, on the scale of the whole run."
        )
