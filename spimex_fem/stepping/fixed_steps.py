"""Steps of one length."""

import math
from collections.abc import Sequence
from typing import Any

from spimex_fem.schemes.state import State
from spimex_fem.stepping.pace import Pace
from spimex_fem.stepping.stepper import Stepper
from spimex_fem.stepping.times import same_time


class FixedSteps:
    """Steps on the grid origin + n τ, which no output time disturbs."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._step = stepper, float(stepper.system.settings.step)
        self._pace = Pace(stepper)
        self.recall({})

    def recall(self, memory: dict[str, Any]) -> None:
        """Stay on the remembered grid, if the step is the same and the history is unbroken."""
        states = self._stepper.history.states
        fresh = {"step": self._step, "origin": states[0].time, "steps_at_origin": states[0].steps}
        self.memory = memory if memory.get("step") == self._step and len(states) > 1 else fresh

    def restart(self, upset_rows: Sequence[int]) -> None:
        self.recall({})

    def prepare(self, end: float) -> list[str]:
        now = self._stepper.history.states[0].time
        return self._stepper.survey(now, end).missed(self.memory["origin"]) if now < end else []

    def advance(self, end: float) -> State | None:
        steps = self._stepper.history.states[0].steps + 1 - self.memory["steps_at_origin"]
        origin = self.memory["origin"]
        time = origin + steps * self._step
        if origin < 0 and abs(time) < -origin / 100:
            # Near zero, the sum has lost the digits by which times are told apart.
            time = round(time, 14 - math.ceil(math.log10(-origin))) + 0.0
        if time > end and not same_time(time, end):
            return None
        new = self._stepper.attempt(self._step, time)
        self._pace.watch(new, end)
        return new
