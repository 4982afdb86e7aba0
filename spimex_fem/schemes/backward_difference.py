"""The equations of one BDF step, which sweeps or Newton's method then solve.

The polynomial through the new state and the last k has the slope σu − known at the new time. With
F the whole right-hand side, s_j the time back to uⁿ⁻ʲ, and c_j the weights that extrapolate,

    σu − known = F(u),    σ = Σ_j 1/s_j,    known = Σ_j c_j uⁿ⁻ʲ/s_j.

For k = 2 at a constant step that is (3u − 4uⁿ + uⁿ⁻¹)/(2τ). A steady field has 0 = F(u).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import RunError
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import Entry, Rows, scalars
from spimex_fem.models.kinetics import with_switches_read_from
from spimex_fem.problem.motion import Motion
from spimex_fem.problem.system import System
from spimex_fem.schemes import extrapolation
from spimex_fem.schemes.extrapolation import LAST, NEW, NOW, combination
from spimex_fem.schemes.state import State

# The latest estimate of the new state, within its bounds. All formulas are evaluated there.
SEEN = Rows("seen")
_KNOWN = Rows("known")
# A field with no level of its own gets this share of its slowest rate as a loss, to fix one.
_ANCHOR = 1e-9
_IMBALANCE_ALLOWED = 1e-7


class BackwardDifference:
    """For the fields in `rows`. The others already have their new values."""

    def __init__(self, system: System, rows: Sequence[int]) -> None:
        self.system, self.rows = system, rows
        self.seen = self._before = system.layout.zeros(len(system.rows))
        self.fields = [SEEN[row] for row in system.rows]
        self.motions = {row: Motion(system, row, self.fields) for row in rows}
        # 0 where a boundary value is given.
        self.is_free = system.layout.zeros(len(system.rows) if system.held else 0)
        self.is_free[:] = 1
        for row, held in system.held.items():
            self.is_free[row, held.nodes] = 0

        ratio = scalars("ratio")
        self.extrapolated = [
            system.bounded(
                row, NOW[row] + ratio * (NOW[row] - LAST[row]) if row in rows else NEW[row]
            )
            for row in system.rows
        ]
        # A jump in a rate is decided once, at the extrapolated state.
        stand_ins = {field: sympy.Dummy(real=True) for field in system.equations.fields}
        self._decided = dict(zip(stand_ins.values(), self.extrapolated, strict=True))
        self.rates = [with_switches_read_from(rate, stand_ins) for rate in system.equations.rates]
        self.update_means = system.means.updater(self.translated)
        self._start = Kernel(system.layout, self.start(extrapolation.GUESS_LEVELS))
        self._known = system.layout.zeros(len(system.rows))

    def start(self, levels: int) -> dict[Entry, sympy.Expr]:
        """The guess, the first seen state and what is known, as formulas in so many states."""
        system = self.system
        start = {SEEN[row]: self.extrapolated[row] for row in system.rows}
        for row in self.rows:
            start[NEW[row]] = NOW[row] + extrapolation.extrapolated_change(row)
            start[SEEN[row]] = system.bounded(row, NOW[row] + combination("lagrange", row, levels))
            start[_KNOWN[row]] = scalars("sigma") * NOW[row] + combination("memory", row, levels)
        return start

    def translated(self, formula: sympy.Expr) -> sympy.Expr:
        """A formula of the model, or of `rates`, at the seen state."""
        return self.system.formula(formula, self.fields).xreplace(self._decided)

    def inertia(self, row: int) -> sympy.Expr:
        """σ."""
        if row in self.system.floating_rows:
            return _ANCHOR * self.slowest_diffusion(row)
        return sympy.S.Zero if row in self.system.steady_rows else scalars("sigma")

    def known(self, row: int) -> sympy.Expr:
        return sympy.S.Zero if row in self.system.steady_rows else _KNOWN[row]

    def slowest_diffusion(self, row: int) -> sympy.Expr:
        """About the rate at which the longest wave of a field decays."""
        space, diffusivity = self.system.space, self.system.equations.diffusion_matrix()[row, row]
        return sympy.Abs(self.translated(diffusivity)) / space.volume ** (2 / space.dim)

    def begin(self, states: Sequence[State], new: State, levels: int) -> dict[str, Any]:
        """Guess `new` from up to `levels` states. Returns the arguments of the step's kernels."""
        distances = extrapolation.distances(states[: new.order], new.step)
        weights = extrapolation.lagrange_weights(states[: new.order], new.step)
        memories = [c / s for c, s in zip(weights, distances[1:], strict=True)]
        arguments = {
            "new": new.array,
            "seen": self.seen,
            "known": self._known,
            "free": self.is_free,
            "ratio": new.step / states[0].step,
            "sigma": sum(1 / distance for distance in distances),
            **extrapolation.named_weights("lagrange", weights),
            **extrapolation.named_weights("memory", memories),
            **extrapolation.history_arguments(states, new.step, levels),
            **self.system.arguments,
        }
        self._start(**arguments)
        self._before = states[0].array
        return arguments

    def balance(self, row: int, sources: Floats) -> None:
        """A steady field with closed boundaries and no loss needs sources whose mean is zero."""
        system, space = self.system, self.system.space
        mean = space.mean(sources)
        sources -= mean
        if not abs(mean) > _IMBALANCE_ALLOWED * space.mean(np.abs(sources)):
            return
        terms = sympy.Add.make_args(sympy.expand_mul(system.equations.rates[row]))
        seen, before = (
            system.equations.evaluate(terms, fields, system.parameters.values)
            for fields in (self.seen, self._before)
        )
        # An iterate that has not converged may be out by a part of the step's change.
        allowed = _IMBALANCE_ALLOWED * np.abs(seen) + np.abs(seen - before)
        if abs(mean) > space.mean(allowed.sum(axis=0)):
            raise RunError(
                f"the steady field {system.model.names[row]} has no solution: nothing leaves the "
                f"domain, and its sources have the mean {mean:.3g}. Subtract their mean, as in "
                "u - mean(u), or give it a loss or a boundary value."
            )
