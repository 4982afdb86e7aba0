"""Projection in the lumped L² norm: ũ − ξ clipped to the bounds, with ξ chosen to hold the mass."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, StepFailure, about
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Rows, above, larger, scalars
from spimex_fem.models.equations import Rules
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.quantity import require
from spimex_fem.space.space import Space, discretisation_of

# Masses that differ by less than this are equal: the sums are no more accurate.
ROUND_OFF = 1e-14
_MAX_ITERATIONS = 200

# Fields, each with its bounds.
type Bounded = Sequence[tuple[Floats, Rules]]


def project_l2(space: Space, values: Any, mass: float | None = None) -> Floats:
    """The nearest non-negative values, (nodes,) or (fields, nodes), whose total is `mass`."""
    discretisation = discretisation_of(space)
    projected = np.array(values, dtype=np.float64, order="C")
    rows = list(np.atleast_2d(projected))
    with about("values"):
        if projected.ndim not in (1, 2) or projected.shape[-1] != len(space.points):
            raise InputError(
                f"expected the shape (nodes,) or (fields, nodes), not {projected.shape}."
            )
        require(discretisation, projected, True, "be finite")
    if mass is None:
        return np.maximum(projected, 0)
    if not 0 <= mass < math.inf:
        raise InputError(f"mass must be finite and not negative, not {mass}.")
    if mass == 0:
        return np.zeros_like(projected)
    projection, fields = L2Projection(discretisation), [(row, Rules()) for row in rows]
    start = 0.0
    if projection.measure(fields, start)[0] < mass * (1 - ROUND_OFF):
        # The shift that would hold the mass without clipping lies at or below ξ.
        start = (sum(map(space.integrate, rows)) - mass) / (len(rows) * discretisation.volume)
    projection.apply(fields, projection.shift(fields, mass, start)[0])
    return projected


class L2Projection:
    def __init__(self, space: Discretisation) -> None:
        self._comm, self._weights = space.comm, space.weights
        layout = Layout(space.comm, len(space.points))
        u, weight = Rows("u")[0], Rows("weights")[0]
        shift, low, high = scalars("shift low high")
        clipped = larger(low, -larger(shift - u, -high))
        is_free = above(u - shift, low) * (1 - above(u - shift, high))
        sums = [weight * clipped, weight * larger(clipped, -clipped), weight * is_free]
        self._measure = Kernel(layout, {}, sums)
        change = larger(clipped - u, u - clipped)
        self._apply = Kernel(layout, {u: clipped}, [weight * clipped, weight * change])

    def measure(self, fields: Bounded, shift: float) -> list[float]:
        """Σ M v and Σ M |v| for v = clip(u − ξ), and the measure of the set that is not clipped."""
        return reduced(self._comm, np.sum(self._run(self._measure, fields, shift), axis=0)).tolist()

    def shift(self, fields: Bounded, mass: float, start: float) -> tuple[float, float, int]:
        """Semi-smooth Newton on Σ M clip(u − ξ) = mass, for a ξ that is at least `start`.

        It stops short if every node is clipped. Returns ξ, the Σ M |v| that it leaves, and the
        number of iterations.
        """
        shift, below, beyond = start, start, math.inf
        for iteration in range(_MAX_ITERATIONS):
            left, size, free = self.measure(fields, shift)
            below, beyond = (shift, beyond) if left > mass else (below, shift)
            proposal = shift + (left - mass) / free if free else math.inf
            if proposal != shift and not below < proposal < beyond:
                # With upper bounds the mass is not convex in ξ, and Newton's method may overshoot.
                proposal = (below + beyond) / 2
            if abs(left - mass) <= ROUND_OFF * size or proposal in (below, beyond):
                return shift, size, iteration
            shift = proposal
        raise StepFailure("the L² projection did not converge")

    def apply(self, fields: Bounded, shift: float) -> list[list[float]]:
        """u ← clip(u − ξ). Returns each field's new mass and ∫|change|."""
        return reduced(self._comm, self._run(self._apply, fields, shift)).tolist()

    def _run(self, kernel: Kernel, fields: Bounded, shift: float) -> list[list[float]]:
        shared = {"weights": self._weights, "shift": shift}
        return [
            kernel(u=field, low=rules.minimum, high=rules.maximum, **shared).tolist()
            for field, rules in fields
        ]
