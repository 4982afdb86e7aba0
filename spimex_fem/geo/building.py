"""From [domain] and [layers] to a mesh with data on it. All of this runs on one process."""

from collections.abc import Mapping

from pyproj import CRS

from spimex_fem.base.errors import InputError, about
from spimex_fem.geo.domain import Domain
from spimex_fem.geo.domain_notes import describe_changes, describe_mesh
from spimex_fem.geo.geometry.overlay import Overlay
from spimex_fem.geo.geometry.shapes import Outline
from spimex_fem.geo.input_keys import DomainFile, Layer, shown
from spimex_fem.geo.layers.layer_set import LayerSet, check_layer
from spimex_fem.geo.mesh_files.ready_mesh import is_ready_mesh, read_ready_mesh
from spimex_fem.geo.meshing.size_expression import mesh_city, parse_size
from spimex_fem.geo.reading.outline import read_outline
from spimex_fem.geo.thin_barriers import describe_lost_barriers


def build_domain(domain: DomainFile, layers: Mapping[str, Layer]) -> Domain:
    """The same files always give the same domain."""
    for name, layer in layers.items():
        check_layer(name, layer)
    notes: list[str] = []
    layer_set = None
    if is_ready_mesh(domain):
        mesh, outline = read_ready_mesh(domain, notes)
    else:
        size = parse_size(domain, layers)
        outline, local = read_outline(domain, notes)
        # The size may depend on layers, so their files are read before there is a mesh.
        layer_set = LayerSet(layers, outline, local)
        with about("domain.size"):
            meshed = mesh_city(outline.region, local.to_wkt(), size, layer_set)
        mesh = meshed.mesh
        notes += describe_changes(outline.region, meshed) + describe_lost_barriers(outline, meshed)
    notes += describe_mesh(mesh)
    values = {}
    if layers:
        if mesh.crs is None:
            raise InputError(
                f"layers.{next(iter(layers))}: the mesh {shown(domain.file)} is not on a map. "
                "If it is flat, give domain.crs, the CRS of its coordinates."
            )
        overlay = Overlay(mesh)
        if layer_set is None:
            layer_set = LayerSet(layers, outline or Outline(overlay.region), CRS(mesh.crs))
        values = {name: layer_set.values_on(overlay, name, notes) for name in layers}
    if outline is None:
        return Domain(mesh, values, notes)
    return Domain(mesh, values, notes, outline.region, outline.excluded)
