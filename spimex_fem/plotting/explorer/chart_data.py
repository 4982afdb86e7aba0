"""Charts as the page draws them: paths in a square of 1000 by 1000, with y pointing down."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.plotting.charts import Chart
from spimex_fem.plotting.clock import time_ticks
from spimex_fem.plotting.colour_scale import colour_limits
from spimex_fem.plotting.explorer.content import Map

_POINTS_OF_A_LINE = 1000
_POINTS_IN_ALL = 60_000


def chart_data(content: Map) -> tuple[dict[str, Any], list[str]]:
    """All charts on one axis of time, and a sentence if they were thinned."""
    charts: Sequence[Chart] = content.charts
    if not charts:
        return {"charts": []}, []
    span = colour_limits(np.concatenate([content.times, *(chart.times for chart in charts)]))
    lines = sum(len(chart.lines) + 2 * bool(chart.band) for chart in charts)
    most = max(min(_POINTS_OF_A_LINE, _POINTS_IN_ALL // lines), 20)
    data = {
        "span": span,
        "timeTicks": time_ticks(*span, content.start_date),
        "charts": [_drawn(chart, span, most) for chart in charts],
    }
    if all(len(chart.times) <= most for chart in charts):
        return data, []
    return data, [f"Each series is drawn through {most:,} of its points, with its highs and lows."]


def readings(chart: Chart, time: float) -> list[str]:
    """Each line's value at this time. None is made up for a time that has no row.

    Where a line jumps, it is the value after the jump.
    """
    row = int(np.searchsorted(chart.times, time + 1e-9 * abs(time), "right")) - 1
    has_row = row >= 0 and abs(chart.times[row] - time) <= 1e-9 * abs(time)
    return [f"{values[row]:.6g}" if has_row else "" for values in chart.lines.values()]


def _drawn(chart: Chart, span: tuple[float, float], most: int) -> dict[str, Any]:
    low, high = colour_limits(np.concatenate([*chart.lines.values(), *(chart.band or ())]))
    ticks = [
        t for t in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= t <= high
    ]
    digits = next((d for d in range(6, 16) if len({f"{t:.{d}g}" for t in ticks}) == len(ticks)), 16)

    def points(values: Floats) -> list[str]:
        """An empty text stands for a gap."""
        rows = _highs_and_lows(values, most)
        x = 1000 * (chart.times[rows] - span[0]) / (span[1] - span[0])
        y = 1000 * ((high - values[rows]) / (high - low))
        return [f"{a:.1f},{b:.0f}" if np.isfinite(b) else "" for a, b in zip(x, y, strict=True)]

    def path(texts: list[str]) -> str:
        pairs = zip(["", *texts], texts, strict=False)
        return "".join(f"{'L' if before else 'M'}{text}" for before, text in pairs if text)

    band = [*points(chart.band[0]), *points(chart.band[1])[::-1]] if chart.band else []
    return {
        "title": chart.title,
        "lines": [{"label": k, "path": path(points(v))} for k, v in chart.lines.items()],
        "band": chart.band and {"label": chart.band_label, "path": path(list(filter(None, band)))},
        "ticks": [((high - tick) / (high - low), f"{tick + 0:.{digits}g}") for tick in ticks],
    }


def _highs_and_lows(values: Floats, most: int) -> Ints:
    """At most `most` rows: both ends, and the extremes of equal stretches."""
    rows = np.arange(len(values))
    if len(rows) <= most:
        return rows
    stretches = np.array_split(rows, most // 2 - 1)
    extremes = [part[[values[part].argmin(), values[part].argmax()]] for part in stretches]
    return np.unique(np.concatenate([rows[[0, -1]], *extremes]))
