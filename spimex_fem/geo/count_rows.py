"""The rows of a table of counts, however it is laid out, as arrays of periods by districts."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import InputError, about
from spimex_fem.geo.input_keys import Records, listed
from spimex_fem.geo.layers.rows import refuse_repeats
from spimex_fem.geo.reading.copies import describe_copies, first_alike
from spimex_fem.geo.reading.sources import read_table
from spimex_fem.geo.tables.codes import selected
from spimex_fem.geo.tables.dates import Dates, read_dates
from spimex_fem.geo.tables.days import is_day
from spimex_fem.geo.tables.numbers import read_numbers
from spimex_fem.geo.tables.reporting_periods import periods_of
from spimex_fem.geo.tables.table import Origin, Table, distinct, has_column, some
from spimex_fem.geo.tables.weeks import is_week

# How publishers withhold a small count: <5, <=4, ≤4 or 1-4.
_SMALL = re.compile(r"(<=?|≤|[01] ?(?:-|–|to)) ?(\d{1,3})")


def read_count_rows(keys: Records, code: str, notes: list[str]) -> Table:
    """Those that are selected. `code` is the column of districts."""
    select, own = keys.select or {}, [*listed(keys.count), *listed(keys.date)]
    try:
        table = read_table(
            keys.file,
            [code, *own, *select],
            notes,
            every_column=keys.wide,
            fingerprints=keys.repeats is not None,
        )
    except InputError as error:
        if own and "unknown column" in str(error):
            header = read_table(keys.file, [code], []).header
            if len(date_columns(header)) > 2 and not has_column(header, listed(keys.date)[0]):
                raise InputError(
                    "it has a column for each date. Give wide = true, in place of date and count."
                ) from None
        raise
    table = table.take(selected(table, select, notes))
    if table.fingerprints is None:
        return table
    earliest = first_alike(table.fingerprints)
    is_copy = earliest != np.arange(len(table))
    if keys.lists_cases:  # Two cases of one day may well be alike.
        is_copy &= table.origin[earliest] != table.origin
    if is_copy.any():
        outcome = "dropped the copies" if keys.repeats == "drop" else "warning: all are added up"
        notes.append(f"{outcome}: {describe_copies(table, is_copy, earliest)}")
    return table.take(~is_copy) if keys.repeats == "drop" else table


def date_columns(header: list[str], keys: Records | None = None) -> list[str]:
    """Those of a wide table."""

    def fits(name: str) -> bool:
        if not (keys and keys.date_format):
            return is_week(name) if keys and keys.weeks else is_day(_as_date(name))
        try:
            return not np.isnat(_header_dates([name], keys, [])[0])
        except InputError:
            return False

    names = list(filter(fits, header))
    # Beside days or months, a year alone heads something else, such as the population.
    return [name for name in names if not re.fullmatch(r"\d{4}", name)] or names


def count_grid(
    keys: Records, table: Table, districts: Ints, width: int, notes: list[str]
) -> tuple[Dates, Floats, Floats, Ints]:
    """The periods' edges, the `values` and `limits` of a `CountTable`, and each count's rows.

    `districts` numbers that of each row, from 0 up to `width`.
    """
    names = date_columns(table.header, keys) if keys.wide else listed(keys.count)
    dates = _wide_dates(keys, table, names, notes) if keys.wide else _dates(keys, table, notes)
    edges, periods = periods_of(dates, keys, notes)
    if keys.repeats != "sum":
        refuse_repeats(table, listed(keys.on)[-1], districts, None if keys.wide else edges[periods])
    values, limits = _numbers(keys, table, names, notes)
    shape = len(edges) - 1, width
    cells = (periods.reshape(len(names) or 1, -1) * width + districts).ravel()

    def total(weights: NDArray[Any]) -> Floats:
        return np.bincount(cells, weights, shape[0] * width).reshape(shape).astype(float)

    rows, sums = total(np.ones(len(cells))).astype(np.int64), total(values)
    # Parts that are all small or 0 have a small sum. Any other sum with a gap is not known.
    is_small = np.isnan(sums) & (total((limits == 0) & (values != 0)) == 0)
    limits = np.where(is_small, total(np.maximum(limits - 1, 0)) + 1, 0)
    if keys.repeats == "sum" and names:
        notes += _describe_sums(cells, values, sums, rows)
    return edges, np.where(rows > 0, sums, np.nan), limits, rows


def _as_date(name: str) -> str:
    """Without the X that R puts before a number, or a spreadsheet's midnight."""
    return re.sub(r"^X(?=\d)|[T ]0?0:00(:00)?$", "", name)


def _header_dates(names: list[str], keys: Records, notes: list[str]) -> Dates:
    cells = pa.array(names if keys.date_format else list(map(_as_date, names)))
    header = Table.of({"header": cells}, len(names), Origin("", "date"))
    return read_dates(header, "header", notes, keys.date_format, weeks=keys.weeks)


def _wide_dates(keys: Records, table: Table, names: list[str], notes: list[str]) -> Dates:
    others = [name for name in table.header if name not in names]
    if not names:
        raise InputError(
            f"wide: no column is named by a date, among {some(others, 12)}. Give date_format, "
            'like "cases_%Y%m%d", or weeks.'
        )
    notes.append(f"{len(names):,} columns are dates, and these are not: {some(others, 12)}")
    with about("wide"):
        dates = _header_dates(names, keys, notes)
    earliest = first_alike(dates.astype("M8[D]").astype(np.int64))
    for name, first in zip(names, earliest, strict=True):
        if name != names[first]:
            raise InputError(f"the columns {names[first]!r} and {name!r} have one date. Keep one.")
    return dates


def _dates(keys: Records, table: Table, notes: list[str]) -> Dates:
    dates = read_dates(table, listed(keys.date), notes, keys.date_format, keys.missing, keys.weeks)
    if np.isnat(dates).any():
        place = table.place(int(np.isnat(dates).argmax()))
        raise InputError(f"{place} has no date. Give it one, or remove it.")
    return dates


def _numbers(
    keys: Records, table: Table, names: list[str], notes: list[str]
) -> tuple[Floats, Floats]:
    """Column after column, each count or NaN, and the number that it is known to be below, or 0."""
    if not names:
        return np.ones(len(table)), np.zeros(len(table))
    name = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
    if len(names) > 1:  # As one column, so that all their cells settle the decimal mark.
        stacked = pa.chunked_array([chunk for n in names for chunk in table.text(n).chunks])
        table = replace(table, columns={}).take(np.tile(np.arange(len(table)), len(names)))
        table = replace(table, columns={name: stacked}, header=[name])
    texts, which = distinct(table.text(name))
    small = {text: found for text in texts if (found := _SMALL.fullmatch(text))}
    own = {text: int(found[2]) + (found[1] != "<") for text, found in small.items()}
    values = read_numbers(table, name, notes, [*keys.missing, *own], counts="whole")
    if (is_fraction := np.nan_to_num(values) % 1 > 0).any():
        row = int(is_fraction.argmax())
        raise InputError(
            f"{table.place(row)}, column {names[row * len(names) // len(table)]!r}: "
            f"{values[row]:.10g} is not a count. If it is a rate, multiply by the population, "
            "and round."
        )
    if np.isnan(values).all():
        raise InputError(f"the column {name!r} has no number. Check the key count.")
    limits = np.array([own.get(text, keys.blank_below or 0) for text in texts])[which]
    return values, np.where(np.isnan(values), limits, 0)


def _describe_sums(cells: Ints, values: Floats, sums: Floats, rows: Ints) -> list[str]:
    notes = [f"added up as many as {rows.max():,} rows for a district and period"]
    largest = np.zeros(sums.shape)
    np.maximum.at(largest.reshape(-1), cells, np.nan_to_num(values))
    has_parts = (rows > 2) & (sums > 0)
    if has_parts.any() and (2 * largest == sums)[has_parts].mean() > 0.5:
        notes.append(
            'warning: one row is mostly the sum of the others, as for "all ages", so the cases '
            "count twice. Keep only that row with select"
        )
    return notes
