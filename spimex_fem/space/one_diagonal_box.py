"""A closed box as results without the key `mirrored` have it."""

import numpy as np

from spimex_fem.space.box import Box
from spimex_fem.space.box_elements import numbering
from spimex_fem.space.elements import Elements


class OneDiagonalBox(Box):
    """Its forms are those of one triangulation. It shares the DOLFINx mesh of `box`."""

    def __init__(self, box: Box) -> None:
        super().__init__(box.comm, box.grid)
        self.is_mirrored, nodes = False, box.elements.nodes
        self.layers, self.series = box.layers, box.series
        self.elements = Elements(nodes, len(self.ids), *numbering(nodes, self.grid))
        if np.count_nonzero(self.periods == 0) > 1:
            # Where two walls meet, the stencil has other masses.
            self.weights, self.patch = self.elements.lumped_mass(), None
