"""The names by which files and reports call the polygons of a map file."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from spimex_fem.base.errors import InputError, about
from spimex_fem.geo.tables.table import Table

# GIS software adds these columns by itself, and no other table shares them.
_ROW_NUMBER = re.compile(r"(object_?id|(ogc_)?fid|[og]id|cartodb_id|global_?id|index)[\d_]*")
_CODE = re.compile(r"code|zip|zcta|fips|geoid|post|plz|ward|tract|beat|precinct|dist(?!ance)")
_NUMBER = re.compile(r"id[\d_]*$|^id|num")

type Columns = Mapping[str, list[str]]


def district_names(table: Table, label: str | None, notes: list[str]) -> list[str]:
    """Each row's name, from the column `label` or else the likeliest. It is empty if it has none.

    Rows with one name are parts of one district.
    """
    if label is not None:
        with about("label"):
            names: list[str] = table.text(label).to_pylist()
            if "" in names:
                raise InputError(f"{label!r} is empty on {table.place(names.index(''))}.")
        notes.append(f"names are from the column {label!r}")
        return names
    columns = {title: table.text(title).to_pylist() for title in table.columns}
    # Most rows must differ in it, or it tells of a kind or a larger region.
    columns = {k: texts for k, texts in columns.items() if len({*texts} - {""}) > len(texts) / 2}
    words, codes = _word_column(columns), _code_column(columns)
    row_numbers = next((title for title in columns if _ROW_NUMBER.fullmatch(title.lower())), None)
    if (column := words or codes or row_numbers) is None:
        notes.append("no column gives names, unless label chooses one")
        return [""] * len(table)
    notes.append(f"names are from the column {column!r}, unless label chooses another")
    if not (words and codes):
        return columns[column]
    # Two places may share a name, and their codes tell.
    pairs = list(zip(columns[words], columns[codes], strict=True))
    places = Counter(name for name, _ in set(pairs))
    return [
        f"{name} ({code})" if name and code and places[name] > 1 else name or code
        for name, code in pairs
    ]


def numbered(names: Sequence[str]) -> list[str]:
    """A polygon's place among the others tells it from those of the same name, or of none."""
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} #{place}".strip()
        for place, name in enumerate(names, 1)
    ]


def _word_column(columns: Columns) -> str | None:
    def has_words(texts: list[str]) -> bool:
        return sum(bool(re.search(r"[^\W\d_]{2}", text)) for text in texts) > len(texts) / 2

    titles = [k for k in _own(columns) if k.lower() == "name" or has_words(columns[k])]
    return max(titles, key=lambda k: (k.lower() == "name", "name" in k.lower()), default=None)


def _code_column(columns: Columns) -> str | None:
    for pattern in (_CODE, _NUMBER):
        for title in _own(columns):
            is_measure = any(re.fullmatch(r"-?\d+\.\d{3,}", text) for text in columns[title])
            if pattern.search(title.lower()) and not is_measure:
                return title
    return None


def _own(columns: Columns) -> list[str]:
    return [title for title in columns if not _ROW_NUMBER.fullmatch(title.lower())]
