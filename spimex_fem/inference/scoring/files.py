"""The files that scoring adds to a fit's folder."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from spimex_fem.base.text import spreadsheet_cell
from spimex_fem.geo.count_table import CountTable
from spimex_fem.inference.scoring.counts import CountForecast
from spimex_fem.output.folder import write_table

SCORES, EXPECTED, REPORT = "scores.csv", "expected.csv", "report.html"


def write_scores(folder: Path, rows: Mapping[str, Mapping[str, float]]) -> None:
    columns = list(next(iter(rows.values())))
    lines = ([name, *row.values()] for name, row in rows.items())
    _write(folder / SCORES, ["method", *columns], lines)


def score_lines(rows: Mapping[str, Mapping[str, float]]) -> list[str]:
    """The scores as a table for the terminal."""
    if not rows:
        return []
    columns = list(next(iter(rows.values())))[1:]
    lines = [f"  {'method':15}" + "".join(f"{column:>10}" for column in columns)]
    for name, row in rows.items():
        cells = (f" {row[key]:9,.{0 if key == 'expected' else 4}f}" for key in columns)
        lines.append(f"  {name:15}" + "".join(cells))
    return lines


def write_expected(
    folder: Path,
    table: CountTable,
    train: slice,
    test: slice | None,
    forecasts: Mapping[str, CountForecast],
) -> None:
    """A row for each period and district: the count, the model's 90% interval, and each mean."""
    parts = np.full(len(table.values), "", dtype=object)
    parts[train], parts[test or slice(0)] = "train", "test"
    columns = {"count": table.values, "below": np.where(table.limits > 0, table.limits, np.nan)}
    columns |= dict(zip(("low", "high"), forecasts["model"].interval(0.9), strict=True))
    columns |= {name: forecast.means for name, forecast in forecasts.items()}
    rows = (
        [str(table.edges[p]), part, name, *(float(column[p, d]) for column in columns.values())]
        for p, part in enumerate(parts)
        for d, name in enumerate(table.names)
    )
    _write(folder / EXPECTED, ["start", "part", "district", *columns], rows)


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers get ten digits, and NaN is left blank."""
    write_table(path, header, ([*map(_cell, row)] for row in rows))


def _cell(value: object) -> object:
    is_number = isinstance(value, float) and not math.isnan(value)
    return f"{value:.10g}" if is_number else spreadsheet_cell(value)
