"""The derivative by a diffusivity that has a value in each cell.

A term Σ_edges w_ij e_ij reads it through w_ij = Σ_cells d_c |c| (−∇v_i·∇v_j). So the e_ij are added
up over the run, and shared among the cells at its end.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.operators.edges import EdgeFormula, EdgeKernel, Edges
from spimex_fem.problem.system import System
from spimex_fem.space.corners import Corners


class _CellEdges(Edges):
    """Each edge of this rank's cells, once. K itself leaves out those whose weights cancel."""

    def __init__(self, system: System) -> None:
        super().__init__(system.space, system.layout, np.ones(()))
        nodes = system.space.elements.nodes
        cells = nodes.cells[: nodes.owned_cells]
        self.corners = np.array(list(itertools.combinations(range(cells.shape[1]), 2))).T
        pairs = np.sort(cells[:, self.corners.T], axis=2).astype(np.int64)
        base = len(nodes.points)
        keys, places = np.unique(pairs[..., 0] * base + pairs[..., 1], return_inverse=True)
        self._near, self._far = np.divmod(keys, base)
        self.of_cells = places.reshape(pairs.shape[:2])

    @property
    def count(self) -> int:
        return len(self._near)

    def spread(self, nodal: Floats, near: Floats, far: Floats) -> None:
        values = self.space.elements.at_nodes(nodal)
        np.take(values, self._near, out=near, mode="clip")
        np.take(values, self._far, out=far, mode="clip")


class CellWeights:
    """`sums` has the e_ij so far, for each field whose diffusivity is in question."""

    def __init__(self, system: System) -> None:
        self._system, self.sums = system, dict[int, Floats]()

    def collector(self, row: int, terms: Sequence[EdgeFormula]) -> Callable[..., None]:
        """A function of a kernel's arguments that adds these terms."""
        kernel = EdgeKernel(self._edges, lambda near, far: [sum(t(near, far) for t in terms)])
        total = self.sums.setdefault(row, np.zeros(self._edges.count))

        def collect(**arguments: Any) -> None:
            np.add(total, kernel(**arguments)[0], out=total)

        return collect

    def density(self, row: int) -> Floats:
        """The slope by each local cell's diffusivity, per unit of its size."""
        nodes, edges = self._system.space.elements.nodes, self._edges
        corners = nodes.points[nodes.cells[: nodes.owned_cells]]
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        first, second = edges.corners
        products = gradients[:, first] * gradients[:, second]
        if (by_axis := self._system.space.elements.axis_weights()) is not None:
            products *= by_axis[: nodes.owned_cells, None]
        weights = -products.sum(axis=2)
        density = np.zeros(len(nodes.cells))
        density[: nodes.owned_cells] = (weights * self.sums[row][edges.of_cells]).sum(axis=1)
        return density

    def mean(self, values: Any) -> float:
        """Of values in the cells."""
        space = self._system.space
        return space.comm.allreduce(float(np.sum(self._sizes * values))) / space.volume

    def at_nodes(self, density: Floats) -> Floats:
        """The transpose of taking each cell's mean of its corners."""
        return self._corners.share(self._sizes * density) / self._system.space.weights

    @functools.cached_property
    def _corners(self) -> Corners:
        elements = self._system.space.elements
        return elements.corners_of(elements.nodes.cells)

    @functools.cached_property
    def _edges(self) -> _CellEdges:
        return _CellEdges(self._system)

    @functools.cached_property
    def _sizes(self) -> Floats:
        return self._system.space.elements.cell_sizes()
