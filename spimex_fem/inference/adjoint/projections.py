"""The transposes of the projections, and of restoring the totals.

Each is linear in a change as long as the same nodes rest on their bounds.
"""

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import reduced
from spimex_fem.operators.assembled.held_nodes import HeldNodesSolver
from spimex_fem.operators.options import Vectors
from spimex_fem.operators.solver import Solve
from spimex_fem.problem.system import System
from spimex_fem.schemes.projections.totals import rooms_of
from spimex_fem.schemes.record import Spread
from spimex_fem.schemes.state import State

_ACCURACY = 1e-12

type Mask = NDArray[np.bool_]


class ProjectionsAdjoint:
    def __init__(self, system: System) -> None:
        self._system, self._space = system, system.space
        self._rows = sorted({row for total in system.totals for row in total})
        self._weights = np.array([[t.get(row, 0.0) for row in self._rows] for t in system.totals])
        # The slopes by the values at which the totals are held.
        self._by_totals = np.zeros(len(system.totals))

    def begin(self) -> None:
        self._by_totals[:] = 0

    def reverse(self, new: State, slope: Floats) -> Floats:
        """Turn the slope by a state into that by its prediction, which is returned."""
        system, record = self._system, new.record
        assert record is not None
        predicted, projected = record.predicted, record.projected
        if projected is None:
            return new.array
        if self._rows:
            # Totals that needed no mending would need it after a change.
            idle = Spread(projected, np.zeros(len(self._rows)), None)
            for spread in reversed(record.spreads or [idle]):
                self._restoring(spread, slope)
        if predicted is None:
            return projected
        is_inside = np.array([self._is_inside(row, projected[row]) for row in system.rows])
        for group in record.shifted:
            self._group(group, is_inside[group], slope)
        is_free = is_inside | (projected == predicted)
        for row in sorted(set(system.rows).difference(*record.shifted)):
            if new.lifts.get(row):
                self._h1(row, is_free[row], slope[row])
            else:
                slope[row] *= is_free[row]
        return predicted

    def reverse_start(self, slope: Floats) -> None:
        """The totals are held at the values that they have at the start."""
        for total, by_total in zip(self._system.totals, self._by_totals, strict=True):
            for row, weight in total.items():
                slope[row] += weight * by_total

    def _is_inside(self, row: int, field: Floats) -> Mask:
        rules = self._system.rules[row]
        return (rules.minimum < field) & (field < rules.maximum)

    def _group(self, group: list[int], is_free: Mask, slope: Floats) -> None:
        """What a clipped node gains, the free ones lose evenly."""
        weights = self._space.weights
        sums = [((slope[group] * is_free) @ weights).sum(), (is_free @ weights).sum()]
        total, measure = reduced(self._space.comm, sums)
        slope[group] = np.where(is_free, slope[group], total / (measure or 1))

    def _h1(self, row: int, is_free: Mask, slope: Floats) -> None:
        """On the bounds it is (1 − Δ) z, where z is zero there and at the boundary's held nodes,
        and elsewhere solves (1 − Δ) z = slope.
        """
        space, is_fixed = self._space, ~is_free
        if held := self._system.held.get(row):
            is_fixed[held.nodes] = True
        solver = HeldNodesSolver(space, space.stiffness, np.flatnonzero(is_fixed), symmetric=True)
        z, product, vector = np.zeros_like(slope), np.zeros_like(slope), Vectors(space.comm)
        solver.bind(Solve(1.0, slope, z, _ACCURACY))()
        space.stiffness.mult(vector(z), vector(product))
        slope[~is_free] = (product / space.weights)[~is_free]

    def _restoring(self, spread: Spread, slope: Floats) -> None:
        """Of clip(u + factor · room(u)), with the factors that give the totals their values."""
        system, space, rows, signs = self._system, self._space, self._rows, np.sign(self._weights)
        fields = [spread.before[row] for row in rows]
        rooms = rooms_of(system, rows, fields, spread.pushes)
        for row, field, room, factor in zip(rows, fields, rooms, spread.factors, strict=True):
            after, rules = field + factor * room, system.rules[row]
            slope[row] *= (rules.minimum <= after) & (after <= rules.maximum)
        sums = [
            [room @ space.weights, room * slope[row] @ space.weights]
            for row, room in zip(rows, rooms, strict=True)
        ]
        amounts, pulls = reduced(space.comm, sums).T
        matrix = self._weights * amounts @ signs.T
        sizes = matrix.diagonal() + 1e-300
        by_totals = np.linalg.lstsq(matrix.T / sizes[:, None], signs @ pulls / sizes)[0]
        self._by_totals += by_totals
        shares = by_totals @ self._weights
        for place, row in enumerate(rows):
            slope[row] -= shares[place]
            if spread.pushes is None:
                growth = self._growth(row, fields[place], rooms[place])
                slope[row] *= 1 + spread.factors[place] * growth

    def _growth(self, row: int, field: Floats, room: Floats) -> Floats:
        """The derivative of the room, which is a distance from the minimum, the maximum or zero."""
        rules = self._system.rules[row]
        distances = [room == field - rules.minimum, room == rules.maximum - field]
        return np.select(distances, [1.0, -1.0], np.sign(field))
