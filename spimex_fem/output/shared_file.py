"""One file that all ranks write together.

Network file systems cache whole pages, so where two machines write to one page, either may undo
the other's part. The ranks therefore first exchange their data, until each holds one stretch of
whole stripes. That needs no locks, whereas MPI-IO relies on them over NFS.
"""

import contextlib
import fcntl
import io
import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.arrays import Ints
from spimex_fem.base.errors import RunError
from spimex_fem.base.parallel import Comm, kept_on_root, on_root, together
from spimex_fem.output import checksum
from spimex_fem.output.folder import new_partial

# A multiple of any page that a client caches, and of the checksum's block.
STRIPE = 4 << 20


def write_shared(comm: Comm, path: Path, sections: Sequence[bytes | NDArray[Any]]) -> str:
    """Write the sections in turn and then their checksum, atomically. Returns the checksum.

    Bytes are rank 0's; an array is all ranks' joined.
    """
    mine = [
        np.frombuffer(section if comm.rank == 0 else b"", np.uint8)
        if isinstance(section, bytes)
        else np.ascontiguousarray(section).reshape(-1).view(np.uint8)
        for section in sections
    ]
    sizes = np.array(comm.allgather([len(part) for part in mine]), dtype=np.int64)
    total = int(sizes.sum())
    stretch = -(-total // (STRIPE * comm.size)) * STRIPE
    bounds = np.minimum(stretch * np.arange(comm.size + 1), total)
    starts = np.cumsum([0, *sizes.sum(axis=0)])
    pieces: list[bytes | memoryview] = [
        _to_writers(comm, part, starts[index] + np.cumsum([0, *sizes[:, index]]), bounds).data
        for index, part in enumerate(mine)
    ]
    sums = list(itertools.chain(*comm.allgather(checksum.block_sums(pieces))))
    if bounds[comm.rank] < bounds[comm.rank + 1] == total:
        pieces.append(checksum.last_line(sums))
    draft = on_root(comm, lambda: new_partial(path))
    try:
        with together(comm):
            _write(draft, int(bounds[comm.rank]), pieces, is_alone=stretch >= total)
        kept_on_root(comm, lambda: draft.replace(path))
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    return checksum.last_line(sums).decode()


def _to_writers(comm: Comm, part: NDArray[np.uint8], held: Ints, wanted: Ints) -> NDArray[np.uint8]:
    """Rank r has bytes held[r] to held[r + 1], and gets those from wanted[r] to wanted[r + 1]."""
    if comm.size == 1:
        return part
    sent = np.diff(np.clip(wanted, held[comm.rank], held[comm.rank + 1]))
    received = np.diff(np.clip(held, wanted[comm.rank], wanted[comm.rank + 1]))
    incoming = np.empty(received.sum(), np.uint8)
    comm.Alltoallv([part, sent], [incoming, received])
    return incoming


def _write(path: Path, start: int, pieces: list[bytes | memoryview], *, is_alone: bool) -> None:
    length = sum(map(len, pieces))
    if not length:
        return
    try:
        descriptor = os.open(path, os.O_WRONLY)
    except FileNotFoundError:
        raise RunError(
            f"not all ranks see {path.parent}. Choose a folder on a file system that they share."
        ) from None
    with os.fdopen(descriptor, "wb") as file:
        if not is_alone:
            # Where there are locks, one also tells an NFS client to trust nothing in its cache.
            with contextlib.suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
        file.seek(start)
        file.writelines(pieces)
        file.flush()
        os.fsync(descriptor)


def write_npy(comm: Comm, path: Path, rows: NDArray[Any]) -> str:
    """Save all ranks' rows as one NumPy array. Returns its checksum."""
    header = io.BytesIO()
    shape = (comm.allreduce(len(rows)), *rows.shape[1:])
    description = {"descr": rows.dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, description)
    return write_shared(comm, path, [header.getvalue(), rows])
