"""A CSV file, however it was saved, and however large.

GDAL's CSV driver is not used: it fails on other encodings, a title above the header, Excel's
"sep=" line and runs of spaces, among others. Arrow reads each block that is regular, and
Python's reader, which is several times slower, takes the others.
"""

import codecs
import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from spimex_fem.base.errors import InputError
from spimex_fem.base.text import encoding_of
from spimex_fem.geo.progress import progress
from spimex_fem.geo.tables.table import Origin, Table

# Whether a row could be the header, given the rows below it.
type HeaderTest = Callable[[list[str], list[list[str]]], bool]
type _Block = tuple[list[pa.Array], NDArray[np.int32]]

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50
_SAMPLE_LINES = 300
_BLOCK_CHARACTERS = 1 << 23
_WINDOWS = "spimex_fem.cp1252"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS, _as_windows_text)


@dataclass(frozen=True)
class Layout:
    """The header's names, which end on line `start`, and the first rows below them."""

    delimiter: str
    start: int
    header: list[str]
    sample: list[list[str]]


def find_layout(path: Path, is_header: HeaderTest) -> Layout:
    """By the first row that passes the test. If none does, by the widest row."""
    csv.field_size_limit(min(sys.maxsize, 2**31 - 1))  # A boundary may stand in one cell.
    with _open(path) as stream:
        lines = list(itertools.islice(stream, _SAMPLE_LINES))
    widest = Layout(",", 0, [], [])
    for delimiter in _DELIMITERS:
        # Spaces are a last resort, for a file in which nothing else separates cells.
        if delimiter == " " and len(widest.header) > 1:
            break
        for start in range(min(_HEADER_WITHIN, len(lines))):
            reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
            header = _tidy(next(reader, []))
            end = start + reader.line_num
            if end > start + 3:  # A title's quote that is never closed.
                continue
            below = [_tidy(row) for row in itertools.islice(reader, 5 if start else None)]
            layout = Layout(delimiter, end, header, below)
            # A row that this delimiter leaves whole may only look like a header.
            is_split = len(header) > 1 or not set(_DELIMITERS[:-1]) & set("".join(header))
            if is_split and is_header(header, below) and not _is_title(header, below, is_header):
                return layout
            if sum(map(bool, header)) > sum(map(bool, widest.header)):
                widest = layout
            if len(lines[start]) > 10_000:  # Shapes have begun, and are slow to split.
                break
    return widest


def read_text_table(
    path: Path, layout: Layout, places: list[int], name: str, *, fingerprints: bool = False
) -> Table:
    """The columns at these places of the header, as text."""
    blocks: list[_Block] = []
    comments: list[int] = []
    prints = [np.empty(0, np.int64)]
    with _open(path) as stream, progress(f"Reading {name}", path.stat().st_size, "B") as bar:
        line = len(list(itertools.islice(stream, layout.start)))
        while text := stream.read(_BLOCK_CHARACTERS) + stream.readline():
            text, first = text.rstrip("\x1a"), line + 1
            if regular := _regular_block(text, layout, places, line):
                block, line = regular, line + len(regular[1])
            else:
                block, line = _any_block(text, stream, layout, places, line, comments)
            blocks.append(block)
            if fingerprints:
                prints.append(_fingerprints(text, block[1] - first))
            bar.update(os.lseek(stream.fileno(), 0, os.SEEK_CUR) - bar.n)
    notes = []
    if comments:
        notes.append(
            f"skipped {len(comments):,} rows that begin with '# ', the first on line "
            f"{comments[0]}. If they are data, remove the '# '"
        )
    columns = {
        layout.header[place]: pa.chunked_array([cells[k] for cells, _ in blocks], pa.string())
        for k, place in enumerate(places)
    }
    lines = np.concatenate([np.empty(0, np.int32), *(lines for _, lines in blocks)])
    origin = Origin(name, "line", "." if layout.delimiter == "," else None)
    table = Table(columns, layout.header, lines, np.zeros(len(lines), np.int32), (origin,), notes)
    return replace(table, fingerprints=np.concatenate(prints)) if fingerprints else table


def _fingerprints(text: str, last_lines: NDArray[np.int32]) -> NDArray[np.int64]:
    """Of the rows that end on these lines of the text. Whole lines are quicker than their cells."""
    lines = text.split("\n")
    if len(last_lines) < len(lines) - (not lines[-1]):  # Join those of a cell with line breaks.
        for k in np.setdiff1d(np.arange(len(lines) - 1), last_lines):
            if lines[k].count('"') % 2:
                lines[k + 1] = lines[k] + lines[k + 1]
    return np.fromiter(map(hash, lines), np.int64)[last_lines.clip(max=len(lines) - 1)]


def _open(path: Path) -> io.TextIOWrapper:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(200))
    errors = _WINDOWS if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(path.open("rb"), encoding, errors)


def _tidy(row: list[str]) -> list[str]:
    return [cell.strip().lstrip("\ufeff") for cell in row]


def _is_title(header: list[str], below: list[list[str]], is_header: HeaderTest) -> bool:
    """Whether a line such as "Burglaries by longitude, latitude" has the true header below it."""
    for k, cells in enumerate(below[:5]):
        if cells != header and not any(re.fullmatch(r"[-+\d.,]+", cell) for cell in cells):
            if is_header(cells, below[k + 1 :]):
                return True
        elif any(cells):
            break
    return False


def _regular_block(text: str, layout: Layout, places: list[int], line: int) -> _Block | None:
    """None unless each line is one row of data, with as many cells as the header."""
    last_line = text[text.rfind("\n", 0, -1) + 1 :]
    if layout.delimiter == " " or last_line.count('"') % 2 or f'{layout.delimiter} "' in text:
        return None
    names = [str(k) for k in range(len(layout.header))]
    wanted = [names[place] for place in dict.fromkeys([0, *places])]
    data = text.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(data) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    first = pc.utf8_trim(table["0"], " \t\ufeff")
    blank = table.filter(pc.equal(first, ""))
    cells_of_blank = pc.binary_join_element_wise(*blank.columns, "")
    if (
        len(table) != data.count(b"\n") + (not text.endswith("\n"))
        or pc.any(pc.match_substring_regex(table["0"], '^ *(# |")')).as_py()
        or pc.any(pc.equal(first, layout.header[0])).as_py()
        or pc.any(pc.equal(pc.utf8_trim_whitespace(cells_of_blank), "")).as_py()
    ):
        return None
    lines = np.arange(line + 1, line + 1 + len(table), dtype=np.int32)
    return [_compact(table[names[place]]) for place in places], lines


def _compact(column: pa.ChunkedArray) -> pa.Array:
    """A copy in the system's memory, which is given back whole when the column is dropped."""
    return pa.concat_arrays(column.chunks, pa.system_memory_pool())


def _any_block(
    text: str,
    rest: Iterator[str],
    layout: Layout,
    places: list[int],
    line: int,
    comments: list[int],
) -> tuple[_Block, int]:
    """The rows that begin in `text`, and the last line read. A quoted cell may end in `rest`.

    A comment that has the wanted cells may be data, so its line is added to `comments`.
    """
    delimiter, width = layout.delimiter, len(layout.header)
    # Strict reading notices a quote that is never closed, but not padding after one that is.
    own = list(io.StringIO(re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', text)))
    reader = csv.reader(
        itertools.chain(own, rest), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    names = [layout.header[place] for place in places]
    rows, lines, last = [], [], line
    while reader.line_num < len(own):
        try:
            row = next(reader)
        except csv.Error as error:
            raise InputError(f"line {last + 1} is not CSV ({error}). Check its quotes.") from None
        last = line + reader.line_num
        if len(row) > width and "".join(row[width:]).strip() and not row[0].startswith("# "):
            raise InputError(
                f"line {last} has {len(row)} cells, but the header has {width}. "
                f"Put quotes around cells that contain {delimiter!r}."
            )
        row += [""] * (width - len(row))
        cells = [row[place] for place in places]
        if row[0].startswith("# "):
            comments += [last] * all(cells[:2])
        elif "".join(row).strip() and not (names and _tidy(cells) == names):
            rows.append(cells)
            lines.append(last)
    columns = [pa.array([row[k] for row in rows], pa.string()) for k in range(len(places))]
    return (columns, np.array(lines, dtype=np.int32)), last
