"""A scheme with its history, and what every way of choosing steps must do."""

from collections.abc import Sequence
from typing import Any, Protocol

from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.schemes.step import Scheme
from spimex_fem.stepping.first_step import first_step
from spimex_fem.stepping.forcing import Forcing
from spimex_fem.stepping.history import History

# An estimate of the error reads this many states.
_LEAST_DEPTH = {True: 3, False: 2}
# The share of a field's mass that the projection may change in one fixed implicit step.
_OVERSHOOT = 1e-4


class Stepper:
    """Tries steps from the newest state of `history`, which its caller alone advances.

    They have the `order`, as far as the history allows.
    """

    def __init__(self, system: System) -> None:
        self.system, self.scheme = system, Scheme(system)
        depth = max(self.scheme.predictor.depth, _LEAST_DEPTH[system.settings.is_adaptive])
        self.history = History(system.layout, len(system.rows), depth)
        self.order = 2

    def attempt(self, step: float, time: float) -> State:
        """The state one step on, at `time`. Raises StepFailure on every rank if there is none."""
        states, new = self.history.states, self.history.blank()
        new.follow(states[0], step, time, self.order)
        try:
            if len(states) == 1 and states[0].steps and not self.system.settings.is_adaptive:
                first_step(self.system, self.scheme, self.history, new)
            else:
                self.scheme.step(states, new)
            if self._has_overshot(new):
                new.follow(states[0], step, time, 1)
                self.scheme.step(states, new)
        except BaseException:
            self.history.discard(new)
            raise
        return new

    def _has_overshot(self, new: State) -> bool:
        """Once a fast reaction has used a field up, a second-order step carries the fall on below
        zero, and the projection makes mass. Backward Euler keeps signs, so it takes that step.
        """
        states = self.history.states
        if new.corrections == states[0].corrections or len(states) < 2:
            return False
        if self.system.settings.is_adaptive or self.scheme.predictor.is_explicit:
            return False
        accounts = zip(new.corrections, states[0].corrections, states[1].masses, strict=True)
        return any(after - before > _OVERSHOOT * abs(mass) for after, before, mass in accounts)

    def survey(self, start: float, end: float) -> Forcing:
        """How the parameters vary between these times."""
        system, settings = self.system, self.system.settings
        step = None if settings.is_adaptive else float(settings.step)
        quantities = system.parameters.forcing
        return Forcing(system.space, quantities, start, end, step=step, max_step=settings.max_step)


class StepControl(Protocol):
    """The choice of the next step. A checkpoint keeps its `memory`."""

    memory: dict[str, Any]

    def prepare(self, end: float) -> list[str]:
        """Get ready to run to `end`. Returns what the user should know."""

    def advance(self, end: float) -> State | None:
        """The next state, or None if it would lie beyond `end`."""

    def recall(self, memory: dict[str, Any]) -> None:
        """Go on from the history, which was filled from a checkpoint or by a change."""

    def restart(self, upset_rows: Sequence[int]) -> None:
        """The history has begun afresh, and these fields have little to do with their past."""
