"""The unknowns of a domain, and what can be done with values on them."""

import abc
import functools
from datetime import datetime
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.communicators import require_communicators
from spimex_fem.base.curves import Tabulated
from spimex_fem.base.errors import InputError
from spimex_fem.base.lockstep import watchable
from spimex_fem.base.parallel import Comm, Lookup, block, reduced, together
from spimex_fem.space.elements import Elements
from spimex_fem.space.events import Events
from spimex_fem.space.grid import Grid
from spimex_fem.space.images import nodal_values
from spimex_fem.space.locating import as_points
from spimex_fem.space.mesh_data import FacetGroup, MeshData
from spimex_fem.space.patch import Patch

# In parallel, each DOLFINx Function takes two communicators.
_PER_FUNCTION = 4


class Discretisation(abc.ABC):
    """P1 unknowns, spread over the ranks of `comm`. Users see one through a `Space`.

    `points` (n, dim), the lumped masses `weights` (n,) and each of `layers` belong to this rank's
    unknowns. `size` counts those of all ranks. Every method must be called on every rank.
    """

    weights: Floats
    # Only a box has a grid.
    grid: Grid | None = None
    # M and K without a mesh, on a box of which each rank has whole layers.
    patch: Patch | None = None
    # Whether forms are averaged over the mirror images of a closed box's triangulation.
    is_mirrored = False
    # The WKT of the map projection, if the domain is on a map.
    crs: str | None = None
    # The whole of each, in the numbers of `elements.nodes.vertices`.
    facet_groups: tuple[FacetGroup, ...] = ()
    # The `MadeFrom` of a domain that was read from files.
    made_from: Any = None
    # The date of t = 0, for the series in a Quantity that is made now.
    start_date: datetime | None = None
    # The period of each axis, or 0.
    periods: Floats

    def __init__(self, comm: Comm, ids: Ints, points: Floats) -> None:
        self.comm = watchable(comm)
        self.points = points
        self.dim: int = points.shape[1]
        self.size: int = comm.allreduce(len(ids))
        self.layers: dict[str, Floats] = {}
        self.series: dict[str, Tabulated] = {}
        # The keys of all records, and those that are points as they lie on the mesh.
        self.records: dict[str, Any] = {}
        self.events: dict[str, Events] = {}
        # Ascending numbers that do not depend on the rank count: the order of stored fields.
        self.ids = ids
        # What reading the domain had to say, which a run repeats at its start.
        self.notes: list[str] = []

    @property
    def mesh(self) -> Any:
        """The DOLFINx mesh. Its periodic faces are separate."""
        return self.elements.nodes.mesh

    def integrate(self, values: Any) -> float:
        """Σ M_i u_i over the whole domain."""
        return float(reduced(self.comm, np.sum(self.weights * values)))

    def mean(self, values: Any) -> float:
        """The mean over the whole domain."""
        return self.integrate(values) / self.volume

    def function(self, values: Floats, name: str = "f") -> Any:
        """This rank's values as a P1 DOLFINx Function."""
        local = self.local(values)  # First, as it has a roll call in a callback. DOLFINx has none.
        if self.comm.size > 1:
            require_communicators(self.comm, _PER_FUNCTION)
        function = dolfinx.fem.Function(self.elements.nodes.function_space, name=name)
        function.x.array[:] = self.elements.at_nodes(local)
        return function

    def gather(self, values: Floats) -> Floats:
        """The whole field on every rank, in the order of a stored result."""
        return np.concatenate(self.comm.allgather(self.storage.put(self.local(values))))

    def local(self, values: Any) -> Floats:
        """This rank's values, from them, a whole field in stored order, or a box's image."""
        with together(self.comm):
            if np.ma.is_masked(values):
                raise InputError("the array has masked entries. Fill them, as with .filled(0).")
            array = np.asarray(values, dtype=np.float64)
            if self.grid and self.dim > 1 and array.ndim > 1:
                return nodal_values(self.grid, array)[self.ids]
            if array.shape == self.ids.shape:
                return array
            if array.shape != (self.size,):
                raise InputError(
                    f"expected one value for each of the {len(self.ids)} rows of space.points, "
                    f"not an array of shape {array.shape}."
                )
            return array[self.ids]

    def at(self, points: Any, values: Any) -> Floats:
        """The P1 interpolant at this rank's `points`, wherever in the domain they lie."""
        local = self.local(values)
        with together(self.comm):
            mine = as_points(points, self.dim)
        asked = self.comm.allgather(mine)
        if all(np.array_equal(theirs, mine) for theirs in asked):
            return self.interpolate(mine, local)
        first = sum(map(len, asked[: self.comm.rank]))
        return self.interpolate(np.concatenate(asked), local)[first : first + len(mine)]

    def extremes(self, values: Any) -> tuple[float, float]:
        """The least and the greatest value over the whole domain."""
        local = [-np.min(values, initial=np.inf), np.max(values, initial=-np.inf)]
        lowest, highest = reduced(self.comm, local, MPI.MAX)
        return float(-lowest), float(highest)

    def whole_mesh(self) -> MeshData:
        """On every rank, with the unknowns in stored order."""
        pieces = self.comm.allgather(self.piece())
        vertices, cells, unknowns = (
            np.concatenate([getattr(piece, name) for piece in pieces])
            for name in ("vertices", "cells", "unknowns")
        )
        return MeshData(vertices, cells, unknowns, pieces[0].crs)

    @functools.cached_property
    def volume(self) -> float:
        """The length, area or volume of the domain."""
        return self.integrate(1.0)

    @functools.cached_property
    def image_offsets(self) -> Floats:
        """From each local node's unknown to the node: (nodes, dim). Only seams have any."""
        elements = self.elements
        of_unknowns = np.column_stack([elements.at_nodes(axis) for axis in self.points.T])
        return elements.nodes.points[:, : self.dim] - of_unknowns

    @functools.cached_property
    def storage(self) -> Lookup:
        """Between this rank's unknowns and its even share of the stored order."""
        return Lookup(self.comm, len(block(self.comm, self.size)), self.ids)

    @functools.cached_property
    def stiffness(self) -> Any:
        """K for unit diffusivity."""
        return self.elements.stiffness()

    @property
    @abc.abstractmethod
    def elements(self) -> Elements:
        """The DOLFINx mesh and the forms on it. A box builds them on first use."""

    @abc.abstractmethod
    def scattered_points(self, uniforms: Floats) -> Floats:
        """Points of the domain, from (count, dim) numbers in [0, 1). The same on every rank."""

    @abc.abstractmethod
    def interpolate(self, points: Floats, values: Floats) -> Floats:
        """This rank's `values` at (count, dim) points that are the same on every rank."""

    @abc.abstractmethod
    def piece(self) -> MeshData:
        """This rank's even share of the vertices, and its cells, in whole-mesh numbers."""
