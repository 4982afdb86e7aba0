"""A table's columns as numbers, with NaN for each way of saying that there is none."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, about
from spimex_fem.geo.input_keys import Missing
from spimex_fem.geo.tables import numerals
from spimex_fem.geo.tables.table import Column, Table, as_text, distinct, some

# Counts of cases are "whole". A layer may count in fractions too.
type Counts = Literal["whole", "any"] | None

# The US Census's six codes, and those of GIS software. None is a plausible measurement.
_CODES = (
    *(-111_111_111 * digit for digit in (2, 3, 5, 6, 8, 9)),
    *(1 - 10**digits for digits in range(4, 9)),
    -(2**15),
    -(2**31),
)
_LARGEST = 1e38  # Beyond this lie only the ends of the range of floats.
_LIKE_A_CODE = r"-9{2,}|9{3,}|-?([6-8])\1{3,}|-?32767|65535"
CODES_NOTE = "as a code for no value"


def read_numbers(
    table: Table, name: str, notes: list[str], missing: Missing = (), *, counts: Counts = None
) -> Floats:
    """A column of measurements or counts. `missing` has further codes for no value."""
    values = parse_columns(table, [name], missing, counts=counts)[:, 0]
    return without_codes(values, f"the column {name!r}", notes)


def without_codes(values: Floats, subject: str, notes: list[str]) -> Floats:
    """NaN for the well-known codes, and a warning of what looks like another."""
    coded = np.isin(values, [*_CODES, *np.array(_CODES, np.float32)]) | (np.abs(values) > _LARGEST)
    if coded.any():
        codes = ", ".join(f"{code:.10g}" for code in np.unique(values[coded]))
        notes.append(f"took {codes} in {subject} {CODES_NOTE} ({coded.sum():,} in all)")
        values = np.where(coded, np.nan, values)
    known = values[~np.isnan(values)]
    for end in {known.min(), known.max()} if len(known) else ():
        others = known[known != end]
        if not (len(others) and re.fullmatch(_LIKE_A_CODE, f"{end:.15g}")):
            continue
        if end < 0 <= others.min() or abs(end) > 5 * np.abs(others).max():
            notes.append(
                f"warning: {end:.15g} in {subject} looks like a code for no value, but is used "
                f"as a number. If it is a code, give missing = [{end:.15g}]"
            )
    return values


def parse_columns(
    table: Table,
    names: Sequence[str],
    missing: Missing = (),
    *,
    below_1000: bool = False,
    counts: Counts = None,
) -> Floats:
    """(rows, columns), for columns that share a decimal mark within each file.

    In numbers that are known to be `below_1000`, any mark is the decimal one.
    In one column of `counts`, the mark in 1,143 may separate thousands.
    """
    values = np.empty((len(table), len(names)))
    words = {code.strip().casefold() for code in missing if isinstance(code, str)}
    codes = [code for code in missing if not isinstance(code, str)]
    for origin, rows in table.by_origin():
        columns = [table.column(name)[rows] for name in names]
        default = origin.mark
        if below_1000:
            marks = (re.search(r"\d([.,])\d", text) for text in _marked(columns))
            default = next((found[1] for found in marks if found), default)
        with about(f"column {some(names)}"):
            mark = None
            if counts and any(_marked(columns)):
                texts = distinct(as_text(columns[0]))[0]
                mark = numerals.mark_of_counts(texts, default, are_whole=counts == "whole")
            mark = mark or numerals.decimal_mark(_marked(columns), default)
        for k, column in enumerate(columns):
            start = rows.start
            for chunk in column.chunks:
                try:
                    values[start : start + len(chunk), k] = _parse(chunk, mark, words)
                except _BadCell as bad:
                    place = table.place(start + bad.row)
                    raise InputError(f"{place}, column {names[k]!r}: {bad}") from None
                start += len(chunk)
            stored = np.float32 if pa.types.is_float32(column.type) else np.float64
            part = values[rows, k]
            part[np.isin(part, np.array(codes, stored))] = np.nan
    values[~np.isfinite(values)] = np.nan
    return values


class _BadCell(Exception):
    def __init__(self, row: int, error: InputError) -> None:
        super().__init__(str(error))
        self.row = row


def _is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def _marked(columns: list[Column]) -> Iterator[str]:
    """The cells with a point or a comma, which alone can tell the decimal mark."""
    for column in columns:
        for chunk in () if _is_numeric(column.type) else column.chunks:
            texts = as_text(pa.chunked_array([chunk]))
            marked = texts.filter(pc.match_substring_regex(texts, "[.,]"))
            yield from (cell.as_py() for cell in pc.unique(marked))


def _parse(chunk: pa.Array, mark: str, words: set[str]) -> Floats:
    if _is_numeric(chunk.type):
        return chunk.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    texts = as_text(pa.chunked_array([chunk]))
    # Arrow converts the plain numbers. The others are few, or few that differ.
    plain = pc.match_substring_regex(texts, rf"^-?[0-9]{{1,30}}([{mark}][0-9]+)?$").to_numpy()
    if words:
        plain &= ~pc.is_in(texts, pa.array(list(words))).to_numpy()
    values = np.empty(len(texts))
    with_points = pc.replace_substring(texts.filter(plain), ",", ".")
    values[plain] = with_points.cast(pa.float64()).to_numpy()
    others, which = distinct(texts.filter(~plain))
    parsed = np.empty(len(others))
    for k, text in enumerate(others):
        try:
            parsed[k] = np.nan if text.casefold() in words else numerals.parse(text, mark)
        except InputError as error:
            raise _BadCell(int(np.flatnonzero(~plain)[which == k][0]), error) from None
    values[~plain] = parsed[which]
    return values
