"""The second half of a step: fields back within their bounds, and totals back at their values."""

from collections.abc import Sequence

import numpy as np

from spimex_fem.base.errors import StepFailure, solving_for
from spimex_fem.problem.system import System
from spimex_fem.schemes.projections.h1 import H1Projection
from spimex_fem.schemes.projections.l2 import Bounded, L2Projection
from spimex_fem.schemes.projections.totals import Totals
from spimex_fem.schemes.state import State


class Projections:
    """Each field is projected onto its bounds in its own norm, and `totals` then mends the sums.

    With a fixed step, the fields of a named group take the paper's projection together. Its shift
    wipes out whatever is smaller, which the tolerance of automatic steps does not allow for.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._l2, self._h1 = L2Projection(system.space), H1Projection(system.space)
        self._groups = [
            group
            for group in system.groups
            if not system.settings.is_adaptive
            and all(system.rules[row].projection == "l2" for row in group)
        ]
        self._grouped = {row for group in self._groups for row in group}
        self.totals = Totals(system)

    def apply(self, new: State, is_out_of_bounds: Sequence[float]) -> None:
        if any(is_out_of_bounds):
            if new.record:
                new.record.predicted, new.record.shifted = new.copy_of_fields(), []
            for group in self._groups:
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
        """clip(ũ − ξ), where ξ ≥ 0 takes back the mass that clipping adds.

        Mass that it removes is left to `totals`, since ξ < 0 would fill empty compartments.
        """
        mass = sum(new.masses[row] for row in group)
        shift, size, iterations = self._l2.shift(self._bounded(new, group), mass, 0.0)
        new.l2_iterations += iterations
        if shift and not size and self.totals.values[self._system.groups.index(group)]:
            raise StepFailure("the L² projection lost all mass to round-off")
        if shift and new.record:
            new.record.shifted.append(group)
        self._clip(new, group, shift)

    def _project_field(self, new: State, row: int) -> None:
        space, rules, field = self._system.space, self._system.rules[row], new.rows[row]
        if rules.projection == "l2":
            self._clip(new, [row], 0.0)
            return
        predicted, held = field.copy(), self._system.held.get(row)
        bounds = rules.minimum, rules.maximum
        with solving_for(self._system.model.names[row]):
            new.h1_iterations += self._h1.apply(field, *bounds, held.nodes if held else None)
        new.lifts[row] = space.integrate(np.abs(field - np.clip(predicted, *bounds)))
        new.corrections[row] += space.integrate(np.abs(field - predicted))
        new.masses[row] = space.integrate(field)

    def _clip(self, new: State, rows: Sequence[int], shift: float) -> None:
        outcomes = self._l2.apply(self._bounded(new, rows), shift)
        for row, (mass, change) in zip(rows, outcomes, strict=True):
            new.masses[row] = mass
            new.corrections[row] += change

    def _bounded(self, new: State, rows: Sequence[int]) -> Bounded:
        return [(new.rows[row], self._system.rules[row]) for row in rows]
