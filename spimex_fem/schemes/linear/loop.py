"""One pass over the nodes, with whatever must be computed before it."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import sympy

from spimex_fem.kernels.kernel import Kernel, Layout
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

    def compile(self, stores: Mapping[Entry, Any]) -> Callable[..., Any]:
        """A function that makes these stores, from arguments by name."""
        main = Kernel(self._layout, stores)
        if not self._staged:
            return main
        stage = Kernel(self._layout, {entry: formula for formula, entry in self._staged.items()})
        staged = self._layout.zeros(len(self._staged))
        product = self._layout.zeros(len(self._products))
        calls = [
            (action, [product[result.parts[1]], *(staged[entry.parts[1]] for entry in operands)])
            for result, action, operands in self._products.values()
        ]

        def run(**arguments: Any) -> None:
            stage(staged=staged, **arguments)
            for action, rows in calls:
                action(*rows)
            main(staged=staged, product=product, **arguments)

        return run
