"""What a result records about its run, and whether a simulation may continue it."""

import dataclasses
import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from spimex_fem.base.dates import iso_text
from spimex_fem.models.builtin import BUILT_IN
from spimex_fem.models.equations import Equations
from spimex_fem.models.model import Model, equations_of
from spimex_fem.output.boundary_prints import boundary_prints, describe_boundaries
from spimex_fem.output.definitions import problem as definitions
from spimex_fem.output.definitions.inputs import where_defined
from spimex_fem.output.folder import FORMAT
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.perturbations import fingerprint
from spimex_fem.space.quantity import Quantity
from spimex_fem.stepping.trajectory import Trajectory
from spimex_fem.version import VERSION

_TIME_SAMPLES = 8
_IN_FORMAT_1 = {"start": 0.0, "boundaries": []}
_COMPARED = {
    "box": "the mesh",
    "nodes": "the mesh's node count",
    "model": "the model",
    "fields": "the fields",
    "conserved": "the model's `conserved`",
    "terms": "the model's `terms`",
    "boundaries": "the boundaries",
    "start": "the start time",
    "start_date": "the start date",
}


def provenance(ranks: int) -> dict[str, Any]:
    """The rank count and the versions."""
    vendor, release = MPI.get_vendor()
    return {
        "ranks": ranks,
        "spimex_fem": VERSION,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "numpy": np.__version__,
    }


def describe_run(simulation: Simulation, end: float) -> dict[str, Any]:
    """One stretch of a result. Each resumption adds another."""
    settings = {**dataclasses.asdict(trajectory_of(simulation).settings), "path": simulation.path}
    return {
        "start": simulation.time,
        "end": end,
        **settings,
        **provenance(simulation.space.comm.size),
    }


def describe(
    simulation: Simulation, first_end: float, last_end: float | None = None
) -> dict[str, Any]:
    """The manifest, before any run is entered in it. The ends are those of its first and last."""
    trajectory = trajectory_of(simulation)
    model, space, start_date = simulation.model, trajectory.space, trajectory.start_date
    span = [trajectory.start, first_end]
    of_model = _sample_model(trajectory, model, trajectory.system.parameters.quantities, span)
    prints = {
        **_space_prints(space),
        **of_model["fingerprints"],
        **sampled_boundaries(trajectory, span),
        **{f"initial.{name}": numbers for name, numbers in trajectory.initial_prints.items()},
    }
    return {
        "format": FORMAT,
        **of_model,
        "totals": totals_of(trajectory),
        "boundaries": describe_boundaries(trajectory.system),
        "start": trajectory.start,
        **({"start_date": iso_text(start_date)} if start_date else {}),
        "nodes": space.size,
        "box": space.grid and {k: list(v) for k, v in dataclasses.asdict(space.grid).items() if v},
        "mirrored": space.is_mirrored,
        "periods": space.periods.tolist(),
        "crs": space.crs,
        "layers": list(space.layers),
        "inputs": inputs_of(space),
        "fingerprints": prints,
        **define(trajectory, first_end if last_end is None else last_end),
        "runs": [],
    }


def define(trajectory: Trajectory, end: float) -> dict[str, Any]:
    """The part of a manifest that says what the problem is, where fingerprints only sample it."""
    span = [trajectory.start, end]
    return {"definitions": definitions.define_problem(trajectory, span), "defined_until": end}


def describe_like(simulation: Simulation, stored: dict[str, Any]) -> dict[str, Any]:
    """A manifest that can be compared with a stored one."""
    return describe(simulation, stored["runs"][0]["end"], stored.get("defined_until"))


def digest(manifest: dict[str, Any]) -> str:
    """Of the problem as it is first stored. By this a checkpoint is known to belong to it."""
    problem = json.dumps([manifest["fingerprints"], manifest.get("definitions")])
    return manifest.get("digest") or hashlib.sha256(problem.encode()).hexdigest()[:16]


def describe_model(
    trajectory: Trajectory, model: Model, quantities: Mapping[str, Quantity], span: Sequence[float]
) -> dict[str, Any]:
    """The part of a manifest that parameters can change. They are sampled over the `span`."""
    defined = definitions.define_model(trajectory, model, quantities, span)
    return {**_sample_model(trajectory, model, quantities, span), "definitions": defined}


def _sample_model(
    trajectory: Trajectory, model: Model, quantities: Mapping[str, Quantity], span: Sequence[float]
) -> dict[str, Any]:
    space = trajectory.space

    def sampled(quantity: Quantity) -> list[float]:
        times = np.linspace(span[0], span[1], _TIME_SAMPLES if quantity.varies_in_time else 1)
        return [x for time in times for x in fingerprint(space, where_defined(quantity, time))]

    declared = [name for name in model.parameters if quantities[name].varies_in_time]
    return {
        "model": model.name,
        "fields": list(model.names),
        "conserved": [list(group) for group in model.conserved],
        "terms": sorted(model.terms),
        "parameters": shown_parameters(model),
        "varying_in_time": sorted(declared),
        "fingerprints": {
            "the equations": _probe(equations_of(model)),
            **{f"model.{name}": sampled(quantities[name]) for name in model.parameters},
            **{
                f"the term for {model.names[row]}": term.first_print
                for row, term in trajectory.system.terms.items()
            },
        },
    }


def sampled_boundaries(trajectory: Trajectory, span: Sequence[float]) -> dict[str, list[float]]:
    return boundary_prints(trajectory.system, np.linspace(span[0], span[1], _TIME_SAMPLES))


def totals_of(trajectory: Trajectory) -> list[dict[str, float]]:
    """The weight of each field in each total that is held."""
    names = trajectory.system.model.names
    return [{names[row]: w for row, w in total.items()} for total in trajectory.system.totals]


def shown_parameters(model: Model) -> dict[str, float | str]:
    return {name: _shown(value) for name, value in model.values.items()}


def inputs_of(space: Discretisation) -> dict[str, str] | None:
    """The digests of the keys and files from which the space was made."""
    return space.made_from and space.made_from.digests


def has_space(stored: dict[str, Any], space: Discretisation) -> bool:
    """Whether a manifest has this mesh and these layers."""
    prints = _space_prints(space).items()
    return all(
        are_close(numbers, stored["fingerprints"].get(label, [])) for label, numbers in prints
    )


def _space_prints(space: Discretisation) -> dict[str, list[float]]:
    return {
        "the mesh": [
            x for values in (*space.points.T, space.weights) for x in fingerprint(space, values)
        ],
        **{
            f"layers.{name}": fingerprint(space, space.local(values))
            for name, values in space.layers.items()
        },
    }


def differences(stored: dict[str, Any], new: dict[str, Any]) -> dict[str, str]:
    """All that sets two manifests' problems apart, by its key, the most basic first.

    Definitions decide where both have them. Fingerprints add the values on the mesh.
    """
    verdicts = {
        label: definitions.compare(label, definition, new["definitions"].get(label))
        for label, definition in stored.get("definitions", {}).items()
    }
    proved = {label for label, verdict in verdicts.items() if verdict is True}
    found = {}
    for key, label in _COMPARED.items():
        before, after = (m.get(key, _IN_FORMAT_1.get(key)) for m in (stored, new))
        if before != after and label not in proved:
            found[key] = f"{label}: {before} there, {after} here"
    changing = {*stored["varying_in_time"], *new["varying_in_time"]}
    for label, numbers in stored["fingerprints"].items():
        if label == definitions.EQUATIONS and label in verdicts:
            continue
        name = label.removeprefix("model.")
        before, after = (manifest["parameters"].get(name) for manifest in (stored, new))
        texts = {str(text).replace(" ", "") for text in (before, after)}
        same_text = name not in changing or len(texts) == 1 or label in proved
        if not (same_text and are_close(numbers, new["fingerprints"].get(label, []))):
            found[label] = label + f": {before!r} there, {after!r} here" * (before != after)
    defined = {label: words for label, words in verdicts.items() if isinstance(words, str)}
    return found | {label: words for label, words in defined.items() if label not in found}


def only_sampled(stored: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The parts that a difference may hide in, because only their samples can be compared."""
    if "definitions" in stored:
        both = (manifest["definitions"] for manifest in (stored, new))
        return sorted({label for own in both for label in definitions.sampled_functions(own)})
    shown = stored["parameters"]
    functions = [f"model.{k}" for k in stored["varying_in_time"] if str(shown[k]).startswith("<")]
    return [definitions.EQUATIONS] * (stored["model"] not in BUILT_IN) + functions


def are_close(a: list[float], b: list[float]) -> bool:
    """Whether two fingerprints agree."""
    return len(a) == len(b) and np.allclose(a, b, rtol=1e-10, atol=1e-12 * max(map(abs, a)))


def _probe(equations: Equations) -> list[float]:
    values = equations.probe(equations.signature)
    return np.arctan(np.nan_to_num(values)).sum(axis=1).tolist()


def _shown(value: Any) -> float | str:
    if isinstance(value, Real):
        return float(value)
    return value if isinstance(value, str) else f"<{type(value).__name__}>"
