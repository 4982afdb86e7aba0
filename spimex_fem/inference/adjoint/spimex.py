"""The transpose of the paper's predictor. With T the diffusion, its new field v solves

    R = 2 (uⁿ − v)/τ + T (uⁿ + v) + (2 + r) fⁿ − r fⁿ⁻¹ + 2 (the records' source) = 0,

so that (2/τ − T) λ is the slope by v. Each fⁿ serves two steps, and is transposed once for both.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.inference.adjoint.couplings import Couplings, SymbolicMotion, TransposedMotion
from spimex_fem.inference.adjoint.guesses import Guesses
from spimex_fem.inference.adjoint.pullback import Pullback, model_means
from spimex_fem.inference.adjoint.steady import SteadyAdjoint
from spimex_fem.inference.inputs import Inputs
from spimex_fem.kernels.symbols import Rows, grouped, scalars
from spimex_fem.operators.solver import Solve
from spimex_fem.problem.linear_part import LEAST_SCALE, linear_part
from spimex_fem.problem.system import System
from spimex_fem.schemes.extrapolation import LAST, NEW, NOW
from spimex_fem.schemes.state import State

_ACCURACY = 1e-11
_MOST_SOLVES = 16


class SpimexAdjoint:
    """`depth` is the number of earlier states that a step reads."""

    depth = 2

    def __init__(self, system: System, inputs: Inputs, steady: SteadyAdjoint | None) -> None:
        self._system, self._inputs, self._steady = system, inputs, steady
        rows = [row for row in system.rows if row not in system.steady_rows]
        ratio = scalars("ratio")
        now = [NOW[row] for row in system.rows]
        middle = [system.bounded(k, u + ratio / 2 * (u - LAST[k])) for k, u in enumerate(now)]
        self._parts = {
            row: linear_part(system, TransposedMotion(system, row, middle), with_drift=False)
            for row in rows
        }
        self._update_means = system.means.updater(lambda f: system.formula(f, now))
        self._multipliers, self._later = (system.layout.zeros(len(now)) for _ in range(2))
        self._later_ratio, self._scaled = 0.0, system.layout.zeros(1)[0]
        self._solves: dict[Hashable, tuple[Solve, Callable[[], object]]] = {}
        solvers = [part.solver for part in self._parts.values() if part.solver is not None]
        self._guesses = Guesses(system) if any(s.needs_guess for s in solvers) else None

        couplings = Couplings()
        implicit = explicit = sympy.S.Zero
        for row in rows:
            multiplier, later = Rows("multipliers")[row], Rows("later")[row]
            diffusion = SymbolicMotion(system, row, middle, couplings).diffused(NOW[row] + NEW[row])
            implicit += multiplier * (2 * NOW[row] / scalars("step") + diffusion)
            rate = system.formula(system.arrivals.others[row], now)
            rate += SymbolicMotion(system, row, now, couplings).other_part()
            explicit += grouped((2 + ratio) * multiplier - scalars("later_ratio") * later) * rate
            explicit += 2 * multiplier * system.formula(system.arrivals.sources[row], now)
        targets = {NOW[row]: Rows("slope1")[row] for row in system.rows}
        targets |= {LAST[row]: Rows("slope2")[row] for row in system.rows}
        targets |= {NEW[row]: Rows("slope0")[row] for row in system.held if row in rows}
        means = model_means(system, now)
        # Diffusion is taken at the middle of the step, which only matters if it varies in time.
        diffusions = [system.transports[row].diffusion for row in rows]
        self._at_middle = None
        if any(formula.has(*system.kinds.in_time) for formula in diffusions):
            self._at_middle = Pullback(system, implicit, targets, inputs, couplings)
        else:
            explicit += implicit
        self._at_start = Pullback(system, explicit, targets, inputs, couplings, means)

    def begin(self) -> None:
        self._later_ratio, self._multipliers[:], self._later[:] = 0.0, 0, 0
        if self._guesses:
            self._guesses.forget()

    def reverse(
        self, states: Sequence[State], new: State, predicted: Floats, slopes: Sequence[Floats]
    ) -> None:
        """`slopes` are by the prediction, which is used up, and then by each of `states`."""
        system, inputs, now = self._system, self._inputs, states[0]
        if self._steady:
            self._steady.reverse(predicted, slopes[0], new.time)
        self._multipliers, self._later = self._later, self._multipliers
        arguments: dict[str, Any] = {
            "new": predicted,
            "now": now.array,
            "last": states[:2][-1].array,
            "multipliers": self._multipliers,
            "later": self._later,
            "step": new.step,
            "ratio": new.step / now.step,
            "later_ratio": self._later_ratio,
            **{f"slope{k}": slope for k, slope in enumerate(slopes)},
            **system.arguments,
        }
        inputs.move_to(now.time + new.step / 2 if self._at_middle else now.time)
        self._solve(now, new, slopes[0], arguments)
        if self._at_middle:
            self._at_middle(**arguments)
            inputs.move_to(now.time)
        self._update_means(**arguments)
        self._at_start(**arguments)
        for row in system.held.keys() & self._parts.keys():
            inputs.move_to(new.time)
            inputs.add_at_boundary(row, slopes[0][row, system.held[row].nodes])
        self._later_ratio = arguments["ratio"]

    def _solve(self, now: State, new: State, slope: Floats, arguments: dict[str, Any]) -> None:
        system = self._system
        if self._guesses:
            self._guesses.guess(self._multipliers, new)
        for row, part in self._parts.items():
            b, x, scale = slope[row], self._multipliers[row], 1.0
            if part.solver is None:
                np.multiply(b, new.step / 2, out=x)
            if row in system.held:
                x[system.held[row].nodes] = 0
            if part.solver is None:
                continue
            if part.scale != 1:
                diffusion = system.parameters.evaluate(system.transports[row].diffusion)
                scale = max(float(diffusion), LEAST_SCALE)
                b = np.divide(b, scale, out=self._scaled)
            part.refresh(now.array, arguments)
            # At a fixed step the same few solves come round again, as the slopes' memory does.
            shift = 2 / new.step / scale
            key = (row, id(slope), id(self._multipliers), shift, now.has_gaps[row])
            if key not in self._solves:
                if len(self._solves) > _MOST_SOLVES * len(self._parts):
                    self._solves.clear()
                solve = Solve(shift, b, x, _ACCURACY, now.has_gaps[row])
                self._solves[key] = solve, part.solver.bind(solve)
            self._solves[key][1]()
        if self._guesses:
            self._guesses.note(self._multipliers, new)
