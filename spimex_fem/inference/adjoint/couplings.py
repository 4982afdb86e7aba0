"""Formulas in which Δ and the sums over edges stand as symbols, so that they can be transposed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import sympy

from spimex_fem.kernels.loop import Loop
from spimex_fem.operators.edges import EdgeFormula, End
from spimex_fem.problem.motion import Motion
from spimex_fem.problem.system import System


@dataclass(frozen=True)
class Laplacian:
    """Δ of the operand, with the diffusivity of the field in `row`."""

    row: int
    operand: sympy.Expr


@dataclass(frozen=True)
class EdgeSum:
    """Σ_j w_ij flux/M_i. Each of `ends` is a nodal formula, with its near and its far symbol."""

    row: int
    flux: sympy.Expr
    ends: tuple[tuple[sympy.Expr, sympy.Symbol, sympy.Symbol], ...]

    def on_edge(self, near: End, far: End) -> sympy.Expr:
        """The flux, as an EdgeFormula."""
        read = self.flux.free_symbols
        values = {
            symbol: end(formula)
            for formula, *symbols in self.ends
            for end, symbol in zip((near, far), symbols, strict=True)
            if symbol in read
        }
        return self.flux.xreplace(values)


class Couplings:
    """`meanings` says what each symbol stands for."""

    def __init__(self) -> None:
        self.meanings: dict[sympy.Symbol, Laplacian | EdgeSum] = {}
        self._symbols: dict[Laplacian | EdgeSum, sympy.Symbol] = {}

    def laplacian(self, row: int, operand: sympy.Expr) -> sympy.Symbol:
        return self._symbol(Laplacian(row, operand))

    def edge_sum(self, row: int, flux: EdgeFormula) -> sympy.Symbol:
        ends: dict[sympy.Expr, tuple[sympy.Symbol, sympy.Symbol]] = {}

        def end(side: int) -> End:
            def value(formula: sympy.Expr) -> sympy.Expr:
                if formula.is_number:
                    return formula
                symbols = sympy.symbols(f"near{len(ends)} far{len(ends)}", real=True)
                return ends.setdefault(formula, symbols)[side]

            return value

        formula = sympy.sympify(flux(end(0), end(1)))
        return self._symbol(EdgeSum(row, formula, tuple((f, *s) for f, s in ends.items())))

    def _symbol(self, meaning: Laplacian | EdgeSum) -> sympy.Symbol:
        new = sympy.Symbol(f"coupling{len(self._symbols)}", real=True)
        symbol = self._symbols.setdefault(meaning, new)
        self.meanings[symbol] = meaning
        return symbol


class _NoStaging:
    def staged(self, formula: sympy.Expr) -> sympy.Expr:
        return formula


_LOOP = cast(Loop, _NoStaging())


class SymbolicMotion(Motion):
    """A motion whose sums over the neighbours stand as symbols of `couplings`."""

    def __init__(
        self, system: System, row: int, fields: Sequence[Any], couplings: Couplings
    ) -> None:
        super().__init__(system, row, fields)
        self._couplings = couplings

    def transport(self) -> sympy.Expr:
        """All of it."""
        return self.whole(_LOOP)

    def linearised(self, moved: sympy.Expr) -> sympy.Expr:
        """All of it, as a sweep takes it: linear in `moved`."""
        q = self.attractiveness
        if q is not None and self.has_uniform_diffusion:
            w = moved / q
            return self.diffusion * (q * self.laplacian(_LOOP, w) - w * self.laplacian(_LOOP, q))
        linear = (
            self._by_factors(moved, with_drift=True) if self.has_drift else self.diffused(moved)
        )
        return linear + self.rest(_LOOP)

    def diffused(self, moved: sympy.Expr) -> sympy.Expr:
        """The diffusion of `moved`."""
        if not self.moves:
            return sympy.S.Zero
        if self.has_uniform_diffusion:
            return self.diffusion * self.laplacian(_LOOP, moved)
        return self._by_factors(moved, with_drift=False)

    def other_part(self) -> sympy.Expr:
        return self.beyond_diffusion(_LOOP)

    def laplacian(self, loop: Loop, formula: sympy.Expr) -> sympy.Expr:
        return self._couplings.laplacian(self.row, formula)

    def divergence(self, loop: Loop, flux: EdgeFormula) -> sympy.Expr:
        return self._couplings.edge_sum(self.row, flux)

    def _by_factors(self, moved: sympy.Expr, *, with_drift: bool) -> sympy.Expr:
        def flux(near: End, far: End) -> sympy.Expr:
            of_near, of_far = self.factors(near, far, with_drift=with_drift)
            return of_far * far(moved) - of_near * near(moved)

        return self.divergence(_LOOP, flux)


class TransposedMotion(Motion):
    """A matrix that is made from its factors is the transpose of the motion's own.

    The flux from j to i is minus that from i to j, so of_far(j, i) is of_near(i, j).
    """

    def factors(self, near: End, far: End, *, with_drift: bool) -> tuple[sympy.Expr, sympy.Expr]:
        of_near, _ = super().factors(near, far, with_drift=with_drift)
        return of_near, of_near
