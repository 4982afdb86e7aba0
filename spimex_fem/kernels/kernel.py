"""A compiled loop over this rank's nodes."""

import ctypes
import itertools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spimex_fem.arrays import Floats
from spimex_fem.kernels.compiler import library
from spimex_fem.kernels.source import generate
from spimex_fem.kernels.symbols import Entry
from spimex_fem.parallel import Comm

_HALO_TAG = 7402
_allocations = itertools.count()


@dataclass(frozen=True)
class Layout:
    """How `count` nodes lie in memory: as a (layers, lines, width) `slab`, if they form one."""

    comm: Comm
    count: int
    slab: tuple[int, int, int] = (0, 0, 0)

    @property
    def stride(self) -> int:
        # Rows a power of two apart would compete for the same cache lines.
        return -(-self.count // 16) * 16 + 40

    def zeros(self, rows: int) -> Floats:
        """An array (rows, count) that kernels accept, aligned for vector instructions."""
        memory = np.zeros(rows * self.stride + 520)
        start = (-memory.ctypes.data // 8 + 136 * next(_allocations)) % 512
        return memory[start : start + rows * self.stride].reshape(rows, self.stride)[
            :, : self.count
        ]

    def pass_on(self, outgoing: Floats, incoming: Floats, distance: int) -> None:
        """Send to the rank `distance` further round the ring, and receive from as far behind."""
        rank, size = self.comm.rank, self.comm.size
        ahead, behind = (rank + distance) % size, (rank - distance) % size
        self.comm.Sendrecv(outgoing, ahead, _HALO_TAG, incoming, behind, _HALO_TAG)


class Kernel:
    """Store formulas into rows, and return this rank's `sums`, then its `minima`.

    Arguments are passed by the names that the formulas use; others are ignored. A row that is read
    at neighbouring nodes must not be stored to. The returned array is reused by the next call.
    """

    def __init__(
        self,
        layout: Layout,
        stores: Mapping[Entry, Any],
        sums: Sequence[Any] = (),
        minima: Sequence[Any] = (),
    ) -> None:
        self._layout = layout
        self._source = source = generate(tuple(stores.items()), tuple(sums), tuple(minima))
        self._code = library(source.text)
        self._arrays = (ctypes.c_void_p * len(source.arrays))()
        self._scalars = (ctypes.c_double * len(source.scalars))()
        self._sizes = (ctypes.c_long * 5)(layout.stride, layout.count, *layout.slab)
        self._totals = np.zeros(len(sums) + len(minima))
        self._seen: list[dict[int, tuple[Any, int]]] = [{} for _ in source.arrays]
        self._exchanges = source.ghost_rows > 0 and layout.comm.size > 1
        face = source.ghost_rows * layout.slab[1] * layout.slab[2]
        self._faces, self._ghosts = np.zeros((2, 2, face))
        ghosts = pointer(self._ghosts) if self._exchanges else None
        self._call = (self._arrays, self._scalars, self._sizes, ghosts, pointer(self._totals))
        self._pack = (self._arrays, self._sizes, pointer(self._faces))

    def __call__(self, **arguments: Any) -> Floats:
        for place, name in enumerate(self._source.arrays):
            array = arguments[name]
            known = self._seen[place].get(id(array))
            if known is None or known[0]() is not array:
                known = self._admit(place, array)
            self._arrays[place] = known[1]
        for place, name in enumerate(self._source.scalars):
            self._scalars[place] = arguments[name]
        if self._exchanges:
            self._code.pack(*self._pack)
            self._layout.pass_on(self._faces[1], self._ghosts[0], +1)
            self._layout.pass_on(self._faces[0], self._ghosts[1], -1)
        self._code.run(*self._call)
        return self._totals

    def _admit(self, place: int, array: Floats) -> tuple[Any, int]:
        """Check an array once, since C will not, and remember its address."""
        name, layout = self._source.arrays[place], self._layout
        rows = self._source.rows_needed.get(name, 0)
        fits = array.dtype == np.float64 and (array.shape[-1] < 2 or array.strides[-1] == 8)
        fits &= rows == 0 or array.shape[-1] == layout.count
        if rows > 1 and layout.count:
            fits &= array.ndim == 2 and len(array) >= rows and array.strides[0] == 8 * layout.stride
        if not fits:
            raise ValueError(f"the array {name!r} does not have the kernel's layout")
        seen = self._seen[place]
        if len(seen) > 256:
            seen.clear()
        seen[id(array)] = known = (weakref.ref(array), array.ctypes.data)
        return known


def pointer(array: Floats) -> ctypes.c_void_p:
    """The array's address, for as long as the caller keeps the array."""
    return ctypes.c_void_p(array.ctypes.data)
