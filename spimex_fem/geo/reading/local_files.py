"""Get a user's file ready for reading: unpacked, under a name GDAL can take, and of known kind."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from spimex_fem.base.errors import InputError
from spimex_fem.base.text import decode
from spimex_fem.geo.file_names import contents
from spimex_fem.geo.tables.workbooks import counts_from_1904, write_sheets

type Kind = Literal["map", "text", "parquet", "raster"]

# GDAL's driver for each. It gets no choice, since others could follow a link to a network.
RASTER_DRIVERS = {
    **dict.fromkeys((".tif", ".tiff", ".geotiff"), "GTiff"),
    **{".asc": "AAIGrid", ".img": "HFA", ".bil": "EHdr", ".flt": "EHdr", ".nc": "netCDF"},
}
_TEXTS = (".csv", ".tsv", ".psv", ".txt", ".tab")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PARQUET = (".parquet", ".geoparquet", ".pq")
_MAPS = (
    *(".shp", ".gpkg", ".geojson", ".json", ".topojson", ".kml", ".geojsonl"),
    *(".gml", ".fgb", ".gdb", ".mif", ".sqlite", ".osm", ".pbf"),
)
_PACKED = (".gz", ".bz2", ".xz", ".zip", ".kmz")
_IN_A_FOLDER = (*_TEXTS, *_WORKBOOKS, *_PARQUET, *_MAPS, *_PACKED, *RASTER_DRIVERS)
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DEEPEST_NESTING = 3


@dataclass(frozen=True)
class Dataset:
    """A file to read. `label` is how the key `layer` names it, and `name` how a message does."""

    path: Path
    kind: Kind
    label: str
    name: str
    counts_from_1904: bool = False


def head(path: Path, length: int = 4096) -> bytes:
    """The first bytes of a file. A folder, such as a geodatabase, has none."""
    if path.is_dir():
        return b""
    with path.open("rb") as stream:
        return stream.read(length)


def datasets(path: Path, scratch: Path) -> list[Dataset]:
    """The file itself, or those in an archive, folder or workbook, unpacked into `scratch`."""
    try:
        found = _unpack(path, path.name, scratch, _DEEPEST_NESTING)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as e:
        raise InputError(f"cannot unpack the file ({e}). Download it again.") from None
    if not found:
        raise InputError("it holds no map file, table or raster.")
    return found


def _unpack(path: Path, name: str, scratch: Path, depth: int) -> list[Dataset]:
    suffix, start = path.suffix.lower(), head(path)
    if path.is_dir() and suffix != ".gdb":
        members = [
            member
            for member in contents(path)
            if member.suffix.lower() in _IN_A_FOLDER
            and (member.is_file() or member.suffix.lower() == ".gdb")
        ]
        return [
            dataset
            for member in members
            for dataset in _unpack(member, str(member.relative_to(path)), scratch, depth)
        ]
    if suffix in _WORKBOOKS and start.startswith((b"PK", b"\xd0\xcf")):
        sheets = write_sheets(path, _new_folder(scratch) / "sheets")
        is_1904 = counts_from_1904(path)
        return [
            Dataset(file, "text", sheet, f"{name}[{sheet}]", is_1904)
            for sheet, file in sheets.items()
        ]
    opener = next((way for mark, way in _COMPRESSIONS.items() if start.startswith(mark)), None)
    if opener and depth:
        unpacked = _new_folder(scratch) / re.sub(r"(?i)\.(gz(ip)?|bz2|xz)$", "", path.name)
        with opener(path) as source, unpacked.open("wb") as target:
            shutil.copyfileobj(source, target)
        return _unpack(unpacked, name, scratch, depth - 1)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) and depth:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder := _new_folder(scratch))
        return _unpack(folder, name, scratch, depth - 1)
    kind = _kind(suffix, start)
    return [Dataset(_plainly_named(path, scratch), kind, path.stem, name)]


def _kind(suffix: str, start: bytes) -> Kind:
    if start.startswith(b"PAR1") or suffix in _PARQUET:
        return "parquet"
    if suffix in RASTER_DRIVERS:
        return "raster"
    # MapInfo's maps share their suffix with tables, and exports of text are often named .xls.
    is_mapinfo = decode(start).lstrip().lower().startswith("!table")
    return "text" if suffix in (*_TEXTS, *_WORKBOOKS, ".dat", "") and not is_mapinfo else "map"


def _new_folder(scratch: Path) -> Path:
    return Path(tempfile.mkdtemp(dir=scratch))


def _plainly_named(path: Path, scratch: Path) -> Path:
    """pyogrio reads ! and ; in a path as the syntax of an address, and GDAL writes beside GML."""
    if not re.search(r"(?i)[!;]|\.gml$", str(path)):
        return path
    folder = _new_folder(scratch)
    for sibling in path.parent.iterdir():
        if sibling.name.startswith(f"{path.stem}."):
            (folder / re.sub("[!;]", "_", sibling.name)).symlink_to(sibling)
    return folder / re.sub("[!;]", "_", path.name)
