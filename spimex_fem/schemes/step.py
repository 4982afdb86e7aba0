"""One step: predict, then project."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from spimex_fem.base.errors import StepFailure
from spimex_fem.base.parallel import reduced
from spimex_fem.problem.system import System
from spimex_fem.schemes.implicit import Implicit
from spimex_fem.schemes.jumps import Jump, arriving
from spimex_fem.schemes.predictor import Predictor
from spimex_fem.schemes.projections.sequence import Projections
from spimex_fem.schemes.spimex import Spimex
from spimex_fem.schemes.state import State

_PREDICTORS = {"spimex": Spimex, "implicit": Implicit}
# A field has gaps where it is below this share of its mean.
_GAP = 1e-9
# A step that multiplies a field's mass by this may have opened gaps that nobody expected.
_SURGE = 1e3


class Scheme:
    """Setting `asks_to_confer` on any rank makes `must_confer` true on all after the next step,
    at no cost in messages.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.predictor: Predictor = _PREDICTORS[system.settings.scheme](system)
        self.projections = Projections(system)
        self.asks_to_confer = self.must_confer = False

    def step(self, states: Sequence[State], new: State) -> None:
        """Fill `new` from `states`, newest first. Raises StepFailure on every rank if it cannot."""
        if self._system.arrivals.names:
            with arriving(self._system, states, new, is_explicit=self.predictor.is_explicit):
                self._step(states, new)
        else:
            self._step(states, new)

    def cross(self, state: State, time: float) -> None:
        """Take a state over a switch, or the arrival of records, to the `time` just after it."""
        if self._system.arrivals.names:
            self._jump.apply(state, time)
        state.time = time
        self.settle(state)

    def _step(self, states: Sequence[State], new: State) -> None:
        now = states[0]
        self.predictor.predict(states, new)
        is_out_of_bounds = self._agree(now, new)
        surges = [
            abs(after) > _SURGE * abs(before) and not expected
            for before, after, expected in zip(now.masses, new.masses, now.has_gaps, strict=True)
        ]
        if any(surges):
            expected, now.has_gaps = now.has_gaps, [True] * len(surges)
            try:
                self.predictor.predict(states, new)
                is_out_of_bounds = self._agree(now, new)
            finally:
                now.has_gaps = expected
        if self._system.settings.projection:
            self.projections.apply(new, is_out_of_bounds)
        for held in self._system.held.values():
            if complaint := held.complaint(self._system.space, new.array):
                raise StepFailure(complaint)

    def take_up(self, state: State) -> None:
        """Go on from a state that was filled from outside."""
        self.predictor.forget()
        space = self._system.space
        state.masses = [space.integrate(row) for row in state.rows]
        state.has_gaps = [
            space.extremes(row)[0] <= _GAP * abs(mass) / space.volume
            for row, mass in zip(state.rows, state.masses, strict=True)
        ]

    def settle(self, state: State) -> None:
        """Give a state its boundary values, and solve for its steady fields."""
        system = self._system
        system.move_to(state.time)
        self._give_boundary_values(state)
        if system.steady_rows:
            self.take_up(state)
            solved = State(system.layout, len(system.rows))
            solved.array[:], solved.time, solved.step = state.array, state.time, 1.0
            self._steady.forget()
            self._steady.predict([state], solved)
            for row in system.steady_rows:
                rules = system.rules[row]
                np.clip(solved.rows[row], rules.minimum, rules.maximum, out=state.rows[row])
            self._give_boundary_values(state)
        self.take_up(state)

    def _give_boundary_values(self, state: State) -> None:
        held = self._system.held
        # A value may read a field that has one itself.
        for _ in range(1 + sum(bool(values.reads) for values in held.values())):
            for row, values in held.items():
                state.rows[row][values.nodes] = values.values(state.array)

    def _agree(self, now: State, new: State) -> Sequence[float]:
        """The step's one reduction. Returns, for each field, whether it has left its bounds."""
        system, count = self._system, len(new.rows)
        threshold = _GAP / system.space.volume
        masses, outside, gaps = [], [], []
        for row, rules in enumerate(system.rules):
            mass, lowest = self.predictor.totals[row].tolist()
            is_high = rules.maximum < math.inf and bool((new.rows[row] > rules.maximum).any())
            masses.append(mass)
            outside.append(lowest < rules.minimum or is_high)
            gaps.append(lowest <= threshold * abs(now.masses[row]))
        totals = [*masses, *outside, *gaps, self.asks_to_confer]
        if system.space.comm.size > 1:
            totals = reduced(system.space.comm, totals).tolist()
        new.masses, new.has_gaps = totals[:count], list(map(bool, totals[2 * count : -1]))
        self.must_confer = bool(totals[-1])
        for name, mass in zip(system.model.names, new.masses, strict=True):
            if not math.isfinite(mass):
                raise StepFailure(f"{name} is no longer finite")
        return totals[count : 2 * count]

    @functools.cached_property
    def _jump(self) -> Jump:
        return Jump(self._system)

    @functools.cached_property
    def _steady(self) -> Implicit:
        return Implicit(self._system, self._system.steady_rows)
