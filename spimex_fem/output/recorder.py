"""Saves a simulation's frames, series and checkpoints into a folder that has been claimed."""

import json
import os
from pathlib import Path
from typing import Any

from spimex_fem.errors import InputError
from spimex_fem.output import folder as files
from spimex_fem.output import manifest as manifests
from spimex_fem.output.checkpoint import read_checkpoint, write_checkpoint
from spimex_fem.output.frames import FrameWriter
from spimex_fem.output.series import series_row
from spimex_fem.parallel import kept_on_root, on_root
from spimex_fem.simulation import Simulation


class Recorder:
    """Each `save_` method is an action for a schedule. None saves the same time twice."""

    def __init__(self, simulation: Simulation, folder: Path, end: float, *, resume: bool) -> None:
        self._comm, self._folder = simulation.space.comm, folder
        self._writer = FrameWriter(simulation.space, folder)
        self._series_bytes, self._series_time = 0, -1.0
        manifest = manifests.describe(simulation)
        stored = on_root(self._comm, self._stored) if resume else None
        if stored and (difference := manifests.difference(stored, manifest)):
            raise InputError(
                f"cannot resume {folder}, which differs in {difference}. Restore that, "
                "or start afresh with --overwrite or in another folder."
            )
        if stored and on_root(self._comm, (folder / files.CHECKPOINT).exists):
            written = read_checkpoint(simulation, folder / files.CHECKPOINT)
            simulation._check_end(end)
            self._writer.keep_first(written["frames"])
            self._series_bytes, self._series_time = written["series_bytes"], written["series_time"]
            kept_on_root(self._comm, self._cut_series)
            self._enter(stored, manifests.describe_run(simulation, end))
        else:
            kept_on_root(self._comm, lambda: files.clear(folder))
            self._enter(manifest, manifests.describe_run(simulation, end))
            self._writer.write_mesh()
            self.save_frame(simulation)

    @property
    def last_frame_time(self) -> float:
        return self._writer.frames[-1][0]

    def save_frame(self, simulation: Simulation) -> None:
        if not self._writer.frames or simulation.time > self.last_frame_time:
            fields = dict(zip(simulation.model.names, simulation._shown.rows, strict=True))
            self._writer.write(simulation.time, fields)
        self.save_row(simulation)

    def save_row(self, simulation: Simulation) -> None:
        if simulation.time <= self._series_time:
            return
        row = series_row(simulation)
        header = "" if self._series_bytes else ",".join(row) + "\n"
        text = (header + ",".join(map(repr, row.values())) + "\n").encode()
        kept_on_root(self._comm, lambda: self._append(text))
        self._series_bytes += len(text)
        self._series_time = simulation.time

    def save_checkpoint(self, simulation: Simulation) -> None:
        written = {
            "frames": len(self._writer.frames),
            "series_bytes": self._series_bytes,
            "series_time": self._series_time,
        }
        write_checkpoint(simulation, self._folder / files.CHECKPOINT, written)

    def _stored(self) -> dict[str, Any] | None:
        return (
            files.read_manifest(self._folder) if (self._folder / files.MANIFEST).exists() else None
        )

    def _enter(self, manifest: dict[str, Any], run: dict[str, Any]) -> None:
        def write() -> None:
            text = json.dumps(
                {**manifest, "runs": [*manifest["runs"], run]},
                indent=1,
                default=lambda number: number.item(),
            )
            files.write_atomically(self._folder / files.MANIFEST, text + "\n")
            for part in (files.FRAMES, files.MESH):
                (self._folder / part).mkdir(exist_ok=True)

        kept_on_root(self._comm, write)

    def _cut_series(self) -> None:
        path = self._folder / files.SERIES
        if not path.exists() or path.stat().st_size < self._series_bytes:
            raise InputError(f"{path} has lost rows. Restore it, or start afresh with --overwrite.")
        os.truncate(path, self._series_bytes)

    def _append(self, text: bytes) -> None:
        path = self._folder / files.SERIES
        try:
            with path.open("ab") as file:
                file.write(text)
        except OSError:
            if path.exists():
                os.truncate(path, self._series_bytes)  # Half a row would read as other numbers.
            raise
