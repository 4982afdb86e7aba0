"""A table's rows as a curve: in order, one for each time, and each with a value."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.curves import Curve
from spimex_fem.base.dates import dates_at, iso_text
from spimex_fem.base.errors import InputError
from spimex_fem.geo.input_keys import Layer, listed
from spimex_fem.geo.reading.sources import read_table
from spimex_fem.geo.tables.codes import selected
from spimex_fem.geo.tables.dates import read_dates
from spimex_fem.geo.tables.numbers import parse_columns, read_numbers
from spimex_fem.geo.tables.table import Table

_NUMBER = re.compile(r"[-+−]?\d*[.,]?\d+\.?([eE][-+]?\d+)?")
# 20200301, and milliseconds since 1970.
_DATE_IN_DIGITS = re.compile(r"(1[6-9]|2[0-2])\d\d[01]\d[0-3]\d|\d{13}")
# A table is regular if this share of its intervals is about the usual one. A longer one is a gap.
_REGULAR, _LONGER = 0.6, 1.5


def read_curve(keys: Layer, *, holds: bool) -> Curve:
    """`keys.date` names the columns of the times, be they dates or numbers."""
    assert keys.value is not None
    notes: list[str] = []
    columns = [*listed(keys.date), keys.value, *(keys.select or {})]
    table = read_table(keys.file, columns, notes, layer=keys.layer)
    table = table.take(selected(table, keys.select or {}, notes))
    times, origin = _times(table, keys, notes)
    values = read_numbers(table, keys.value, notes, keys.missing)
    rows = _usable_rows(table, times, values, origin, notes)
    notes += _describe_gaps(times[rows], origin, holds=holds)
    source = f"the column {keys.value!r} of {Path(listed(keys.file)[0]).name}"
    return Curve(times[rows], values[rows], holds, source, origin, tuple(notes))


def _times(table: Table, keys: Layer, notes: list[str]) -> tuple[Floats, datetime | None]:
    """Numbers, or the days since a date. A row without a time has NaN."""
    names = listed(keys.date)
    cells = [text for text in table.text(names[0])[:200].to_pylist() if re.search(r"\d", text)]
    numbers = [text for text in cells if _NUMBER.fullmatch(text)]
    is_numeric = 2 * len(numbers) > len(cells) and not all(map(_DATE_IN_DIGITS.fullmatch, numbers))
    if is_numeric and len(names) == 1 and not (keys.date_format or keys.weeks):
        return parse_columns(table, names)[:, 0], None
    words = [code for code in keys.missing if isinstance(code, str)]
    dates = read_dates(table, names, notes, keys.date_format, words, keys.weeks)
    if np.isnat(dates).all():
        raise InputError(f"no row has a time in the column {names[0]!r}. Check the key time.")
    origin = dates[~np.isnat(dates)].min()
    return (dates - origin) / np.timedelta64(1, "D"), origin.item()


def _usable_rows(
    table: Table, times: Floats, values: Floats, origin: datetime | None, notes: list[str]
) -> Ints:
    """In order of time. Rows that repeat one another count once."""
    for lacks, what in ((np.isnan(times), "time"), (np.isnan(values) & ~np.isnan(times), "value")):
        if lacks.any():
            notes.append(
                f"warning: left out {lacks.sum():,} of {len(table):,} rows, which have no {what}, "
                f"the first in {table.place(int(lacks.argmax()))}"
            )
    rows = np.flatnonzero(~np.isnan(times + values))
    rows = rows[np.argsort(times[rows], kind="stable")]
    repeats = np.diff(times[rows]) == 0
    if (differs := repeats & (np.diff(values[rows]) != 0)).any():
        a, b = rows[differs.argmax() :][:2]
        raise InputError(
            f"{table.place(a)} and {table.place(b)} both have the time {_shown(times[a], origin)}, "
            f"with the values {values[a]:g} and {values[b]:g}. Keep one of them. If the table "
            'holds several series, choose one, as in select = { region = "Cook" }.'
        )
    if len(rows) - repeats.sum() < 2:
        raise InputError("a series needs values at two times or more. Check time and value.")
    return rows[np.append(True, ~repeats)]


def _describe_gaps(times: Floats, origin: datetime | None, *, holds: bool) -> list[str]:
    """A table of irregular times, such as the dates of new rules, has none."""
    intervals = np.diff(times)
    usual = np.sort(intervals)[(len(intervals) - 1) // 2]
    gaps = intervals > _LONGER * usual
    if not gaps.any() or np.mean(np.abs(intervals / usual - 1) < 0.15) < _REGULAR:
        return []
    start, end = (_shown(time, origin) for time in times[intervals.argmax() :][:2])
    count = "a gap," if gaps.sum() == 1 else f"{gaps.sum():,} gaps, the longest"
    bridge = "The value before a gap is held" if holds else "A gap is bridged by a straight line"
    return [f"warning: it has {count} from {start} to {end}. {bridge}"]


def _shown(time: float, origin: datetime | None) -> str:
    return iso_text(dates_at(time, origin)) if origin else f"{time:g}"
