"""What a user asks for: the keys of [domain], [layers] and [records]. No file is opened here."""

import datetime
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from spimex_fem.base.dates import as_date
from spimex_fem.base.errors import InputError

# A file, a folder, a pattern such as "crimes/*.csv", or a list of these.
type Files = str | Path | Sequence[str | Path]
# For each column, a value or a list of values.
type Selection = Mapping[str, object]
type Missing = Sequence[float | str]
type Period = tuple[datetime.date, datetime.date]

PATH_KEYS = ("file", "exclude", "table")
_SCALARS = (str, numbers.Real, datetime.date)


@dataclass(frozen=True)
class DomainFile:
    """A city's boundary, or a ready mesh.

    `size` is the target edge length in km, or an expression for it in x, y and the layers.
    `crs` is for a file that names none, and `layer` for one that holds several tables.
    The polygons in the files of `exclude` are cut out. `select` keeps the features that have
    these values, and `override_crs` lets `crs` replace a wrong one in the file.
    """

    file: Files
    size: float | str | None = None
    crs: str | None = None
    exclude: Sequence[str | Path] = ()
    layer: str | None = None
    _: KW_ONLY
    select: Selection | None = None
    override_crs: bool = False

    def __post_init__(self) -> None:
        _check_shared_keys(self)
        if not isinstance(self.size, str | None) and not (_is_number(self.size) and self.size > 0):
            raise InputError(
                f"size must be a positive length in km, or an expression, not {self.size!r}."
            )
        if isinstance(self.exclude, str) or not isinstance(self.exclude, Sequence):
            raise InputError(
                f'exclude must be a list of files, like ["lakes.geojson"], not {self.exclude!r}.'
            )
        for file in self.exclude:
            _check_path("each entry of exclude", file)

    def files(self) -> list[str | Path]:
        """The names and patterns of all that is read."""
        return [*listed(self.file), *self.exclude]


@dataclass(frozen=True)
class Layer:
    """Map data, turned into one value at each node.

    With no other key, `file` holds points, and the layer is their number per km².
    `density` names a column of counts, to be spread per km² over its polygons or points.
    `value` names a column to be read from the polygon under each node.
    `distance` gives the km to the nearest feature.

    `smooth` is a Gaussian's standard deviation in km. `fill` is for where no polygon lies.
    `crs` is for a file that names none, `x` and `y` name a table's coordinate columns, and
    `layer` picks one table of a file that holds several. `select` keeps the rows that have these
    values, and `override_crs` lets `crs` replace a wrong one in the file.

    `table` is joined to the shapes `on` a column, or on [the shapes' column, the table's].
    `missing` lists further codes for no value. `raster` says that the cells of a raster hold
    a "count" or a "value". `date` names the column or columns of dates, which `date_format` may
    explain, and `period` keeps the rows from its first day up to, but without, its last.
    With `weeks`, "iso" or "mmwr", `date` is a year and a week. `repeats` says whether to "drop" or
    "keep" points whose rows stand twice, or to "sum" the rows of a `table` that share a code.
    """

    file: Files
    density: str | None = None
    value: str | None = None
    distance: bool = False
    smooth: float | None = None
    crs: str | None = None
    x: str | None = None
    y: str | None = None
    fill: float | None = None
    layer: str | None = None
    _: KW_ONLY
    select: Selection | None = None
    override_crs: bool = False
    table: Files | None = None
    on: str | Sequence[str] | None = None
    missing: Missing = ()
    raster: str | None = None
    date: str | Sequence[str] | None = None
    date_format: str | None = None
    period: Sequence[str | datetime.date] | None = None
    weeks: str | None = None
    repeats: str | None = None

    def __post_init__(self) -> None:
        _check_shared_keys(self)
        _check_text("density", self.density, "POP2010")
        _check_text("value", self.value, "median_income")
        _check_text("x", self.x, "longitude")
        _check_text("y", self.y, "latitude")
        _check_flag("distance", self.distance)
        if self.smooth is not None and not (_is_number(self.smooth) and self.smooth >= 0):
            raise InputError(f"smooth must be a length in km, 0 or more, not {self.smooth!r}.")
        if self.fill is not None and not _is_number(self.fill):
            raise InputError(f"fill must be a finite number, not {self.fill!r}.")
        if not _is_list(self.missing) or not all(
            _is_number(code) or isinstance(code, str) for code in self.missing
        ):
            raise InputError(f"missing must be a list of codes, like [-999], not {self.missing!r}.")
        self._check_combination()
        self._check_join()
        self._check_dates()
        self._check_raster()

    @property
    def is_count(self) -> bool:
        """Whether the layer is a number per km², whose total is kept."""
        return not (self.value or self.distance or self.raster == "value")

    @property
    def is_dated(self) -> bool:
        return self.date is not None

    def files(self) -> list[str | Path]:
        """The names and patterns of all that is read."""
        return [*listed(self.file), *listed(self.table)]

    def _check_combination(self) -> None:
        kinds = [key for key in ("density", "value", "distance", "raster") if getattr(self, key)]
        if len(kinds) > 1:
            raise InputError(f"{' and '.join(kinds)} exclude each other. Make a layer for each.")
        if (self.x is None) != (self.y is None):
            raise InputError("give both of the columns x and y, or neither.")
        if self.distance and self.smooth:
            raise InputError("a distance is not smoothed. Remove smooth.")
        if self.fill is not None and not (self.density or self.value or self.raster):
            raise InputError("fill is for polygons, read with density or value. Remove it.")
        if self.is_count and self.fill is not None and self.fill < 0:
            raise InputError(f"fill cannot be negative in a density, but is {self.fill}.")

    def _check_join(self) -> None:
        if (self.table is None) != (self.on is None):
            raise InputError('give both table and on, the column of codes, like on = "GEOID".')
        if self.table is not None:
            _check_files("table", self.table)
            _check_columns("on", self.on, 2, '"GEOID", or ["GEOID", "tract"]')
            if not (self.density or self.value or self.select):
                raise InputError("name the column to take from table, with density or value.")
        if self.repeats is not None and (self.value or self.distance or self.raster):
            raise InputError("repeats is for what is counted. Remove it.")
        _check_choice("repeats", self.repeats, *(["sum"] if self.table else ["drop", "keep"]))

    def _check_dates(self) -> None:
        _check_text("date_format", self.date_format, "%d/%m/%Y")
        if self.date is not None:
            _check_columns("date", self.date, 6, '"Date", or ["YEAR", "MONTH", "DAY"]')
        _check_choice("weeks", self.weeks, "iso", "mmwr")
        if self.weeks and (self.date_format or len(listed(self.date)) > 2):
            raise InputError("weeks takes a year and a week, in one or two columns, and no format.")
        for key in ("period", "date_format", "weeks"):
            if not self.is_dated and getattr(self, key) is not None:
                raise InputError(f'{key} needs date, the column of dates, like date = "Date".')
        if self.period is not None:
            as_period(self.period)

    def _check_raster(self) -> None:
        _check_choice("raster", self.raster, "count", "value")
        for key in ("x", "select", "table", "date"):
            if self.raster and getattr(self, key):
                raise InputError(f"{key} does not apply to a raster. Remove it.")


@dataclass(frozen=True, kw_only=True)
class Records(Layer):
    """What has happened: dated points, with the keys of a `Layer`. `count` names a column that says
    for how many each row stands. They are complete up to, but without, the day `until`.

    With `districts`, a map file, they are a table of counts by district and `date` instead. Its
    rows find their polygons `on` a column, or on [the polygons' column, the table's]. `crs` and
    `layer` are then for the map. `date_marks` says whether a date is the "first" or the "last" day
    of its period. A blank count is missing, or with `blank_below` is known to be less than that.

    `cumulative` says whether the counts are running totals, and `wide` that each date has a column.
    A count without a row is `absent`: "missing", "zero", or part of the "next". `repeats` may "sum"
    the rows of a district and period, and with no `count` each is then one case. `label` is the
    polygons' column by which results name them.
    """

    count: str | None = None
    districts: Files | None = None
    date_marks: str | None = None
    blank_below: int | None = None
    cumulative: bool | None = None
    wide: bool = False
    absent: str | None = None
    label: str | None = None
    until: str | datetime.date | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_text("count", self.count, "cases")
        if self.until is not None:
            as_date("until", self.until)
            if self.are_counts:
                raise InputError("until is for dated points. For counts, give period.")
        if not self.is_dated:
            wide = " With a column for each date, give wide = true." * self.are_counts
            raise InputError(f'records need their column of dates, like date = "Date".{wide}')
        if self.smooth:
            raise InputError("records arrive where they lie. Remove smooth: a field can diffuse.")
        for key in ("value", "distance", "raster", "fill"):
            if getattr(self, key) not in (None, False):
                raise InputError(f"{key} belongs to a layer, and not to records. Remove it.")
        if self.count and self.density:
            raise InputError("count and density both name the column of counts. Give one.")

    @property
    def are_counts(self) -> bool:
        """Whether they are counts by district, and not points."""
        return self.districts is not None

    @property
    def lists_cases(self) -> bool:
        """Whether each row of a table by district is one case."""
        return not (self.count or self.wide)

    @property
    def absent_counts(self) -> str:
        """`absent` or its default. In a list of cases, no row is no case."""
        return self.absent or ("zero" if self.lists_cases else "missing")

    @property
    def is_dated(self) -> bool:
        return self.wide or self.date is not None

    def _check_join(self) -> None:
        if not self.are_counts:
            for key in ("date_marks", "blank_below", "cumulative", "wide", "absent", "label"):
                if getattr(self, key) is not getattr(Records, key):
                    raise InputError(f"{key} is for counts by district, which need districts.")
            super()._check_join()
            return
        _check_files("districts", self.districts)
        _check_columns("on", self.on, 2, '"GEOID", or ["GEOID", "tract"]')
        self._check_layout()
        for key in ("table", "x", "density"):
            if getattr(self, key):
                raise InputError(f"{key} does not apply to counts by district. Remove it.")
        _check_text("label", self.label, "ZIP")
        _check_choice("date_marks", self.date_marks, "first", "last")
        if self.weeks and self.date_marks == "last":
            raise InputError("weeks says where each week begins and ends. Remove date_marks.")
        limit = self.blank_below
        if limit is not None and not (isinstance(limit, numbers.Integral) and 0 < limit <= 1000):
            raise InputError(f"blank_below must be a whole number from 1 to 1000, not {limit!r}.")

    def _check_layout(self) -> None:
        _check_flag("wide", self.wide)
        _check_flag("cumulative", False if self.cumulative is None else self.cumulative)
        _check_choice("absent", self.absent, "missing", "zero", "next")
        _check_choice("repeats", self.repeats, "sum", "drop")
        if self.wide and (self.date or self.count):
            raise InputError("a wide table has its dates in the header. Remove date and count.")
        if self.lists_cases and (self.repeats != "sum" or self.cumulative):
            raise InputError(
                'counts by district need their column, like count = "cases". If each row is one '
                'case, give repeats = "sum". With a column for each date, give wide = true.'
            )


def listed(value: object) -> list[Any]:
    """The entries of a key that takes one or a list."""
    if isinstance(value, Sequence) and _is_list(value):
        return list(value)
    return [] if value is None else [value]


def shown(files: Files) -> str:
    """For the front of a message."""
    first, *others = listed(files)
    return f"{first} and {len(others):,} more" if others else str(first)


def as_period(days: object) -> Period:
    """Two dates, or texts like "2016-01-01", of which the second is the later."""
    try:
        texts = [str(day).strip() for day in days] if isinstance(days, Sequence) else []
        start, end = (datetime.datetime.fromisoformat(text) for text in texts)
    except ValueError:
        raise InputError(
            f"period must be two dates, like [2016-01-01, 2017-01-01], not {days!r}."
        ) from None
    if start.tzinfo or end.tzinfo:
        raise InputError("period cannot name a time zone: times are taken as they are written.")
    if start >= end:
        raise InputError("period must end after it starts. Its last day is not in it.")
    at_midnight = start.time() == end.time() == datetime.time()
    return (start.date(), end.date()) if at_midnight else (start, end)


def _check_shared_keys(keys: DomainFile | Layer) -> None:
    _check_files("file", keys.file)
    _check_text("crs", keys.crs, "EPSG:3435")
    _check_text("layer", keys.layer, "tracts")
    _check_flag("override_crs", keys.override_crs)
    if keys.override_crs and keys.crs is None:
        raise InputError('override_crs needs crs, the right one, like crs = "EPSG:3435".')
    if keys.select is not None and not (
        isinstance(keys.select, Mapping)
        and all(isinstance(name, str) for name in keys.select)
        and all(
            listed(values) and all(isinstance(value, _SCALARS) for value in listed(values))
            for values in keys.select.values()
        )
    ):
        raise InputError(
            'select must give each column a value or a list, like { NAME = "Providence" }, '
            f"not {keys.select!r}."
        )


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _check_flag(key: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}.")


def _check_choice(key: str, value: object, *choices: str) -> None:
    if value is not None and value not in choices:
        listing = " or ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{key} must be {listing}, not {value!r}.")


def _check_files(key: str, value: object) -> None:
    for file in listed(value) or [value]:
        _check_path(key, file)


def _check_columns(key: str, value: object, most: int, example: str) -> None:
    names = listed(value)
    if not (0 < len(names) <= most and all(isinstance(n, str) and n.strip() for n in names)):
        raise InputError(f"{key} must name columns, like {example}, not {value!r}.")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_path(key: str, value: object) -> None:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{key} must be the name of a file, not {value!r}.")


def _check_text(key: str, value: object, example: str) -> None:
    if value is not None and not (isinstance(value, str) and value.strip()):
        raise InputError(f'{key} must be text in quotes, like "{example}", not {value!r}.')
