"""Spaces on any simplex mesh."""

import functools
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from spimex_fem.base import installation
from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.communicators import lasting_duplicate, require_communicators
from spimex_fem.base.errors import InputError
from spimex_fem.base.lockstep import watchable
from spimex_fem.base.parallel import Comm, Lookup, block, offset, reduced, world
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.elements import Elements, Nodes, create_mesh
from spimex_fem.space.locating import CellFinder, refuse_outside, wrapped
from spimex_fem.space.mesh_data import MeshData
from spimex_fem.space.space import Space


def from_mesh(mesh: Any) -> Space:
    """The space on a DOLFINx mesh of intervals, triangles or tetrahedra. Its boundary is closed."""
    world()
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"expected a DOLFINx mesh, not {type(mesh).__name__}.")
    if mesh.topology.cell_name() not in ("interval", "triangle", "tetrahedron"):
        raise InputError(f"the mesh has {mesh.topology.cell_name()} cells. Use simplices.")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the mesh has single-precision coordinates. Create it with float64.")
    is_world = mesh.comm.Compare(MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT)
    comm = watchable(MPI.COMM_WORLD if is_world else lasting_duplicate(mesh.comm, "spaces"))
    require_communicators(comm)
    nodes = Nodes(comm, mesh)
    vertices = _without_gaps(comm, nodes.vertices)
    return Space(Unstructured(nodes, vertices, vertices, np.ones(nodes.owned, dtype=bool)))


def distribute(comm: Comm, whole: MeshData | None, layers: Mapping[str, Floats]) -> Discretisation:
    """Partition a mesh, and layers on its unknowns, that only rank 0 holds."""
    installation.check()
    dim, corners, crs, names = comm.bcast(
        whole and (whole.dim, whole.cells.shape[1], whole.crs, list(layers))
    )
    empty = MeshData(np.empty((0, dim)), np.empty((0, corners), np.int64), np.empty(0, np.int64))
    mesh, old_unknowns, leads = _in_spatial_order(whole or empty)
    nodes = Nodes(comm, create_mesh(comm, mesh.cells, mesh.vertices))
    from_root = Lookup(comm, len(mesh.vertices), nodes.vertices)
    space = Unstructured(
        nodes, nodes.vertices, from_root.get(mesh.unknowns), from_root.get(leads)[: nodes.owned]
    )
    space.crs, space.facet_groups = crs, comm.bcast(mesh.groups)
    shifts = np.abs(mesh.vertices - mesh.vertices[leads][mesh.unknowns])
    shifts[shifts <= 1e-9 * shifts.max(initial=0)] = 0
    straight = np.count_nonzero(shifts, axis=1) == 1
    space.periods = comm.bcast(shifts[straight].max(axis=0, initial=0))
    to_unknowns = Lookup(comm, len(old_unknowns), space.ids)
    for name in names:
        held = np.asarray(layers[name], dtype=float)[old_unknowns] if whole else np.empty(0)
        space.layers[name] = to_unknowns.get(held)
    return space


def _in_spatial_order(mesh: MeshData) -> tuple[MeshData, Ints, Any]:
    """Number by position, so that neighbours are close in memory.

    Also gives the old number of each unknown, and marks the first vertex of each.
    """
    order = np.lexsort(mesh.vertices.T)
    unknowns = mesh.unknowns[order].astype(np.int64)
    firsts = np.sort(np.unique(unknowns, return_index=True)[1])
    old_unknowns = unknowns[firsts]
    leads = np.zeros(len(order), dtype=bool)
    leads[firsts] = True
    numbers = np.argsort(order)
    renumbered = MeshData(
        mesh.vertices[order],
        numbers[mesh.cells],
        np.argsort(old_unknowns)[unknowns],
        groups=tuple(group.renumbered(numbers) for group in mesh.groups),
    )
    return renumbered, old_unknowns, leads


def _without_gaps(comm: Comm, numbers: Ints) -> Ints:
    """Renumber from 0 in the same order. A mesh's input may have points that are no vertices."""
    count = comm.allreduce(int(numbers.max(initial=-1)) + 1, op=MPI.MAX)
    table = Lookup(comm, len(block(comm, count)), numbers)
    used = table.put(np.ones_like(numbers))
    return table.get(offset(comm, used.sum()) + np.cumsum(used) - 1)


class Unstructured(Discretisation):
    """Unknowns that follow the mesh's partition.

    `vertices` and `unknowns` number each local node. `leads` marks one owned node per unknown.
    """

    def __init__(self, nodes: Nodes, vertices: Ints, unknowns: Ints, leads: Any) -> None:
        comm = nodes.comm
        leading = np.flatnonzero(leads)
        leading = leading[np.argsort(unknowns[leading])]
        super().__init__(comm, unknowns[leading], nodes.points[leading])
        self.periods = np.zeros(self.dim)
        self._vertices, self._unknowns = vertices, unknowns
        position_of = self.storage.put(offset(comm, len(leading)) + np.arange(len(leading)))
        positions = Lookup(comm, len(position_of), unknowns).get(position_of)
        self._assembly = Elements(nodes, len(leading), positions, leads)
        self.weights = self._assembly.lumped_mass()

    @property
    def elements(self) -> Elements:
        return self._assembly

    def scattered_points(self, uniforms: Floats) -> Floats:
        # Nodes lie inside the domain, which points of its bounding box need not.
        chosen = (uniforms[:, 0] * self.size).astype(np.int64)
        points = np.zeros((len(chosen), self.dim))
        mine = np.isin(chosen, self.ids)
        points[mine] = self.points[np.searchsorted(self.ids, chosen[mine])]
        return reduced(self.comm, points)

    def interpolate(self, points: Floats, values: Floats) -> Floats:
        located = self._finder.locate(wrapped(points, self._extent, self.periods))
        nearest = reduced(self.comm, located.distances, MPI.MIN)
        refuse_outside(points, nearest, self._extent, on_map=self.crs is not None)
        at_nodes, is_mine = self._assembly.at_nodes(values), located.distances == nearest
        mine = np.where(is_mine, located.interpolate(at_nodes), 0) if is_mine.any() else is_mine
        total, count = reduced(self.comm, [mine, is_mine])
        return total / count

    @functools.cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self._assembly.nodes.points, self._assembly.nodes.cells)

    @functools.cached_property
    def _extent(self) -> Floats:
        return np.transpose([self.extremes(x) for x in self._assembly.nodes.points.T])

    def piece(self) -> MeshData:
        nodes = self._assembly.nodes
        owned = slice(nodes.owned)
        share = block(self.comm, self.comm.allreduce(nodes.owned))
        table = Lookup(self.comm, len(share), self._vertices[owned])
        vertices = np.column_stack([table.put(axis) for axis in nodes.points[owned].T])
        cells = self._vertices[nodes.cells[: nodes.owned_cells]]
        return MeshData(vertices, cells, table.put(self._unknowns[owned]), self.crs)
