"""The two walls across a closed box's layers, for the spectral solve.

A wave's response to a source s layers away is rˢ/√(g(g + 4c)). Walls at layers 0 and n mirror the
sources over and over. With the end layers' own sources halved, all images together act like

    A = (H + rⁿF)/(1 − r²ⁿ) in layer 0,    B = (F + rⁿH)/(1 − r²ⁿ) in layer n,

where H = Σ rʲ b_j and F = Σ rⁿ⁻ʲ b_j. The solution in those layers is 2A and 2B over that root.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Layout


@dataclass(frozen=True)
class Reflections:
    """What the walls do to each wave, for one shift."""

    # The decay from this rank's first layer to layer 0, and from its last to layer n.
    to_walls: Floats
    # rⁿ, and 1/(1 − r²ⁿ).
    crossing: Floats
    echoes: Floats
    # 1/(1 − r²), for what the second recurrence would bring back from beyond layer n.
    beyond: Floats


class Walls:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        _, lines, width = layout.slab
        self._ends = [end for end, is_wall in zip((0, -1), layout.walls, strict=True) if is_wall]
        # H and F.
        self._sums = np.zeros((2, lines * width))

    def add_images(
        self, layers: Floats, outflow: Callable[[int], Floats], reflections: Reflections
    ) -> None:
        """`outflow(direction)` sums this rank's `layers`, decayed to its first or last."""
        for end in self._ends:
            layers[end] /= 2
        for side, direction in enumerate((-1, +1)):
            np.multiply(outflow(direction), reflections.to_walls[side], out=self._sums[side])
        sums = reduced(self._layout.comm, self._sums.ravel()).reshape(2, -1)
        images = (sums + reflections.crossing * sums[::-1]) * reflections.echoes
        for end in self._ends:
            layers[end] += images[end]

    def reflections(self, ratio: Floats, rest: Floats) -> Reflections:
        """`ratio` is r, and `rest` is 1 − r."""
        slabs, rank = self._layout.layers_of_ranks, self._layout.comm.rank
        n = sum(slabs) - 1
        to_walls = np.array([ratio ** sum(slabs[:rank]), ratio ** sum(slabs[rank + 1 :])])
        with np.errstate(divide="ignore"):
            echoes = -1 / np.expm1(2 * n * np.log1p(-rest))
        return Reflections(to_walls, ratio**n, echoes, 1 / (rest * (1 + ratio)))
