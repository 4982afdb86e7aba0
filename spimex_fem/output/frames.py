"""Writing the mesh and the frames, with no rank holding more than its share."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import Lookup, block, kept_on_root, offset, on_root
from spimex_fem.output import checksum, vtk
from spimex_fem.output import folder as files
from spimex_fem.output.collection import Frame, add_to_collection, read_collection, write_collection
from spimex_fem.output.shared_file import write_npy, write_shared
from spimex_fem.space.discretisation import Discretisation

_PIECE = ("vertices", "cells", "unknowns")


class FrameWriter:
    """`frames` lists those that are finished."""

    def __init__(self, space: Discretisation, folder: Path) -> None:
        self._space, self._comm, self._folder = space, space.comm, folder
        self.frames: list[Frame] = []
        self._piece = None if space.grid else space.piece()
        if space.grid:
            share = block(space.comm, space.grid.vertex_count)
            unknowns = space.grid.unknowns_of(np.arange(share.start, share.stop))
        elif self._piece:
            unknowns = self._piece.unknowns
        self._to_vertices = Lookup(space.comm, len(block(space.comm, space.size)), unknowns)
        self._vertices = space.comm.allreduce(len(unknowns))

    def write_mesh(self) -> dict[str, str]:
        """What `load` needs beside the frames. A box's points and cells follow from its size.

        Returns each array's checksum.
        """
        space = self._space
        arrays: dict[str, Any] = {"weights": space.storage.put(space.weights)}
        for index, values in enumerate(space.layers.values()):
            arrays[f"layer{index}"] = space.storage.put(space.local(values))
        if self._piece:
            arrays["points"] = np.column_stack([space.storage.put(x) for x in space.points.T])
            arrays |= {name: getattr(self._piece, name) for name in _PIECE}
        kept_on_root(self._comm, lambda: (self._folder / files.MESH).mkdir(exist_ok=True))
        return {name: write_npy(self._comm, self._array(name), x) for name, x in arrays.items()}

    def write(self, time: float, fields: Mapping[str, Floats]) -> None:
        layout, grid = vtk.FrameLayout(), self._space.grid
        stored = {k: self._to_vertices.get(self._space.storage.put(v)) for k, v in fields.items()}
        point_data = layout.point_data(stored, self._vertices)
        sections = layout.image(grid, point_data) if grid else self._with_cells(layout, point_data)
        name = f"{files.FRAMES}/{len(self.frames):06d}.{'vti' if grid else 'vtu'}"
        frame = Frame(float(time), name, write_shared(self._comm, self._folder / name, sections))
        kept_on_root(self._comm, lambda: add_to_collection(self._folder, frame))
        self.frames.append(frame)

    def keep_first(self, count: int, problem: str) -> None:
        """Drop the frames that the run will write again. This comes before any `write`."""
        self.frames = on_root(self._comm, lambda: self._stored(count)) if count else []

        def remove_others() -> None:
            write_collection(self._folder, self.frames, problem)
            kept = {self._folder / frame.file for frame in self.frames}
            for path in set(files.frame_files(self._folder)) - kept:
                path.unlink()

        kept_on_root(self._comm, remove_others)

    def check(self, manifest: dict[str, Any]) -> bool:
        """Name the damaged frames and arrays. Returns whether the mesh is whole."""
        comm, of_mesh = self._comm, manifest.get("mesh_checksums", {})
        frames = [(self._folder / f.file, n, f.checksum) for n, f in enumerate(self.frames)]
        arrays = [(self._array(name), 0, of_mesh.get(name, "")) for name in self._array_names()]
        mine = [
            path
            for path, frame, expected in [*frames, *arrays][comm.rank :: comm.size]
            if not _is_whole(path, expected, required=files.has_checksum(manifest, frame))
        ]
        damaged = sorted(itertools.chain(*comm.allgather(mine)))
        for path in damaged:
            is_mesh = path.parent.name == files.MESH
            outcome = "It is written again." if is_mesh else "The run goes on without it."
            warn(comm, str(checksum.damaged(path, outcome)))
        return not any(path.parent.name == files.MESH for path in damaged)

    def _array(self, name: str) -> Path:
        return self._folder / files.MESH / f"{name}.npy"

    def _array_names(self) -> list[str]:
        layers = [f"layer{index}" for index in range(len(self._space.layers))]
        return ["weights", *layers, *(("points", *_PIECE) if self._piece else ())]

    def _stored(self, count: int) -> list[Frame]:
        frames = read_collection(self._folder)[:count]
        missing = [frame.file for frame in frames if not (self._folder / frame.file).exists()]
        if missing or len(frames) < count:
            raise InputError(
                f"{self._folder / [*missing, files.COLLECTION][0]} is missing or incomplete. "
                "Restore it, or start afresh with --overwrite."
            )
        return frames

    def _with_cells(self, layout: vtk.FrameLayout, point_data: str) -> list[Any]:
        assert self._piece is not None
        vertices, cells = self._piece.vertices, self._piece.cells
        (mine, corners), total = cells.shape, self._comm.allreduce(len(cells))
        points = np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1])))
        ends = corners * (offset(self._comm, mine) + np.arange(1, mine + 1))
        body = [
            point_data,
            f"<Points>\n{layout.array('Points', points, self._vertices, 3)}</Points>\n<Cells>\n",
            layout.array("connectivity", cells, corners * total),
            layout.array("offsets", ends, total),
            layout.array("types", np.full(mine, vtk.CELL_TYPES[corners], np.uint8), total),
            "</Cells>\n",
        ]
        return layout.unstructured(self._vertices, total, "".join(body))


def _is_whole(path: Path, expected: str, *, required: bool) -> bool:
    try:
        checksum.verify(path, required=required, expected=expected)
    except (InputError, OSError):
        return False
    return True
