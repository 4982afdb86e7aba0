"""Whether a field becomes infinite in a finite time.

The reactions at a peak, taken alone, only raise a suspicion: transport may hold the peak down, and
a fixed step may have made it. A blow-up is known once automatic steps have followed the whole model
into it, and the reactions carry on from there with nothing to limit them.
"""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, RunError, StepFailure
from spimex_fem.base.notices import held_back
from spimex_fem.problem.settings import DEFAULT_TOLERANCE
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.stepping import restarts
from spimex_fem.stepping.adaptive_steps import AdaptiveSteps
from spimex_fem.stepping.guard.nodes import Node, top_node
from spimex_fem.stepping.stepper import Stepper

# A peak has run away if it grows e-fold within this share of the run so far. Exponential growth
# cannot: it overflows after 700 such factors.
_INSTANT = 1e-3
# The reactions are followed until the field has grown by this factor, or they overflow.
_UNBOUNDED = 1e60
_MOST_REACTION_STEPS, _MOST_TRIAL_STEPS = 2000, 10_000
# On its way into a blow-up, a peak grows by at least this factor within so many steps.
_LEAST_GROWTH, _STEPS_PER_STRETCH = 1.05, 200


class _Escape(NamedTuple):
    """A field leaves all bounds after `delay`. Unless it still speeds up, that is only overflow."""

    delay: float
    is_accelerating: bool


def is_suspected(system: System, state: State, horizon: float) -> bool:
    """Whether the reactions at some field's peak, taken alone, blow up within `horizon`."""
    return any(_escape(system, row, _peak(system, state, row), horizon) for row in system.rows)


def runaway_rows(system: System, states: Sequence[State], start: float) -> list[int]:
    """The fields whose peaks have run away in the latest of these `states`."""
    if len(states) < 2:
        return []
    least = math.exp(min(states[0].step / (_INSTANT * (states[0].time - start)), 1))
    now, before = (_heights(system, state) for state in states[:2])
    return [row for row in system.rows if now[row] > least * before[row] > 0]


def known_blow_up(system: System, states: Sequence[State], start: float) -> str | None:
    """What has happened, if automatic steps have given out after `states` because of a blow-up."""
    now, age = states[0], states[0].time - start
    for row in runaway_rows(system, states, start):
        escape = _escape(system, row, _peak(system, now, row), _INSTANT * age)
        if escape and escape.is_accelerating:
            time = round(now.time + escape.delay, 3 - math.floor(math.log10(age)))
            return (
                f"{system.model.names[row]} grows without bound: the reactions at its peak blow up "
                f"near t = {time:.15g} on this mesh, and the model has no solution beyond that"
            )
    return None


class Trial:
    """A second run from the state `start`, with automatic steps. It only runs when it is asked."""

    def __init__(self, system: System, start: State) -> None:
        self._system, self._time, self._fields = system, start.time, start.array.copy()
        self._run: tuple[Stepper, AdaptiveSteps] | None = None
        self._is_over = False
        self._finding: str | None = None
        # Once the trial has given out as a field ran away: that field, and the time.
        self.runaway: tuple[int, float] | None = None

    def blow_up_before(self, end: float) -> str | None:
        """What happens, if the model is found to blow up before that time."""
        if not self._is_over:
            with held_back():
                try:
                    self._run_to(end)
                except (RunError, InputError) as error:
                    self._is_over = True
                    if self._run and isinstance(error, StepFailure):
                        system, states = self._run[0].system, self._run[0].history.states
                        self._finding = known_blow_up(system, states, self._time)
                        if rows := runaway_rows(system, states, self._time):
                            self.runaway = rows[0], states[0].time
        return self._finding

    def _run_to(self, end: float) -> None:
        stepper, control = self._run = self._run or self._begin()
        states = stepper.history.states
        if states[0].time < end:
            control.prepare(end)
        while states[0].time < end:
            time, heights = states[0].time, _heights(stepper.system, states[0])
            for _ in range(_STEPS_PER_STRETCH):
                stepper.history.accept(control.advance(end))
                if states[0].time >= end:
                    return
            steps_left = _MOST_TRIAL_STEPS - states[0].steps
            reach = states[0].time + (states[0].time - time) * steps_left / _STEPS_PER_STRETCH
            grows = (_heights(stepper.system, states[0]) > _LEAST_GROWTH * heights).any()
            if steps_left <= 0 or (reach < end and not grows):
                raise RunError("automatic steps make no headway")

    def _begin(self) -> tuple[Stepper, AdaptiveSteps]:
        given, time = self._system, self._time
        # The question is about the model, so the method is the default one.
        settings = dataclasses.replace(
            given.settings,
            step="auto",
            scheme="implicit",
            tolerance=DEFAULT_TOLERANCE,
            drift="edge",
            projection=given.settings.projection or True,
        )
        stepper = Stepper(System(given.model, given.space, settings, time, given.boundaries))
        state = restarts.settled(stepper, time, list(self._fields), None)
        stepper.history.accept(state)
        stepper.history.restart()
        restarts.hold_totals(stepper, state, {})
        return stepper, AdaptiveSteps(stepper, time)


def _heights(system: System, state: State) -> Floats:
    return np.array([system.space.extremes(np.abs(row))[1] for row in state.rows])


def _peak(system: System, state: State, row: int) -> Node:
    return top_node(system, np.abs(state.rows[row]), state.array)


def _escape(system: System, row: int, peak: Node, horizon: float) -> _Escape | None:
    """By the reactions alone, with the steady fields held. None if it is beyond the horizon.

    Time has too few digits to follow a blow-up. With p the field's relative rate of growth, the
    clock is s, with ds = (|p| + 1/horizon) dt: in fast growth, the logarithm of the field.
    """

    def rates(u: Floats) -> Floats:
        values = system.equations.reactions(u, peak.parameters)
        values[system.steady_rows] = 0
        return values

    def by_clock(_: float, y: Floats) -> Floats:
        """The last of y is the time, in horizons."""
        values = rates(y[:-1])
        return np.append(values, 1 / horizon) / (abs(values[row] / y[row]) + 1 / horizon)

    fields = peak.values
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        pace = rates(fields)[row] / fields[row]
        if pace == math.inf:
            return _Escape(0.0, is_accelerating=True)
        if not pace > 0:
            return None
        import scipy.integrate  # It would delay the first step of every run.

        sizes = np.append(np.abs(fields) + np.abs(rates(fields)) / (pace + 1 / horizon) + 1e-300, 1)
        start = np.append(fields, 0)
        solver = scipy.integrate.LSODA(by_clock, 0, start, 1e4, rtol=1e-5, atol=1e-8 * sizes)
        for _ in range(_MOST_REACTION_STEPS):
            time = solver.y[-1]
            if abs(solver.y[row]) < math.sqrt(_UNBOUNDED) * abs(fields[row]):
                halfway = solver.y[:-1].copy()
            solver.step()
            if solver.status != "running" or solver.y[-1] > 1:
                return None
            if not abs(solver.y[row]) < _UNBOUNDED * abs(fields[row]):
                earlier, latest = (rates(u)[row] / u[row] for u in (halfway, solver.y[:-1]))
                return _Escape(float(time * horizon), is_accelerating=not latest < 2 * earlier)
    return None
