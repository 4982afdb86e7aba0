"""Users' PETSc options, and the checks that every solve must pass."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from spimex_fem.base.communicators import require_communicators
from spimex_fem.base.errors import InputError, StepFailure
from spimex_fem.operators import python_calls

PREDICT, PROJECT = "predict_", "project_"
_EXACT_PRECONDITIONERS = ("lu", "cholesky", "redundant", "svd", "python")
# MUMPS takes about five. Without them, it reports a failed solve.
_COMMUNICATORS_OF_A_SOLVER = 12
# Below this, squares underflow. PETSc's own 1e-50 is an ordinary residual in some units.
_SMALLEST_NORM = 1e-140


@contextmanager
def applied(options: Mapping[str, Any]) -> Iterator[None]:
    """Put one simulation's options into PETSc's global table, for the length of the block."""
    table = PETSc.Options()
    names = {name.lstrip("-"): value for name, value in options.items()}
    for name, value in names.items():
        if not name.startswith((PREDICT, PROJECT)) or not isinstance(value, str | int | float):
            raise InputError(
                f"the PETSc option {name} = {value!r} needs the prefix {PREDICT} or {PROJECT}, "
                "and a single value."
            )
    before = table.getAll() if names else {}
    for name, value in names.items():
        table[name] = value
    try:
        yield
    finally:
        for name in names:
            if name in before:
                table[name] = before[name]
            else:
                del table[name]


def given(prefix: str) -> list[str]:
    """The options with this prefix, from the case file or PETSC_OPTIONS."""
    return [name for name in PETSc.Options().getAll() if name.startswith(prefix)]


def unused(options: Iterable[str]) -> list[str]:
    """Those of the predictor's options that no solve has read."""
    names = (name.lstrip("-") for name in options)
    return [name for name in names if name.startswith(PREDICT) and not PETSc.Options().used(name)]


def configure(solver: Any, prefix: str) -> None:
    """Let users' options override the defaults of a KSP or SNES."""
    require_communicators(solver.comm.tompi4py(), _COMMUNICATORS_OF_A_SOLVER)
    python_calls.shield(solver)
    solver.setOptionsPrefix(prefix)
    if prefix == PREDICT:
        solver.setTolerances(atol=_SMALLEST_NORM)
    try:
        solver.setFromOptions()
    except PETSc.Error as error:
        if isinstance(inner := python_calls.behind(error), KeyboardInterrupt | SystemExit):
            raise inner from None
        raise InputError(f"PETSc refuses the options {given(prefix)}: {cause(error)}") from None
    if prefix == PREDICT and solver.getType() == "preonly":
        preconditioner = solver.getPC().getType()
        if preconditioner not in _EXACT_PRECONDITIONERS:
            raise InputError(
                f"{PREDICT}ksp_type = preonly does not solve anything with {preconditioner}. "
                f"Set {PREDICT}pc_type = lu, or name an iterative method."
            )


def start_from_guess(ksp: Any) -> None:
    """Use the solution's contents as the first iterate, and CG's cheapest norm."""
    ksp.setInitialGuessNonzero(ksp.getType() != "preonly")
    if ksp.getType() == "cg" and not given(PREDICT + "ksp_norm_type"):
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)


def aim_for(ksp: Any, accuracy: float) -> None:
    """Set the relative tolerance, unless the user has."""
    if ksp.rtol != accuracy and not PETSc.Options().hasName(PREDICT + "ksp_rtol"):
        ksp.rtol = accuracy


def cause(error: Exception) -> str:
    """The last words of a PETSc error, without its call stack."""
    lines = [line.split("] ", 1)[-1] for line in str(error).strip().splitlines()]
    return [line for line in lines if "() at " not in line][-1]


def solve(solver: Any, right_side: Any, solution: Any, what: str = "the predictor's solve") -> None:
    """Run a KSP or SNES. A failed solve is an error, never a result."""
    try:
        solver.solve(right_side, solution)
        if python_calls.held:
            raise python_calls.held.pop()
    except ArithmeticError as error:
        raise StepFailure(f"{what} failed ({error})") from error
    except PETSc.Error as error:
        python_calls.close_solve(solver)
        inner = python_calls.held.pop() if python_calls.held else python_calls.behind(error)
        # Only the numbers' own failures are the step's. Ctrl-C, or a lack of memory, is not.
        if inner is None or isinstance(inner, ArithmeticError):
            raise StepFailure(f"{what} failed ({inner or cause(error)})") from error
        raise inner from inner.__cause__
    reason = solver.getConvergedReason()
    if reason == vars(solver.ConvergedReason).get("DIVERGED_NANORINF"):
        raise StepFailure(f"{what} met values that are not finite")
    if reason <= 0:
        names = [name for name, code in vars(solver.ConvergedReason).items() if code == reason]
        raise StepFailure(f"{what} did not converge ({', '.join(names)})")


class Vectors:
    """PETSc's views of NumPy arrays, each made once."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._views: dict[int, tuple[Any, Any]] = {}

    def __call__(self, array: Any) -> Any:
        if id(array) not in self._views:
            view = PETSc.Vec().createWithArray(array, (len(array), None), comm=self._comm)
            self._views[id(array)] = (array, view)
        view = self._views[id(array)][1]
        # PETSc caches norms, and does not see what NumPy or a kernel has written.
        view.stateIncrease()
        return view
