"""Resume a result whose space was made otherwise, from the same input, when it began."""

from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.base.notices import held_back, warn
from spimex_fem.base.parallel import on_root
from spimex_fem.geo.city import add_records
from spimex_fem.output import folder as files
from spimex_fem.output.manifest import has_space
from spimex_fem.output.stored_space import stored_space
from spimex_fem.simulation import Simulation, start_again_on, trajectory_of
from spimex_fem.space.box import Box
from spimex_fem.space.one_diagonal_box import OneDiagonalBox
from spimex_fem.space.space import Space, discretisation_of
from spimex_fem.stepping import changes


def move_to_stored_space(simulation: Simulation, folder: Path) -> None:
    """Before the simulation is compared with the result that it is to resume."""
    if discretisation_of(simulation.space).is_mirrored:
        _move_to_stored_box(simulation, folder)
    else:
        _move_to_stored_city(simulation, folder)


def earlier_box(simulation: Simulation, manifest: dict[str, Any], folder: Path) -> Space | None:
    """The closed box of a stored run, if its masses or forms are not the simulation's.

    On the present ones, its totals would jump, and the stored weights would not fit its frames.
    """
    space, system = discretisation_of(simulation.space), trajectory_of(simulation).system
    if not (isinstance(space, Box) and space.is_mirrored) or manifest.get("mirrored"):
        return None
    has_forms = system.terms or (space.dim == 3 and system.openings.all)
    if has_space(manifest, space) and not has_forms:
        return None
    earlier = OneDiagonalBox(space)
    if not has_space(manifest, earlier):
        return None
    warn(
        space.comm,
        f"{folder} was begun on a closed box without mirror symmetry, whose corners can seed "
        "patterns. The run goes on with that box, which keeps its totals but may be slower. "
        "Start afresh for the symmetric one.",
    )
    return Space(earlier)


def _move_to_stored_box(simulation: Simulation, folder: Path) -> None:
    comm, before = simulation.space.comm, trajectory_of(simulation)
    needed = [files.MANIFEST, *([files.CHECKPOINT] if before.time != before.start else [])]
    if not on_root(comm, lambda: all((folder / name).exists() for name in needed)):
        return
    manifest = on_root(comm, lambda: files.read_manifest(folder))
    if earlier := earlier_box(simulation, manifest, folder):
        model, fields = simulation.model, {k: simulation.field(k) for k in before.ledger.added}
        with held_back():  # They have been given for the same problem.
            start_again_on(simulation, earlier)
            changes.set_model(trajectory_of(simulation), model)
            for name, values in fields.items():
                simulation.set_field(name, values)


def _move_to_stored_city(simulation: Simulation, folder: Path) -> None:
    """If the same files and keys gave the result another space. A script has built its own before
    it names the folder, so it cannot take the stored one at once, as a case does.
    """
    space, trajectory = discretisation_of(simulation.space), trajectory_of(simulation)
    comm, made = space.comm, space.made_from
    if made is None or trajectory.time != trajectory.start or trajectory.ledger.count:
        return
    is_as_made = space.layers.keys() == made.values.keys() and all(
        np.array_equal(space.layers[name], values) for name, values in made.values.items()
    )
    has_checkpoint = on_root(comm, (folder / files.CHECKPOINT).exists)
    if not (all(comm.allgather(is_as_made)) and has_checkpoint):
        return
    if has_space(on_root(comm, lambda: files.read_manifest(folder)), space):
        return
    if stored := stored_space(folder, made.source, made.layers, comm):
        stored.series = space.series
        add_records(discretisation_of(stored), space.records)
        start_again_on(simulation, stored)
        warn(
            comm,
            f"{folder} has the mesh and layers that another version made of these files, and the "
            "run goes on with those. They are now `simulation.space`.",
        )
