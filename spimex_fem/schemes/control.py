"""The choice of the next step: fixed, or from an estimate of the error."""

import math

import numpy as np

from spimex_fem.errors import StepFailure
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.parallel import reduced
from spimex_fem.schemes.history import State
from spimex_fem.schemes.predictor import NEW, NOW, extrapolated_change, history_arguments
from spimex_fem.schemes.scheme import Scheme
from spimex_fem.schemes.system import System


def same_time(a: float, b: float) -> bool:
    """Whether two times differ by round-off only."""
    return abs(a - b) <= 1e-13 * abs(b)


class FixedSteps:
    """Steps on the grid origin + n τ, which no output time disturbs."""

    def __init__(self, scheme: Scheme, step: float) -> None:
        self._scheme, self._step = scheme, step
        self.memory = {"step": step, "origin": 0.0, "steps_at_origin": 0}

    def recall(self, memory: dict[str, float]) -> None:
        """Continue from a checkpoint, on its grid if the step is the same."""
        now = self._scheme.history.states[0]
        fresh = {"step": self._step, "origin": now.time, "steps_at_origin": now.steps}
        self.memory = memory if memory.get("step") == self._step else fresh

    def advance(self, end: float) -> State | None:
        """The next state, or None if it would lie beyond `end`."""
        steps = self._scheme.history.states[0].steps + 1 - self.memory["steps_at_origin"]
        time = self.memory["origin"] + steps * self._step
        if time > end and not same_time(time, end):
            return None
        return self._scheme.attempt(self._step, time)


class AdaptiveSteps:
    """Steps that keep the local error of every field below a share of its L² norm.

    The error is estimated by the distance from the history's extrapolation, which is O(τ³).
    """

    # For BDF2 at a constant step, the error is 2/11 of that distance.
    _ERROR_PER_DISTANCE = 2 / 11
    # Variable-step BDF2 is stable for ratios up to 1 + √2.
    _GROWTH = 1.5

    def __init__(self, scheme: Scheme, system: System) -> None:
        self._scheme, self._system = scheme, system
        self.memory = {"proposal": math.inf}
        changes = [NEW[row] - NOW[row] for row in system.rows]
        misses = [change - extrapolated_change(row, 3) for row, change in enumerate(changes)]
        formulas = [*misses, *changes, *(NEW[row] for row in system.rows)]
        self._squares = Kernel(system.layout, {}, [system.weight * item**2 for item in formulas])

    def recall(self, memory: dict[str, float]) -> None:
        """Continue from a checkpoint."""
        self.memory = {"proposal": memory.get("proposal", self._scheme.history.states[0].step)}

    def advance(self, end: float) -> State:
        """The next accepted state, at `end` at the latest."""
        now = self._scheme.history.states[0]
        step = min(self.memory["proposal"], self._longest(now, end))
        complaint = "the error stays above the tolerance"
        for _ in range(60):
            left = end - now.time
            # Two even steps to the end, rather than a full one and a sliver.
            step = left if step >= left else min(step, left / 2)
            if step < left and step < 1e-13 * now.time:
                break
            try:
                new = self._scheme.attempt(step, end if step == left else now.time + step)
            except StepFailure as failure:
                complaint, step = str(failure), step / 4
                continue
            error, advised = self._judge(new)
            if error <= 1:
                self.memory["proposal"] = min(advised, self._GROWTH * step)
                return new
            self._scheme.history.discard(new)
            step = max(advised, step / 10)
        raise StepFailure(f"{complaint}, even with a step of {step:.2g}")

    def _longest(self, now: State, end: float) -> float:
        # An estimate cannot see a pulse in a parameter that falls between two steps.
        default = end / 500 if self._system.parameters.varying_in_time else math.inf
        longest = self._system.settings.max_step or default
        return min(longest, 1e-6 * end) if now.steps == 0 else longest

    def _judge(self, new: State) -> tuple[float, float]:
        """The error as a share of what is allowed, and the step that it suggests."""
        history, tolerance = self._scheme.history, self._system.settings.tolerance
        squares = self._squares(
            new=new.array, **history_arguments(history, new.step, 3), **self._system.arguments
        )
        misses, changes, norms = np.sqrt(reduced(self._system.space.comm, squares)).reshape(3, -1)
        if not np.isfinite(misses + norms).all():
            return math.inf, 0.0
        scales = norms + 1e-4 * norms.max() + 1e-300
        miss, change = float((misses / scales).max()), float((changes / scales).max())
        error = self._ERROR_PER_DISTANCE * miss / tolerance
        advised = 0.9 * new.step * max(error, 1e-6) ** (-1 / min(len(history.states), 3))
        if miss > 1e-13 and change > 0:
            # A small perturbation has a small error even when long steps suppress its growth.
            # So also follow the change itself, at a cost of at most 100 steps per e-fold of time.
            faithful = new.step * math.sqrt(change / miss) * 4 * tolerance ** (1 / 3)
            advised = min(advised, max(faithful, new.time / 100))
        return error, advised
