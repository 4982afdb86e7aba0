"""Where the integrals of a user's form really act."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from spimex_fem.base.arrays import Ints
from spimex_fem.base.notices import warn
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.mirror import WHOLE_WALLS

_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


def on_real_entities(space: Discretisation, form: Any, label: str) -> Any:
    """The form with ds kept off periodic faces. An integral over nothing is named, and dropped."""
    integrals, closed_faces = [], None
    for integral in form.integrals():
        kind, tags = integral.integral_type(), np.atleast_1d(integral.subdomain_id()).tolist()
        measure, reason = _MEASURES.get(kind, kind), None
        if not {"everywhere", "otherwise"}.intersection(tags):
            measure += f"({', '.join(map(str, tags))})"
            reason = _why_untagged(space, integral.subdomain_data(), tags)
        elif kind == "exterior_facet" and (space.periods.any() or _is_split_line(space)):
            facets = true_boundary(space)
            if not space.comm.allreduce(len(facets)):
                reason = "the domain is periodic, so it has no boundary. Give periodic = false"
            elif integral.subdomain_data() is None:
                dim = space.mesh.topology.dim - 1
                closed_faces = closed_faces or dolfinx.mesh.meshtags(space.mesh, dim, facets, 1)
                closed_faces.name = WHOLE_WALLS
                integral = integral.reconstruct(subdomain_id=1, subdomain_data=closed_faces)
        if reason:
            warn(space.comm, f"in {label}, the integral over {measure} has no effect: {reason}.")
        else:
            integrals.append(integral)
    return ufl.Form(integrals)


def true_boundary(space: Discretisation) -> Ints:
    """This rank's facets on the boundary. DOLFINx would count periodic faces too."""
    mesh, facet_dim = space.mesh, space.mesh.topology.dim - 1
    mesh.topology.create_connectivity(facet_dim, facet_dim + 1)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    if _is_split_line(space):
        facets = facets[_are_ends(space, facets)]
    midpoints = dolfinx.mesh.compute_midpoints(mesh, facet_dim, facets)
    for axis in np.flatnonzero(space.periods):
        period, start = space.periods[axis], space.extremes(space.points[:, axis])[0]
        inside = np.abs((midpoints[:, axis] - start) / period - 0.5) < 0.5 - 1e-10
        facets, midpoints = facets[inside], midpoints[inside]
    return facets


def _is_split_line(space: Discretisation) -> bool:
    """There DOLFINx takes each vertex at which two ranks meet for a boundary too."""
    return bool(space.mesh.topology.dim == 1 and space.comm.size > 1)


def _are_ends(space: Discretisation, vertices: Ints) -> Any:
    """Whether each of a line's vertices belongs to one cell only, over all ranks."""
    topology = space.mesh.topology
    to_global = topology.index_map(0).local_to_global
    of_cells = topology.connectivity(1, 0).array[: 2 * topology.index_map(1).size_local]
    loose = to_global(np.flatnonzero(np.bincount(of_cells) == 1).astype(np.int32))
    numbers, counts = np.unique(np.concatenate(space.comm.allgather(loose)), return_counts=True)
    return np.isin(to_global(vertices), numbers[counts == 1])


def _why_untagged(space: Discretisation, data: Any, tags: list[int]) -> str | None:
    if data is None:
        return "the measure has no tags. Give it subdomain_data, or choose the part by p.x"
    if hasattr(data, "find"):
        count = sum(len(data.find(tag)) for tag in tags)
    else:
        count = sum(len(entities) for tag, entities in data if tag in tags)
    return None if space.comm.allreduce(count) else "nothing has that tag"
