"""A parameter or an initial value as a function between the nodes.

Its axes are the coordinates and the distance layers. All other data are only known at the nodes,
and are taken to be constant around each cell.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spimex_fem.base import intervals
from spimex_fem.base.arrays import Floats
from spimex_fem.base.expressions import OPERATIONS, Expression

# Stands for a field or a random perturbation. It is not special to any ordinary formula.
ARBITRARY = 0.37
_CONDITIONS = {"Lt", "LtE", "Gt", "GtE", "Eq", "NotEq", "And", "Or"}

# Takes nodal data to the cells in question.
type Freeze = Callable[[Floats], Floats]


class _Operation(NamedTuple):
    name: str
    operands: int


@dataclass(frozen=True, eq=False)
class Profile:
    """Operations in postfix order, on `axes` by name, numbers and nodal arrays.

    One without axes is a single value. `changes` says that it reads the time or a field.
    """

    program: tuple[Any, ...]
    axes: frozenset[str] = frozenset()
    changes: bool = False
    is_condition: bool = False

    @classmethod
    def of_axis(cls, name: str) -> "Profile":
        return cls((name,), frozenset([name]))

    @classmethod
    def of_values(cls, values: Any, *, changes: bool = False) -> "Profile":
        return cls((np.asarray(values, dtype=float),), changes=changes)

    @classmethod
    def of_operation(cls, name: str, *operands: "Profile") -> "Profile":
        changes = any(operand.changes for operand in operands)
        if axes := frozenset().union(*(operand.axes for operand in operands)):
            program = tuple(item for operand in operands for item in operand.program)
            return cls((*program, _Operation(name, len(operands))), axes, changes)
        value = OPERATIONS[name](*(operand.program[0] for operand in operands))
        return cls((np.asarray(value, dtype=float),), axes, changes, name in _CONDITIONS)

    def evaluate(self, places: Mapping[str, Floats], freeze: Freeze) -> Floats:
        return self._run(places, freeze, np.asarray, lambda name, *a: OPERATIONS[name](*a))

    def enclose(
        self, lows: Mapping[str, Floats], highs: Mapping[str, Floats], freeze: Callable[..., Any]
    ) -> intervals.Enclosure:
        """On boxes, with a row of slopes for each axis. `freeze` gives bounds on nodal data."""
        unknown, zero = np.float64(np.nan), np.float64(0)

        def between(bounds: intervals.Bounds, slope: Any) -> intervals.Enclosure:
            # A box has no two ends, so what intervals infer from those is turned off.
            return intervals.Enclosure(
                unknown, unknown, unknown, bounds, (slope, slope), np.False_, np.False_
            )

        directions = np.eye(len(lows))[..., None]
        places = {
            axis: between((lows[axis], highs[axis]), direction)
            for axis, direction in zip(lows, directions, strict=True)
        }
        return self._run(
            places,
            lambda data: between(freeze(data), zero),
            intervals.of_constant,
            intervals.enclose,
        )

    def _run(
        self,
        places: Mapping[str, Any],
        of_data: Callable[..., Any],
        of_number: Callable[..., Any],
        apply: Callable[..., Any],
    ) -> Any:
        stack: list[Any] = []
        for item in self.program:
            if isinstance(item, _Operation):
                stack[-item.operands :] = [apply(item.name, *stack[-item.operands :])]
            elif isinstance(item, str):
                stack.append(places[item])
            else:
                stack.append(of_data(item) if item.ndim else of_number(item))
        return stack[0]


def profile_of(
    expression: Expression,
    read: Callable[[str], Profile],
    mean: Callable[[Profile], float],
    conditions: bool | None,
) -> Profile:
    """What the time or a field switches on later must show too. So unless `conditions` is None,
    each condition on those is given that truth, and any other such part that is zero becomes 1.
    """

    def later(part: Profile) -> Profile:
        if conditions is None or part.axes or not part.changes:
            return part
        value = conditions if part.is_condition else part.program[0] + (part.program[0] == 0)
        return Profile.of_values(value, changes=True)

    def apply(name: str, *operands: Profile) -> Profile:
        if name == "mean":
            return Profile.of_values(mean(operands[0]), changes=operands[0].changes)
        if name in ("div", "laplace"):
            return operands[0]
        if name not in OPERATIONS:  # grad, bumps and noise.
            return Profile.of_values(ARBITRARY)
        if any(operand.axes for operand in operands):
            operands = tuple(map(later, operands))
        return Profile.of_operation(name, *operands)

    return expression.interpret(
        lambda item: read(item) if isinstance(item, str) else Profile.of_values(item), apply
    )


@dataclass(frozen=True, eq=False)
class Opaque:
    """A user's function of points (3, n), which can only be sampled."""

    function: Callable[[Floats], Any]
    axes: frozenset[str]

    def evaluate(self, places: Mapping[str, Floats], freeze: Freeze) -> Floats:
        points = np.array(np.broadcast_arrays(*(places.get(axis, 0.0) for axis in "xyz")))
        values = np.asarray(self.function(points.reshape(3, -1)), dtype=float)
        return np.broadcast_to(values, points[0].size).reshape(points.shape[1:])


def draws_random_numbers(function: Any) -> bool:
    """As far as its names show. Calling such a function again would change later draws."""
    try:
        known = inspect.getclosurevars(function)
    except (TypeError, ValueError):
        return False
    read = [*known.nonlocals.values(), *known.globals.values(), *(function.__defaults__ or ())]
    generators = (np.random.Generator, np.random.RandomState)
    return "random" in function.__code__.co_names or any(isinstance(v, generators) for v in read)
