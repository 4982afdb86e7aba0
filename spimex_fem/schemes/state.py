"""What a step starts from, and what it gives."""

import math

from spimex_fem.base.arrays import Floats
from spimex_fem.kernels.kernel import Layout
from spimex_fem.schemes.record import Record


class State:
    """All fields at one time, and what the step that led there did to them."""

    def __init__(self, layout: Layout, fields: int, array: Floats | None = None) -> None:
        self._layout, self.array = layout, layout.zeros(fields) if array is None else array
        self.rows = list(self.array)
        self.time = 0.0
        # The length of the step that led here, infinite at a start, and the steps so far.
        self.step, self.steps = math.inf, 0
        self.order = 2
        self.masses = [0.0] * fields
        # How much that step changed each field, as a share of its norm, where that was measured.
        self.paces = [0.0] * fields
        # Whether a field is all but empty somewhere.
        self.has_gaps = [False] * fields
        # Running totals: ∫|projected − predicted| per field, and the projections' iterations.
        self.corrections = [0.0] * fields
        self.l2_iterations = self.h1_iterations = 0
        # How many more steps go straight to Newton's method, because sweeps have just failed.
        self.newton_steps = 0
        # False if the step's implicit equations could only be approximated.
        self.is_solved = True
        # What this step's H¹ projection changed beyond a clip, by row.
        self.lifts: dict[int, float] = {}
        # Filled by the step that leads here, if it is to be differentiated.
        self.record: Record | None = None

    def copy_of_fields(self) -> Floats:
        """An array that kernels accept."""
        copy = self._layout.zeros(len(self.rows))
        copy[:] = self.array
        return copy

    def begin(self, time: float, past: "State | None") -> None:
        """Become the first state of a history, with the running totals of any `past` one."""
        self.follow(past or self, math.inf, time)
        self.steps, self.newton_steps = past.steps if past else 0, 0

    def follow(self, now: "State", step: float, time: float, order: int = 2) -> None:
        """Become the state one step after `now`, but for the fields."""
        self.step, self.time, self.steps = step, time, now.steps + 1
        self.order, self.paces = order, [0.0] * len(self.rows)
        self.corrections = now.corrections.copy()
        self.l2_iterations, self.h1_iterations = now.l2_iterations, now.h1_iterations
        self.newton_steps, self.is_solved = max(now.newton_steps - 1, 0), True
        self.lifts = {}
