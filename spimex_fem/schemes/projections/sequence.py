"""The second half of a step: fields back within their bounds, and totals back at their values."""

import math
from collections.abc import Sequence

import numpy as np

from spimex_fem.base.errors import StepFailure, solving_for
from spimex_fem.problem.system import System
from spimex_fem.schemes.projections.h1 import H1Projection
from spimex_fem.schemes.projections.l2 import L2Projection
from spimex_fem.schemes.projections.totals import Totals
from spimex_fem.schemes.state import State


class Projections:
    def __init__(self, system: System) -> None:
        self._system = system
        self._l2, self._h1 = L2Projection(system.space), H1Projection(system.space)
        self._grouped = {row for group in system.groups for row in group}
        self.totals = Totals(system)

    def apply(self, new: State, is_out_of_bounds: Sequence[float]) -> None:
        if any(is_out_of_bounds):
            if new.record:
                new.record.predicted = new.copy_of_fields()
            for group in self._system.groups:
                if any(is_out_of_bounds[row] for row in group):
                    self._project_group(new, group)
            for row, is_outside in enumerate(is_out_of_bounds):
                if is_outside and row not in self._grouped:
                    self._project_field(new, row)
            if new.record:
                new.record.projected = new.copy_of_fields()
        elif new.record and self.totals.may_drift:
            new.record.projected = new.copy_of_fields()
        self.totals.restore(new)

    def _project_group(self, new: State, group: list[int]) -> None:
        """max(ũ − ξ, 0), where ξ ≥ 0 takes back the mass that clipping adds."""
        mass = max(sum(new.masses[row] for row in group), 0.0)
        shift, left, iterations = self._l2.shift([new.rows[row] for row in group], mass, 0.0)
        new.l2_iterations += iterations
        if left <= 0 < self.totals.values[self._system.groups.index(group)]:
            raise StepFailure("the L² projection lost all mass to round-off")
        self._clip(new, group, shift)

    def _project_field(self, new: State, row: int) -> None:
        space, rules, field = self._system.space, self._system.rules[row], new.rows[row]
        if (rules.projection, rules.minimum, rules.maximum) == ("l2", 0, math.inf):
            self._clip(new, [row], 0.0)
            return
        predicted = field.copy()
        if rules.projection == "h1":
            with solving_for(self._system.model.names[row]):
                new.h1_iterations += self._h1.apply(field, rules.minimum, rules.maximum)
            if held := self._system.held.get(row):
                field[held.nodes] = predicted[held.nodes]
            clipped = np.clip(predicted, rules.minimum, rules.maximum)
            new.lifts[row] = space.integrate(np.abs(field - clipped))
        np.clip(field, rules.minimum, rules.maximum, out=field)
        new.corrections[row] += space.integrate(np.abs(field - predicted))
        new.masses[row] = space.integrate(field)

    def _clip(self, new: State, rows: Sequence[int], shift: float) -> None:
        outcomes = self._l2.apply([new.rows[row] for row in rows], shift)
        for row, (mass, change) in zip(rows, outcomes, strict=True):
            new.masses[row] = mass
            new.corrections[row] += change
