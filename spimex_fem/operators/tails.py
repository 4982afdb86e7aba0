"""Solves that are right at each node for that node's own size.

Ahead of a front that invades an unstable state, an error of 10⁻¹⁴ grows into a false outbreak, and
a solve that stops on a norm leaves such errors. So the residual r = b − A x is judged node by node.
What is too large is solved for again, alone, so that its own size sets the norm:

    x ← x + A⁻¹ (r where |r| > η shift |x|, and else 0).

A⁻¹ has no negative entry, so the error ends below η |x| everywhere. This works with any method.
One that keeps its residual may instead have that judged, and go on until it passes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Rows, above, larger, scalars
from spimex_fem.operators.solver import Solve

_ROUND_OFF = 1e-13
# A few nodes always end a round just short, and are not worth another.
_SLACK = 10
# Below this share of the largest value, a node that is not yet right is set to zero. Such a cut
# slows a pulled front by π²/(2 ln² floor) at most, which is 0.1% (Brunet and Derrida, 1997).
_FLOOR = 1e-30
# A field that is nowhere empty has no such front, and the floor stays this far below all of it.
_CLEARANCE = 1e-6
# Norms and solves square a field's errors. Below this value, those squares are near to underflow.
FAINTEST = 1e-120
# The cut disturbs the nodes beside it in every step, so up to this many floors they may err more.
_EDGE = 100
_ACCURACY_OF_A_ROUND, _MOST_ROUNDS = 1e-6, 24
_ARRAYS = ("b", "product", "shift", "base", "rates", "terms", "wrong", "kept", "correction")


class Tails:
    """`rates` is the diagonal of −Δ. `multiply(x, result)` gives (shift − Δ) x."""

    def __init__(self, layout: Layout) -> None:
        self._comm = layout.comm
        self._arrays = dict(zip(_ARRAYS, layout.zeros(len(_ARRAYS)), strict=True))
        b, product, shift, base, rates, terms, wrong, kept, _ = (Rows(name)[0] for name in _ARRAYS)
        x, floor = Rows("x")[0], scalars("floor")
        size = sympy.Abs(x) + sympy.Abs(base)

        def judged(residual: sympy.Expr, round_off: Any) -> tuple[sympy.Expr, sympy.Expr]:
            """The residual as a share of what is allowed, and whether the node is kept."""
            per_size, error = scalars("eta") * sympy.Abs(shift), sympy.Abs(residual)
            excess = error / (per_size * larger(size, _EDGE * floor) + round_off + 1e-300)
            return excess, 1 - above(error, per_size * size + round_off) * above(floor, size)

        excess, is_kept = judged(b - product, _ROUND_OFF * terms)
        stores = {wrong: above(excess, 1) * (b - product), kept: is_kept}
        self._judge = Kernel(layout, stores, minima=[-excess])
        # Where the shift is zero, nothing else is allowed.
        round_off = _ROUND_OFF * rates * larger(size, floor)
        excess, is_kept = judged(Rows("residual")[0] / Rows("masses")[0], round_off)
        self._judge_residual = Kernel(layout, {kept: is_kept}, minima=[-excess])
        # What a node had before the solve, which may have left its errors there.
        before = sympy.Abs(base) + sympy.Abs(b) / (sympy.Abs(shift) + sympy.Abs(rates) + 1e-300)
        self._extremes = Kernel(layout, {}, minima=[-size, before])
        self._cut = Kernel(layout, {x: kept * x - (1 - kept) * base})

    def solve(
        self,
        solve: Solve,
        method: Callable[[Solve], object],
        multiply: Callable[[Floats, Floats], object],
        rates: float | Floats,
    ) -> None:
        """Solve by `method`, in as many rounds as it takes."""
        arrays, x = self._arrays, solve.x
        arrays["b"][:], arrays["shift"][:], arrays["rates"][:] = solve.b, solve.shift, rates
        arrays["base"][:] = 0 if solve.base is None else solve.base
        floor, verdict = 0.0, math.inf

        def excess_of(residual: Floats, masses: Floats) -> float:
            nonlocal floor, verdict
            floor = floor or self._floor(x)
            given = {"residual": residual, "masses": masses, "eta": solve.nodal_accuracy}
            least = self._judge_residual(x=x, floor=floor, **given, **arrays)[0]
            verdict = -float(reduced(self._comm, least, MPI.MIN)) / _SLACK
            return verdict

        method(replace(solve, excess=excess_of))
        if verdict > 1:
            self._refine(solve, method, multiply)
        self._cut(x=x, **arrays)

    def _refine(
        self,
        solve: Solve,
        method: Callable[[Solve], object],
        multiply: Callable[[Floats, Floats], object],
    ) -> None:
        arrays, x, floor = self._arrays, solve.x, self._floor(solve.x)
        arrays["terms"][:] = 0
        again = replace(
            solve, b=arrays["wrong"], x=arrays["correction"], accuracy=_ACCURACY_OF_A_ROUND
        )
        for rounds in range(_MOST_ROUNDS + 1):
            if rounds:
                again.x[:] = 0
                method(again)
                x += again.x
            if rounds > 1:
                self._measure_terms(x, multiply)
            multiply(x, arrays["product"])
            least = self._judge(x=x, floor=floor, eta=solve.nodal_accuracy, **arrays)[0]
            excess = -float(reduced(self._comm, least, MPI.MIN))
            if not excess > (_SLACK if rounds else 1):
                break
            again = replace(again, accuracy=max(0.1 / excess, _ACCURACY_OF_A_ROUND))

    def _floor(self, x: Floats) -> float:
        largest, least = reduced(self._comm, self._extremes(x=x, **self._arrays), MPI.MIN).tolist()
        return min(-_FLOOR * largest, _CLEARANCE * least if least > FAINTEST else math.inf)

    def _measure_terms(self, x: Floats, multiply: Callable[[Floats, Floats], object]) -> None:
        """|A||x| = 2 diagonal |x| − A|x|, the size of the terms whose round-off r cannot lose."""
        sizes, terms = np.abs(x, out=self._arrays["correction"]), self._arrays["terms"]
        multiply(sizes, terms)
        np.abs(2 * (self._arrays["shift"] + self._arrays["rates"]) * sizes - terms, out=terms)
