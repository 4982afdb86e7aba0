"""Each district's part of the mesh, of the city and of its people. Only rank 0 loads this."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import shapely
from pyproj import CRS

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.geo.domain import Domain
from spimex_fem.geo.geometry.overlay import Overlay
from spimex_fem.geo.geometry.shapes import Outline, only_polygons
from spimex_fem.geo.input_keys import Layer
from spimex_fem.geo.layers.district_counts import counts_within
from spimex_fem.inference.plans.areas import districts_on
from spimex_fem.plotting.census import Census
from spimex_fem.plotting.explorer.content import Districts
from spimex_fem.space.mesh_data import MeshData


@dataclass(frozen=True)
class People:
    """The expression `source`, its `density` at the nodes, and the `layer` that counts it."""

    source: str
    density: Floats
    layer: Layer | None


def census_of(
    found: Districts, mesh: MeshData, weights: Floats, domain: Domain, people: People | None
) -> Census:
    overlay = Overlay(mesh)
    cover = overlay.over_polygons(found.shapes)
    areas = districts_on(mesh, weights, found.shapes, found.names, cover)
    city = Outline(domain.outline or overlay.region, domain.excluded)
    parts = only_polygons(shapely.intersection(shapely.make_valid(found.shapes), city.region))
    # A neighbour that only touches the city is left out.
    is_inside = shapely.area(parts) > shapely.area(found.shapes) / 2
    kept = np.flatnonzero(is_inside | np.isin(found.names, areas.names or ())).tolist()
    districts = replace(found, names=[found.names[k] for k in kept], shapes=found.shapes[kept])
    cover, parts = cover[kept], parts[kept]
    census = Census(districts, cover, shapely.area(parts) / city.region.area, areas)
    if people is None:
        return census
    shares = cover @ people.density / (weights @ people.density)
    how = (
        f"The people are the integral of {people.source!r} on the mesh, which blurs districts "
        "that are only a few cells wide."
    )
    if people.layer:
        with contextlib.suppress(InputError):  # The space may have outlived its files.
            counts = counts_within(people.layer, parts, city, CRS(mesh.crs))
            shares = counts / (weights @ people.density)
            how = f"The people are counted in the file of the layer {people.source!r}."
    return replace(census, people_shares=shares, source=how)
