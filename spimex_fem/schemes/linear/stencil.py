"""The stencil of a periodic box, and its inverse as a polynomial in itself."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import sympy

from spimex_fem.arrays import Floats
from spimex_fem.kernels.kernel import Kernel, Layout
from spimex_fem.kernels.symbols import Constant, Rows, scalars, shifted

# Relative to the solution, which in the spimex scheme is one step's change.
_ACCURACY = 1e-11
# The slab axes of x, y and z in each dimension.
SLAB_AXES = {1: (0,), 2: (2, 0), 3: (2, 1, 0)}


def laplacian(formula: sympy.Expr, dim: int, operator: int = 0) -> sympy.Expr:
    """Σ c_axis (u₊ − 2u + u₋), with three c per operator in the argument `couplings`."""
    return sympy.Add(
        *(
            Constant(f"couplings_{3 * operator + axis}", real=True)
            * (shifted(formula, axis, +1) + shifted(formula, axis, -1) - 2 * formula)
            for axis in SLAB_AXES[dim]
        )
    )


class Chebyshev:
    """Solves (shift − Δ) x = b in a number of sweeps that the spectrum's known bounds give.

    It needs no reduction, and where b is zero far around a node, x is exactly zero.
    """

    def __init__(self, layout: Layout, dim: int, couplings: Floats) -> None:
        self._couplings = couplings
        self._radius = 2 * float(couplings.sum())
        self._scratch = layout.zeros(1)[0]
        b, x, older = (Rows(name)[0] for name in ("b", "x", "older"))
        of_b, of_x, of_older = scalars("of_b of_x of_older")

        def sweep(u: Any) -> Any:
            return of_b * b + of_x * (laplacian(u, dim) + scalars("radius") * u)

        # Iterate 1 is a multiple of b, so the first two sweeps need no array for it.
        self._kernels = (
            Kernel(layout, {older: sweep(b)}),
            Kernel(layout, {older: sweep(x)}),
            Kernel(layout, {older: sweep(x) + of_older * older}),
        )

    def sweeps(self, shift: float) -> int:
        """How many a solve takes."""
        return _sweeps(shift, self._radius)

    def solve(self, shift: float, b: Floats, x: Floats) -> None:
        weights = _weights(shift, self._radius)
        target, source = (x, self._scratch) if len(weights) % 2 else (self._scratch, x)
        for index, (of_b, of_x, of_older) in enumerate(weights):
            self._kernels[min(index, 2)](
                b=b,
                x=source,
                older=target,
                couplings=self._couplings,
                radius=self._radius,
                of_b=of_b,
                of_x=of_x,
                of_older=of_older,
            )
            target, source = source, target


def _sweeps(shift: float, radius: float) -> int:
    """The error of iterate k is 1/T_k(centre/radius), on the spectrum centre ± radius."""
    rate = math.acosh(1 + shift / radius)
    return max(1, math.ceil(math.acosh(1 / _ACCURACY) / max(rate, 1e-9)) - 1)


@functools.lru_cache(maxsize=16)
def _weights(shift: float, radius: float) -> Sequence[tuple[float, float, float]]:
    """x_{k+1} = ω_k (b + (Δ + radius) x_k)/centre + (1 − ω_k) x_{k−1}, from x₁ = b/centre."""
    centre = shift + radius
    weights, omega = [], 2.0
    for index in range(_sweeps(shift, radius)):
        omega = 1 / (1 - omega * (radius / centre) ** 2 / 4)
        of_b = (1.0 if index == 1 else omega) / centre
        weights.append((of_b, omega / centre ** (2 if index == 0 else 1), 1 - omega))
    return weights
