"""A few nodes that stand for the domain, and how fast small things grow at them."""

import functools

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import reduced
from spimex_fem.models.kinetics import self_feeding_rows
from spimex_fem.problem.system import System

type Mask = NDArray[np.bool_]

# Multiples of this spread evenly, and never keep in step with the rows of a box.
_GOLDEN = (5**0.5 - 1) / 2


class Sample:
    """At most `count` nodes, which do not depend on the rank count. Every rank sees them all."""

    def __init__(self, system: System, count: int) -> None:
        self._system, space = system, system.space
        spread = (np.arange(count) * _GOLDEN % 1 * space.size).astype(np.int64)
        ids = np.arange(space.size) if space.size <= count else np.unique(spread)
        self.count, places = len(ids), np.searchsorted(space.ids, ids)
        self._is_mine = np.searchsorted(space.ids, ids, side="right") > places
        self._places = places[self._is_mine]

    def of(self, fields: Floats) -> Floats:
        """From this rank's values, (..., nodes)."""
        values = np.zeros((*fields.shape[:-1], self.count))
        values[..., self._is_mine] = fields[..., self._places]
        return reduced(self._system.space.comm, values)

    @property
    def parameters(self) -> dict[str, Floats]:
        values = self._system.parameters.values
        return {name: self.of(value) if value.ndim else value for name, value in values.items()}

    @functools.cached_property
    def may_grow(self) -> Mask:
        """For each field, whether it could come back from next to nothing."""
        system, equations = self._system, self._system.equations
        rows = self_feeding_rows(equations, system.kinds.constants)
        for row, rate in enumerate(equations.rates):
            # A loss whose factor changes in time may turn into a gain.
            if row in equations.rows_in(rate) and rate.free_symbols & set(system.kinds.in_time):
                rows.add(row)
        return np.isin(system.rows, list(rows - set(system.steady_rows)))

    def growth_from_nothing(self, fields: Floats, is_low: Mask) -> Floats:
        """The rate at which the reactions multiply each value that `is_low`, or NaN.

        Low fields that feed one another share the largest eigenvalue of their part of the Jacobian.
        """
        slopes = self._system.equations.jacobian(np.where(is_low, 0, fields), self.parameters)
        slopes = np.where(is_low.T[:, :, None] & is_low.T[:, None, :], slopes, 0)
        is_finite = np.isfinite(slopes)
        slopes[~is_finite] = 0
        from scipy.sparse.csgraph import connected_components  # It would delay every first step.

        count, labels = connected_components(slopes.any(axis=0), connection="strong")
        rates = np.zeros_like(fields)
        for rows in (np.flatnonzero(labels == label) for label in range(count)):
            block = slopes[:, rows[:, None], rows]
            # A field that is not low must not lend the others its eigenvalue of zero.
            least = -np.abs(block).sum(axis=(1, 2))
            block += (least * ~is_low[rows]).T[:, None] * np.eye(len(rows))
            is_known = is_finite[:, rows[:, None], rows].all(axis=(1, 2))
            rates[rows] = np.where(is_known, np.linalg.eigvals(block).real.max(axis=1), np.nan)
        return np.where(is_low, rates, np.nan)
