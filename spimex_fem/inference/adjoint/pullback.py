"""The one transpose: the derivatives of ∫ ℓ dx, for a formula ℓ with Δ, edge sums and means.

Slopes are densities: a change δx changes the integral by Σ M_i slope_i δx_i. In that product

    a Δb            has the slope  Δa                                  by b,
    a Σ w flux/M    has the slope  Σ_j w_ij (a_i − a_j) ∂flux/∂f_i/M_i  by a nodal formula f,
    a mean(f)       has the slope  mean(a)                             by f.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.parallel import reduced
from spimex_fem.inference.adjoint.couplings import Couplings, EdgeSum, Laplacian
from spimex_fem.inference.inputs import Inputs
from spimex_fem.kernels.calculus import derivative, symbols_in
from spimex_fem.kernels.kernel import Kernel, in_turn
from spimex_fem.kernels.loop import Loop
from spimex_fem.kernels.symbols import Constant, Entry, grouped
from spimex_fem.operators.edges import EdgeFormula, End
from spimex_fem.problem.system import System


class Pullback:
    """Adds the slope by each symbol of `targets` to the row beside it, and those by the parameters
    to `inputs`. ℓ is linear in the `couplings`. `means` has the formula of each mean that it reads,
    whose values the caller keeps up to date.
    """

    def __init__(
        self,
        system: System,
        formula: sympy.Expr,
        targets: Mapping[sympy.Symbol, Entry],
        inputs: Inputs | None = None,
        couplings: Couplings | None = None,
        means: Mapping[sympy.Symbol, sympy.Expr] | None = None,
    ) -> None:
        self._system, self._inputs = system, inputs
        self._couplings = couplings or Couplings()
        self._targets = {**targets, **(inputs.targets if inputs else {})}
        self._slopes: dict[Entry, list[sympy.Expr]] = defaultdict(list)
        self._by_cells: dict[int, list[EdgeFormula]] = defaultdict(list)
        formula = sympy.sympify(formula)
        self._add(formula, sympy.S.One)
        for symbol, meaning in list(self._couplings.meanings.items()):
            if (factor := derivative(formula, symbol)) != 0:
                self._transpose(symbol, meaning, factor)
        self._take_means = self._transpose_means(formula, means or {})
        self._loop = self._compile() if self._slopes else None
        self._cell_actions = [
            inputs.cell_weights.collector(row, energies)
            for row, energies in self._by_cells.items()
            if inputs
        ]
        self._arguments = {**system.arguments, "mean_slopes": self._mean_slopes}
        self._arguments |= inputs.arguments if inputs else {}

    def __call__(self, **arguments: Any) -> None:
        self.bind(**arguments)()

    def bind(self, **arguments: Any) -> Callable[[], object]:
        """The action, ready to be run for as long as the caller keeps the arrays."""
        arguments |= self._arguments
        actions = [self._loop(**arguments)] if self._loop else []
        if not (self._take_means or self._cell_actions):
            return in_turn(*actions)

        def others() -> None:
            for action in (*self._take_means, *self._cell_actions):
                action(**arguments)

        return in_turn(others, *actions)

    def _add(self, formula: sympy.Expr, factor: sympy.Expr) -> None:
        for symbol in self._read_by(formula):
            if (slope := derivative(formula, symbol)) != 0:
                self._slopes[self._targets[symbol]].append(slope * factor)

    def _read_by(self, formula: sympy.Expr) -> list[sympy.Symbol]:
        # Sorted, because the order of a set differs from rank to rank.
        return sorted(symbols_in(formula) & self._targets.keys(), key=lambda symbol: symbol.name)

    def _transpose(
        self, symbol: sympy.Symbol, meaning: Laplacian | EdgeSum, factor: sympy.Expr
    ) -> None:
        row, couplings = meaning.row, self._couplings
        entries = [item for item in symbols_in(factor) if isinstance(item, Entry)]
        scale, a = factor.as_independent(*entries, as_Add=False)
        if isinstance(meaning, Laplacian):
            b = meaning.operand
            moved = scale * couplings.laplacian(row, a)
            self._add(b, moved)
            self._transpose_weight(row, b * moved, scale, a, lambda near, far: far(b) - near(b))
            return
        for formula, at_near, _ in meaning.ends:
            if self._read_by(formula) and (slope := derivative(meaning.flux, at_near)) != 0:
                by_end = EdgeSum(row, slope, meaning.ends).on_edge
                self._add(formula, scale * couplings.edge_sum(row, _against(a, by_end)))
        self._transpose_weight(row, factor * symbol, scale, a, meaning.on_edge)

    def _transpose_weight(
        self, row: int, whole: sympy.Expr, scale: sympy.Expr, a: sympy.Expr, flux: EdgeFormula
    ) -> None:
        """The term, whose density is `whole`, is linear in the diffusivity within K."""
        system, inputs = self._system, self._inputs
        if inputs is None or row not in inputs.weighted_rows:
            return
        if np.ndim(system.diffusivities[row]):
            self._by_cells[row].append(lambda near, far: scale * _against(a, flux)(near, far))
        else:
            weight = system.transports[row].weight.xreplace(system.parameters.symbols)
            self._add(weight, whole / weight)

    def _transpose_means(
        self, formula: sympy.Expr, means: Mapping[sympy.Symbol, sympy.Expr]
    ) -> list[Callable[..., None]]:
        system = self._system
        read = [
            mean for mean, f in means.items() if mean in symbols_in(formula) and self._read_by(f)
        ]
        self._mean_slopes = values = np.zeros(len(read))
        if not read:
            return []
        for index, mean in enumerate(read):
            self._add(means[mean], Constant(f"mean_slopes_{index}", real=True))
        kernel = Kernel(system.layout, {}, [system.weight * derivative(formula, m) for m in read])

        def take(**arguments: Any) -> None:
            values[:] = reduced(system.space.comm, kernel(**arguments)) / system.space.volume

        return [take]

    def _compile(self) -> Callable[..., Callable[[], object]]:
        operators, loop = self._system.operators, Loop(self._system.layout)
        stores = {row: row + grouped(sympy.Add(*slopes)) for row, slopes in self._slopes.items()}
        read = frozenset().union(*map(symbols_in, stores.values()))
        values: dict[sympy.Symbol, sympy.Expr] = {}
        sums: dict[int, dict[sympy.Symbol, EdgeFormula]] = defaultdict(dict)
        for symbol, meaning in self._couplings.meanings.items():
            if symbol not in read:
                continue
            if isinstance(meaning, EdgeSum):
                sums[meaning.row][symbol] = meaning.on_edge
            else:
                operand = _with_dear_parts_staged(loop, meaning.operand)
                values[symbol] = operators.laplacian(loop, meaning.row, operand)
        for row, fluxes in sums.items():
            totals = operators.divergences(loop, row, list(fluxes.values()))
            values.update(zip(fluxes, totals, strict=True))
        return loop.compile({row: total.xreplace(values) for row, total in stores.items()})


def _with_dear_parts_staged(loop: Loop, formula: sympy.Expr) -> sympy.Expr:
    """Sums and products cost less to repeat at each neighbour than to pass through memory."""
    if formula.is_Atom or not formula.has(Entry):
        return formula
    if formula.is_Add or formula.is_Mul or isinstance(formula, grouped):
        return formula.func(*(_with_dear_parts_staged(loop, part) for part in formula.args))
    return loop.staged(formula)


def _against(a: sympy.Expr, flux: EdgeFormula) -> EdgeFormula:
    """(a_i − a_j) flux."""

    def product(near: End, far: End) -> sympy.Expr:
        return (near(a) - far(a)) * flux(near, far)

    return product


def model_means(system: System, fields: list[Any]) -> dict[sympy.Symbol, sympy.Expr]:
    """The means that the rates read, with `fields` put in."""
    formulas = system.equations.means
    return {system.means.symbols[mean]: system.formula(f, fields) for mean, f in formulas.items()}
