"""The part of a raster that lies around a city. The rest of the file is never read."""

import math
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.errors
import shapely
from pyproj import CRS
from rasterio.windows import Window

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, unknown
from spimex_fem.geo.file_names import matching
from spimex_fem.geo.geometry import projection
from spimex_fem.geo.geometry.shapes import Region
from spimex_fem.geo.input_keys import Layer
from spimex_fem.geo.progress import progress
from spimex_fem.geo.reading import local_files
from spimex_fem.geo.reading.file_crs import GivenCrs, source_crs
from spimex_fem.geo.tables.numbers import without_codes
from spimex_fem.geo.tables.table import some

# Finer cells are read in square blocks. No mesh could tell them apart.
_MOST_CELLS = 4_000_000
_CELLS_AT_ONCE = 4_000_000
# Cells around the city, by which a coast is told from a border.
_MARGIN = 3
# In cells. Gaussian grids and axes in single precision are off by less.
_MOST_UNEVEN = 0.25
_SETTINGS = {"GDAL_CACHEMAX": 64, "PROJ_NETWORK": "OFF"}


@dataclass(frozen=True)
class Grid:
    """Where a raster's cells lie on the city's map, whose CRS is `local`."""

    crs: CRS
    local: CRS
    placement: Any  # The affine map from a column and a row to the raster's CRS.
    west: float  # Of a raster in degrees, which may count them from 0 to 360.

    def positions(self, points: Floats) -> Floats:
        """Of points in km, in columns and rows. Cells have their corners at whole numbers."""
        xy = projection.transform(points, self.local, self.crs)
        if self.crs.is_geographic:
            xy[:, 0] = self.west + (xy[:, 0] - self.west) % 360
        return _applied(~self.placement, xy)

    def points(self, positions: Floats) -> Floats:
        return projection.transform(_applied(self.placement, positions), self.crs, self.local)


@dataclass(frozen=True)
class Raster:
    """`values` (rows, columns), NaN for no data."""

    values: Floats
    grid: Grid


def read_raster(layer: Layer, city: Region, local: CRS, notes: list[str]) -> Raster:
    """Several files are tiles of one raster."""
    with _opened(layer, notes) as tiles:
        first = tiles[0]
        corners = _applied(first.transform, np.array([(0, 0), first.shape[::-1]], dtype=float))
        given = GivenCrs(layer.crs, layer.override_crs)
        named = first.crs.to_wkt() if first.crs else None
        crs = source_crs(corners, named, given, notes, may_be_degrees=True)
        # Longitudes jump on the far side of the globe from the raster.
        grid = Grid(crs, local, first.transform, corners[:, 0].mean() - 180)
        offsets = np.array([_offset(tile, first) for tile in tiles])
        ends = offsets + [tile.shape[::-1] for tile in tiles]
        around = grid.positions(shapely.get_coordinates(city.convex_hull.segmentize(1)))
        low = np.maximum(np.floor(around.min(axis=0)), offsets.min(axis=0))
        high = np.minimum(np.ceil(around.max(axis=0)), ends.max(axis=0))
        if not (np.isfinite(around).all() and (low < high).all()):
            x, y = corners.mean(axis=0)
            raise InputError(
                f"the raster misses the domain: read as {crs.name!r}, it lies around "
                f"({x:.7g}, {y:.7g}). Check crs, and that the file is for this city."
            )
        block = math.ceil(math.sqrt((high - low).prod() / _MOST_CELLS))
        low = np.maximum(low - _MARGIN * block, offsets.min(axis=0)).astype(int)
        high = np.minimum(high + _MARGIN * block, ends.max(axis=0)).astype(int)
        values = _read_blocks(layer, tiles, offsets, low, high, block, notes)
    columns, rows = high - low
    notes.append(f"read {columns:,} by {rows:,} cells" + f", in blocks of {block}" * (block > 1))
    a, b, _, d, e, _ = first.transform[:6]
    x, y = _applied(first.transform, low[None])[0]
    placement = rasterio.Affine(a * block, b * block, x, d * block, e * block, y)
    return Raster(values, Grid(crs, local, placement, grid.west))


def _applied(affine: Any, points: Any) -> Floats:
    matrix = np.reshape(affine[:6], (2, 3))
    with np.errstate(invalid="ignore"):
        return points @ matrix[:, :2].T + matrix[:, 2]


@contextmanager
def _opened(layer: Layer, notes: list[str]) -> Iterator[list[Any]]:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        found = [
            each for path in matching(layer.file) for each in local_files.datasets(path, scratch)
        ]
        rasters = [dataset for dataset in found if dataset.kind == "raster"]
        rasters = [dataset for dataset in rasters if dataset.label == layer.layer] or rasters
        if not rasters:
            kinds = ", ".join(local_files.RASTER_DRIVERS)
            raise InputError(f"it holds no raster ({kinds}). Remove the key raster, or convert it.")
        if len(rasters) > 1:
            notes.append(f"read {some([dataset.name for dataset in rasters])} as tiles")
        stack.enter_context(rasterio.Env(**_SETTINGS))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        try:
            tiles = []
            for dataset in rasters:
                driver = local_files.RASTER_DRIVERS[dataset.path.suffix.lower()]
                tile = stack.enter_context(rasterio.open(dataset.path, driver=driver))
                if not tile.count:
                    variables = {name.rpartition(":")[2]: name for name in tile.subdatasets}
                    raise InputError(f"it holds {some([*variables])}. Save one as a GeoTIFF.")
                if tile.transform.is_identity:
                    raise InputError("it is a picture that is not placed on a map. Use a GeoTIFF.")
                if driver == "netCDF":
                    _require_even_axes(tile, dataset.path)
                tiles.append(tile)
            yield tiles
        except rasterio.errors.RasterioError as error:
            reason = str(error.__cause__ or error).rstrip(".")
            raise InputError(f"cannot read the raster ({reason}). Download it again.") from None


def _require_even_axes(tile: Any, path: Path) -> None:
    """GDAL spaces the cells evenly between the ends of each axis, wherever the file has them."""
    marks = ("degree", "X", "Y", "projection_", "latitude", "longitude")
    names = {
        key.partition("#")[0]
        for key, value in tile.tags().items()
        if re.search("#(units|axis|standard_name)$", key) and value.startswith(marks)
    }
    for name in sorted(names - {tile.tags(1).get("NETCDF_VARNAME")}):
        with rasterio.open(f'NETCDF:"{path}":{name}', driver="netCDF") as variable:
            places = variable.read(1)[0].astype(float) if variable.height == 1 else np.zeros(2)
        even, step = np.linspace(places[0], places[-1], len(places), retstep=True)
        if np.abs(places - even).max() > _MOST_UNEVEN * abs(step):
            raise InputError(
                f"its axis {name!r} is not evenly spaced. Resample it to a regular grid, as with "
                "gdalwarp -geoloc or cdo remapcon."
            )


def _offset(tile: Any, first: Any) -> list[int]:
    """The column and row of a tile's corner, among the cells of the first."""
    marks = np.array([(0, 0), (tile.width, 0), (0, tile.height)])
    shifts = _applied(~first.transform, _applied(tile.transform, marks)) - marks
    if tile.crs != first.crs or np.abs(shifts - shifts[0].round()).max() > 0.01:
        raise InputError("its rasters are not tiles of one grid. Choose one with layer.")
    return shifts[0].round().astype(int).tolist()


def _band(tile: Any, wanted: str | None) -> int:
    names = [name or str(k) for k, name in enumerate(tile.descriptions, start=1)]
    bands = [k for k, use in enumerate(tile.colorinterp, start=1) if use.name != "alpha"]
    if wanted in (None, Path(tile.name).stem):
        if len(bands) > 1:
            raise InputError(f'it has the bands {some(names, 12)}. Choose one, like layer = "1".')
        return bands[0]
    for number, name in enumerate(names, start=1):
        if wanted in (name, str(number)):
            return number
    raise unknown("band", wanted, names)


def _read_blocks(
    layer: Layer, tiles: list[Any], offsets: Any, low: Any, high: Any, block: int, notes: list[str]
) -> Floats:
    """The cells from `low` to `high`, with the counts of each block summed, or its values' mean."""
    columns = math.ceil((high[0] - low[0]) / block)
    step = block * max(1, _CELLS_AT_ONCE // (columns * block * block))
    strips: list[Floats] = []
    remarks: list[str] = []
    with progress("Reading the raster", high[1] - low[1], "row") as bar:
        for top in range(low[1], high[1], step):
            height = min(step, high[1] - top)
            cells = np.full((math.ceil(height / block) * block, columns * block), np.nan)
            for tile, offset in zip(tiles, offsets, strict=True):
                _paste(layer, tile, np.array([low[0], top]) - offset, cells, remarks)
            cells = without_codes(cells, "the raster", remarks).reshape(-1, block, columns, block)
            if layer.is_count and (cells < 0).any():
                least = np.nanmin(cells)
                raise InputError(
                    f"the raster holds {least:.10g}, but a count cannot be negative. "
                    f"If that marks missing data, give missing = [{least:.10g}]."
                )
            known = (~np.isnan(cells)).sum(axis=(1, 3))
            divisor = np.where(known > 0, 1 if layer.is_count else known, np.nan)
            strips.append(np.nansum(cells, axis=(1, 3)) / divisor)
            bar.update(height)
    notes += remarks[:2]
    return np.concatenate(strips)


def _paste(layer: Layer, tile: Any, corner: Any, cells: Floats, notes: list[str]) -> None:
    """Fill `cells`, whose corner is at this column and row of the tile, as far as the tile goes."""
    band = _band(tile, layer.layer)
    start, stop = corner.clip(min=0), np.minimum(corner + cells.shape[::-1], tile.shape[::-1])
    if (start >= stop).any():
        return
    stored = tile.read(band, window=Window(*start, *(stop - start)), masked=True)
    # Of a NetCDF file's two codes for no value, GDAL masks only _FillValue.
    declared = re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", tile.tags(band).get("missing_value", ""))
    given = [code for code in layer.missing if not isinstance(code, str)]
    codes = np.array([*given, *map(float, declared)])
    codes = codes.astype(stored.dtype) if stored.dtype.kind == "f" else codes
    known = ~np.ma.getmaskarray(stored) & np.isfinite(stored.data) & ~np.isin(stored.data, codes)
    (left, top), (right, bottom) = start - corner, stop - corner
    target = cells[top:bottom, left:right]
    values, scale, shift = (
        stored.data[known].astype(float),
        tile.scales[band - 1],
        tile.offsets[band - 1],
    )
    if (scale, shift) != (
        1,
        0,
    ):  # A code is known as it is stored, but may be given as it is shown.
        # Packed with an offset, the values fill the range of their type, codes and all.
        values = values if shift else without_codes(values, "the raster", notes)
        values = values * scale + shift
        for code in given:
            values[np.isclose(values, code, rtol=1e-6, atol=0)] = np.nan
    if (np.abs(target[known] - values) > 0).any():
        raise InputError("its rasters overlap, so they are not tiles. Choose one with layer.")
    target[known] = values
