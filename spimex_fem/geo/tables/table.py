"""Named columns, which remember where in which file each row stood."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spimex_fem.base.errors import InputError, unknown

type Column = pa.ChunkedArray


@dataclass(frozen=True)
class Origin:
    """A file that rows came from, and what it calls them.

    `mark` is the decimal mark to assume for a number like 1.250, if the format implies one.
    `has_next_page` says that a server held rows back, and `share` how much of all it sent.
    A workbook `counts_from_1904` if its days that are plain numbers do.
    """

    name: str
    unit: str = "row"
    mark: str | None = "."
    has_next_page: bool = False
    share: float = 1
    counts_from_1904: bool = False


@dataclass(frozen=True)
class Table:
    """The `columns` that were read, of all that the file has in its `header`.

    Row k is number `lines[k]` in `origins[origin[k]]`. `notes` are for the user.
    Rows have the same number in `fingerprints` if they are alike, also in the columns not read.
    """

    columns: dict[str, Column]
    header: list[str]
    lines: NDArray[np.int32]
    origin: NDArray[np.int32]
    origins: tuple[Origin, ...]
    notes: list[str] = field(default_factory=list)
    fingerprints: NDArray[np.int64] | None = None

    @classmethod
    def of(
        cls, columns: Mapping[str, Any], length: int, origin: Origin, header: Sequence[str] = ()
    ) -> Self:
        """From Arrow arrays, whose rows are numbered from 1."""
        chunked = {name: _chunked(values) for name, values in columns.items()}
        lines = np.arange(1, length + 1, dtype=np.int32)
        return cls(chunked, list(header or columns), lines, np.zeros(length, np.int32), (origin,))

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return has_column(list(self.columns), name)

    def column(self, name: str) -> Column:
        find_column(self.header, name)  # Raises with all the file's names.
        names = list(self.columns)
        return self.columns[names[find_column(names, name)]]

    def text(self, name: str) -> Column:
        """A column as text without padding, empty where it has no value."""
        return as_text(self.column(name))

    def place(self, row: int) -> str:
        """Where the user finds a row, such as "line 7"."""
        origin = self.origins[self.origin[row]]
        return f"{origin.unit} {self.lines[row]}" + f" of {origin.name}" * (len(self.origins) > 1)

    def take(self, rows: NDArray[Any]) -> Self:
        """The rows with these numbers, or those that a mask marks."""
        pick = pc.filter if rows.dtype == bool else pc.take
        chosen = pa.array(rows)
        columns = {name: pick(column, chosen) for name, column in self.columns.items()}
        prints = None if self.fingerprints is None else self.fingerprints[rows]
        lines, origin = self.lines[rows], self.origin[rows]
        return replace(self, columns=columns, lines=lines, origin=origin, fingerprints=prints)

    def by_origin(self) -> Iterator[tuple[Origin, slice]]:
        """Each stretch of rows that came from one file."""
        edges = [0, *(np.flatnonzero(np.diff(self.origin)) + 1).tolist(), len(self)]
        for start, stop in itertools.pairwise(edges):
            if stop > start:
                yield self.origins[self.origin[start]], slice(start, stop)


def concatenate(tables: Sequence[Table]) -> Table:
    """One below the other. A column that a table lacks is empty there."""
    if len(tables) == 1:
        return tables[0]
    names = _distinct_names([name for table in tables for name in table.columns])
    columns = {}
    for name in names:
        parts = [t.column(name) if t.has(name) else pa.nulls(len(t)) for t in tables]
        kinds = {part.type for part in parts} - {pa.null()}
        if len(kinds) == 1:
            parts = [part.cast(*kinds) for part in parts]
        else:
            parts = [as_text(_chunked(part)) for part in parts]
        chunks = [chunk for part in parts for chunk in _chunked(part).chunks]
        columns[name] = pa.chunked_array(chunks, parts[0].type)
    firsts = np.cumsum([0, *(len(table.origins) for table in tables)]).tolist()
    prints = [table.fingerprints for table in tables if table.fingerprints is not None]
    return Table(
        columns,
        _distinct_names([name for table in tables for name in table.header]),
        np.concatenate([table.lines for table in tables]),
        np.concatenate([t.origin + first for t, first in zip(tables, firsts, strict=False)]),
        tuple(origin for table in tables for origin in table.origins),
        [f"{table.origins[0].name}: {note}" for table in tables for note in table.notes],
        np.concatenate(prints) if len(prints) == len(tables) else None,
    )


def fingerprints_of(columns: Iterable[Column | pa.Array], length: int) -> NDArray[np.int64]:
    """A hash of each row's numbers and texts. It holds only within this process."""
    prints = np.zeros(length, np.int64)
    for column in map(_chunked, columns):
        if pa.types.is_floating(column.type):
            prints = combined([prints, column.cast(pa.float64()).to_numpy()])
        elif pa.types.is_integer(column.type):
            prints = combined(
                [prints, column.cast(pa.int64(), safe=False).fill_null(-1).to_numpy()]
            )
        elif not (pa.types.is_nested(column.type) or "binary" in str(column.type)):
            texts, which = distinct(as_text(column))
            prints = combined([prints, np.fromiter(map(hash, texts), np.int64)[which]])
    return prints


def combined(arrays: Sequence[NDArray[Any]]) -> NDArray[np.int64]:
    """A hash of each row of arrays whose entries have 64 bits."""
    hashes = np.zeros(len(arrays[0]), np.uint64)
    for array in arrays:
        hashes ^= array.view(np.uint64)
        for _ in range(2):  # Each bit comes to depend on all, as in SplitMix64.
            hashes *= np.uint64(0xBF58476D1CE4E5B9)
            hashes ^= hashes >> np.uint64(31)
    return hashes.view(np.int64)


def as_text(column: Column) -> Column:
    if pa.types.is_floating(column.type):
        if pa.types.is_float32(column.type):  # Or 999.9 would be 999.9000244.
            column = column.cast(pa.string()).cast(pa.float64())
        # Arrow would write a code such as 17031010100 with an exponent.
        return each_distinct(column, lambda x: "" if x != x else repr(x).removesuffix(".0"))
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        texts = ["" if value is None else str(value) for value in column.to_pylist()]
        return pa.chunked_array([texts], pa.string())
    chunks = []
    for chunk in column.chunks:
        tidy = pc.utf8_trim_whitespace(chunk.cast(pa.string())).fill_null("")
        chunks.append(chunk if tidy.equals(chunk) else tidy)  # A copy of millions would be large.
    return pa.chunked_array(chunks, pa.string())


def free_text() -> None:
    """Give back the memory of columns that are gone. Arrow would keep it, out of NumPy's reach."""
    pa.default_memory_pool().release_unused()


def distinct(column: Column) -> tuple[list[Any], NDArray[np.int32]]:
    """The values that occur, and which of them each row has. Few need parsing in most columns."""
    values = pc.unique(column)
    return values.to_pylist(), pc.index_in(column, values).to_numpy()


def has_column(names: Sequence[str], wanted: str) -> bool:
    return _plain(wanted) in map(_plain, names)


def find_column(names: Sequence[str], wanted: str) -> int:
    """The place of a column, by its exact name or else in any case."""
    for spelling in (str, _plain):
        places = [k for k, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are called {wanted!r}. Rename all but one.")
        if places:
            return places[0]
    raise unknown("column", wanted, names)


def some(values: Sequence[object], limit: int = 5) -> str:
    """The first few, for a message."""
    shown = ", ".join(repr(v[:40] if isinstance(v, str) else v) for v in values[:limit])
    return shown + f" and {len(values) - limit:,} more" * (len(values) > limit)


def _chunked(values: Column | pa.Array) -> Column:
    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])


def each_distinct(column: Column, convert: Callable[[Any], str]) -> Column:
    values, which = distinct(column)
    texts = pa.array(["" if value is None else convert(value) for value in values], pa.string())
    return pa.chunked_array([texts.take(which)])


def _plain(name: str) -> str:
    return " ".join(name.split()).casefold()


def _distinct_names(names: list[str]) -> list[str]:
    spellings: dict[str, str] = {}
    for name in names:
        spellings.setdefault(_plain(name), name)
    return list(spellings.values())
