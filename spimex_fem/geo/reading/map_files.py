"""Read a map file of any format through GDAL, which is kept off the network."""

import json
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
import pyogrio.errors
import pyogrio.raw
import shapely

from spimex_fem.base.errors import InputError
from spimex_fem.base.text import decode
from spimex_fem.geo.reading import geojson, kml, local_files, osm
from spimex_fem.geo.reading.features import Features
from spimex_fem.geo.reading.local_files import Dataset
from spimex_fem.geo.reading.wanted import Offer, Wanted
from spimex_fem.geo.tables.table import Origin, Table, fingerprints_of, has_column

_SHAPEFILE_START = (9994).to_bytes(4)
# Files that only point to data elsewhere, which may be on a network.
_POINTER = re.compile(
    rb"(?i)<OGRVRTDataSource|<OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg"
)
# For anything else that GDAL would download: curl gives up at once on a proxy of no known kind.
_OFFLINE = {
    "GDAL_HTTP_PROXY": "offline://offline",
    "GDAL_HTTPS_PROXY": "offline://offline",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",
}
_READ_ERRORS = (
    pyogrio.errors.DataSourceError,
    pyogrio.errors.DataLayerError,
    shapely.errors.ShapelyError,
    NotImplementedError,
    UnicodeError,
)
_SETTINGS = {**_OFFLINE, "OGR_GEOJSON_MAX_OBJ_SIZE": "0", "OSM_USE_CUSTOM_INDEXING": "NO"}
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")


@dataclass(frozen=True)
class _Prepared:
    """A file that GDAL can read, and what GDAL would not tell of it."""

    path: Path
    document: dict[str, Any] | None = None
    placemarks: list[dict[str, str]] | None = None


def shape_offers(dataset: Dataset, wanted: Wanted, scratch: Path) -> list[Offer[Features]]:
    """The file's layers. The folders of a KML file are parts of one."""
    if dataset.path.suffix.lower() in _SHAPEFILE_PARTS:
        raise InputError(f"this is one part of a Shapefile. Name {dataset.label}.shp instead.")
    offers = _offers(dataset, wanted, scratch, with_shapes=True)
    named = [offer for offer in offers if wanted.names(offer.label, offer.name)]
    if not offers or (named and all(offer.dimension < 0 for offer in named)):
        complaints = named[0].read().table.notes if named else []
        reason = f" ({complaints[0]})" if complaints else ""
        raise InputError(f"the file holds no shapes{reason}. Check it in a GIS such as QGIS.")
    return offers


def table_offers(dataset: Dataset, wanted: Wanted, scratch: Path) -> list[Offer[Table]]:
    """The attributes of the file's layers, with shapes or without."""

    def attributes(offer: Offer[Features]) -> Offer[Table]:
        return Offer(
            offer.label, offer.name, offer.header, 0, offer.family, lambda: offer.read().table
        )

    return list(map(attributes, _offers(dataset, wanted, scratch, with_shapes=False)))


def _offers(
    dataset: Dataset, wanted: Wanted, scratch: Path, *, with_shapes: bool
) -> list[Offer[Features]]:
    with _offline_gdal() as complaints:
        file = _prepare(dataset.path, Path(tempfile.mkdtemp(dir=scratch)))
        listed = pyogrio.list_layers(file.path)
        names = [name for name, kind in listed if kind is not None or not with_shapes]
        # A file's only layer also goes by the file's name.
        titles = {name: dataset.name if len(names) == 1 else name for name in names}
        if len(names) == 1 and wanted.layer == dataset.label:
            titles[names[0]] = dataset.label
        layers = {
            name: _read_layer(file, name, titles[name], wanted)
            for name in names
            if wanted.names(name, titles[name])
        }
    if wanted.dimension == 0 and file.placemarks is not None:
        layers = _only_points(layers)

    def offer(name: str) -> Offer[Features]:
        features = layers.get(name)
        header = features.table.header if features else []
        dimension = int(features.dimensions().max()) if features else -1
        family = "kml" if file.placemarks is not None else (dataset, name)
        return Offer(name, titles[name], header, dimension, family, lambda: layers[name])

    for features in layers.values():
        features.table.notes.extend(f"GDAL warns: {complaint}" for complaint in complaints[:3])
    return list(map(offer, names))


@contextmanager
def _offline_gdal() -> Iterator[list[str]]:
    """Keep GDAL off the network. Afterwards the list holds its warnings."""
    before = {key: pyogrio.get_gdal_config_option(key) for key in _SETTINGS}
    pyogrio.set_gdal_config_options(_SETTINGS)
    complaints: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield complaints
    except _READ_ERRORS as error:
        reason = re.sub(r"/\S*/|; It might help.*| or set SHAPE_RESTORE.*", "", str(error))
        raise InputError(
            f"cannot read it as a map file ({reason.rstrip('.')}). Use a GeoJSON, GeoPackage, "
            "KML or TopoJSON file, or a Shapefile with its .shx, .dbf and .prj."
        ) from None
    finally:
        pyogrio.set_gdal_config_options(before)
    from_gdal = (item for item in caught if item.category is RuntimeWarning)
    complaints += dict.fromkeys(" ".join(str(item.message).split()) for item in from_gdal)


def _prepare(path: Path, folder: Path) -> _Prepared:
    head = local_files.head(path)
    # GDAL would read the missing part of a Shapefile as features without a shape.
    if head.startswith(_SHAPEFILE_START):
        stated_bytes = 2 * int.from_bytes(head[24:28])  # The header counts words of two bytes.
        if stated_bytes > path.stat().st_size:
            raise InputError("the Shapefile is cut short. Download it again.")
    if _POINTER.search(head):
        raise InputError("this file only points to data elsewhere. Name the data's own file.")
    if re.search(r"^\s*<.*<osm\b|^\s*<osm\b", decode(head), re.DOTALL):
        return _Prepared(osm.in_order(path, folder / f"{path.stem}.osm"))
    if path.suffix.lower() == ".kml":
        copy = folder / path.name
        return _Prepared(copy, placemarks=kml.number_placemarks(path, copy))
    if path.suffix.lower() in geojson.SEQUENCES:
        copy = folder / path.name
        copy.write_text(geojson.with_dates_guarded(decode(path.read_bytes())), encoding="utf-8")
        return _Prepared(copy)
    document = geojson.load_json(path)
    if document is None:
        return _Prepared(path)
    copy = folder / f"{path.stem}.json"
    copy.write_text(geojson.with_dates_guarded(json.dumps(document)), encoding="utf-8")
    return _Prepared(copy, document)


def _read_layer(file: _Prepared, name: str, title: str, wanted: Wanted) -> Features:
    options = {"layer": name, "force_2d": True, "datetime_as_string": True}
    # Read as Latin-1, bytes come through unchanged.
    is_utf8 = _is_unmarked_utf8(file.path)
    try:
        encoding = "ISO-8859-1" if is_utf8 else None
        meta, _, binary, values = pyogrio.raw.read(file.path, encoding=encoding, **options)
    except UnicodeDecodeError:
        meta, _, binary, values = pyogrio.raw.read(file.path, encoding="latin-1", **options)
    length = len(values[0] if binary is None else binary)
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb([None] * length if binary is None else binary, on_invalid="fix")
    shapes[shapely.is_empty(shapes)] = None
    columns = {}
    for field, kind, cells in zip(meta["fields"], meta["dtypes"], values, strict=True):
        if cells.dtype.kind == "f" and re.match("int|bool", str(kind)):
            column = _whole_numbers(file.path, name, field, cells).cast(
                pa.type_for_alias(str(kind))
            )
        elif cells.dtype.kind in "biuf":
            column = pa.array(cells, from_pandas=True)
        else:
            texts = [
                None if cell is None else str(cell).removeprefix(geojson.GUARD)
                for cell in cells.tolist()
            ]
            column = pa.array([t and _as_utf8(t) for t in texts] if is_utf8 else texts, pa.string())
        columns[_as_utf8(field) if is_utf8 else field] = column
    if file.placemarks is not None:
        columns = _with_attributes(columns, file.placemarks)
    if "other_tags" in columns:
        absent = [n for n in (*wanted.columns, *wanted.optional) if not has_column([*columns], n)]
        tags = osm.further_tags(columns["other_tags"].to_pylist(), absent)
        columns |= {tag: pa.array(cells, pa.string()) for tag, cells in tags.items() if any(cells)}
    if file.document is not None:
        geojson.check_all_read(file.document, shapely.is_geometry(shapes).tolist())
        if not has_column([*columns], "id") and any(ids := geojson.ids(file.document)):
            columns["id"] = pa.array(ids, pa.string())
    table = Table.of(columns, length, _origin(file, title, length))
    if wanted.fingerprints:
        every = [columns[field] for field in sorted(columns)]
        table = replace(table, fingerprints=fingerprints_of(every, length))
    features = Features(shapes, table, meta["crs"])
    if file.document is None or {"crs", "spatialReference"} & file.document.keys():
        return features
    # GDAL reports WGS 84 whether or not a GeoJSON file says so.
    return replace(features, crs=None, implies_degrees=meta["crs"] is not None)


def _origin(file: _Prepared, title: str, length: int) -> Origin:
    """With what a server says of the rest. In GML, that stands in the first element."""
    said = file.document
    if said is None:
        found = re.search(rb'numberMatched="(\d+)"', local_files.head(file.path, 20_000))
        said = {"numberMatched": found and int(found[1])}
    share = geojson.share_sent(said, length)
    return Origin(title, "feature", has_next_page=geojson.has_next_page(said), share=share)


def _only_points(layers: dict[str, Features]) -> dict[str, Features]:
    """A line or an area among the points of a KML folder must not keep that folder out."""
    for name, features in layers.items():
        dimensions = features.dimensions()
        # In a lone folder of areas, the points are more likely their labels.
        has_events = (dimensions == 0).any() and (len(layers) > 1 or dimensions.max() < 2)
        if has_events and (others := int((dimensions > 0).sum())):
            layers[name] = features.take(dimensions <= 0)
            layers[name].table.notes.append(f"left out {others:,} features that are not points")
    return layers


def _whole_numbers(path: Path, layer: str, field: str, floats: Any) -> pa.Array:
    """pyogrio turns integers into floats if any is null, which can also round a long code."""
    null = np.isnan(floats)
    numbers = np.zeros(len(floats), dtype=np.int64)
    if np.abs(floats[~null]).max(initial=0) < 2**53:
        numbers[~null] = floats[~null]
    else:
        known = '"{}" IS NOT NULL'.format(field.replace('"', '""'))
        options = {"layer": layer, "columns": [field], "where": known, "read_geometry": False}
        numbers[~null] = pyogrio.raw.read(path, **options)[3][0]
    return pa.array(numbers, mask=null)


def _is_unmarked_utf8(path: Path) -> bool:
    """Whether this is a Shapefile with text in UTF-8, and no .cpg file to say so."""
    if path.suffix.lower() not in (".shp", ".dbf"):
        return False
    parts = {part.suffix.lower(): part for part in path.parent.iterdir() if part.stem == path.stem}
    if ".cpg" in parts or ".dbf" not in parts:
        return False
    data = parts[".dbf"].read_bytes()
    records = data[int.from_bytes(data[8:10], "little") :]
    names = re.findall(rb"(?s)(.{11}).{21}", data[32 : len(data) - len(records)])
    text = b" ".join([*names, records]).decode(errors="replace")
    # A few characters may be broken, where a value was cut to its column's width.
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > broken


def _as_utf8(text: str) -> str:
    return text.encode("latin-1", "replace").decode(errors="ignore")


def _with_attributes(
    columns: dict[str, pa.Array], placemarks: list[dict[str, str]]
) -> dict[str, pa.Array]:
    """The columns that a KML driver gave, and those of the placemarks that they number."""
    key = next(name for name in columns if name.lower() == "description")
    numbers = columns.pop(key).to_pylist()
    rows = [placemarks[int(k)] if k and k.isdecimal() else {} for k in numbers]
    for name in dict.fromkeys(name for row in rows for name in row):
        if name not in columns or columns[name].null_count == len(rows):
            columns = {
                other: cells
                for other, cells in columns.items()
                if other.lower() != name.lower() or cells.null_count < len(rows)
            }
            columns[name] = pa.array([row.get(name) for row in rows], pa.string())
    return columns
