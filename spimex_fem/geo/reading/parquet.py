"""Parquet tables and GeoParquet maps, through Arrow. The GDAL in pyogrio's wheels reads neither."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import shapely

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.geo.geometry.shapes import Shapes, as_points
from spimex_fem.geo.reading.features import Features
from spimex_fem.geo.reading.local_files import Dataset
from spimex_fem.geo.reading.table_shapes import ShapeColumns, find_shape_columns
from spimex_fem.geo.reading.wanted import Offer, Wanted
from spimex_fem.geo.tables.table import Column, Origin, Table, each_distinct, fingerprints_of

_BATCH_ROWS = 100_000


def table_offer(dataset: Dataset, wanted: Wanted) -> Offer[Table]:
    header = _schema(dataset).names
    places = wanted.places(header)
    family = frozenset(header)
    return Offer(
        dataset.label, dataset.name, header, 0, family, lambda: _table(dataset, places, wanted)
    )


def shape_offer(dataset: Dataset, wanted: Wanted) -> Offer[Features]:
    schema = _schema(dataset)
    header, family = schema.names, frozenset(schema.names)
    if (described := _geometry_column(schema)) and not wanted.axes:
        name, encoding, crs = described
        geometry = _geometry(dataset, name, encoding)
        dimension = 0 if geometry.ndim == 2 else shapely.get_dimensions(geometry).max()

        def read_map() -> Features:
            places = [place for place in wanted.places(header) if header[place] != name]
            return Features(geometry, _table(dataset, places, wanted), crs)

        return Offer(dataset.label, dataset.name, header, dimension, family, read_map)
    with _opened(dataset) as file:
        first = next(file.iter_batches(100), None)
    rows = [[str(cell) for cell in row.values()] for row in first.to_pylist()] if first else []
    found = ShapeColumns.required(find_shape_columns(header, rows, wanted), header, wanted)

    def read() -> Features:
        places = [*found.places, *wanted.places(header)]
        return found.features(_table(dataset, places, wanted), wanted)

    return Offer(dataset.label, dataset.name, header, found.dimension, family, read)


@contextmanager
def _opened(dataset: Dataset) -> Iterator[Any]:
    try:
        with dataset.path.open("rb") as stream:
            yield pyarrow.parquet.ParquetFile(stream)
    except (pa.ArrowException, OSError, shapely.errors.ShapelyError) as error:
        raise InputError(f"cannot read it as Parquet ({error}). Download it again.") from None


def _schema(dataset: Dataset) -> pa.Schema:
    with _opened(dataset) as file:
        return file.schema_arrow


def _table(dataset: Dataset, places: list[int], wanted: Wanted) -> Table:
    with _opened(dataset) as file:
        header, length = file.schema_arrow.names, file.metadata.num_rows
        names = [header[place] for place in dict.fromkeys(places)]
        read = file.read(names, use_threads=False)
        columns = dict(zip(read.column_names, map(_plain, read.columns), strict=True))
        table = Table.of(columns, length, Origin(dataset.name), header)
        if not wanted.fingerprints:
            return table
        every = (_plain(file.read([name], use_threads=False)[0]) for name in sorted(header))
        return replace(table, fingerprints=fingerprints_of(every, length))


def _plain(column: Column) -> Column:
    """In a type that the other formats have too. A duration becomes text, like 17:05:00."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_duration(column.type):
        seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64())
        return each_distinct(seconds, lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}")
    if pa.types.is_string_view(column.type):
        return pa.chunked_array([column.to_pylist()], pa.string())
    return column.cast(pa.float32()) if pa.types.is_float16(column.type) else column


def _geometry_column(schema: pa.Schema) -> tuple[str, str, str | None] | None:
    """Its name, encoding and CRS."""
    if b"geo" not in (schema.metadata or {}):
        binary = [field.name for field in schema if "binary" in str(field.type)]
        names = [name for name in binary if name.lower() in ("geometry", "geom", "the_geom")]
        return (names[0], "wkb", None) if names else None
    try:
        described = json.loads(schema.metadata[b"geo"])
        name = described["primary_column"]
        column = described["columns"][name]
        crs = column.get("crs", "OGC:CRS84")  # That is the default, and null means unknown.
        return name, column["encoding"].lower(), json.dumps(crs) if isinstance(crs, dict) else crs
    except (ValueError, KeyError, TypeError):
        raise InputError("its GeoParquet metadata is damaged. Download it again.") from None


def _geometry(dataset: Dataset, name: str, encoding: str) -> Shapes | Floats:
    """Plain coordinates, if all are single points."""
    parts = []
    with _opened(dataset) as file:
        for batch in file.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False):
            cells = getattr(batch[0], "storage", batch[0])
            if encoding == "wkb":
                shapes = shapely.from_wkb(cells.to_numpy(zero_copy_only=False), on_invalid="fix")
            else:
                shapes = _from_lists(cells, encoding)
            shapes[shapely.is_empty(shapes)] = None
            are_points = (shapely.get_type_id(shapes) <= shapely.GeometryType.POINT).all()
            parts.append(shapely.bounds(shapes)[:, :2] if are_points else shapely.force_2d(shapes))
    if all(part.ndim == 2 for part in parts):
        return np.concatenate([np.empty((0, 2)), *parts])
    return np.concatenate([as_points(part) if part.ndim == 2 else part for part in parts])


def _from_lists(cells: pa.Array, encoding: str) -> Shapes:
    """GeoArrow's own encoding: lists of lists of x and y."""
    offsets: list[Any] = []
    while not pa.types.is_struct(cells.type):
        starts = cells.offsets.to_numpy()
        offsets.insert(0, starts - starts[0])
        cells = cells.flatten()
    xy = np.column_stack([axis.to_numpy(zero_copy_only=False) for axis in cells.flatten()[:2]])
    return shapely.from_ragged_array(shapely.GeometryType[encoding.upper()], xy, offsets or None)
