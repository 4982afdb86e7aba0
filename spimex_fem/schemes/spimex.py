"""The paper's predictor: Crank–Nicolson on diffusion, Adams–Bashforth 2 on the rest.

With f the drift and reactions, and r the ratio of this step to the last, the change δ solves

    (2/τ − Δ) δ = 2 [Δuⁿ + (1 + r/2) fⁿ − (r/2) fⁿ⁻¹].

The first step has r = 0. Solving for the change makes the solver's error relative to the change.
"""

import sympy

from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import Rows, scalars
from spimex_fem.schemes.history import History, State
from spimex_fem.schemes.linear.loop import Loop
from spimex_fem.schemes.predictor import NEW, NOW, Predictor, extrapolated_change, levels
from spimex_fem.schemes.system import System


class Spimex(Predictor):
    _accuracy = 1e-11

    def __init__(self, system: System) -> None:
        super().__init__(system)
        loop = Loop(system.layout)
        fields = [NOW[row] for row in system.rows]
        half_ratio = scalars("half_ratio")
        stores = {}
        for row in system.rows:
            moves = system.path.solvers[row] is not None
            linear = system.path.diffusion(loop, row, NOW[row]) if moves else 0
            rate = system.formula(system.equations.rates[row], fields)
            if moves and system.equations.drifts[row] is not None:
                rate += self._drift(loop, row, fields)
            if row in system.terms:
                linear += loop.product(("term", row), system.terms[row].apply, NOW[row])
            stores[Rows("rate")[row]] = rate
            stores[NEW[row]] = 2 * (linear + rate + half_ratio * (rate - Rows("last_rate")[row]))
        self._right_sides = loop.compile(stores)
        self._add_change = self._finisher(Rows("start")[0] + Rows("solution")[0])
        self._guesses = {
            row: Kernel(system.layout, {Rows("solution")[0]: extrapolated_change(row)})
            for row, solver in enumerate(system.path.solvers)
            if solver is not None and solver.needs_guess
        }
        # f of the even and the odd steps, and the step that each holds.
        self._rates = [system.layout.zeros(len(fields)) for _ in range(2)]
        self.forget()

    def forget(self) -> None:
        self._rated = [-1, -1]

    def predict(self, history: History, new: State) -> tuple[list[float], list[float]]:
        now = history.states[0]
        self._system.move_terms_to(now.time + new.step / 2)
        if now.steps and self._rated[(now.steps - 1) % 2] != now.steps - 1:
            self._evaluate(history.states[1], new, 0.0)  # A checkpoint holds states, not rates.
        self._evaluate(now, new, new.step / now.step / 2)
        masses, minima = [], []
        for row, field in enumerate(new.rows):
            if row in self._guesses:
                self._guesses[row](solution=self._solution, **levels(history, new.step))
            self._solve(row, 2 / new.step, field, now)
            mass, minimum = self._add_change(
                field=field, start=now.rows[row], solution=self._solution, **self._system.arguments
            ).tolist()
            masses.append(mass)
            minima.append(minimum)
        return masses, minima

    def _evaluate(self, state: State, new: State, half_ratio: float) -> None:
        self._system.parameters.move_to(state.time)
        parity = state.steps % 2
        self._right_sides(
            now=state.array,
            new=new.array,
            rate=self._rates[parity],
            last_rate=self._rates[1 - parity],
            half_ratio=half_ratio,
            **self._system.arguments,
        )
        self._rated[parity] = state.steps

    def _drift(self, loop: Loop, row: int, fields: list[sympy.Expr]) -> sympy.Expr:
        """−∇·(d w ∇q) with w = χu. With the mean of w on each edge,

        ∇·(w ∇q) = ½ [w Δq + Δ(wq) − q Δw].
        """
        system = self._system
        q, sensitivity = system.attraction(row, fields)
        if system.settings.drift == "galerkin":
            return system.assembled.galerkin_drift(loop, row, fields[row], q, sensitivity)
        w = fields[row] * loop.staged(sensitivity)

        def diffusion(formula: sympy.Expr) -> sympy.Expr:
            return system.path.diffusion(loop, row, formula)

        constant, wq = (fields[row] * sensitivity * q).as_coeff_Mul()
        wq_diffused = constant * diffusion(wq) if wq == fields[row] else diffusion(w * q)
        return (q * diffusion(w) - w * diffusion(q) - wq_diffused) / 2
