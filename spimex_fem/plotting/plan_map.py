"""Where and when a control acts: as a map to explore, as pictures, and as a schedule."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from spimex_fem.base.arrays import Floats
from spimex_fem.inference.plans.allowed import Part
from spimex_fem.inference.plans.findings import Findings
from spimex_fem.output.result import Result, grid_of
from spimex_fem.plotting.census import Census
from spimex_fem.plotting.charts import Chart
from spimex_fem.plotting.clock import period_labels, start_date_of
from spimex_fem.plotting.colour_scale import colour_limits
from spimex_fem.plotting.explorer.content import Map
from spimex_fem.plotting.explorer.map_page import MapPage
from spimex_fem.plotting.field import draw_field
from spimex_fem.plotting.figures import panel_grid
from spimex_fem.plotting.map_style import draw_districts

_MOST_PANELS = 12
_MOST_CELLS = 50_000


def _in_two_lines(period: str) -> str:
    return period.replace(" to ", "\nto ")


@dataclass(frozen=True)
class PlanView:
    """One control of the best plan, whose run is `result`."""

    result: Result
    findings: Findings
    part: Part
    census: Census | None

    @property
    def labels(self) -> list[str]:
        return period_labels(self.findings.edges[self.part.name], start_date_of(self.result))

    def by_district(self) -> Floats:
        """(periods, districts): the plan's own values, and NaN for a district that has none.

        A control that is free at each node gives its means.
        """
        assert self.census is not None
        table, cover = self.part.table(self.findings.plan), self.census.cover
        if not self.part.areas.names:
            sizes = cover.sum(axis=1)
            efforts = (cover @ (table - self.part.idle).T).T
            return self.part.idle + efforts / np.where(sizes > 0, sizes, np.nan)
        columns = dict(zip(self.part.areas.names, table.T, strict=True))
        absent = np.full(len(table), np.nan)
        return np.column_stack([columns.get(name, absent) for name in self.census.districts.names])

    def add_map(self, page: MapPage) -> None:
        """A frame for each period, whatever frames the run has kept."""
        part, edges = self.part, self.findings.edges[self.part.name]
        table = part.table(self.findings.plan)
        means = part.idle + (table - part.idle) @ part.areas.shares
        steps = Chart(f"mean {part.name}", np.repeat(edges, 2)[1:-1], {"": np.repeat(means, 2)})
        page.map(
            Map(
                grid_of(self.result) or self.result.mesh,
                edges[:-1],
                {part.name: self._values()},
                charts=[steps],
                districts=self.census.districts if self.census else None,
                start_date=start_date_of(self.result),
                labels=self.labels,
                by_district=bool(part.areas.names),
            )
        )

    def add_pictures(self, page: MapPage) -> None:
        """Each period, or some that are evenly spread, on one scale."""
        values, labels, name = self._values(), self.labels, self.part.name
        limits, periods = colour_limits(values), len(values)
        shown = np.linspace(0, periods - 1, min(periods, _MOST_PANELS)).round().astype(int)

        def picture(period: int) -> Figure:
            figure, (axes,) = panel_grid(1, size=(3.4, 3.1))
            if self.census and self.part.areas.names:
                shapes = self.census.districts.shapes
                draw_districts(axes, self.result.mesh, shapes, values[period], name, limits)
            else:
                draw_field(axes, self.result, values[period], name, limits)
            figure.suptitle(_in_two_lines(labels[period]), fontsize="medium")
            return figure

        which = "each period" if len(shown) == periods else f"{len(shown)} of {periods} periods"
        page.figures([picture(k) for k in shown], f"{name} in {which}. plan.csv has every value.")

    def add_schedule(self, page: MapPage) -> None:
        assert self.census is not None
        names, values = self.census.districts.names, self.by_district()
        efforts = np.nan_to_num(np.abs(values - self.part.idle))
        order = np.argsort(-efforts.sum(axis=0), kind="stable")
        periods = min(len(values), max(_MOST_CELLS // len(names), 1))
        shades = efforts[:periods, order].T / (efforts.max() or 1)
        # Four digits of the largest value, so that the search's round-off reads as 0.
        decimals = 3 - int(np.floor(np.log10(np.nanmax(np.abs(values)) or 1)))
        cells = values[:periods].round(decimals).T + 0.0
        what = "" if self.part.areas.names else "mean "
        page.heading(f"The schedule of {self.part.name}")
        page.text(
            f"The {what}{self.part.name} in each period, for {len(names):,} districts. Those with "
            "the most come first."
            + f" These are the first {periods:,} periods, and plan.csv has all {len(values):,}."
            * (periods < len(values))
        )
        page.shaded_table(
            ["district", *map(_in_two_lines, self.labels[:periods])],
            [[names[k], *("" if np.isnan(v) else v for v in cells[k].tolist())] for k in order],
            shades,
        )

    def _values(self) -> Floats:
        part = self.part
        return self.by_district() if part.areas.names else part.at_nodes(self.findings.plan)
