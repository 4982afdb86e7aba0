"""The areas within which a control is constant: districts, or single nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import InputError
from spimex_fem.space.mesh_data import MeshData

_NAMES_IN_A_NOTE = 5
_MOST_OVERLAP = 0.02


@dataclass(frozen=True)
class Areas:
    """`of_node` numbers each node's area, in stored order, and is −1 outside all of them.

    `shares` are the areas' parts of the domain. Single nodes have no `names`.
    """

    of_node: Ints
    shares: Floats
    names: Sequence[str] | None = None
    notes: Sequence[str] = ()

    def totals(self, at_nodes: Floats) -> Floats:
        """The sum over each area's nodes."""
        return np.bincount(self.of_node + 1, at_nodes, len(self.shares) + 1)[1:]

    def at_nodes(self, values: Floats, outside: float) -> Floats:
        """From (..., areas) to (..., nodes)."""
        return np.where(self.of_node >= 0, values[..., self.of_node], outside)


def single_nodes(weights: Floats) -> Areas:
    return Areas(np.arange(len(weights)), weights / weights.sum())


def districts_on(
    mesh: MeshData,
    weights: Floats,
    shapes: np.ndarray,
    names: Sequence[str],
    cover: sparse.csr_array,
) -> Areas:
    """A node belongs to the polygon in which it lies. `cover` is ∫ φᵢ over each polygon.

    Outlines never quite agree. So a node that lies in none joins the one that covers most of its
    surroundings, if the polygons together cover half of them.
    """
    import shapely  # Only rank 0 loads the GIS libraries.

    if (excess := np.maximum(cover.sum(axis=0) - weights, 0).sum() / weights.sum()) > _MOST_OVERLAP:
        raise InputError(
            f"its polygons overlap, on {excess:.0%} of the domain. Each place needs one district."
        )
    of_node = np.where(cover.sum(axis=0) >= weights / 2, cover.argmax(axis=0), -1)
    node, polygon = shapely.STRtree(shapes).query(shapely.points(mesh.vertices), "within")
    of_node[node] = polygon
    held = np.unique(of_node[of_node >= 0])
    if not len(held):
        raise InputError("no node lies in any of its polygons. Use a finer mesh.")
    notes = []
    # A neighbour that only touches the domain is no loss.
    is_inside = cover.sum(axis=1) > shapely.area(shapes) / 2
    if lost := [names[k] for k in np.setdiff1d(np.flatnonzero(is_inside), held)]:
        listed = ", ".join(lost[:_NAMES_IN_A_NOTE]) + ", …" * (len(lost) > _NAMES_IN_A_NOTE)
        notes.append(
            f"No node lies in {len(lost)} of the districts, so their neighbours stand for them: "
            f"{listed}. A finer mesh would resolve them."
        )
    of_node = np.where(of_node >= 0, np.searchsorted(held, of_node), -1)
    shares = np.bincount(of_node + 1, weights)[1:] / weights.sum()
    if (of_node < 0).any():
        notes.append(f"{1 - shares.sum():.1%} of the domain lies in no district, and gets nothing.")
    return Areas(of_node, shares, [names[k] for k in held], notes)
