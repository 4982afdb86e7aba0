"""The waves that fit a box."""

import functools

import numpy as np

from spimex_fem.analysis.linear_stability.dispersion import Dispersion, Mode
from spimex_fem.base.arrays import Floats
from spimex_fem.space.grid import Grid

_MOST_WAVES = 100_000


class BoxModes:
    """k = 2πn/L along a periodic axis, and cosines with k = πn/L along a closed one.

    n runs as far as the mesh holds a wave. The rates are the equations' own, not the mesh's.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._axes = [
            np.pi / length * np.arange(0, cells + 1, 2 if wraps else 1)
            for length, cells, wraps in zip(grid.lengths, grid.cells, grid.periodic, strict=True)
        ]

    @functools.cached_property
    def squares(self) -> Floats:
        """The distinct values of |k|², ascending."""
        return np.unique(functools.reduce(np.add.outer, [axis**2 for axis in self._axes]))

    def fastest(self, dispersion: Dispersion) -> Mode | None:
        """None where a term with a direction meets a wall, for cosines are then no modes."""
        if dispersion.has_direction:
            closed = [axis for axis, wraps in enumerate(self._grid.periodic) if not wraps]
            has_modes = all(map(dispersion.is_mirrored_along, closed))
            return self._fastest_wave(dispersion) if has_modes else None
        # The fastest mode is next to a peak of the curve, or at one of its ends.
        landmarks = [*dispersion.samples, *(mode.k_squared for mode in dispersion.peaks)]
        places = np.searchsorted(self.squares, landmarks)
        nearby = self.squares[np.unique(np.clip([places - 1, places], 0, len(self.squares) - 1))]
        return dispersion.mode(nearby[dispersion(nearby).real.argmax()])

    def _fastest_wave(self, dispersion: Dispersion) -> Mode:
        """Among the waves whose length is near that of the fastest of all."""
        # k and −k grow alike, so the first axis needs only one sign.
        signed = [self._axes[0], *(np.union1d(-axis, axis) for axis in self._axes[1:])]
        waves = np.stack(np.meshgrid(*signed), axis=-1).reshape(-1, len(signed))
        aim = min(dispersion.fastest.k_squared, self.squares[-1])
        nearest = np.argsort(np.abs((waves**2).sum(axis=1) - aim), kind="stable")[:_MOST_WAVES]
        return dispersion.fastest_of(waves[nearest])
