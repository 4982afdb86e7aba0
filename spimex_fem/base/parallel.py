"""Working together: errors that reach every rank, and data that moves between ranks."""

import os
import pickle
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base import installation, launcher, memory
from spimex_fem.base.arrays import Ints
from spimex_fem.base.errors import InputError, RunError

type Comm = MPI.Intracomm

_FAILED_TAG = 7401
_PATIENCE_SECONDS = 5.0


def world() -> Comm:
    """All ranks. Refuses an unfit installation, and separate copies that were meant as one run."""
    if launcher.announced()[0] > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(launcher.explain_copies(MPI.get_vendor()[0]))
    installation.check()
    return MPI.COMM_WORLD


def say(*words: object) -> None:
    """Print once, however many ranks there are."""
    if MPI.COMM_WORLD.rank == 0:
        show(*words)


def show(*words: object) -> None:
    """Print. A reader that has gone away, such as `head`, is no reason to end a run."""
    try:
        print(*words, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the block fails on any. The block must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first < comm.size:
        raise shared_error(comm, failure, first)


def shared_error(comm: Comm, failure: BaseException | None, origin: int) -> BaseException:
    """The `failure` of the rank `origin`, for every rank to raise.

    It keeps its type, so that an `except` clause of the script acts alike on all ranks.
    """
    if comm.rank == origin:
        assert failure is not None
        stack = "".join(traceback.format_tb(failure.__traceback__))
        report = f"Raised on rank {origin}:\n{stack}".rstrip()
        comm.bcast((_pickled(failure), report), root=origin)
        return failure
    pickled, report = comm.bcast(None, root=origin)
    error = pickle.loads(pickled)
    if not isinstance(error, InputError | RunError | OSError):
        error.add_note(report)
    return error


class _WithoutInit:
    """Pickles as an exception whose constructor is not called again."""

    def __init__(self, kind: type[BaseException], text: str, state: dict[str, Any]) -> None:
        self._parts = (kind, text, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, self._parts


def _rebuilt(kind: type[BaseException], text: str, state: dict[str, Any]) -> BaseException:
    error = kind.__new__(kind)
    error.args = (text,)
    vars(error).update(state)
    return error


def _pickled(error: BaseException) -> bytes:
    """The closest copy that survives pickling, which at worst has the type of a base class."""
    text, kinds = str(error), [k for k in type(error).__mro__ if issubclass(k, BaseException)]
    copies = [_WithoutInit(kind, text, state) for kind in kinds for state in (vars(error), {})]
    for copy in (error, *copies):
        with suppress(Exception):
            if str(pickle.loads(pickled := pickle.dumps(copy))) == text:
                return pickled
    return pickle.dumps(RunError(text))


def kept_on_root[T](comm: Comm, action: Callable[[], T]) -> T | None:
    """Act on rank 0, which alone gets the result. A failure reaches every rank."""
    with together(comm):
        return action() if comm.rank == 0 else None


def on_root[T](comm: Comm, action: Callable[[], T]) -> T:
    """Act on rank 0, and give every rank the result."""
    return comm.bcast(kept_on_root(comm, action))


def reduced(comm: Comm, values: Any, op: MPI.Op = MPI.SUM) -> NDArray[np.float64]:
    """Combine an array over the ranks."""
    total = np.array(values, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, total, op=op)
    return total


def wait_idly(comm: Comm, pause: float = 0.05) -> None:
    """A barrier. A plain one would spin, on a core that a running rank may need."""
    everyone = comm.Ibarrier()
    while not everyone.Test():
        time.sleep(pause)


def block(comm: Comm, count: int) -> range:
    """This rank's even share of range(count)."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def offset(comm: Comm, count: int) -> int:
    """The sum of `count` over the lower ranks."""
    return comm.exscan(int(count)) or 0


class Lookup:
    """Access by global index to an array of which each rank holds `held` consecutive entries."""

    def __init__(self, comm: Comm, held: int, indices: Ints) -> None:
        self._comm, self._held = comm, held
        ends = np.cumsum(comm.allgather(held))
        holders = np.searchsorted(ends, indices, side="right")
        self._order = np.argsort(holders, kind="stable")
        self._asked = np.bincount(holders, minlength=comm.size)
        self._served = np.array(comm.alltoall(self._asked.tolist()))
        requests = self._swap(indices[self._order], self._asked, self._served)
        self._places = requests - (ends[comm.rank] - held)

    def get(self, held: NDArray[Any]) -> NDArray[Any]:
        """The entries at this rank's indices."""
        values = np.empty(len(self._order), dtype=held.dtype)
        values[self._order] = self._swap(held[self._places], self._served, self._asked)
        return values

    def put(self, values: NDArray[Any]) -> NDArray[Any]:
        """This rank's part of the array that has `values` at the indices, and else zero."""
        held = np.zeros(self._held, dtype=values.dtype)
        held[self._places] = self._swap(values[self._order], self._asked, self._served)
        return held

    def add(self, values: NDArray[Any]) -> NDArray[Any]:
        """Like `put`, but values at the same index add up."""
        received = self._swap(values[self._order], self._asked, self._served)
        return np.bincount(self._places, received, minlength=self._held).astype(values.dtype)

    def _swap(self, outgoing: NDArray[Any], sent: Ints, received: Ints) -> NDArray[Any]:
        incoming = np.empty(received.sum(), dtype=outgoing.dtype)
        self._comm.Alltoallv([outgoing, sent], [incoming, received])
        return incoming


def report_failure(message: str, status: int) -> int:
    """Print one message for the whole job. If only some ranks failed, end the others too."""
    comm = MPI.COMM_WORLD
    if comm.size == 1:
        # Copies from a foreign launcher all come here. It may end the others when one exits.
        if launcher.speaks_for_the_copies():
            print(message, file=sys.stderr, flush=True)
        else:
            time.sleep(2)
        return status
    peers = range(1, comm.size) if comm.rank == 0 else [0]
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    greetings = [comm.isend(None, peer, _FAILED_TAG) for peer in peers]
    greetings += [comm.irecv(source=peer, tag=_FAILED_TAG) for peer in peers]
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not MPI.Request.Testall(greetings):
        if time.monotonic() > deadline:
            if comm.rank > 0:
                print(f"rank {comm.rank}: {message}", file=sys.stderr, flush=True)
            comm.Abort(status)
        time.sleep(0.01)
    return status


def _end_every_rank(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    report_failure("".join(traceback.format_exception(kind, error, trace)).rstrip(), 1)


def require_memory(comm: Comm, nodes: int, bytes_per_node: int) -> None:
    """Refuse work that cannot fit in memory before any of it is allocated."""
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    limits = memory.limits()
    sharers = Counter(key for keys in host.allgather(list(limits)) for key in keys)
    host.Free()
    tightest = min(limits, key=lambda key: limits[key] / sharers[key])
    needed = nodes * bytes_per_node * sharers[tightest] / comm.size
    with together(comm):
        if needed > limits[tightest]:
            is_machine = tightest == memory.MACHINE
            whose = "which has" if is_machine else "where this job or container is limited to"
            raise InputError(
                f"{nodes:,} nodes need about {needed / 1e9:,.1f} GB on this machine, {whose} "
                f"{limits[tightest] / 1e9:,.1f} GB. Use a coarser mesh, or more "
                f"{'machines' if is_machine else 'memory'}."
            )


# Without this, an exception on one rank of a script leaves the others waiting for ever.
if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
    sys.excepthook = _end_every_rank
