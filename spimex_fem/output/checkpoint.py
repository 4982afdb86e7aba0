"""Checkpoints: one line of JSON, then the history's fields as raw doubles in stored order,
then any arrays that parameters were set to, then a checksum.
"""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.base.parallel import Comm, block, together
from spimex_fem.output import checksum, stored_changes
from spimex_fem.output.folder import FORMAT, LONGEST_HEADER
from spimex_fem.output.shared_file import write_shared
from spimex_fem.problem.series import digests
from spimex_fem.schemes.state import State
from spimex_fem.simulation import Simulation, callbacks_of, trajectory_of
from spimex_fem.stepping.trajectory import Trajectory

_ATTRIBUTES = (
    "time",
    "step",
    "steps",
    "corrections",
    "l2_iterations",
    "h1_iterations",
    "newton_steps",
    "masses",
    "paces",
)


def write_checkpoint(
    simulation: Simulation, path: Path, written: dict[str, Any], end: float
) -> None:
    """`written` says how far the frames and the series have got, in a run towards `end`."""
    trajectory = trajectory_of(simulation)
    space, states = trajectory.space, trajectory.states
    changes, arrays = stored_changes.describe_changes(trajectory, end)
    header = {
        "format": FORMAT,
        "states": [{name: getattr(state, name) for name in _ATTRIBUTES} for state in states],
        "simulation": trajectory.memory,
        "changes": changes,
        "series": _series_so_far(trajectory, trajectory.time),
        "written": written,
    }
    rows = [*(row for state in states for row in state.rows), *arrays]
    fields = [space.storage.put(row) for row in rows]
    write_shared(space.comm, path, [json.dumps(header).encode() + b"\n", *fields])


class Checkpoint:
    """One that has been checked. It has the `time`, the `changes`, and what was `written`."""

    def __init__(self, simulation: Simulation, path: Path, fields: int, nodes: int) -> None:
        self._simulation, self._trajectory = simulation, trajectory_of(simulation)
        self._header, self._rows = _open(simulation.space.comm, path, fields, nodes)
        self.time: float = self._header["simulation"]["time"]
        self.changes: dict[str, Any] = self._header.get("changes", {})
        self.written: dict[str, Any] = self._header["written"]

    def load(self) -> None:
        """Put the simulation where the checkpoint was taken."""
        trajectory, count = self._trajectory, len(self._simulation.model.names)
        if self.changes:
            self._load_changes()
        own = _series_so_far(trajectory, self.time)
        for label, digest in self._header.get("series", {}).items():
            if own.get(label, digest) != digest:
                raise InputError(
                    f"{label} is no longer what the run has used up to t = {self.time:g}. Only "
                    "later rows may change. Restore it, or start afresh with --overwrite."
                )
        states = []
        for age, described in enumerate(self._header["states"]):
            state = State(trajectory.system.layout, count)
            vars(state).update(described)
            for index, row in enumerate(state.rows, start=age * count):
                row[:] = self._row(index)
            states.append(state)
        trajectory.recall(states, self._header["simulation"])
        callbacks_of(self._simulation).resume()

    def _load_changes(self) -> None:
        trajectory, changes = self._trajectory, self.changes
        arrays = [self._row(index) for index in range(-len(changes["arrays"]), 0)]
        model = stored_changes.changed_model(trajectory, changes, arrays)
        cure = "Make the same change before resuming, or start afresh with --overwrite."
        for difference in stored_changes.differences(trajectory, model, changes).values():
            raise InputError(
                f"by t = {self.time:g} the run had been changed in {difference}. A checkpoint "
                f"cannot hold a function or a model. {cure}"
            )
        trajectory.take_parameters(model, self._header["simulation"])
        if name := stored_changes.restore_terms(trajectory, changes):
            raise InputError(
                f"by t = {self.time:g} a Function in the term for {name} had been changed, which "
                f"a checkpoint cannot hold. {cure}"
            )

    def _row(self, index: int) -> Floats:
        space = self._trajectory.space
        share = block(space.comm, space.size)
        return space.storage.get(np.array(self._rows[index, share.start : share.stop]))


def _series_so_far(trajectory: Trajectory, time: float) -> dict[str, str]:
    system, span = trajectory.system, (trajectory.start, time)
    return digests(system.parameters.quantities, *span) | system.arrivals.digests(*span)


def _open(comm: Comm, path: Path, fields: int, nodes: int) -> tuple[dict[str, Any], Any]:
    """The header and the (rows, nodes) values, once the ranks have checked them."""
    error = checksum.damaged(path, "Restore it, or delete it to start afresh.")
    with together(comm), path.open("rb") as file:
        try:
            header = json.loads(file.readline(LONGEST_HEADER))
            rows = len(header["states"]) * fields + len(header.get("changes", {}).get("arrays", ()))
            stored = np.memmap(file, "<f8", "r", file.tell(), (rows, nodes))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise error from None
        checked = checksum.Checked(file)
        mine = checked.sums(block(comm, checked.blocks))
    sums = list(itertools.chain(*comm.allgather(mine)))
    with together(comm):
        is_of_format_1 = checked.line is None and "format" not in header
        if not is_of_format_1 and checked.line != checksum.last_line(sums):
            raise error
    return header, stored
