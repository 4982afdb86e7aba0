"""Boxes in one, two and three dimensions, each axis periodic or closed."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from spimex_fem.base import installation
from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, finite_number, positive_number
from spimex_fem.base.lockstep import watchable
from spimex_fem.base.parallel import Comm, block, on_root, reduced, require_memory, world
from spimex_fem.space.box_elements import BoxElements
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.elements import Elements, Nodes, create_mesh
from spimex_fem.space.grid import Grid
from spimex_fem.space.locating import locate_on_grid
from spimex_fem.space.mesh_data import MeshData
from spimex_fem.space.patch import Patch
from spimex_fem.space.space import Space

MAX_NODES = 2**31 - 1  # PETSc's indices have 32 bits.
_LEAST_BYTES_PER_NODE = 250
_MESH_BYTES_PER_NODE = {1: 600, 2: 900, 3: 2600}


def box(
    lengths: Sequence[float],
    cells: Sequence[int] | int,
    periodic: Sequence[bool] | bool = True,
    *,
    origin: Sequence[float] | float = 0.0,
    comm: Comm | None = None,
) -> Space:
    """The box from `origin` to `origin + lengths`, with `cells` intervals along each axis."""
    if not isinstance(lengths, list | tuple | np.ndarray) or not 1 <= len(lengths) <= 3:
        raise InputError(f"box must be a list of one, two or three lengths, not {lengths!r}.")
    if any(isinstance(length, list | tuple | np.ndarray) for length in lengths):
        raise InputError(
            f"box takes a length for each axis, not {lengths!r}. For the interval from -1 to 1, "
            "give the length 2 and origin = [-1]."
        )
    corner = [finite_number("origin", x) for x in _per_axis("origin", origin, len(lengths))]
    counts, wraps = (
        _per_axis(*pair, len(lengths)) for pair in (("cells", cells), ("periodic", periodic))
    )
    if not all(
        isinstance(n, int | np.integer) and not isinstance(n, bool) and n > 0 for n in counts
    ):
        raise InputError(f"cells must be positive whole numbers, not {cells!r}.")
    if not all(isinstance(flag, bool | np.bool_) for flag in wraps):
        raise InputError(f"periodic must be true, false or one of them per axis, not {periodic!r}.")
    grid = Grid(
        tuple(positive_number("each length of the box", length) for length in lengths),
        tuple(map(int, counts)),
        tuple(map(bool, wraps)),
        tuple(corner) if any(corner) else (),
    )
    if grid.vertex_count > MAX_NODES:
        raise InputError(
            f"cells = {list(grid.cells)} gives {grid.vertex_count:,} nodes, and the limit is "
            f"{MAX_NODES:,}. Use fewer cells."
        )
    if grid.spacing.max() > 1e4 * grid.spacing.min() or np.abs(np.log10(grid.spacing)).max() > 30:
        raise InputError(
            f"box and cells give the spacings {grid.spacing.tolist()}. They must lie within a "
            "factor of 10,000 of one another, and between 1e-30 and 1e30."
        )
    if (np.abs(grid.corner) > 1e9 * grid.spacing).any():
        raise InputError(
            f"origin = {corner} is over 10⁹ cells from zero, where round-off would distort them. "
            "Measure from a nearer point."
        )
    comm = watchable(comm or world())
    installation.check()
    require_memory(comm, grid.vertex_count, _LEAST_BYTES_PER_NODE)
    return Space(Box(comm, grid))


def _per_axis(name: str, given: Any, dim: int) -> list[Any]:
    entries = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * dim
    if len(entries) != dim:
        raise InputError(f"{name} needs one entry for each of the box's {dim} axes, not {given!r}.")
    return entries


class Box(Discretisation):
    """Unknowns in grid order. Each rank has a slab of whole layers along the last axis."""

    grid: Grid

    def __init__(self, comm: Comm, grid: Grid) -> None:
        self.grid, self.is_mirrored = grid, grid.has_walls_to_mirror
        self.periods = np.multiply(grid.lengths, grid.periodic)
        size = math.prod(grid.shape)
        in_slabs = grid.shape[-1] >= comm.size
        layer = size // grid.shape[-1] if in_slabs else 1
        layers = block(comm, size // layer)
        ids = np.arange(layers.start * layer, layers.stop * layer)
        super().__init__(comm, ids, grid.unknown_points(ids))
        small = Patch.grid_for(grid)
        patch = Patch(grid, *on_root(comm, lambda: _assemble_alone(small)))
        self.weights = patch.weights(ids)
        self.patch = patch if in_slabs else None

    @functools.cached_property
    def elements(self) -> Elements:
        require_memory(self.comm, self.grid.vertex_count, _MESH_BYTES_PER_NODE[self.dim])
        return _elements_of(self.comm, self.grid, len(self.ids))

    def scattered_points(self, uniforms: Floats) -> Floats:
        return self.grid.corner + uniforms * self.grid.lengths

    def interpolate(self, points: Floats, values: Floats) -> Floats:
        corners, shares, _ = locate_on_grid(self.grid, points)
        places = corners - (self.ids[0] if len(self.ids) else 0)
        is_mine = (places >= 0) & (places < len(values))
        shares[is_mine] *= values[places[is_mine]]
        return reduced(self.comm, (shares * is_mine).sum(axis=1))

    def piece(self) -> MeshData:
        return _piece_of(self.comm, self.grid)


def _piece_of(comm: Comm, grid: Grid) -> MeshData:
    vertices, bricks = (
        np.arange(share.start, share.stop)
        for share in (block(comm, grid.vertex_count), block(comm, math.prod(grid.cells)))
    )
    return MeshData(
        grid.vertex_points(vertices), grid.simplices(bricks), grid.unknowns_of(vertices)
    )


def _elements_of(comm: Comm, grid: Grid, count: int) -> Elements:
    piece = _piece_of(comm, grid)
    nodes = Nodes(comm, create_mesh(comm, piece.cells, piece.vertices))
    return BoxElements(nodes, count, grid)


@functools.lru_cache(maxsize=64)
def _assemble_alone(grid: Grid) -> tuple[Floats, Any]:
    """M and the rows of K, on one rank."""
    elements = _elements_of(MPI.COMM_SELF, grid, math.prod(grid.shape))
    return elements.lumped_mass(), elements.stiffness().getValuesCSR()
