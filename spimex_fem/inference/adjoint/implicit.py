"""The transpose of an implicit step: of the sweeps that it made, stage by stage, backwards.

A stage solves R = known + gain(u*) − (σ + L(u*)) u + transport(u*) u = 0 for u. Its multiplier λ
solves the transposed system, and the slopes by all else are those of ∫ λR.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.inference.adjoint.converged import Converged
from spimex_fem.inference.adjoint.couplings import Couplings, SymbolicMotion
from spimex_fem.inference.adjoint.guesses import Guesses
from spimex_fem.inference.adjoint.pullback import Pullback, model_means
from spimex_fem.inference.adjoint.solves import TransposedSolve
from spimex_fem.inference.inputs import Inputs
from spimex_fem.kernels.calculus import derivative
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import Entry, Rows
from spimex_fem.schemes.backward_difference import SEEN
from spimex_fem.schemes.extrapolation import NEW, PAST
from spimex_fem.schemes.implicit import Implicit
from spimex_fem.schemes.state import State
from spimex_fem.schemes.sweep import Stage

_NEW_SLOPE, _SEEN_SLOPE, _KNOWN_SLOPE = (Rows(f"{name}_slope") for name in ("new", "seen", "known"))
# Of a solve, for a fixed step, and otherwise as a share of the tolerance.
_ACCURACY, _SHARE_OF_TOLERANCE = 1e-11, 0.02


class ImplicitAdjoint:
    """`depth` is the number of earlier states that a step reads."""

    def __init__(self, implicit: Implicit, inputs: Inputs) -> None:
        self._implicit, self._inputs, self._equations = implicit, inputs, implicit.equations
        self._system = system = implicit.equations.system
        layout, count, settings = system.layout, len(system.rows), system.settings
        self.depth = implicit.highest_order if settings.is_adaptive else 2
        self._accuracy = max(
            _SHARE_OF_TOLERANCE * settings.tolerance * settings.is_adaptive, _ACCURACY
        )
        self._scratch = State(layout, count)
        self._seen_slope, self._known_slope = layout.zeros(count), layout.zeros(count)
        self._first_seen, self._multipliers = layout.zeros(count), layout.zeros(count)
        self._guesses = Guesses(system)
        self._stages = [self._transposed(stage) for stage in implicit.sweep.stages]
        self._unsee = {
            stage.row: self._unseeing(stage.group)
            for stage in implicit.sweep.stages
            if stage.row == stage.group[-1]
        }
        self._to_history: dict[int, Pullback] = {}

    def begin(self) -> None:
        self._guesses.forget()

    def reverse(
        self, states: Sequence[State], new: State, predicted: Floats, slopes: Sequence[Floats]
    ) -> None:
        """`slopes` are by the prediction, which is used up, and then by each of `states`."""
        equations, record = self._equations, new.record
        assert record is not None
        self._inputs.move_to(new.time)
        self._scratch.step, self._scratch.order = new.step, new.order
        arguments = equations.begin(states, self._scratch, 1)
        arguments |= {"seen_slope": self._seen_slope, "known_slope": self._known_slope}
        self._known_slope[:] = 0
        self._seen_slope[:] = 0
        if record.sweeps:
            self._reverse_sweeps(
                states[0], new, [*record.iterates, predicted], slopes[0], arguments
            )
        else:
            self._converged.reverse(predicted, slopes[0], arguments, new.time)
        levels = len(states[: new.order])
        self._history(levels)(**arguments, **{f"slope{k}": slopes[k + 1] for k in range(levels)})

    def _reverse_sweeps(
        self,
        now: State,
        new: State,
        iterates: Sequence[Floats],
        slope: Floats,
        arguments: dict[str, Any],
    ) -> None:
        system, equations, seen = self._system, self._equations, self._equations.seen
        arguments = {**arguments, "new_slope": slope, "multipliers": self._multipliers}
        self._first_seen[:] = seen
        self._bound(iterates[-1], seen, system.rows)
        for sweep in reversed(range(len(iterates))):
            arguments["new"], is_last = iterates[sweep], sweep == len(iterates) - 1
            if is_last:
                self._guesses.guess(self._multipliers, new)
            else:
                self._multipliers[:] = 0
            for stage, solve, pullback in reversed(self._stages):
                row = stage.row
                if row in self._unsee:
                    self._unsee[row](**arguments)
                    if sweep:
                        self._bound(iterates[sweep - 1], seen, stage.group)
                    else:
                        for member in stage.group:
                            seen[member] = self._first_seen[member]
                equations.update_means(**arguments)
                solve(
                    slope[row], self._multipliers[row], arguments, self._accuracy, now.has_gaps[row]
                )
                pullback(**arguments)
                if row in system.held:
                    self._inputs.add_at_boundary(row, slope[row, system.held[row].nodes])
                slope[row] = 0
            if is_last:
                self._guesses.note(self._multipliers, new)

    def _bound(self, fields: Floats, seen: Floats, rows: Sequence[int]) -> None:
        for row in rows:
            rules = self._system.rules[row]
            np.clip(fields[row], rules.minimum, rules.maximum, out=seen[row])

    def _transposed(self, stage: Stage) -> tuple[Stage, TransposedSolve, Pullback]:
        system, equations, row, couplings = self._system, self._equations, stage.row, Couplings()
        rate = equations.inertia(row) + stage.loss
        moved = SymbolicMotion(system, row, equations.fields, couplings).linearised(NEW[row])
        residual = equations.known(row) + stage.gain - rate * NEW[row] + moved
        targets = {SEEN[other]: _SEEN_SLOPE[other] for other in system.rows}
        targets[Rows("known")[row]] = _KNOWN_SLOPE[row]
        # At a held node, what is left of the slope by the field is that by its boundary value.
        for other in stage.group:
            if other < row or (other == row and row in system.held):
                targets[NEW[other]] = _NEW_SLOPE[other]
        formula, means = Rows("multipliers")[row] * residual, model_means(system, equations.fields)
        pullback = Pullback(system, formula, targets, self._inputs, couplings, means)
        return stage, TransposedSolve(system, row, rate), pullback

    def _unseeing(self, group: Sequence[int]) -> Kernel:
        """The transpose of seeing a group's new values, within their bounds."""
        stores: dict[Entry, Any] = {}
        for row in group:
            gate = derivative(self._system.bounded(row, NEW[row]), NEW[row])
            stores |= {
                _NEW_SLOPE[row]: _NEW_SLOPE[row] + gate * _SEEN_SLOPE[row],
                _SEEN_SLOPE[row]: 0,
            }
        return Kernel(self._system.layout, stores)

    def _history(self, levels: int) -> Pullback:
        """The transpose of making the first seen state, and what is known, of so many states."""
        if levels not in self._to_history:
            system, start = self._system, self._equations.start(levels)
            formula = sum(
                _SEEN_SLOPE[row] * start[SEEN[row]] + _KNOWN_SLOPE[row] * start[Rows("known")[row]]
                for row in system.rows
            )
            targets = {
                PAST[age][row]: Rows(f"slope{age}")[row]
                for age in range(levels)
                for row in system.rows
            }
            self._to_history[levels] = Pullback(system, formula, targets)
        return self._to_history[levels]

    @functools.cached_property
    def _converged(self) -> Converged:
        return Converged(self._implicit, self._inputs)
