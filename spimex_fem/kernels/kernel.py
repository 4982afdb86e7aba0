"""A compiled loop over this rank's nodes."""

import ctypes
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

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

    def after_exchange(
        self, action: Callable[[], object], faces: Any, ghosts: Any
    ) -> Callable[[], object]:
        """The action, once the neighbours' (lower, upper) `faces` have arrived in `ghosts`."""
        if self.comm.size == 1:
            return action
        comm, (lower, upper), (from_below, from_above) = self.comm, faces, ghosts
        below, above = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size

        def run() -> None:
            # With two ranks both neighbours are one, and messages match in the order of posting.
            requests = [
                comm.Irecv(from_below, below, _HALO_TAG),
                comm.Irecv(from_above, above, _HALO_TAG),
            ]
            requests += [comm.Isend(upper, above, _HALO_TAG), comm.Isend(lower, below, _HALO_TAG)]
            MPI.Request.Waitall(requests)
            action()

        return run


class Kernel:
    """Store formulas into rows, and return this rank's `sums`, then its `minima`.

    Arguments are passed by the names that the formulas use; others are ignored. A row that is read
    at neighbouring nodes must not be stored to. The returned array is `totals`, which is reused.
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
        self._sizes = (ctypes.c_long * 5)(layout.stride, layout.count, *layout.slab)
        self.totals = np.zeros(len(sums) + len(minima))
        self._exchanges = source.ghost_rows > 0 and layout.comm.size > 1
        face = source.ghost_rows * layout.slab[1] * layout.slab[2]
        self._faces, self._ghosts = np.zeros((2, 2, face))
        self._outputs = (pointer(self._ghosts) if self._exchanges else None, pointer(self.totals))

    def __call__(self, **arguments: Any) -> Floats:
        self.bind(**arguments)()
        return self.totals

    def bind(self, **arguments: Any) -> Callable[[], object]:
        """The loop, ready to be run for as long as the caller keeps the arrays."""
        source = self._source
        addresses = [self._address(name, arguments[name]) for name in source.arrays]
        arrays = (ctypes.c_void_p * len(addresses))(*addresses)
        scalars = (ctypes.c_double * len(source.scalars))(*[arguments[n] for n in source.scalars])
        run = functools.partial(self._code.run, arrays, scalars, self._sizes, *self._outputs)
        if not self._exchanges:
            return run
        pack = functools.partial(self._code.pack, arrays, self._sizes, pointer(self._faces))
        return in_turn(pack, self._layout.after_exchange(run, self._faces, self._ghosts))

    def _address(self, name: str, array: Floats) -> int:
        """Check an array, since C will not."""
        layout, rows = self._layout, self._source.rows_needed.get(name, 0)
        fits = array.dtype == float and (array.shape[-1] < 2 or array.strides[-1] == 8)
        fits &= rows == 0 or array.shape[-1] == layout.count
        if rows > 1 and layout.count:
            fits &= array.ndim == 2 and len(array) >= rows and array.strides[0] == 8 * layout.stride
        if not fits:
            raise ValueError(f"the array {name!r} does not have the kernel's layout")
        return array.ctypes.data


def in_turn(*actions: Callable[[], object]) -> Callable[[], object]:
    """One action that runs all of these."""

    def run() -> None:
        for action in actions:
            action()

    return run


def pointer(array: Floats) -> ctypes.c_void_p:
    """The array's address, for as long as the caller keeps the array."""
    return ctypes.c_void_p(array.ctypes.data)
