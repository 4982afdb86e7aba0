"""Saves a simulation's frames, series and checkpoints into a folder that has been claimed."""

import functools
import json
import math
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from spimex_fem.base.errors import InputError, about
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import kept_on_root, on_root
from spimex_fem.output import checksum, stored_changes
from spimex_fem.output import folder as files
from spimex_fem.output import manifest as manifests
from spimex_fem.output.checkpoint import Checkpoint, write_checkpoint
from spimex_fem.output.collection import read_collection
from spimex_fem.output.frames import FrameWriter
from spimex_fem.output.result import Result, check_lines, manifest_of
from spimex_fem.output.series import series_row
from spimex_fem.output.series_file import SeriesFile
from spimex_fem.output.stored_space import cannot_resume
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.space import discretisation_of
from spimex_fem.stepping.times import same_time

# For each simulation: the checksum of its last checkpoint, and its count of changes by then.
_last_checkpoints: WeakKeyDictionary[Simulation, tuple[bytes, int]] = WeakKeyDictionary()


class Recorder:
    """Each `save_` method is an action for a schedule. None saves the same time twice."""

    def __init__(self, simulation: Simulation, folder: Path, end: float, *, resume: bool) -> None:
        self._comm, self._folder, self._end = simulation.space.comm, folder, end
        self._writer = FrameWriter(discretisation_of(simulation.space), folder)
        self._series, self._series_time = SeriesFile(folder), -math.inf
        # The series' times at which set_field had added more mass, and how much in all.
        self._added: list[tuple[float, dict[str, float]]] = []
        trajectory_of(simulation).follow_terms()
        stored = on_root(self._comm, self._stored) if resume else None
        self.has_resumed = bool(stored and on_root(self._comm, (folder / files.CHECKPOINT).exists))
        if stored and self.has_resumed:
            self._resume(simulation, stored)
            return
        if stored:
            self._refuse_another_problem(simulation, stored, {})
            kept_on_root(self._comm, lambda: self._refuse_to_lose_frames(end))
        if simulation.time > trajectory_of(simulation).start:
            self._refuse_to_lose_the_past(simulation, end)
        kept_on_root(self._comm, lambda: files.clear(folder))
        self._enter(manifests.describe(simulation, end), manifests.describe_run(simulation, end))
        self._write_mesh()
        self._writer.keep_first(0, self._manifest["digest"])
        self.save_frame(simulation)

    @property
    def last_frame_time(self) -> float:
        return self._writer.frames[-1].time

    def save_frame(self, simulation: Simulation) -> None:
        if not self._writer.frames or simulation.time > self.last_frame_time:
            fields = dict(
                zip(simulation.model.names, trajectory_of(simulation).shown.rows, strict=True)
            )
            self._writer.write(simulation.time, fields)
        self.save_row(simulation)

    def save_row(self, simulation: Simulation) -> None:
        if simulation.time <= self._series_time:
            return
        row = series_row(simulation)
        kept_on_root(self._comm, lambda: self._series.append(row))
        self._series_time = simulation.time
        added = trajectory_of(simulation).ledger.added
        if added != (self._added[-1][1] if self._added else {}):
            self._added.append((simulation.time, dict(added)))

    def save_checkpoint(self, simulation: Simulation) -> None:
        if trajectory_of(simulation).ledger.count:
            present = manifests.shown_parameters(simulation.model)
            changed = {k: v for k, v in present.items() if v != self._manifest["parameters"].get(k)}
            # A total that held only for the old values has not drifted.
            held = manifests.totals_of(trajectory_of(simulation))
            totals = [total for total in self._manifest.get("totals", held) if total in held]
            changes = {"parameters": changed, "added": self._added}
            self._write_manifest({"changes": changes, "totals": totals})
        folder = self._folder
        written = {
            "frames": len(self._writer.frames),
            "series_time": self._series_time,
            "series_lines": self._series.last_lines,
            "problem": self._manifest["digest"],
        }
        kept_on_root(self._comm, self._sync)
        write_checkpoint(simulation, folder / files.CHECKPOINT, written, self._end)
        kept_on_root(self._comm, lambda: files.sync_names(folder))
        self._remember_checkpoint(simulation)

    def _sync(self) -> None:
        """All that a checkpoint depends on must reach the disk before it.

        The other files were synced as they were written, but their names were not.
        """
        self._series.sync()
        files.sync_names(self._folder / files.FRAMES, self._folder / files.MESH, self._folder)

    def _write_mesh(self) -> None:
        self._write_manifest({"mesh_checksums": self._writer.write_mesh()})

    def _resume(self, simulation: Simulation, stored: dict[str, Any]) -> None:
        folder, trajectory = self._folder, trajectory_of(simulation)
        is_own = self._wrote_the_checkpoint(simulation)
        shape = len(stored["fields"]), stored["nodes"]
        if shape != (len(simulation.model.names), simulation.space.size):
            self._refuse_another_problem(simulation, stored, {})
        checkpoint = Checkpoint(simulation, folder / files.CHECKPOINT, *shape)
        if checkpoint.written.get("problem") not in (None, stored.get("digest")):
            cure = "Restore it, or delete it to start afresh."
            raise checksum.replaced(folder / files.CHECKPOINT, cure)
        if not is_own and self._refuse_another_problem(simulation, stored, checkpoint.changes):
            # For the time that is added, and for a result that has no definitions yet.
            latest = manifests.define(trajectory, self._end)
            latest["definitions"] = stored.get("definitions", {}) | latest["definitions"]
            stored |= latest
        # Going back to its own checkpoint would undo what was set since.
        if not (is_own and trajectory.ledger.count != _last_checkpoints[simulation][1]):
            with about(f"cannot resume {folder}"):
                checkpoint.load()
            self._remember_checkpoint(simulation)
        trajectory.check_end(self._end)
        self._series_time, frames = checkpoint.written["series_time"], checkpoint.written["frames"]
        added = stored.get("changes", {}).get("added", [])
        self._added = [(time, masses) for time, masses in added if time <= self._series_time]
        # Nothing is cut until both the series and the frames have been found whole.
        last_lines = checkpoint.written.get("series_lines", [])
        lines = kept_on_root(
            self._comm, lambda: self._series.lines_up_to(self._series_time, last_lines)
        )
        kept_on_root(self._comm, lambda: check_lines(self._found, lines or []))
        self._writer.keep_first(frames, stored.get("digest", ""))
        kept_on_root(self._comm, lambda: self._series.replace(lines or []))
        stored = files.in_present_format(stored, frames)
        stored["inputs"] = manifests.inputs_of(trajectory.space)
        self._enter(stored, manifests.describe_run(simulation, self._end))
        if not self._writer.check(stored):
            self._write_mesh()

    def _refuse_another_problem(
        self, simulation: Simulation, stored: dict[str, Any], changes: dict[str, Any]
    ) -> bool:
        """Each parameter must be as it was at the start, or as it had become by the checkpoint.

        Returns whether all are as at the start.
        """
        own = manifests.describe_like(simulation, stored)
        found = manifests.differences(stored, own)
        excused = set()
        if found and changes:
            excused = stored_changes.as_changed(trajectory_of(simulation), changes)
        for key, difference in found.items():
            if key not in excused:
                raise cannot_resume(self._folder, difference)
        if self.has_resumed and (labels := manifests.only_sampled(stored, own)):
            warn(
                self._comm,
                f"{self._folder} lets {' and '.join(labels)} be compared by samples only. They "
                "agree, but a change between them would go unnoticed.",
            )
        return not found

    def _wrote_the_checkpoint(self, simulation: Simulation) -> bool:
        """Or read it, and none has replaced it since."""
        present = self._checkpoint_checksum()
        return bool(present) and _last_checkpoints.get(simulation, (None,))[0] == present

    def _remember_checkpoint(self, simulation: Simulation) -> None:
        count = trajectory_of(simulation).ledger.count
        _last_checkpoints[simulation] = self._checkpoint_checksum(), count

    def _checkpoint_checksum(self) -> bytes:
        return on_root(self._comm, lambda: checksum.ending(self._folder / files.CHECKPOINT))

    @functools.cached_property
    def _found(self) -> Result:
        """What the folder held before this run. For one rank."""
        return Result(self._folder)

    def _stored(self) -> dict[str, Any] | None:
        return manifest_of(self._found) if (self._folder / files.MANIFEST).exists() else None

    def _enter(self, manifest: dict[str, Any], run: dict[str, Any]) -> None:
        self._manifest = manifest
        kept_on_root(self._comm, lambda: files.remove_partials(self._folder))
        self._write_manifest(
            {"digest": manifests.digest(manifest), "runs": [*manifest["runs"], run]}
        )
        kept_on_root(self._comm, lambda: (self._folder / files.FRAMES).mkdir(exist_ok=True))

    def _write_manifest(self, updates: dict[str, Any]) -> None:
        def write() -> None:
            text = json.dumps(self._manifest, indent=1, default=lambda number: number.item())
            files.write_atomically(self._folder / files.MANIFEST, text + "\n")

        self._manifest = {**self._manifest, **updates}
        kept_on_root(self._comm, write)

    def _refuse_to_lose_frames(self, end: float) -> None:
        times = [frame.time for frame in read_collection(self._folder)]
        if times and times[-1] > end:
            raise InputError(
                f"{self._folder} has no checkpoint, and starting afresh would lose its frames from "
                f"t = {end:g} to {times[-1]:g}. If you mean that, use --overwrite."
            )

    def _refuse_to_lose_the_past(self, simulation: Simulation, end: float) -> None:
        """A simulation that has already run cannot write its earlier frames again."""

        def replaced() -> tuple[dict[str, Any] | None, list[float]]:
            try:
                return self._stored(), [frame.time for frame in read_collection(self._folder)]
            except InputError:
                return None, []  # A damaged result is what overwriting is for.

        stored, times = on_root(self._comm, replaced)
        now = simulation.time
        lost = [time for time in times if time < now and not same_time(time, now)]
        if not (stored and lost):
            return
        own = manifests.describe_like(simulation, stored)
        is_same = self._wrote_the_checkpoint(simulation) or not manifests.differences(stored, own)
        if is_same or same_time(now, end):
            raise InputError(
                f"this simulation has already run to t = {now:g}, so replacing {self._folder} "
                f"would lose its {len(lost)} earlier frames. Make a new Simulation to start again, "
                "pass resume=True to continue, or choose another folder."
            )
