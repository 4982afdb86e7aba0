"""The paper's predictor: Crank–Nicolson on diffusion, Adams–Bashforth 2 on the rest.

With f the drift and reactions, and r the ratio of this step to the last, the change δ solves

    (2/τ − Δ) δ = 2 [Δuⁿ + (1 + r/2) fⁿ − (r/2) fⁿ⁻¹].

The first step has r = 0. Solving for the change makes the solver's error relative to the change.
A diffusivity that changes, and a UFL term, are taken at the middle of the step. Records are not
extrapolated: the bracket gets the step's own events, divided by τ.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import solving_for
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel, in_turn
from spimex_fem.kernels.loop import Loop
from spimex_fem.kernels.symbols import Entry, Rows, grouped, scalars
from spimex_fem.operators.solver import Solve
from spimex_fem.problem.linear_part import LEAST_SCALE, linear_part
from spimex_fem.problem.motion import Motion
from spimex_fem.problem.right_sides import RightSides
from spimex_fem.problem.system import System
from spimex_fem.schemes.extrapolation import (
    GUESS_LEVELS,
    LAST,
    NEW,
    NOW,
    extrapolated_change,
    guess_levels,
    history_arguments,
)
from spimex_fem.schemes.implicit import Implicit
from spimex_fem.schemes.predictor import Predictor
from spimex_fem.schemes.state import State

# Of an iterative solve, relative to the right-hand side.
_ACCURACY = 1e-11
_MOST_PROGRAMS = 8


class Spimex(Predictor):
    is_explicit, highest_order = True, 2

    def __init__(self, system: System) -> None:
        self._system = system
        self._fields = [NOW[row] for row in system.rows]
        rows = [row for row in system.rows if row not in system.steady_rows]
        self._motions = {row: Motion(system, row, self._fields) for row in rows}
        self._parts = {
            row: linear_part(system, motion, with_drift=False)
            for row, motion in self._motions.items()
        }
        # The factor on Δ, for each field whose diffusivity varies in time alone.
        self._scales = {row: 1.0 for row, part in self._parts.items() if part.scale != 1}
        self._right_sides = self._compile_right_sides()
        self._update_means = system.means.updater(lambda f: system.formula(f, self._fields))
        self._rates = system.layout.zeros(len(system.rows))
        self._solution = system.layout.zeros(1)[0]

        updated = Rows("start")[0] + scalars("scale") * Rows("solution")[0]
        measured = ({Rows("field")[0]: updated}, [system.weight * updated], [updated])
        self._updates = {row: Kernel(system.layout, *measured) for row in rows}
        self._guesses = {
            row: Kernel(system.layout, {Rows("solution")[0]: extrapolated_change(row)})
            for row, part in self._parts.items()
            if part.solver is not None and part.solver.needs_guess
        }
        self._steady = Implicit(system, system.steady_rows) if system.steady_rows else None
        self._programs: dict[Hashable, Callable[[], object]] = {}
        self._held_changes: dict[int, Floats] = {}
        self._rated_step = -1

        self.totals = {row: update.totals for row, update in self._updates.items()}
        self.totals |= self._steady.totals if self._steady else {}
        self.depth = GUESS_LEVELS if self._guesses else 2
        self._matrix_parts = [part for part in self._parts.values() if part.is_matrix]
        self.assembles = bool(self._matrix_parts or (self._steady and self._steady.assembles))

    def _compile_right_sides(self) -> Callable[..., Callable[[], object]]:
        """The bracket of the equation above, and fⁿ for the next step."""
        system, loop = self._system, Loop(self._system.layout)
        half_ratio = scalars("half_ratio")
        stores: dict[Entry, sympy.Expr] = {}
        for row, motion in self._motions.items():
            scale = scalars(f"scale{row}") if row in self._scales else 1
            diffusion = scale * self._parts[row].applied(loop, NOW[row])
            reactions = system.formula(system.arrivals.others[row], self._fields)
            source = system.formula(system.arrivals.sources[row], self._fields)
            rate, last_rate = grouped(reactions + motion.beyond_diffusion(loop)), Rows("rate")[row]
            b = 2 * grouped(diffusion + source + rate + half_ratio * (rate - last_rate)) / scale
            # b is kept in the new state, so that a step passes over as little memory as it can.
            stores |= {last_rate: rate, NEW[row]: b}
        return loop.compile(stores)

    def predict(self, states: Sequence[State], new: State) -> None:
        system, now = self._system, states[0]
        if self._scales or self._matrix_parts:
            self._take_midpoint(states, new)
        if system.held:
            system.move_to(new.time)
            for row, held in system.held.items():
                ahead = now.array
                if held.reads:
                    ahead = ahead + new.step / now.step * (ahead - states[:2][-1].array)
                self._held_changes[row] = held.values(ahead) - now.rows[row][held.nodes]
        # f is overwritten in place, so a repeated step, or a resumed run, must restore fⁿ⁻¹.
        if len(states) > 1 and self._rated_step != now.steps - 1:
            system.parameters.move_to(states[1].time)
            self._bind_right_sides(states[1], new, 0.0)()
        self._rated_step = -1
        system.parameters.move_to(now.time)
        self._program(states, new)()
        self._rated_step = now.steps
        if self._steady:
            self._steady.predict(states, new)

    def forget(self) -> None:
        self._rated_step = -1
        self._rates[:] = 0
        for part in self._parts.values():
            part.forget()
        if self._steady:
            self._steady.forget()

    def unseen_errors(self, states: Sequence[State], new: State) -> Floats | float:
        """Adams–Bashforth never looks at the parameters within its step, so a pulse there leaves
        no trace in the result. This is τ times the right-hand sides' second difference in time.
        """
        system, now = self._system, states[0]
        if not system.parameters.varying_in_time:
            return 0.0

        def rates(time: float) -> Floats:
            system.parameters.move_to(time)
            return self._whole_right_sides(now.array, now=now.array, **system.arguments).copy()

        last, present, ahead = map(rates, (states[:2][-1].time, now.time, new.time))
        bend = ahead - present - new.step / now.step * (present - last)
        return new.step * np.sqrt(reduced(system.space.comm, bend**2 @ system.space.weights))

    def _take_midpoint(self, states: Sequence[State], new: State) -> None:
        system, now = self._system, states[0]
        system.move_to(now.time + new.step / 2)
        for row in self._scales:
            scale = system.parameters.evaluate(system.transports[row].diffusion)
            self._scales[row] = max(float(scale), LEAST_SCALE)
        if self._matrix_parts:
            middle, half_ratio = new.array, new.step / now.step / 2
            self._midpoint(new=middle, half_ratio=half_ratio, **history_arguments(states, 0, 1))
            for part in self._matrix_parts:
                part.refresh(middle, {"now": middle, **system.arguments})

    def _program(self, states: Sequence[State], new: State) -> Callable[[], object]:
        """The whole prediction, with every argument bound."""
        # At a fixed step the same few programs come round again, as the states' memory does.
        past = [(state, state.step) for state in states]
        key = (new, new.step, *past, *states[0].has_gaps, *self._scales.values())
        if key not in self._programs:
            if len(self._programs) > _MOST_PROGRAMS:
                self._programs.clear()
            right_sides = self._bind_right_sides(states[0], new, new.step / states[0].step / 2)
            self._programs[key] = in_turn(right_sides, *self._bind_solves(states, new))
        return self._programs[key]

    def _bind_right_sides(self, now: State, new: State, half_ratio: float) -> Callable[[], object]:
        arguments: dict[str, Any] = {"now": now.array, "new": new.array, "rate": self._rates}
        arguments |= {f"scale{row}": scale for row, scale in self._scales.items()}
        arguments |= {"half_ratio": half_ratio, **self._system.arguments}
        loop = self._right_sides(**arguments)
        if not self._system.equations.means:
            return loop
        return in_turn(functools.partial(self._update_means, **arguments), loop)

    def _bind_solves(self, states: Sequence[State], new: State) -> list[Callable[[], object]]:
        """δ = (2/τ − Δ)⁻¹ b and uⁿ + δ, field by field unless the operators can fuse the two."""
        now, solves = states[0], {}
        for row, part in self._parts.items():
            in_place = part.solver is None or part.solver.works_in_place
            shift = 2 / new.step / self._scales.get(row, 1.0)
            b, x = new.rows[row], new.rows[row] if in_place else self._solution
            solves[row] = Solve(shift, b, x, _ACCURACY, now.has_gaps[row], base=now.rows[row])
        plain = {row: solve for row, solve in solves.items() if self._parts[row].is_plain}
        fused_rows, fused = self._system.operators.bind_fused_solves(plain, self.totals)
        actions = [fused]
        for row, solve in solves.items():
            if row not in fused_rows:
                actions += self._bind_solve(row, solve, states, new)
        return actions

    def _bind_solve(
        self, row: int, solve: Solve, states: Sequence[State], new: State
    ) -> list[Callable[[], object]]:
        system, solver = self._system, self._parts[row].solver
        actions: list[Callable[[], object]] = []
        # With no solver, δ = b τ/2.
        scale = new.step / 2 if solver is None else 1.0
        if row in self._guesses:
            past = history_arguments(states, new.step, guess_levels(states, 2))
            actions.append(self._guesses[row].bind(solution=solve.x, **past))
        if row in system.held:
            nodes, changes = system.held[row].nodes, self._held_changes
            actions.append(lambda: solve.x.put(nodes, changes[row] / scale))
        if solver is not None:
            actions.append(solving_for(system.model.names[row])(solver.bind(solve)))
        arrays = {"field": new.rows[row], "start": solve.base, "solution": solve.x}
        return [*actions, self._updates[row].bind(scale=scale, **arrays, **system.arguments)]

    @functools.cached_property
    def _midpoint(self) -> Kernel:
        system, half_ratio = self._system, scalars("half_ratio")
        middle = {row: NOW[row] + half_ratio * (NOW[row] - LAST[row]) for row in system.rows}
        return Kernel(
            system.layout, {NEW[row]: system.bounded(row, u) for row, u in middle.items()}
        )

    @functools.cached_property
    def _whole_right_sides(self) -> RightSides:
        system = self._system
        translate = functools.partial(system.formula, fields=self._fields)
        reactions = {row: translate(system.equations.rates[row]) for row in self._motions}
        return RightSides(system, self._motions, reactions)
