"""The inverse of (shift − Δ) on a periodic box, as a polynomial in the stencil.

With N = Δ + radius, the stencil without its centre, the operator is centre − N and N's spectrum
is ±radius. Chebyshev's iteration from x₁ = b/centre,

    x_{k+1} = ω_k (b + N x_k)/centre + (1 − ω_k) x_{k−1},

has the relative error 1/T_k(centre/radius). So the number of sweeps is known beforehand, no
reduction is needed, and where b is zero far around a node, x is exactly zero.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.arrays import Floats
from spimex_fem.kernels.compiler import library
from spimex_fem.kernels.kernel import Kernel, Layout, pointer
from spimex_fem.kernels.symbols import Rows, scalars
from spimex_fem.schemes.linear.stencil import laplacian

# Relative to the solution, which in the spimex scheme is one step's change.
_ACCURACY = 1e-11
# Up to this degree the polynomial's coefficients fall, so Horner's rule is stable.
_DEEPEST_WAVEFRONT = 16
_PLAIN_SWEEPS_PER_FFT = 4
_BLOCK = 6


class Chebyshev:
    """Solves (shift − Δ) x = b. `couplings` are the stencil's, along the slab's three axes."""

    def __init__(self, layout: Layout, dim: int, couplings: Floats) -> None:
        self._layout, self._dim, self._couplings = layout, dim, couplings
        self._radius = 2 * float(couplings.sum())
        layers, lines, width = layout.slab
        slabs = layout.comm.allgather(layers)
        # The wavefront needs a checkerboard, and as many layers of each neighbour as it has stages.
        has_colours = sum(slabs) % 2 == width % 2 == 0 and (lines % 2 == 0 or dim == 2) and dim > 1
        self._deepest = min(_DEEPEST_WAVEFRONT, *slabs) if has_colours else 0
        self._first_layer = sum(slabs[: layout.comm.rank])

    def sweeps(self, shift: float) -> int:
        """How many iterations a solve takes."""
        return _sweeps(shift, self._radius)

    def is_fast(self, shift: float) -> bool:
        """Whether a solve beats an FFT."""
        return self.sweeps(shift) < max(self._deepest, _PLAIN_SWEEPS_PER_FFT)

    def bind(self, shift: float, b: Floats, x: Floats) -> Callable[[], object]:
        """The solve, ready to be run for as long as the caller keeps b and x."""
        layout, depth = self._layout, self.sweeps(shift) + 1
        if depth > self._deepest:
            return functools.partial(self._iterate, shift, b, x)
        horner, ghosts, *work = self._wavefront
        run = functools.partial(
            horner,
            pointer(b),
            pointer(x),
            _coefficients(shift, self._radius),
            ctypes.c_long(depth),
            pointer(ghosts) if layout.comm.size > 1 else None,
            *map(pointer, work),
            ctypes.c_long(layout.slab[0]),
            ctypes.c_long(self._first_layer),
        )
        count = depth * layout.slab[1] * layout.slab[2]
        return layout.after_exchange(
            run, (b[:count], b[-count:]), (ghosts[:count], ghosts[count : 2 * count])
        )

    @functools.cached_property
    def _wavefront(self) -> tuple[Any, ...]:
        """The compiled pass, and the arrays that it works in."""
        _, lines, width = self._layout.slab
        pitch, slots = (
            (width // 2 + 23) // 8 * 8,
            1 << (2 * self._deepest + _BLOCK + 2).bit_length(),
        )
        sizes = {"LINES": lines, "WIDTH": width, "PITCH": pitch, "SLOTS": slots, "BLOCK": _BLOCK}
        definitions = "".join(f"#define {name} {size}L\n" for name, size in sizes.items())
        code = library(definitions + Path(__file__).with_name("wavefront.c").read_text())
        ring, halves = (
            Layout(self._layout.comm, n * slots * lines * pitch).zeros(1) for n in (1, 2)
        )
        ghosts = np.zeros(2 * self._deepest * lines * width)
        return code.horner, ghosts, ring, halves, self._couplings / self._radius

    def _iterate(self, shift: float, b: Floats, x: Floats) -> None:
        """One sweep and one exchange of layers at a time."""
        centre, omegas = shift + self._radius, _omegas(shift, self._radius)
        older, newer = (x, self._scratch) if len(omegas) % 2 else (self._scratch, x)
        older[:] = 0
        np.divide(b, centre, out=newer)
        constants = {"couplings": self._couplings, "radius": self._radius, "inverse": 1 / centre}
        for omega in omegas:
            self._sweep(b=b, newer=newer, older=older, omega=omega, **constants)
            older, newer = newer, older

    @functools.cached_property
    def _scratch(self) -> Floats:
        return self._layout.zeros(1)[0]

    @functools.cached_property
    def _sweep(self) -> Kernel:
        b, newer, older = (Rows(name)[0] for name in ("b", "newer", "older"))
        omega, inverse, radius = scalars("omega inverse radius")
        jacobi = inverse * (b + laplacian(newer, self._dim) + radius * newer)
        return Kernel(self._layout, {older: older + omega * (jacobi - older)})


@functools.lru_cache(maxsize=16)
def _sweeps(shift: float, radius: float) -> int:
    rate = math.acosh(1 + shift / radius)
    return max(1, math.ceil(math.acosh(1 / _ACCURACY) / max(rate, 1e-9)) - 1)


def _omegas(shift: float, radius: float) -> list[float]:
    omegas = [2.0]
    for _ in range(_sweeps(shift, radius)):
        omegas.append(1 / (1 - omegas[-1] * (radius / (shift + radius)) ** 2 / 4))
    return omegas[1:]


@functools.lru_cache(maxsize=16)
def _coefficients(shift: float, radius: float) -> ctypes.Array[ctypes.c_double]:
    """Horner's coefficients in N/radius for one Jacobi step beyond the last iterate, which gives
    the second colour. They end with the factor that recovers that iterate, for the first colour.
    """
    centre, omegas = shift + radius, _omegas(shift, radius)
    older, one = np.zeros((2, len(omegas) + 1))
    one[-1] = 1
    newer = one / centre
    for omega in omegas:
        jacobi = (one + radius * np.roll(newer, -1)) / centre
        older, newer = newer, older + omega * (jacobi - older)
    numbers = [*(newer * radius / centre), 1 / centre, centre / radius]
    return (ctypes.c_double * len(numbers))(*numbers)
