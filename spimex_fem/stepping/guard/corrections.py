"""What the projections have changed: in one step, and over the whole run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.problem.system import System
from spimex_fem.schemes.scales import NOISE, Scales
from spimex_fem.schemes.state import State
from spimex_fem.stepping.guard.verdicts import Diagnosed, Unstable

# In one step, as shares of the mass: large, absurd, and too much to end a run on.
_LARGE, _ABSURD, _ABSURD_AT_THE_END = 0.02, 10.0, 3.0
_LARGE_STEPS_ALLOWED = 20
# Over the run, as shares of the greatest mass: worth a warning, wrong for a known cause, and
# wrong whatever the cause.
_NOTICEABLE, _WRONG, _RUINED = 1e-4, 0.05, 0.5
# Rough initial data is smoothed within this many steps, whatever it takes. A sink goes on.
_SETTLING_STEPS = 20
# What the H¹ projection lifts because of a sink is all error, so far less of it is wrong.
_WRONG_FROM_A_SINK = 0.002
_CURE_FOR_LIFTS = (
    "The H¹ projection lifts a signal far from where it went below zero. "
    'Set projection = "l2" for the signal or for the run, which only clips'
)


class Corrections:
    """Fields are judged in units: a named group together, and any other field alone."""

    def __init__(self, system: System, scales: Scales) -> None:
        self._system, self._scales = system, scales
        grouped = [row for group in system.groups for row in group]
        self._units = [*system.groups, *([row] for row in system.rows if row not in grouped)]
        # The largest share of a unit's mass that the last step's projections changed.
        self._latest, self._latest_rows = 0.0, self._units[0]
        self._reported = [0.0] * len(self._units)
        # The mass that each unit's equations suggest for it, as of the last correction.
        self._suggested = [0.0] * len(self._units)
        zeros = [0.0] * len(self._units)
        self.memory: dict[str, Any] = {
            # Steps with large corrections so far, less a slow leak.
            "large": 0.0,
            # For each unit: its greatest mass, its steps with corrections, and what those have
            # clipped and lifted since it should have settled.
            **{key: zeros.copy() for key in ("greatest_masses", "steps", "clipped", "lifted")},
            # What was lifted at any time because of a sink.
            "sunk": zeros.copy(),
        }

    def settle_again(self, rows: Sequence[int]) -> None:
        """These fields were given other values, which may be as rough as initial ones."""
        for index, unit in enumerate(self._units):
            if set(unit) & set(rows):
                self.memory["steps"][index] = 0.0

    def check_aside(self, now: State, new: State) -> None:
        """Judge one step by itself."""
        greatest = self.memory["greatest_masses"]
        self._latest = 0.0
        if new.corrections == now.corrections:
            for index, rows in enumerate(self._units):
                greatest[index] = max(greatest[index], sum([now.masses[row] for row in rows]))
            return
        masses = [self._mass(now, rows) for rows in self._units]
        greatest[:] = map(max, greatest, masses)
        self._suggest_masses(new)
        for index, rows in enumerate(self._units):
            # Corrections to a field that has died out, or was never more than noise, are no alarm.
            mass = masses[index] + 1e-3 * max(greatest[index], self._suggested[index])
            mass = max(mass, min(self._mass(new, rows), 1e3 * mass), 1e-300)
            if (share := _added(now, new, rows) / mass) > self._latest:
                self._latest, self._latest_rows = share, rows
        self._refuse_above(_ABSURD, new)

    def check(self, now: State, new: State) -> None:
        """Judge a step of the trajectory, and all that came before it."""
        self.check_aside(now, new)
        memory = self.memory
        memory["large"] = max(memory["large"] + (1 if self._latest > _LARGE else -0.1), 0.0)
        if not (self._latest and self._system.settings.guard):
            return
        for index, rows in enumerate(self._units):
            added, greatest = _added(now, new, rows), self._reference(index)
            memory["steps"][index] += added > 1e-9 * greatest
            lifted = sum(new.lifts.get(row, 0.0) for row in rows)
            if lifted and self._is_emptied_by_a_sink(now, new, rows[0]):
                memory["sunk"][index] += lifted
            if memory["steps"][index] > _SETTLING_STEPS:
                memory["lifted"][index] += lifted
                memory["clipped"][index] += added - lifted
        if memory["large"] > _LARGE_STEPS_ALLOWED:
            self._refuse_accumulated(new, limit=0.0)
            raise Unstable(
                f"the projections keep changing more than {_LARGE:.0%} of the mass per step"
            )
        self._refuse_accumulated(new, limit=_WRONG)

    def conclude(self, last: State) -> str | None:
        """The warning for the end of a run, unless it has been given and still holds."""
        self._refuse_above(_ABSURD_AT_THE_END, last)
        if any(last.corrections):
            self._suggest_masses(last)
        parts, cure = [], "Check the result with a shorter step or a finer mesh."
        for index, rows in enumerate(self._units):
            greatest = max(self._reference(index), sum(last.masses[row] for row in rows))
            share = sum(last.corrections[row] for row in rows) / greatest
            if share > max(_NOTICEABLE, 2 * self._reported[index]):
                self._reported[index] = share
                parts.append(f"{share:.2g} of the mass of {self._names(rows)}")
                if reason := self._driving_out(last, rows):
                    cure = f"That is {reason}."
        if not parts:
            return None
        return f"by t = {last.time:.6g} the projections have changed {', and '.join(parts)}. {cure}"

    def _refuse_accumulated(self, new: State, limit: float) -> None:
        for index, rows in enumerate(self._units):
            reference, names = self._reference(index), self._names(rows)
            lifted, clipped = (self.memory[key][index] / reference for key in ("lifted", "clipped"))
            share = sum(new.corrections[row] for row in rows) / reference
            start = f"the projections have changed {share:.2g} of the mass of {names}"
            is_sunk = self.memory["sunk"][index] > _WRONG_FROM_A_SINK * reference
            if is_sunk or (lifted > limit and (limit or self._has_own_sink(rows))):
                raise Diagnosed(f"{start}. {_CURE_FOR_LIFTS}")
            if clipped <= limit:
                continue
            if reason := self._driving_out(new, rows):
                raise Diagnosed(f"{start}, {reason}")
            if clipped > _RUINED and not self._is_only_used_up(rows):
                raise Unstable(start)

    def _driving_out(self, state: State, rows: Sequence[int]) -> str | None:
        """The cause and its cure, if the model itself takes some of these fields out of bounds."""
        if leaving := [row for row in rows if self._is_driven_out(state, row)]:
            return (
                f"because the reactions drive {self._names(leaving)} out of bounds. If it may go "
                "there, free its sign, or set projection = false. If not, make its losses vanish "
                "with it"
            )
        return None

    def _is_emptied_by_a_sink(self, now: State, new: State, row: int) -> bool:
        """Whether, somewhere, the rate would take more than there is, even of half as much.

        A loss in proportion to the field does not count: that is a matter of the step.
        """
        system, rules = self._system, self._system.rules[row]
        if not math.isfinite(rules.minimum):
            return False
        room, halved = now.rows[row] - rules.minimum, now.array.copy()
        halved[row] -= room / 2
        whole, half = (self._rate(row, fields) for fields in (now.array, halved))
        return system.space.integrate((room + 2 * new.step * whole < 0) & (half < 0.6 * whole)) > 0

    def _rate(self, row: int, fields: Floats) -> Floats:
        equations = self._system.equations
        return equations.evaluate([equations.rates[row]], fields, self._system.parameters.values)[0]

    def _is_driven_out(self, state: State, row: int) -> bool:
        """Whether the rate points out of bounds at nodes that sit on one."""
        system, rules = self._system, self._system.rules[row]
        field, rate = state.rows[row], self._rate(row, state.array)
        is_out = ((field <= rules.minimum) & (rate < 0)) | ((field >= rules.maximum) & (rate > 0))
        return system.space.integrate(is_out) > 0

    def _has_own_sink(self, rows: list[int]) -> bool:
        equations = self._system.equations
        return equations.rows_in(equations.rates[rows[0]]) == set(rows)

    def _is_only_used_up(self, rows: list[int]) -> bool:
        """A sink that overshoots zero does no harm, if no other field gains what it took."""
        equations = self._system.equations
        others = [rate for row, rate in enumerate(equations.rates) if row not in rows]
        is_read = equations.rows_in(*others).intersection(rows)
        return (
            len(rows) == 1
            and rows[0] in equations.rows_in(equations.rates[rows[0]])
            and not is_read
        )

    def _refuse_above(self, limit: float, state: State) -> None:
        if self._system.settings.guard and self._latest > limit:
            start = f"one projection changed {self._latest:.2g} times the mass"
            if reason := self._driving_out(state, self._latest_rows):
                raise Diagnosed(f"{start}, {reason}")
            raise Unstable(start)

    def _suggest_masses(self, state: State) -> None:
        masses = self._scales.near(state) * math.sqrt(self._system.space.volume)
        self._suggested = [float(masses[rows].sum()) for rows in self._units]

    def _reference(self, index: int) -> float:
        return self.memory["greatest_masses"][index] + NOISE * self._suggested[index] + 1e-300

    def _mass(self, state: State, rows: list[int]) -> float:
        """Σ ∫|u|, which is the mass itself unless a field may be negative."""
        system = self._system
        return sum(
            system.space.integrate(np.abs(state.rows[row]))
            if system.rules[row].minimum < 0
            else state.masses[row]
            for row in rows
        )

    def _names(self, rows: Sequence[int]) -> str:
        return " + ".join(self._system.model.names[row] for row in rows)


def _added(now: State, new: State, rows: list[int]) -> float:
    return sum(new.corrections[row] - now.corrections[row] for row in rows)
