"""Tells the user when a run crawls: which field holds it back, and the likely cause."""

from dataclasses import dataclass
from time import monotonic

from mpi4py import MPI

import numpy as np
import sympy
from sympy.core.relational import Relational

from spimex_fem.base.arrays import Floats
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import reduced
from spimex_fem.schemes.state import State
from spimex_fem.stepping.stepper import Stepper

# The pace is measured over stretches of this many seconds. It takes two to tell a crawl.
_STRETCH = 10
# A run crawls if it needs more steps and more seconds than these, and its steps hardly grow.
_MANY_STEPS, _LONG_WAIT, _GROWTH = 10_000, 180, 1.2
# Reading the clock costs the ranks a message. It is read every second, within these many steps.
_FEWEST_STEPS, _MOST_STEPS = 4, 64
# Failed attempts are the cause if there is one in so many steps.
_STEPS_PER_FAILURE = 20


@dataclass
class _Stretch:
    """The clock, the model time and the step count at its start, and what has happened since."""

    clock: float
    time: float
    steps: int
    end: float
    # The mean step of the stretch before.
    earlier_step: float = 0.0
    failures: int = 0
    latest_failure: str = ""


class Pace:
    """Warns once. Every method must be called on every rank."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._system = stepper, stepper.system
        self._stretch: _Stretch | None = None
        self._steps_to_reading, self._has_warned = _FEWEST_STEPS, False

    def note_failure(self, failure: Exception) -> None:
        """An attempt at a step has failed."""
        if self._stretch:
            self._stretch.failures += 1
            self._stretch.latest_failure = str(failure)

    def watch(self, new: State, end: float, row: int | None = None) -> None:
        """`new` is about to be accepted. `row` is the field that limited its step, if one did."""
        self._steps_to_reading -= 1
        if self._has_warned or self._steps_to_reading:
            return
        self._steps_to_reading, stretch, clock = _FEWEST_STEPS, self._stretch, monotonic()
        if stretch is None or stretch.end != end or new.steps <= stretch.steps:
            self._stretch = _Stretch(clock, new.time, new.steps, end)
            return
        comm = self._system.space.comm
        seconds = float(reduced(comm, clock - stretch.clock, MPI.MAX))
        count = new.steps - stretch.steps
        self._steps_to_reading = max(int(count / max(seconds, count / _MOST_STEPS)), _FEWEST_STEPS)
        if seconds < _STRETCH:
            return
        step = (new.time - stretch.time) / count
        self._stretch = _Stretch(clock, new.time, new.steps, end, earlier_step=step)
        steps_left = (end - new.time) / step
        wait = steps_left * seconds / count
        if step < _GROWTH * stretch.earlier_step and steps_left > _MANY_STEPS and wait > _LONG_WAIT:
            self._has_warned = True
            warn(
                comm,
                f"at t = {new.time:.6g} the run crawls: its steps stay near {step:.2g}, so it "
                f"needs about {steps_left:.1g} more, or {_in_words(wait)}. "
                f"{self._cause(new, row, step, stretch)}",
            )

    def _cause(self, new: State, row: int | None, step: float, stretch: _Stretch) -> str:
        system, settings = self._system, self._system.settings
        changes = self._changes(new)
        row = int(changes.argmax()) if row is None else row
        name = system.model.names[row]
        change = f"changes by {changes[row]:.1g} of its size in a step"
        if not settings.is_adaptive:
            return f'The fastest field, {name}, {change}. Try a longer step, or step = "auto".'
        if settings.max_step and step > settings.max_step / 2:
            return f"They are held to max_step, and {name} {change}. Try a larger max_step."
        if stretch.failures * _STEPS_PER_FAILURE > new.steps - stretch.steps:
            start = (
                f"Longer ones fail: {stretch.latest_failure}. The field that errs most is {name}"
            )
        else:
            start = f"The field that holds them back is {name}"
        return f"{start}, which {change}. The likely cause: {self._suspect(new, row)}."

    def _suspect(self, new: State, row: int) -> str:
        system, now = self._system, self._stepper.history.states[0]
        equations = system.equations
        fluxes = [part for f in equations.fluxes[row] for part in (f.coefficient, f.potential)]
        formulas = sympy.Tuple(equations.rates[row], *fluxes)
        switches = formulas.atoms(Relational, sympy.floor, sympy.ceiling, sympy.sign)
        if equations.rows_in(*switches):
            return "its equation has a switch, about which it may chatter. Smooth that"
        if new.corrections[row] > now.corrections[row]:
            return "it keeps leaving its bounds. Make its losses and fluxes vanish there"
        if equations.rates[row].has(*equations.means):
            return "a fast rate acts through a mean, which each step takes as given. Slow it down"
        if self._stepper.scheme.predictor.is_explicit:
            return 'fast reactions or drift limit the explicit part. Use scheme = "implicit"'
        if equations.rows_in(equations.diffusion_matrix()[row, row]):
            return "its diffusivity may vanish, or be infinite, at a front. Keep it away from both"
        return (
            "the model, or a parameter that varies in time, is far faster than the run is long. "
            "Check the rates and their units, or raise the tolerance"
        )

    def _changes(self, new: State) -> Floats:
        """Of each field in the step to `new`, as a share of its norm."""
        space, now = self._system.space, self._stepper.history.states[0]
        squares = [
            [(after - before) ** 2 @ space.weights, after**2 @ space.weights]
            for after, before in zip(new.rows, now.rows, strict=True)
        ]
        changes, norms = np.sqrt(reduced(space.comm, squares)).T
        return changes / (np.maximum(norms, changes) + 1e-300)


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600)):
        if seconds > 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
