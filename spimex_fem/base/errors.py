"""The two ways in which a run ends badly, and help for wording them."""

import difflib
import math
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class RunError(RuntimeError):
    """A run failed or was stopped. The message says when, why and what to try."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the file or key that is being read in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error.__cause__


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that does not exist, suggesting the nearest one that does."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(names) or 'none'}.")


def positive_number(name: str, value: object) -> float:
    """The value as a float, if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def finite_number(name: str, value: object) -> float:
    """The value as a float, if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)


@contextmanager
def users_code(what: str) -> Iterator[None]:
    """Report a mistake in a user's function with the user's own line."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) and error.__cause__ is not None:
            raise
        if isinstance(error, SyntaxError):
            where = f"{error.filename}, line {error.lineno}, `{(error.text or '').strip()}`"
            raise InputError(f"{where}: {error.msg}.") from error
        libraries = (
            str(Path(__file__).parents[1]),
            *map(sysconfig.get_path, ("purelib", "stdlib")),
        )
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith((*libraries, "<"))]
        where = f"{own[-1].filename}, line {own[-1].lineno}, `{own[-1].line}`" if own else what
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{error}") from error


class StepFailure(RunError):
    """A step gave no usable result. A shorter one may."""


@contextmanager
def solving_for(*names: str) -> Iterator[None]:
    """Put the fields that are being solved for in front of any StepFailure."""
    try:
        yield
    except StepFailure as failure:
        raise StepFailure(f"for {', '.join(names)}, {failure}") from failure


def place(what: str, definition: object) -> str:
    """Where a user's function is defined, for a message."""
    code = getattr(definition, "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}, {what}" if code else what


class Interrupted(RunError):
    """The user or a scheduler stopped the run, so no further one should start."""
