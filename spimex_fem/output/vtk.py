"""The layout of frames: VTK XML files with raw arrays at known offsets.

VTK's own writers need the whole mesh on one rank, or give one file per rank.
"""

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.arrays import Floats
from spimex_fem.space.grid import Grid

# VTK's codes for the line, the triangle and the tetrahedron, by their number of corners.
CELL_TYPES = {2: 3, 3: 5, 4: 10}
_OPENING = b'<AppendedData encoding="raw">\n_'
_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


class FrameLayout:
    """Collects one frame's `sections`, from this rank's share of each array."""

    def __init__(self) -> None:
        self._data: list[bytes | NDArray[Any]] = []
        self._offset = 0

    def array(self, name: str, share: NDArray[Any], total: int, components: int = 1) -> str:
        """Add an array of `total` entries over all ranks, and return the tag that describes it."""
        size = total * components * share.itemsize
        tag = (
            f'<DataArray type="{_TYPES[share.dtype.name]}" Name={quoteattr(name)} '
            f'NumberOfComponents="{components}" format="appended" offset="{self._offset}"/>\n'
        )
        self._data += [struct.pack("<Q", size), share]
        self._offset += 8 + size
        return tag

    def point_data(self, fields: Mapping[str, Floats], vertices: int) -> str:
        tags = "".join(self.array(name, values, vertices) for name, values in fields.items())
        return f"<PointData Scalars={quoteattr(next(iter(fields)))}>\n{tags}</PointData>\n"

    def image(self, grid: Grid, point_data: str) -> list[bytes | NDArray[Any]]:
        extent = " ".join(f"0 {n}" for n in (*grid.cells, 0, 0)[:3])
        spacing = " ".join(map(repr, [*grid.spacing.tolist(), 1.0, 1.0][:3]))
        origin = " ".join(map(repr, [*grid.origin, 0, 0, 0][:3]))
        attributes = f' WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}"'
        return self._sections("ImageData", attributes, f'Extent="{extent}"', point_data)

    def unstructured(self, vertices: int, cells: int, body: str) -> list[bytes | NDArray[Any]]:
        piece = f'NumberOfPoints="{vertices}" NumberOfCells="{cells}"'
        return self._sections("UnstructuredGrid", "", piece, body)

    def _sections(self, kind: str, attributes: str, piece: str, body: str) -> list[Any]:
        header = (
            f'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="{kind}" version="1.0" '
            f'byte_order="LittleEndian" header_type="UInt64">\n<{kind}{attributes}>\n'
            f"<Piece {piece}>\n{body}</Piece>\n</{kind}>\n"
        )
        return [header.encode() + _OPENING, *self._data, b"\n</AppendedData>\n</VTKFile>\n"]


def read_point_data(path: Path, name: str) -> Floats:
    """One field of a frame, at the vertices."""
    with path.open("rb") as file:
        header = file.read(1 << 18).partition(_OPENING)[0]
        arrays = ElementTree.fromstring(header + b"</VTKFile>").iterfind(".//PointData/DataArray")
        offset = {array.attrib["Name"]: int(array.attrib["offset"]) for array in arrays}[name]
        file.seek(len(header) + len(_OPENING) + offset)
        count = struct.unpack("<Q", file.read(8))[0] // 8
        values = np.fromfile(file, "<f8", count)
    if len(values) < count:
        raise ValueError("it is cut short")
    return values
