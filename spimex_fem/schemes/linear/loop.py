"""Passes over the nodes, with whatever must be computed before them."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import sympy

from spimex_fem.kernels.kernel import Kernel, Layout, in_turn
from spimex_fem.kernels.symbols import Entry, Rows


class Loop:
    """Lets a scheme write Δ in its formulas, be it a stencil or a product with a matrix."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._staged: dict[sympy.Expr, Entry] = {}
        self._products: dict[Hashable, tuple[Entry, Callable[..., None], list[Entry]]] = {}

    def staged(self, formula: sympy.Expr) -> Entry:
        """The formula, computed once per node beforehand."""
        formula = formula.xreplace({entry: known for known, entry in self._staged.items()})
        return self._staged.setdefault(formula, Rows("staged")[len(self._staged)])

    def product(self, key: Hashable, action: Callable[..., None], *operands: sympy.Expr) -> Entry:
        """What `action(result, *operands)` leaves in `result`. Equal keys mean equal actions."""
        entries = [self.staged(operand) for operand in operands]
        new = (Rows("product")[len(self._products)], action, entries)
        return self._products.setdefault((key, *entries), new)[0]

    def compile(self, *passes: Mapping[Entry, Any]) -> list[Callable[..., Any]]:
        """Functions like `Kernel.bind`: one for what the formulas read, then one per pass."""
        layout = self._layout
        staged, product = layout.zeros(len(self._staged)), layout.zeros(len(self._products))
        stores = {entry: formula for formula, entry in self._staged.items()}
        stage = Kernel(layout, stores) if stores else None
        calls = [
            (action, [product[result.parts[1]], *(staged[entry.parts[1]] for entry in operands)])
            for result, action, operands in self._products.values()
        ]

        def prepare(**arguments: Any) -> Callable[[], object]:
            first = [stage.bind(staged=staged, **arguments)] if stage else []
            return in_turn(*first, *(functools.partial(action, *rows) for action, rows in calls))

        kernels = (Kernel(layout, stores) for stores in passes)
        return [
            prepare,
            *(functools.partial(k.bind, staged=staged, product=product) for k in kernels),
        ]
