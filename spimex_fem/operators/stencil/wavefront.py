"""Short polynomials in a stencil, each applied in one pass, after one exchange for them all."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.kernels.compiler import library
from spimex_fem.kernels.halo import Halo
from spimex_fem.kernels.kernel import Layout, pointer
from spimex_fem.operators.stencil.stencil import Stencil

# Beyond this an FFT is faster. From about 30, round-off would also grow in Horner's rule.
_DEEPEST = 24
_BLOCK = 6

# The layers below the slab, its own, and those above it.
type _Layers = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Pass:
    """x = base + polynomial(J) b/D, with 1 − J = (shift − Δ)/D and D its diagonal. x may be b.

    `polynomial` starts at the highest power. `totals` gets x's mass and minimum on this rank.
    """

    stencil: Stencil
    shift: float | Floats
    polynomial: Floats
    b: Floats
    x: Floats
    base: Floats | None = None
    totals: Floats = field(default_factory=lambda: np.zeros(2))

    @property
    def depth(self) -> int:
        return len(self.polynomial)


class Wavefront:
    """Applies polynomials with up to `deepest` stages, which is 0 on a grid that allows none."""

    def __init__(self, layout: Layout, dim: int, weights: Floats) -> None:
        self._layout = layout
        (_, lines, width), slabs = layout.slab, layout.layers_of_ranks
        self._weights = weights.reshape(-1, width)[:, [0, width // 2, -1]].copy(order="C")
        # It needs colours across the lines, and as many layers on either side as it has stages.
        has_colours = dim == 2 or (dim == 3 and (layout.closed[1] or lines % 2 == 0))
        self.deepest = min(_DEEPEST, min(slabs) - layout.closed[0]) if has_colours else 0
        self._halos: dict[int, Halo] = {}
        self._edges: dict[Stencil, list[_Layers]] = {}
        self._compiled: dict[int, tuple[Any, ...]] = {}

    def bind(self, passes: Sequence[Pass]) -> list[Callable[[], object]]:
        """The exchange and then each pass, to be run before those of any other `bind`."""
        changing = [
            (array, item.depth)
            for item in passes
            for array in (item.b, item.shift)
            if isinstance(array, np.ndarray)
        ]
        size = sum(depth for _, depth in changing)
        if size not in self._halos:
            if len(self._halos) > 3:
                self._halos.clear()
            self._halos[size] = self._halo(size)
        exchange, extended = self._bind_exchange(changing, self._halos[size])
        actions, remaining = [exchange], iter(extended)
        for item in passes:
            b, shifts = next(remaining), next(remaining) if np.ndim(item.shift) else None
            actions.append(self._bind_pass(item, b, shifts))
        return actions

    def _bind_pass(self, item: Pass, b: _Layers, shifts: _Layers | None) -> Callable[[], object]:
        layout, stencil = self._layout, item.stencil
        edges = self._edges_of(stencil) if stencil.is_per_edge else []
        rows = len(edges) or int(shifts is not None)
        shift = 0.0 if shifts else float(item.shift)
        # Without rows, the diagonal is one number, which goes into the polynomial.
        scale = 1.0 if rows else 1 / (shift + stencil.radius)
        couplings = np.ones(3) if stencil.is_per_edge else scale * stencil.couplings
        # The last stage is one Jacobi step more, which gives the second colour. The stage before
        # it is a multiple of the polynomial itself, and gives the first.
        numbers, powers = np.empty((item.depth + 1, 3)), item.polynomial
        numbers[0] = scale, scale * powers[-1], 0
        numbers[1:] = (powers / np.append(powers[1:], 1))[:, None] * couplings
        arrays = (b, shifts, *edges)
        addresses = [address for layers in arrays for address in _addresses(layers)]
        given: Any = (ctypes.c_void_p * len(addresses))(*addresses)
        given.arrays = arrays  # They must live as long as their addresses.
        if rows not in self._compiled:
            self._compiled[rows] = self._compile(rows)
        horner, *work = self._compiled[rows]
        first_layer = sum(layout.layers_of_ranks[: layout.comm.rank])
        return functools.partial(
            horner,
            given,
            *map(pointer, (item.x, item.base, item.totals, numbers)),
            *work,
            *map(ctypes.c_long, (item.depth, layout.slab[0], first_layer)),
            *map(ctypes.c_double, (shift, stencil.radius)),
        )

    def _halo(self, layers: int) -> Halo:
        _, lines, width = self._layout.slab
        return Halo(self._layout.comm, layers * lines * width)

    def _bind_exchange(
        self, arrays: Sequence[tuple[Floats, int]], halo: Halo
    ) -> tuple[Callable[[], object], list[_Layers]]:
        """Extend each array by its number of layers: the neighbours', or its own mirrored."""
        layout, start = self._layout, 0
        plane = layout.slab[1] * layout.slab[2]
        faces, ghosts = (side.reshape(2, -1, plane) for side in (halo.faces, halo.ghosts))
        sent: list[tuple[Floats, Floats]] = []
        mirrored, extended = [], []
        for array, depth in arrays:
            part, start = slice(start, start + depth), start + depth
            layers, (below, above) = array.reshape(-1, plane), ghosts[:, part]
            if not layout.walls[1]:
                sent.append((faces[0, part], layers[-depth:]))
            else:
                mirrored.append((above, layers[-1 - depth : -1][::-1]))
            if not layout.walls[0]:
                sent.append((faces[1, part], layers[:depth]))
            else:
                mirrored.append((below, layers[depth:0:-1]))
            extended.append((below, array, above))

        def exchange() -> None:
            for face, layers in sent:
                np.copyto(face, layers)
            halo.exchange()
            for ghost, layers in mirrored:
                np.copyto(ghost, layers)

        return exchange, extended

    def _edges_of(self, stencil: Stencil) -> list[_Layers]:
        """The stencil's rows, extended once and for all."""
        if stencil not in self._edges:
            arrays = [(row, self.deepest) for row in stencil.rows]
            halo = self._halo(len(arrays) * self.deepest)
            exchange, self._edges[stencil] = self._bind_exchange(arrays, halo)
            exchange()
        return self._edges[stencil]

    def _compile(self, rows: int) -> tuple[Any, ...]:
        """The pass, its weights, and the three arrays that it works in."""
        (_, lines, width), closed = self._layout.slab, self._layout.closed
        margin = _DEEPEST if width % 2 and not closed[2] else 0
        span = -(-(width + 2 * margin) // 16) * 16 if margin else width
        pitch = ((span + 1) // 2 + 23) // 8 * 8
        sizes = {"LINES": lines, "WIDTH": width, "MARGIN": margin, "SPAN": span, "PITCH": pitch}
        sizes |= {"CLOSED_LINES": closed[1], "CLOSED_WIDTH": closed[2]}
        sizes |= {"ROWS": rows, "BLOCK": _BLOCK}
        definitions = "".join(f"#define {name} {size:d}L\n" for name, size in sizes.items())
        code = library(definitions + Path(__file__).with_name("wavefront.c").read_text())
        ring = lines << (2 * self.deepest + _BLOCK + 1).bit_length()
        halves = 2 * (1 + rows) * lines << (self.deepest + _BLOCK - 1).bit_length()
        work = (
            Layout(self._layout.comm, half_lines * pitch).zeros(1)
            for half_lines in (ring, halves, 2 * (1 + rows))
        )
        return code.horner, *map(pointer, (self._weights, *work))


def _addresses(layers: _Layers | None) -> tuple[int, int, int]:
    """As `Layers` in wavefront.c."""
    if layers is None:
        return 0, 0, 0
    below, own, above = layers
    return below.ctypes.data + below.nbytes, own.ctypes.data, above.ctypes.data
