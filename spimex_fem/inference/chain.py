"""The chain rule through an expression, on arrays."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.base.expressions import OPERATIONS, Expression
from spimex_fem.base.spelling import Excerpt
from spimex_fem.kernels.calculus import derivative
from spimex_fem.kernels.symbols import larger
from spimex_fem.models.text import algebra

_JUMPS = {"Lt", "LtE", "Gt", "GtE", "Eq", "NotEq", "And", "Or"}
_JUMPS |= {"floor", "ceil", "sign", "FloorDiv", "Mod"}


class Link(NamedTuple):
    """A value that depends on the inputs `names`. `back` passes the slope by it on to them."""

    value: Any
    names: frozenset[str] = frozenset()
    back: Callable[[Floats], None] = lambda slope: None


def joined(value: Any, links: Sequence[Link]) -> Link:
    """A value whose slope goes, as it is, to each of `links`."""

    def back(slope: Floats) -> None:
        for link in links:
            link.back(slope)

    return Link(value, frozenset().union(*(link.names for link in links)), back)


def through(
    expression: Expression,
    read: Callable[[str], Link],
    mean: Callable[[Any], float],
    evaluate: Callable[[str], Any] | None = None,
) -> Link:
    """`evaluate` gives the value of a call that only initial values know, from its text."""

    def apply(place: Excerpt, name: str, *operands: Link) -> Link:
        values = [operand.value for operand in operands]
        names = frozenset().union(*(operand.names for operand in operands))
        if name == "mean":
            inner = operands[0].back
            return Link(mean(*values), names, lambda slope: inner(np.full_like(slope, mean(slope))))
        deciding = operands[0].names if name == "where" else names
        if deciding and (name in _JUMPS or name == "where" or name not in OPERATIONS):
            how = "jumps with" if name in OPERATIONS else "has no derivative by"
            raise InputError(
                f"`{place!s:.60}` {how} {min(deciding)}, so that cannot be differentiated. "
                "Write it with smooth functions, such as tanh, or leave the name out of `by`."
            )
        if name not in OPERATIONS:
            assert evaluate is not None
            return Link(evaluate(str(place)))

        def back(slope: Floats) -> None:
            for index, operand in enumerate(operands):
                if operand.names:
                    with np.errstate(all="ignore"):
                        passed = slope * _partial(name, len(values), index)(*values)
                    # A branch that is not taken may have no value.
                    operand.back(np.where(slope == 0, 0.0, passed))

        with np.errstate(all="ignore"):
            return Link(OPERATIONS[name](*values), names, back)

    return expression.interpret_with_places(
        lambda _, item: read(item) if isinstance(item, str) else Link(np.float64(item)), apply
    )


@functools.cache
def _partial(name: str, count: int, index: int) -> Callable[..., Any]:
    operands = sympy.symbols(f"operand:{count}", real=True)
    slope = derivative(algebra.apply(name, *operands), operands[index])
    return sympy.lambdify(operands, slope, modules=[{larger.__name__: np.maximum}, np])
