"""Whether a search for a plan may go on from what its folder holds."""

import hashlib
import json
from pathlib import Path
from typing import Any

from spimex_fem.base.parallel import on_root
from spimex_fem.inference.plans import files as plan_files
from spimex_fem.inference.plans.allowed import Allowed
from spimex_fem.inference.plans.search import SearchState
from spimex_fem.output import folder as files
from spimex_fem.output.stored_space import cannot_resume
from spimex_fem.problem.series import digests
from spimex_fem.runner import searching
from spimex_fem.runner.earlier_space import earlier_box
from spimex_fem.runner.searching import Workplace
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.space import Space


def workplace(folder: Path) -> Workplace:
    return Workplace(folder, "search", plan_files.SEARCH, (files.MANIFEST, *plan_files.FINDINGS))


def describe(
    idle: Simulation, allowed: Allowed, end: float, running: str | None, final: str | None
) -> dict[str, Any]:
    """All that decides which plan is best."""
    keys: dict[str, Any] = {"time.start": idle.time, "time.end": end}
    for key, text in (("running", running), ("final", final)):
        keys[f"objective.{key}"] = text and text.replace(" ", "")
    keys["the controls"] = [part.name for part in allowed.parts]
    for part in allowed.parts:
        for key in ("minimum", "maximum", "budget", "periods"):
            keys[f"control.{part.name}.{key}"] = getattr(part.limits, key)
    areas = [hashlib.sha256(p.areas.of_node.tobytes()).hexdigest() for p in allowed.parts]
    system, span = trajectory_of(idle).system, (idle.time, end)
    rows = digests(system.parameters.quantities, *span) | system.arrivals.digests(*span)
    problem = {**searching.describe(idle, end, keys), "areas": areas, "rows": rows}
    return json.loads(json.dumps(problem, default=lambda number: number.item()))


def earlier_space(idle: Simulation, folder: Path) -> Space | None:
    """The closed box on which the folder's search began, if that is not the simulation's."""
    comm = idle.space.comm
    if not on_root(comm, (folder / plan_files.SEARCH).exists):
        return None
    return earlier_box(
        idle, on_root(comm, lambda: plan_files.read_search(folder)[1]["run"]), folder
    )


def joins_polygons(folder: Path) -> bool:
    """Whether polygons of one name are one district. In searches of version 0.2 they are not."""
    is_stored = (folder / plan_files.SEARCH).exists()
    return not is_stored or plan_files.read_search(folder)[1].get("joined", False)


def stored_search(
    place: Workplace, problem: dict[str, Any], *, resume: bool, overwrite: bool
) -> SearchState | None:
    """The search to go on from, or None to start afresh."""
    if not place.resumes(resume=resume, overwrite=overwrite):
        return None
    state, stored = plan_files.read_search(place.folder)
    place.require_same(stored, problem)
    if stored["areas"] != problem["areas"]:
        raise cannot_resume(place.folder, "the districts")
    for label, digest in stored.get("rows", {}).items():
        if problem["rows"].get(label) != digest:
            raise cannot_resume(place.folder, label)
    return state
