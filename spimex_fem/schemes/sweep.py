"""One pass at a BDF step, field after field, each with one linear solve.

With u* the latest estimate of the state, and L a field's own loss rate,

    (σ + L − transport) u = known + f(u*) + L u*.

Signals come first, and in u* each field takes the new values of those before it. For the paper's
drift the transport is q Δw − w Δq in w = u/q, which gives the symmetric system

    (σ + L + Δq/q − Δ) w = [known + f(u*) + L u*]/q.

Within a group whose mass is held, L is what a field passes to later ones, c_j = ∂f_j/∂u, and each
of those gains c_j (u − u*) more. A transfer thus has one value as both loss and gain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy

from spimex_fem.base.errors import solving_for
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.loop import Loop
from spimex_fem.kernels.symbols import Entry, Rows, larger, scalars, usable_rate
from spimex_fem.models.kinetics import loss_rate
from spimex_fem.operators.solver import Solve
from spimex_fem.problem.linear_part import LEAST_SCALE, LinearPart, linear_part
from spimex_fem.problem.right_sides import RightSides
from spimex_fem.schemes.backward_difference import SEEN, BackwardDifference
from spimex_fem.schemes.extrapolation import NEW
from spimex_fem.schemes.state import State

_WORK = ("solution", "shift", "b", "q", "bend")
# Δq/q, which species that move alike share.
_BEND = Rows("bend")[0]
# The part of F that each field's solve took to be true. At a node whose boundary value reads other
# fields, it is how far that value has moved since.
_ASSUMED = Rows("assumed")


class Accuracy(NamedTuple):
    """What is asked of a field's solve: in its norm, and at each node of a gap."""

    overall: float
    nodal: float


@dataclass(frozen=True)
class Stage:
    """One field's solve, with the rate `gain` − `loss` u."""

    row: int
    group: list[int]
    loss: sympy.Expr
    gain: sympy.Expr
    part: LinearPart
    prepare: Callable[..., Callable[[], object]]
    finish: Kernel
    has_uniform_shift: bool
    solves_for_ratio: bool


class Sweep:
    """`defects` has formulas for how far the result is from the equations, in units of u."""

    def __init__(self, equations: BackwardDifference) -> None:
        self._equations = equations
        self._system = system = equations.system
        self._work = dict(zip(_WORK, system.layout.zeros(len(_WORK)), strict=True))
        self._assumed = system.layout.zeros(len(system.rows))
        self.stages: list[Stage] = []
        self._latest_bend: object = None
        self.defects: dict[int, sympy.Expr] = {}
        unsolved, lagging = set(equations.rows), {}
        for group in self._groups_in_order():
            for row in group:
                term = system.terms.get(row)
                if unsolved & (equations.motions[row].reads | (term.reads if term else set())):
                    lagging[row] = equations.motions[row]
                self.stages.append(self._stage(row, group, is_lagging=row in lagging))
            unsolved -= set(group)
        self._moved = RightSides(system, lagging, {}) if lagging else None
        self.totals = {stage.row: stage.finish.totals for stage in self.stages}
        self.assembles = any(stage.part.is_matrix for stage in self.stages)

    def run(
        self, now: State, arguments: dict[str, Any], accuracies: Sequence[Accuracy]
    ) -> dict[str, Any]:
        """Improve the new state. Returns the arguments that `defects` read."""
        equations = self._equations
        arguments = {**arguments, **self._work, "assumed": self._assumed}
        arguments |= {f"accuracy{row}": each.overall for row, each in enumerate(accuracies)}
        for stage in self.stages:
            equations.update_means(**arguments)
            stage.part.refresh(equations.seen, arguments)
            stage.prepare(**arguments)()
            with solving_for(self._system.model.names[stage.row]):
                self._solve(stage, accuracies[stage.row], now.has_gaps[stage.row])
            stage.finish(**arguments)
        equations.update_means(**arguments)
        for row, held in self._system.held.items():
            if held.reads:
                lag = held.values(equations.seen) - arguments["new"][row, held.nodes]
                self._assumed[row, held.nodes] = np.abs(lag)
        if self._moved:
            arguments["moved"] = self._moved(equations.seen, **arguments)
        return arguments

    def forget(self) -> None:
        for stage in self.stages:
            stage.part.forget()

    def _solve(self, stage: Stage, accuracy: Accuracy, has_gaps: bool) -> None:
        system, row = self._system, stage.row
        x, shifts, b, q, _ = self._work.values()
        stage.part.add_source(b)
        floats, held = row in system.floating_rows, system.held.get(row)
        if floats:
            self._equations.balance(row, b)
        if stage.part.solver is None:
            with np.errstate(all="ignore"):
                np.divide(b, shifts, out=x)
        if held:
            values = held.values(self._equations.seen)
            x[held.nodes] = values / (q[held.nodes] if stage.solves_for_ratio else 1)
        if stage.part.solver is not None:
            shift = float(shifts[0]) if stage.has_uniform_shift else shifts
            solve = Solve(
                shift, b, x, accuracy.overall, has_gaps and not floats, None, accuracy.nodal
            )
            stage.part.solver.bind(solve)()
        if floats:
            x -= system.space.mean(x)

    def _groups_in_order(self) -> list[list[int]]:
        """Fields that others follow come first, and steady ones last. A group sees one state."""
        system, rows = self._system, self._equations.rows
        groups = [group for group in system.plain_totals if set(group) <= set(rows)]
        groups += [[row] for row in rows if not any(row in group for group in groups)]

        def rank(group: list[int]) -> tuple[bool, bool, int]:
            follows = any(self._equations.motions[row].reads - set(group) for row in group)
            return group[0] in system.steady_rows, follows, group[0]

        return sorted(groups, key=rank)

    def _stage(self, row: int, group: list[int], *, is_lagging: bool) -> Stage:
        equations, system, loop = self._equations, self._system, Loop(self._system.layout)
        solution, shift, b, q_row, _ = (Rows(name)[0] for name in _WORK)
        motion = equations.motions[row]
        part = linear_part(system, motion, with_drift=True)
        inertia, known = equations.inertia(row), equations.known(row)
        loss, gain = self._loss_and_gain(row, group)

        scale = 1 if part.scale == 1 else larger(part.scale, LEAST_SCALE)
        stores = {
            shift: (inertia + loss) / scale,
            b: (known + gain + motion.rest(loop)) / scale,
            solution: NEW[row],
        }
        value = solution
        solves_for_ratio = motion.has_drift and not part.is_matrix
        if solves_for_ratio:
            q = motion.attractiveness
            bend = (id(system.diffusivities[row]), q)
            if is_lagging or bend != self._latest_bend:
                stores[_BEND] = motion.laplacian(loop, q) / q
            stores[shift] += stores.get(_BEND, _BEND)
            self._latest_bend = None if is_lagging else bend
            stores |= {b: stores[b] / q, solution: NEW[row] / q, q_row: q}
            value = q_row * solution

        bounded = system.bounded(row, value)
        results = {NEW[row]: value}
        if row == group[-1]:
            results |= {SEEN[other]: system.bounded(other, NEW[other]) for other in group[:-1]}
            results[SEEN[row]] = bounded
        results[_ASSUMED[row]] = inertia * value - known if is_lagging else gain - loss * bounded
        defect = equations.translated(equations.rates[row]) - _ASSUMED[row]
        defect += Rows("moved")[row] if is_lagging else 0
        defect *= Rows("free")[row] if row in system.held else 1
        is_steady = row in system.steady_rows
        pace = loss + equations.slowest_diffusion(row) if is_steady else inertia
        # The solve is accurate relative to L u too, which for a fast reaction may hide all else.
        hidden = scalars(f"accuracy{row}") * loss * larger(NEW[row], -NEW[row])
        self.defects[row] = (larger(defect, -defect) + hidden) / pace

        if row in system.held and system.held[row].reads:
            self.defects[row] += (1 - Rows("free")[row]) * _ASSUMED[row]

        finish = Kernel(system.layout, results, [system.weight * value], minima=[value])
        is_uniform = not stores[shift].atoms(Entry) and system.every_rank_has_nodes
        prepare = loop.compile(stores)
        return Stage(row, group, loss, gain, part, prepare, finish, is_uniform, solves_for_ratio)

    def _loss_and_gain(self, row: int, group: list[int]) -> tuple[Any, Any]:
        """L and g, with the rate g − L u."""
        equations, symbols = self._equations, self._system.equations.fields

        def implicit_part(formula: sympy.Expr) -> Any:
            return 0 if formula == 0 else usable_rate(equations.translated(formula))

        def transfer(source: int, target: int) -> Any:
            return implicit_part(equations.rates[target].diff(symbols[source]))

        gain = equations.translated(equations.rates[row])
        if len(group) > 1:
            loss = sum(transfer(row, later) for later in group if later > row)
            gain += sum(transfer(j, row) * (NEW[j] - SEEN[j]) for j in group if j < row)
        elif row in self._system.steady_rows:
            loss = implicit_part(-equations.rates[row].diff(symbols[row]))
        else:
            loss = implicit_part(loss_rate(equations.rates[row], symbols[row]))
        return loss, gain + loss * SEEN[row]
