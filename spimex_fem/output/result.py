"""Reading a result, in serial, whatever the run's rank count. Needs neither MPI nor DOLFINx."""

import functools
import struct
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.dates import dates_at
from spimex_fem.base.errors import InputError, unknown
from spimex_fem.base.notices import warn_here
from spimex_fem.base.text import decode
from spimex_fem.output import belonging, checksum, labelled, vtk
from spimex_fem.output import folder as files
from spimex_fem.output.totals import drifts_of_totals
from spimex_fem.space import locating
from spimex_fem.space.grid import Grid
from spimex_fem.space.mesh_data import MeshData


def load(folder: str | Path) -> "Result":
    """Open the result in a folder. Frames are read when they are asked for."""
    return Result(Path(folder))


class Result:
    """`times` (frames,), the names of the fields, `layers` and `model`, and the `parameters`.

    `dates` has the times as datetime64 if the run started at a date, and is None otherwise.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest = manifest = files.read_manifest(folder)
        self._frames = belonging.frames_of(folder, manifest)
        self.times: Floats = np.array([frame.time for frame in self._frames])
        start_date = manifest.get("start_date")
        self.dates: Any = dates_at(self.times, start_date) if start_date else None
        self.names: tuple[str, ...] = tuple(manifest["fields"])
        self.layers: tuple[str, ...] = tuple(manifest["layers"])
        self.model: str = manifest["model"]
        self.parameters: dict[str, float | str] = manifest["parameters"]
        self._grid = manifest["box"] and Grid(**{k: tuple(v) for k, v in manifest["box"].items()})
        if unsealed := [frame for frame in self._frames if not frame.is_sealed]:
            belonging.warn_of_times_without_rows(folder, unsealed, self._series_if_whole)

    @functools.cached_property
    def points(self) -> Floats:
        """(nodes, dim), one row per unknown. On a box, x runs fastest."""
        if self._grid:
            return self._grid.unknown_points(np.arange(self._manifest["nodes"]))
        return self._array("points")

    @functools.cached_property
    def weights(self) -> Floats:
        """(nodes,) lumped masses, which sum to the domain's size."""
        return self._array("weights")

    @functools.cached_property
    def mesh(self) -> MeshData:
        """`vertices`, `cells`, the `unknowns` of the vertices, and the map projection `crs`."""
        if self._grid:
            return self._grid.mesh_data()
        vertices, cells, unknowns = map(self._array, ("vertices", "cells", "unknowns"))
        return MeshData(vertices, cells, unknowns, self._manifest["crs"])

    @functools.cached_property
    def series(self) -> dict[str, Floats]:
        """The columns of series.csv."""
        lines = self._series_lines()
        if len(lines) < 2 and len(self.times) > 1:
            warn_here(f"{self.folder / files.SERIES} is missing or has lost its rows.")
        return self._checked_series(lines)

    def _series_lines(self) -> list[str]:
        path = self.folder / files.SERIES
        # What follows the last line break is empty, or a row that a kill cut short.
        return decode(path.read_bytes()).split("\n")[:-1] if path.exists() else []

    def _checked_series(self, lines: list[str]) -> dict[str, Floats]:
        series = self._columns(lines)
        belonging.check_series(self.folder, series, self._frames, self._figures)
        return series

    def _figures(self, index: int) -> dict[str, tuple[float, float]]:
        """What the series should say of a frame, each with the size that its error goes by."""
        figures: dict[str, tuple[Any, Any]] = {}
        for name in self.names:
            values = self.field(name, index)
            figures[f"{name}.min"], figures[f"{name}.max"] = (
                (values.min(), 0.0),
                (values.max(), 0.0),
            )
            figures[f"{name}.mass"] = self.weights @ values, self.weights @ np.abs(values)
        return figures

    def _columns(self, lines: list[str]) -> dict[str, Floats]:
        path = self.folder / files.SERIES
        if len(lines) < 2:
            return {"time": np.empty(0), "step": np.empty(0)}
        try:
            names = lines[0].split(",")
            # The dates follow from the times, however a spreadsheet has respelled them.
            skipped: Any = {1: lambda _: 0.0} if names[1:2] == ["date"] else {}
            columns = np.loadtxt(lines[1:], delimiter=",", ndmin=2, converters=skipped).T
            series = dict(zip(names, columns, strict=True))
            if skipped:
                series["date"] = dates_at(series["time"], self._manifest["start_date"])
            return series
        except ValueError as error:
            raise InputError(f"{path} is no longer as the run wrote it: {error}") from None

    def field(self, name: str, index: int = -1) -> Floats:
        """(nodes,) values of a field in one frame."""
        if name not in self.names:
            raise unknown("field", name, self.names)
        if not -len(self.times) <= index < len(self.times):
            raise InputError(
                f"{self.folder} has {len(self.times)} frames, so none is number {index}."
            )
        frame = self._frames[index]
        path = self.folder / frame.file
        has_checksum = files.has_checksum(self._manifest, index % len(self.times))
        try:
            checksum.verify(path, required=has_checksum, expected=frame.checksum)
            values = vtk.read_point_data(path, name)[self._vertices]
        except InputError:
            raise
        except (OSError, ValueError, LookupError, struct.error, ElementTree.ParseError) as error:
            raise InputError(f"cannot read the frame {path}: {error}.") from None
        if not frame.checksum and self._is_of_another_time(name, values, frame.time):
            raise checksum.replaced(path)
        return values

    def layer(self, name: str) -> Floats:
        """(nodes,) values of a layer."""
        if name not in self.layers:
            raise unknown("layer", name, self.layers)
        return self._array(f"layer{self.layers.index(name)}")

    def at(self, points: Any, name: str) -> Floats:
        """(frames, count) values of a field at (count, dim) points, interpolated."""
        if name not in self.names:
            raise unknown("field", name, self.names)
        located = self._locate(points)
        rows = [located.interpolate(self.field(name, k)) for k in range(len(self.times))]
        return np.reshape(rows, (len(rows), len(located.corners)))

    def to_xarray(self) -> Any:
        """A Dataset of all frames and layers: (time, y, x) on a box, (time, node) on a mesh."""
        labelled.require_xarray()
        arrays = {name: np.empty((len(self.times), len(self.weights))) for name in self.names}
        for name, frames in arrays.items():
            for index in range(len(frames)):
                frames[index] = self.field(name, index)
        for name in self.layers:
            arrays[f"{name}_layer" if name in self.names else name] = self.layer(name)
        times = (
            {"time": self.times} if self.dates is None else {"time": self.dates, "t": self.times}
        )
        data = labelled.dataset(self._grid, self.points, times, arrays, self.weights)
        described = {"model": self.model, "crs": self._manifest["crs"]}
        described |= {f"model.{name}": value for name, value in self.parameters.items()}
        return data.assign_attrs({k: v for k, v in described.items() if v is not None})

    def _is_of_another_time(self, name: str, values: Floats, time: float) -> bool:
        """Whether the series has these very extremes at another time, and others at this one."""
        series = self._series_if_whole
        if not {f"{name}.min", f"{name}.max"} <= series.keys():
            return False
        fits = (series[f"{name}.min"] == values.min()) & (series[f"{name}.max"] == values.max())
        is_now = series["time"] == time
        return bool(is_now.any() and fits.any() and not fits[is_now].any())

    @functools.cached_property
    def _series_if_whole(self) -> dict[str, Floats]:
        try:
            return self._columns(self._series_lines())
        except InputError:
            return {}

    def _locate(self, given: Any) -> locating.Located:
        """The unknowns around each point."""
        if self._grid:
            return locating.locate_on_grid(self._grid, locating.as_points(given, self._grid.dim))
        mesh = self.mesh
        points = locating.as_points(given, mesh.dim)
        extent = np.array([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)])
        periods = np.array(self._manifest["periods"])
        located = self._finder.locate(locating.wrapped(points, extent, periods))
        locating.refuse_outside(points, located.distances, extent, on_map=mesh.crs is not None)
        return locating.Located(mesh.unknowns[located.corners], located.shares, located.distances)

    @functools.cached_property
    def _finder(self) -> locating.CellFinder:
        return locating.CellFinder(self.mesh.vertices, self.mesh.cells)

    def _mass_drifts(self) -> dict[str, float]:
        return drifts_of_totals(self._manifest, self.series, lambda: float(self.weights.sum()))

    @functools.cached_property
    def _vertices(self) -> Ints:
        """A vertex of each unknown."""
        if self._grid:
            return self._grid.vertices_of(np.arange(self._manifest["nodes"]))
        return np.unique(self._array("unknowns"), return_index=True)[1]

    def _array(self, name: str) -> Any:
        path = self.folder / files.MESH / f"{name}.npy"
        try:
            expected = self._manifest.get("mesh_checksums", {}).get(name, "")
            checksum.verify(path, required=files.has_checksum(self._manifest), expected=expected)
            return np.load(path)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from None
        except (ValueError, EOFError):
            raise checksum.damaged(path) from None


# The package's own view of a result. As methods, these would be public.


def manifest_of(result: Result) -> dict[str, Any]:
    """What the result records of its problem and of each run, as `manifest.describe` gives it."""
    return result._manifest


def check_lines(result: Result, lines: list[str]) -> None:
    """Refuse lines of a series that do not describe the result's frames."""
    result._checked_series(lines)


def grid_of(result: Result) -> Grid | None:
    """The grid of a box, or None on any other mesh."""
    return result._grid


def mass_drifts_of(result: Result) -> dict[str, float]:
    """For each conserved group, the largest relative change of its mass."""
    return result._mass_drifts()
