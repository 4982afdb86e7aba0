"""Each control's districts and people, read onto a space."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spimex_fem.analysis.whole_field import WholeField
from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, about
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import on_root
from spimex_fem.geo.input_keys import Layer
from spimex_fem.inference.plans.areas import Areas, single_nodes
from spimex_fem.inference.plans.limits import ControlLimits
from spimex_fem.space.mesh_data import MeshData
from spimex_fem.space.quantity import Quantity, require
from spimex_fem.space.space import Space, discretisation_of

if TYPE_CHECKING:
    from spimex_fem.plotting.census import Census

_LAYERS_OF_PEOPLE = ("people", "population", "residents", "pop")


def read_places(
    space: Space, controls: Mapping[str, ControlLimits], listed: str | Path | None, *, joined: bool
) -> tuple[dict[str, Areas], dict[str, "Census"]]:
    """The areas of each control, and the districts by which the report lists it.

    Those are its own, or else the ones in the file `listed`. Polygons of one name may be `joined`.
    """
    if listed is not None and all(limits.districts for limits in controls.values()):
        raise InputError("every control has its own districts, so the report needs no others.")
    whole, areas, censuses = WholeField(space, space.weights), {}, {}
    for name, limits in controls.items():
        areas[name] = single_nodes(whole.values)
        with about(f"control.{name}"):
            if (file := limits.districts or listed) is not None:
                censuses[name] = read_census(
                    space, whole.mesh, whole.values, file, limits.people, limits.label, joined
                )
            elif limits.people or limits.label:
                key = "people are listed by district" if limits.people else "label names districts"
                raise InputError(f"{key}. Give districts, or --districts.")
        if limits.districts:
            areas[name] = censuses[name].areas
            for note in areas[name].notes:
                warn(space.comm, f"control.{name}: {note}")
    return areas, censuses


def read_census(
    space: Space,
    mesh: MeshData,
    weights: Floats,
    file: str | Path,
    people: str | None,
    label: str | None = None,
    joined: bool = True,
) -> "Census":
    """The districts of a map file on the whole `mesh`, and the people if a layer has them."""
    source = people or next((k for k in space.layers if k.lower() in _LAYERS_OF_PEOPLE), None)
    density = None if source is None else _people(space, source)
    counted = None if source is None else _counted_layer(space, source)

    def read() -> "Census":
        from spimex_fem.geo.records import domain_of  # Only rank 0 loads the GIS libraries.
        from spimex_fem.plotting.explorer.geography import read_districts
        from spimex_fem.runner.planning.census import People, census_of

        districts = read_districts(file, mesh, label, joined=joined)
        folk = None if source is None or density is None else People(source, density, counted)
        with about(f"districts {file}"):
            return census_of(districts, mesh, weights, domain_of(discretisation_of(space)), folk)

    return on_root(space.comm, read)


def _counted_layer(space: Space, name: str) -> Layer | None:
    """The keys of this layer, if it counts polygons or points and a script has not changed it."""
    made = discretisation_of(space).made_from
    layer = made.layers.get(name) if made else None
    if not (made and layer and layer.is_count and not layer.raster):
        return None
    changes = np.abs(space.layers[name] - made.values[name])
    return None if space.integrate(changes) else layer


def _people(space: Space, source: str) -> Floats:
    nodes = discretisation_of(space)
    with about("people"):
        values = np.zeros(len(space.points)) + Quantity(nodes, source).at_nodes()
        require(nodes, values, values >= 0, "not be negative", space.points)
        if not space.integrate(values):
            raise InputError(f"{source} is 0 everywhere.")
    return space.gather(values)
