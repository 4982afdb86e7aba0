"""Steps that are chosen from an estimate of the error, and that land on the parameters' events."""

import math
from collections.abc import Sequence
from typing import Any

from spimex_fem.base.errors import RunError, StepFailure
from spimex_fem.schemes.state import State
from spimex_fem.stepping.error_estimate import ErrorEstimate
from spimex_fem.stepping.forcing import Forcing
from spimex_fem.stepping.pace import Pace
from spimex_fem.stepping.stepper import Stepper

# By order: backward differences are stable while steps grow by less than 2.4, 1.5, 1.28, 1.13.
_GROWTH = {2: 1.5, 3: 1.4, 4: 1.25, 5: 1.12}
# After a restart, the first steps can only be judged at a low order, and are very short. The one
# after each of them may be this much longer, on the way back to the length before the restart.
PRIMING_STEPS, _PRIMING_GROWTH = 2, 300
# In growth from zero no step is short enough for a relative error. So the shortest steps, as
# shares of the time and of the run, pass as they are for a while.
_SHORTEST_OF_TIME, _SHORTEST_OF_RUN, _FORCED_STEPS_ALLOWED = 4e-13, 1e-18, 5000
_MANY_ARRIVALS = 3000


class AdaptiveSteps:
    """Keeps the local error of every field below a share of its L² norm."""

    def __init__(self, stepper: Stepper, start: float) -> None:
        self._stepper, self._system, self._start = stepper, stepper.system, start
        self._estimate = ErrorEstimate(stepper)
        # The survey is repeated over the same times after a restart, so that the steps repeat.
        self.memory: dict[str, Any] = {
            "proposal": math.inf,
            "before_restart": 0.0,
            "order": 2,
            "steps_at_order": 0,
            "surveyed": [start, start],
            "estimate": self._estimate.memory,
        }
        self._forcing: Forcing | None = None
        self._landing = -math.inf
        self._forced = 0
        self._pace = Pace(stepper)

    def recall(self, memory: dict[str, Any]) -> None:
        now = self._stepper.history.states[0]
        self.memory["proposal"] = memory.get("proposal", now.step)
        self.memory["before_restart"] = memory.get("before_restart", 0.0)
        if memory.get("surveyed", self.memory["surveyed"]) != self.memory["surveyed"]:
            self.memory["surveyed"], self._forcing = memory["surveyed"], None
        self.memory["steps_at_order"] = memory.get("steps_at_order", 0)
        self._take_order(memory.get("order", 2), keep_count=True)
        self._estimate.memory.update(memory.get("estimate", {}))

    def restart(self, upset_rows: Sequence[int]) -> None:
        memory = self.memory
        if memory["proposal"] < math.inf:
            memory["before_restart"] = max(memory["before_restart"], memory["proposal"])
        self._take_order(2)
        self._estimate.forget(upset_rows)

    def prepare(self, end: float) -> list[str]:
        if self.memory["surveyed"][1] != end:
            self.memory["surveyed"] = [self._stepper.history.states[0].time, end]
        self._forcing, self._landing = self._stepper.survey(*self.memory["surveyed"]), -math.inf
        if (count := self._system.arrivals.count(*self.memory["surveyed"])) > _MANY_ARRIVALS:
            return [
                *self._forcing.notes,
                f"automatic steps stop at each of the {count:,} times at which records arrive. "
                "A fixed step, such as step = 1, takes them up by the day, and is much faster.",
            ]
        return self._forcing.notes

    def advance(self, end: float) -> State:
        """The next accepted state, at `end` at the latest."""
        history, span = self._stepper.history, end - self._start
        now, goal = history.states[0], self._next_goal(end)
        step = min(self.memory["proposal"], self._longest(now, span))
        shortest = max(_SHORTEST_OF_TIME * abs(now.time), _SHORTEST_OF_RUN * span)
        left = goal - now.time
        while True:
            is_shortest = min(step, left) <= shortest
            step = max(step, shortest)
            # Two even steps to the goal, rather than a full one and a sliver.
            step = left if step >= left else min(step, left / 2)
            time = goal if step == left else now.time + step
            try:
                new = self._stepper.attempt(time - now.time, time)
            except StepFailure as failure:
                if is_shortest:
                    raise StepFailure(f"{failure}, even with a step of {step:.2g}") from failure
                self._pace.note_failure(failure)
                step /= 4
                continue
            # The differences of a higher order mean nothing until its steps fill them.
            may_rise = self.memory["steps_at_order"] >= new.order
            error, advised, order, row = self._estimate.judge(
                new, time - self._start, span, may_rise=may_rise
            )
            self._take_order(order)
            if error <= 1 or (is_shortest and self._forced < _FORCED_STEPS_ALLOWED):
                self._forced = 0 if error <= 1 else self._forced + 1
                self.memory["proposal"] = min(advised, _GROWTH[order] * step)
                if len(history.states) > PRIMING_STEPS:
                    self.memory["before_restart"] = 0.0
                elif before := self.memory["before_restart"]:
                    self.memory["proposal"] = min(before, _PRIMING_GROWTH * step)
                self._pace.watch(new, end, row)
                return new
            history.discard(new)
            if is_shortest:
                failure_text = f"the error of {self._system.model.names[row]} stays too large"
                raise StepFailure(f"{failure_text}, even with a step of {step:.2g}")
            # A first step has only its own change to go by, which scales exactly.
            step = max(advised, step / (10 if len(history.states) > 1 else 1e4))

    def _next_goal(self, end: float) -> float:
        """The next time that no step may pass. At a switch or a record, history starts afresh."""
        forcing, history = self._forcing, self._stepper.history
        assert forcing is not None
        now = history.states[0]
        arrivals, switch = self._system.arrivals, forcing.switch_at(now.time)
        after = arrivals.just_after(switch.after if switch else now.time)
        if after != now.time:
            history.restart()
            self.restart([])
            self._stepper.scheme.cross(now, after)
        landing = min(forcing.next_landing(now.time), arrivals.next_time(now.time), end)
        if landing != self._landing and self._system.parameters.varying_in_time:
            self._landing = landing
            try:
                self._estimate.expect(landing, forcing.width_at(landing))
            except RunError:
                return landing  # A parameter that turns bad is reported when the run gets there.
        return landing

    def _take_order(self, order: int, *, keep_count: bool = False) -> None:
        stepper, memory = self._stepper, self.memory
        order = max(
            min(order, len(stepper.history.states), stepper.scheme.predictor.highest_order), 2
        )
        if not keep_count:
            memory["steps_at_order"] = memory["steps_at_order"] + 1 if order == stepper.order else 0
        memory["order"] = stepper.order = order

    def _longest(self, now: State, span: float) -> float:
        default = span / 500 if self._system.parameters.varying_in_time else math.inf
        longest = self._system.settings.max_step or default
        return min(longest, 1e-6 * span) if now.steps == 0 else longest
