"""A predictor for long steps: backward differences, solved as cheaply as the model allows.

One sweep through the fields is usually enough. Its error is the defect that it leaves in the
implicit equations, which acts like extra inertia and so cannot be seen in the result's smoothness.
While the defect is too large, more sweeps follow. If they do not converge, as with fast reactions,
Newton's method takes over.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import StepFailure
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import larger
from spimex_fem.problem.right_sides import RightSides
from spimex_fem.problem.system import System
from spimex_fem.schemes.backward_difference import BackwardDifference
from spimex_fem.schemes.extrapolation import GUESS_LEVELS, NEW, NOW, guess_levels
from spimex_fem.schemes.newton import Newton
from spimex_fem.schemes.predictor import Predictor
from spimex_fem.schemes.record import Record
from spimex_fem.schemes.scales import Scales
from spimex_fem.schemes.state import State
from spimex_fem.schemes.sweep import Accuracy, Sweep

_MOST_SWEEPS, _MOST_NEWTON_ITERATIONS = 8, 25
_STEPS_BEFORE_SWEEPING_AGAIN = 20
# A step is stiff if this share of a field falls to below half within it.
_STEEP_FALL = 1e-3
_TIGHTEST, _TIGHTEST_AT_A_NODE = 1e-12, 1e-6


@dataclass(frozen=True)
class _Allowance:
    """The error that may be left in a field, as shares of what the step does to it."""

    of_change: float
    # Of the distance from the linear extrapolation, which a fixed step has accepted as its error.
    of_bend: float
    # Of its size: at least, and at most while other fields change but it does not.
    least: float
    most: float


class Unsolved(StepFailure):
    """The implicit equations of a step have no solution nearby."""


class Implicit(Predictor):
    """For all fields, or for the steady `rows` alone once the others are known."""

    depth, is_explicit, highest_order = GUESS_LEVELS, False, 5

    def __init__(self, system: System, rows: Sequence[int] | None = None) -> None:
        self._system, settings = system, system.settings
        self.equations = BackwardDifference(system, rows or system.rows)
        # With a fixed step nothing says how large its error is, so every solve is tight.
        self._tolerance = tolerance = (
            settings.tolerance if settings.is_adaptive and not rows else 0.0
        )
        if rows:
            self._allowance = _Allowance(0.0, 0.0, least=1e-9, most=0.0)
        elif settings.is_adaptive:
            # A step's own error is about tolerance^(2/3) of its change.
            share = min(10 * tolerance ** (2 / 3), 0.02)
            self._allowance = _Allowance(share, 0.0, max(1e-3 * tolerance, 1e-10), tolerance)
        else:
            self._allowance = _Allowance(2e-3, 0.4, least=1e-10, most=1e-5)
        self._is_for_steady_rows = bool(rows)
        self._may_approximate = not (rows or settings.is_adaptive)
        self.sweep = Sweep(self.equations)
        self._measure_sweep = self._measurer(self.sweep.defects)
        self.totals, self.assembles = self.sweep.totals, self.sweep.assembles

    def predict(self, states: Sequence[State], new: State) -> None:
        self._system.move_to(new.time)
        # Steady fields alone are solved for to the end, so how that goes is of no account.
        record = None if self._is_for_steady_rows else new.record
        if record and record.held_sweeps:
            self._repeat_sweeps(states, new, record)
            return
        if record and record.held_sweeps == 0:
            new.newton_steps = max(new.newton_steps, 1)
        if not new.newton_steps:
            if self._solve_by_sweeps(states, new, record):
                return
            new.newton_steps = _STEPS_BEFORE_SWEEPING_AGAIN
        if record:
            record.sweeps, record.iterates = 0, []
        try:
            self._solve_by_newton(states, new)
        except StepFailure:
            if not self._may_approximate:
                raise
            # A fixed step cannot be shortened. One sweep must serve, and the guard will say so.
            arguments = self.equations.begin(states, new, guess_levels(states, new.order))
            self.sweep.run(states[0], arguments, self._accuracies(states[0]))
            new.is_solved, new.newton_steps = False, 0
            if record:
                record.sweeps = 1

    def forget(self) -> None:
        self.sweep.forget()

    def unseen_errors(self, states: Sequence[State], new: State) -> Floats | float:
        """A first step reads the parameters only at its end, so a pulse that fades within it
        leaves no trace. This is τ times the change that they alone make to the right-hand sides.
        """
        system, equations = self._system, self.equations
        if len(states) > 1 or not system.parameters.varying_in_time:
            return 0.0
        solved = new.array.copy()
        arguments = equations.begin(states, new, 1)
        new.array[:] = solved  # Beginning a step puts a guess there.

        def rates(time: float) -> Floats:
            system.parameters.move_to(time)
            equations.update_means(**arguments)
            return self._right_sides(equations.seen, **arguments).copy()

        change = rates(states[0].time) - rates(new.time)
        change[system.steady_rows] = 0
        return new.step * np.sqrt(reduced(system.space.comm, change**2 @ system.space.weights))

    def _solve_by_sweeps(self, states: Sequence[State], new: State, record: Record | None) -> bool:
        arguments = self.equations.begin(states, new, guess_levels(states, new.order))
        accuracies, last = self._accuracies(states[0]), math.inf
        iterates: list[Floats] = []
        for sweeps_left in reversed(range(_MOST_SWEEPS)):
            norms = self._norms(
                self._measure_sweep, self.sweep.run(states[0], arguments, accuracies)
            )
            excess = self._excess(norms, self._allowance.of_bend)
            if excess <= 1:
                self._note_paces(new, norms)
                if record:
                    record.sweeps, record.iterates = len(iterates) + 1, iterates
                return True
            if not (excess < last and excess * (excess / last) ** sweeps_left <= 1):
                break
            accuracies = [Accuracy(max(a.overall / 100, _TIGHTEST), a.nodal) for a in accuracies]
            last = excess
            if record:
                iterates.append(new.copy_of_fields())
        return False

    def _repeat_sweeps(self, states: Sequence[State], new: State, record: Record) -> None:
        arguments = self.equations.begin(states, new, guess_levels(states, new.order))
        accuracies, record.iterates = self._accuracies(states[0]), []
        record.sweeps = record.held_sweeps
        for sweeps_done in range(record.held_sweeps or 0):
            if sweeps_done:
                record.iterates.append(new.copy_of_fields())
            measured = self.sweep.run(states[0], arguments, accuracies)
        self._note_paces(new, self._norms(self._measure_sweep, measured))

    def _solve_by_newton(self, states: Sequence[State], new: State) -> None:
        arguments = self.equations.begin(states, new, new.order + 1)
        noise: Floats | float = 0.0
        for iteration in range(_MOST_NEWTON_ITERATIONS):
            self.newton.run(states[0], new, arguments)
            norms = self._norms(self._measure_newton, arguments)
            if iteration == 3:
                noise = self._round_off(states, new)
            if (excess := self._excess(norms, 0.0, noise)) <= 1:
                for row, totals in self.totals.items():
                    field = new.rows[row]
                    totals[:] = field @ self._system.space.weights, field.min(initial=math.inf)
                return
            if excess == math.inf:
                break
        raise Unsolved("Newton's method finds no solution of the step's equations")

    def _round_off(self, states: Sequence[State], new: State) -> Floats:
        """What each field gets from other fields, or from its past. That never settles."""
        masses = np.abs([state.masses for state in states[:3]]).max(axis=0)
        lately = masses / math.sqrt(self._system.space.volume)
        sizes = np.maximum(lately, Scales(self._system).at(states[0], new.step))
        return 1e-14 * sizes[list(self.equations.rows)]

    def _accuracies(self, now: State) -> list[Accuracy]:
        """A linear solve needs no more digits than the step has: of its error, or of its change."""
        tolerance = self._tolerance
        return [
            Accuracy(
                overall=max(min(0.02 * tolerance, 1e-4 * pace), _TIGHTEST),
                nodal=max(min(100 * tolerance, 1e-3 * pace), _TIGHTEST_AT_A_NODE),
            )
            for pace in now.paces
        ]

    def _note_paces(self, new: State, norms: Floats) -> None:
        _, changes, sizes, *_ = norms.tolist()
        for row, change, size in zip(self.equations.rows, changes, sizes, strict=True):
            new.paces[row] = change / size if size else 0.0

    def _excess(self, norms: Floats, of_bend: float, noise: Floats | float = 0.0) -> float:
        """The largest ratio of a field's error to what is allowed."""
        if not np.isfinite(norms).all():
            return math.inf
        allowance, (errors, changes, sizes, bends, falls) = self._allowance, norms
        sizes = sizes + changes + 1e-300
        at_rest = min(allowance.most, allowance.of_change * (changes / sizes).max())
        allowed = allowance.of_change * changes + (allowance.least + at_rest) * sizes
        # A field that happens to run straight may err like the others, within reason.
        # One that has not moved yet, as in a first step, has no bend of its own to go by.
        bends = np.minimum(sizes * (bends / sizes).max(), np.where(changes, 8 * bends, np.inf))
        accepted = of_bend * bends
        if (falls > _STEEP_FALL * sizes).any():
            # A fast reaction that ends within the step bends a field fully, and excuses nothing.
            accepted = np.minimum(accepted, allowance.of_change * sizes)
        return float((errors / (np.maximum(allowed, accepted) + noise + 1e-150)).max())

    def _measurer(self, errors: Mapping[int, sympy.Expr]) -> Kernel:
        system, rows, extrapolated = self._system, sorted(errors), self.equations.extrapolated
        formulas = [errors[row] for row in rows]
        formulas += [NEW[row] - NOW[row] for row in rows]
        formulas += [NEW[row] for row in rows]
        formulas += [NEW[row] - extrapolated[row] for row in rows]
        formulas += [larger(abs(NOW[row]) - 2 * abs(NEW[row]), 0) for row in rows]
        return Kernel(system.layout, {}, [system.weight * formula**2 for formula in formulas])

    def _norms(self, measurer: Kernel, arguments: dict[str, Any]) -> Floats:
        """The errors, changes, sizes, bends, and falls to below half: (5, rows)."""
        return np.sqrt(reduced(self._system.space.comm, measurer(**arguments))).reshape(5, -1)

    @functools.cached_property
    def _right_sides(self) -> RightSides:
        equations = self.equations
        reactions = {row: equations.translated(equations.rates[row]) for row in equations.rows}
        return RightSides(self._system, equations.motions, reactions)

    @functools.cached_property
    def newton(self) -> Newton:
        return Newton(self.equations)

    @functools.cached_property
    def _measure_newton(self) -> Kernel:
        return self._measurer(self.newton.updates)
