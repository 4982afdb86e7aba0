"""P1 elements on a DOLFINx mesh, with forms assembled and folded onto the unknowns."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.communicators import free_later, require_communicators
from spimex_fem.base.lockstep import watchable
from spimex_fem.base.parallel import Comm, Lookup
from spimex_fem.space import forms
from spimex_fem.space.corners import Corners
from spimex_fem.space.form_cache import compile_form

_CELL_NAMES = {2: "interval", 3: "triangle", 4: "tetrahedron"}


def create_mesh(comm: Comm, cells: Ints, vertices: Floats) -> Any:
    """A partitioned mesh from each rank's share of the cells and consecutive vertices."""
    require_communicators(comm)
    PETSc.garbage_cleanup(comm)  # In parallel, PETSc frees earlier spaces only when asked.
    element = basix.ufl.element(
        "Lagrange", _CELL_NAMES[cells.shape[1]], 1, shape=(vertices.shape[1],)
    )
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), vertices)


class Nodes:
    """The P1 nodes of a mesh on this rank: first the `owned` ones, then the ghosts.

    `comm` has the mesh's ranks. It is not the mesh's own communicator, which DOLFINx frees.
    """

    def __init__(self, comm: Comm, mesh: Any) -> None:
        self.comm, self.mesh = watchable(comm), mesh
        free_later(mesh, after=self)
        self.function_space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        index_map = self.function_space.dofmap.index_map
        self.owned: int = index_map.size_local
        self.cells: Ints = self.function_space.dofmap.list
        self.owned_cells: int = mesh.topology.index_map(mesh.topology.dim).size_local
        self._geometry_nodes = np.empty(self.owned + index_map.num_ghosts, dtype=np.int32)
        self._geometry_nodes[self.cells] = mesh.geometry.dofmaps[0][:, : self.cells.shape[1]]

    @property
    def points(self) -> Floats:
        return self.mesh.geometry.x[self._geometry_nodes, : self.mesh.geometry.dim]

    @property
    def vertices(self) -> Ints:
        """Each node's number in the mesh as it was given, which no partition changes."""
        return np.asarray(self.mesh.geometry.input_global_indices)[self._geometry_nodes]


class Fold:
    """With P the 0/1 matrix from unknowns to nodes, a matrix A becomes PᵀAP and a vector b Pᵀb.

    This rank has `count` unknowns, and `positions` is each node's unknown in rank order.
    """

    def __init__(self, nodes: Nodes, count: int, positions: Ints) -> None:
        self._comm, self._owned = nodes.comm, nodes.owned
        rows = np.arange(nodes.owned + 1, dtype=PETSc.IntType)
        columns = positions[: nodes.owned].astype(PETSc.IntType)
        self._matrix = PETSc.Mat().createAIJ(
            ((nodes.owned, None), (count, None)),
            csr=(rows, columns, np.ones(nodes.owned)),
            comm=self._comm,
        )

    def matrix(self, compiled: Any) -> Any:
        unfolded = dolfinx.fem.petsc.assemble_matrix(compiled)
        unfolded.assemble()
        product = unfolded.ptap(self._matrix)
        # On the mesh's communicator, as the product is, PETSc would never free it.
        folded = PETSc.Mat().createAIJ(product.sizes, csr=product.getValuesCSR(), comm=self._comm)
        for temporary in (product, unfolded):
            temporary.destroy()
        return folded

    def vector(self, compiled: Any) -> Floats:
        unfolded = dolfinx.fem.assemble_vector(compiled)
        unfolded.scatter_reverse(dolfinx.la.InsertMode.add)
        unknowns, nodes = self._vectors
        nodes.array[:] = unfolded.array[: self._owned]
        self._matrix.multTranspose(nodes, unknowns)
        return unknowns.array_r.copy()

    @functools.cached_property
    def _vectors(self) -> tuple[Any, Any]:
        return self._matrix.createVecs()


class Part(NamedTuple):
    """A DOLFINx form that is assembled within `setting()`, folded, and scaled by its `share`."""

    compiled: Any
    fold: Fold
    share: float = 1.0
    setting: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext


class Elements:
    """Assembly on the unknowns, of which this rank has `count`.

    `positions` is each node's unknown in rank order. `leads` marks one owned node per unknown.
    """

    def __init__(self, nodes: Nodes, count: int, positions: Ints, leads: Any) -> None:
        self.nodes, self.count, self.positions, self._leads = nodes, count, positions, leads
        self.comm = nodes.comm
        self.trial = ufl.TrialFunction(nodes.function_space)
        self.test = ufl.TestFunction(nodes.function_space)
        self._fold = self.fold_onto(positions)

    def fold_onto(self, positions: Ints) -> Fold:
        return Fold(self.nodes, self.count, positions)

    def compile(self, form: Any) -> list[Part]:
        """A UFL form, ready for `matrix` or `vector`."""
        return [Part(compile_form(self.comm, form), self._fold)]

    def matrix(self, form: Any) -> Any:
        """The folded matrix of a bilinear form from `compile`, or of a DOLFINx form."""
        total = None
        for compiled, fold, share, setting in self._parts(form):
            with setting():
                part = fold.matrix(compiled)
            part.scale(share)
            if total is not None:
                part.axpy(1.0, total)
                total.destroy()
            total = part
        return total

    def vector(self, form: Any) -> Floats:
        """The folded vector of a linear form from `compile`, or of a DOLFINx form."""
        total = np.zeros(self.count)
        for compiled, fold, share, setting in self._parts(form):
            with setting():
                total += share * fold.vector(compiled)
        return total

    def lumped_mass(self) -> Floats:
        """M_i = ∫ v_i dx."""
        return self.vector(self.compile(forms.lumped_mass(self.test)))

    def stiffness(self, diffusivity: Any = 1.0) -> Any:
        """K_ij = ∫ d ∇v_i·∇v_j dx, for one d or one per cell."""
        if (weights := self.axis_weights()) is None:
            form = forms.stiffness(self.cell_function(diffusivity), self.trial, self.test)
        else:
            by_axis = [self.cell_function(diffusivity * along) for along in weights.T]
            form = forms.stiffness_by_axis(by_axis, self.trial, self.test)
        full = self._fold.matrix(compile_form(self.comm, form))
        pruned = _without_round_off(full)
        full.destroy()
        return pruned

    def axis_weights(self) -> Floats | None:
        """Factors on the diffusivity in K, as (local cells, axes), if there are any."""
        return None

    def corners_of(self, entities: Ints) -> Corners:
        """For cells or facets, given by their local nodes."""
        unknowns, points = self.positions[entities], self.nodes.points[entities]
        return Corners(self.comm, self.count, unknowns, points, np.arange(len(entities)))

    def cell_function(self, values: Any) -> Any:
        """A piecewise constant Function, from one value or one per local cell."""
        function = dolfinx.fem.Function(self._cell_space)
        function.x.array[self._cell_space.dofmap.list[:, 0]] = values
        return function

    def cell_values(self, function: Any) -> Floats:
        """A Function on this mesh at the midpoints of the local cells."""
        sampled = self.cell_function(0.0)
        sampled.interpolate(function)
        sampled.x.scatter_forward()
        return sampled.x.array[self._cell_space.dofmap.list[:, 0]]

    def cell_sizes(self) -> Floats:
        """The size of each local cell, and zero for ghosts."""
        form = compile_form(self.comm, ufl.TestFunction(self._cell_space) * ufl.dx)
        return dolfinx.fem.assemble_vector(form).array[self._cell_space.dofmap.list[:, 0]]

    def at_nodes(self, values: Floats) -> Floats:
        """Values of the unknowns, at every local node."""
        return self._to_nodes.get(values)

    def at_unknowns(self, nodal: Floats) -> Floats:
        leading = self.positions[: self.nodes.owned][self._leads]
        return Lookup(self.comm, self.count, leading).put(nodal[: self.nodes.owned][self._leads])

    def _parts(self, form: Any) -> list[Part]:
        return form if isinstance(form, list) else [Part(form, self._fold)]

    @functools.cached_property
    def _to_nodes(self) -> Lookup:
        return Lookup(self.comm, self.count, self.positions)

    @functools.cached_property
    def _cell_space(self) -> Any:
        return dolfinx.fem.functionspace(self.nodes.mesh, ("DG", 0))


def _without_round_off(stiffness: Any) -> Any:
    """Drop the entries of right angles, and make each row sum to zero."""
    starts, columns, values = stiffness.getValuesCSR()
    first, last = stiffness.getOwnershipRange()
    rows = np.repeat(np.arange(last - first, dtype=columns.dtype), np.diff(starts))
    on_diagonal = columns == rows + first
    negligible = np.abs(values) <= 1e-12 * stiffness.getDiagonal().array_r[rows]
    values[negligible | on_diagonal] = 0
    values[on_diagonal] = -np.bincount(rows, values, minlength=last - first)
    kept = on_diagonal | ~negligible
    pruned = scipy.sparse.csr_array(
        (values[kept], (rows[kept], columns[kept])), shape=(last - first, stiffness.size[1])
    )
    csr = (pruned.indptr.astype(PETSc.IntType), pruned.indices.astype(PETSc.IntType), pruned.data)
    return PETSc.Mat().createAIJ(stiffness.sizes, csr=csr, comm=stiffness.comm)
