"""A Python function of x and t as an expression, found by calling it on stand-ins for them."""

import math
import types
from collections.abc import Callable
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np

from spimex_fem.base.expressions import FUNCTIONS, MAX_LENGTH, MAX_NESTING

_MOST_CALLS = 200
_OPERATIONS = {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "floor_divide": "({} // {})",
    "remainder": "({} % {})",
    "power": "({} ** {})",
    "square": "({} ** 2)",
    "negative": "(-{})",
    "positive": "{}",
    "less": "({} < {})",
    "less_equal": "({} <= {})",
    "greater": "({} > {})",
    "greater_equal": "({} >= {})",
    "equal": "({} == {})",
    "not_equal": "({} != {})",
    "bitwise_and": "({} & {})",
    "logical_and": "({} & {})",
    "bitwise_or": "({} | {})",
    "logical_or": "({} | {})",
    "absolute": "abs({})",
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
    "clip": "min(max({}, {}), {})",
    "ones_like": "1",
    "zeros_like": "0",
    "full_like": "{1}",
}


def function_text(function: Callable[..., Any], arguments: str) -> str | None:
    """`arguments` is "x", "t" or "xt". None if it does more than arithmetic and `if` with them."""
    calls = iter(range(_MOST_CALLS))

    def after(answers: tuple[bool, ...]) -> str:
        """Its value if its first conditions come out so."""
        next(calls)
        remaining = list(answers)
        x = np.empty(3, dtype=object)
        x[:] = [_StandIn(name, remaining) for name in "xyz"]
        given = {"x": x, "t": _StandIn("t", remaining)}
        try:
            return _text(copy(*(given[name] for name in arguments)))
        except _Undecided as undecided:
            condition = undecided.args[0]
        return f"where({condition}, {after((*answers, True))}, {after((*answers, False))})"

    try:
        copy = _copy_of(function)
        text = after(())
    except Exception:  # Whatever the function or its copying raises, it has no expression.
        return None
    depths = np.cumsum([(character == "(") - (character == ")") for character in text])
    return text if len(text) <= MAX_LENGTH and depths.max() <= MAX_NESTING else None


def _copy_of(function: Any) -> Callable[..., Any]:
    """With its variables, so that no stand-in stays behind in what the real one remembers."""
    if isinstance(function, types.FunctionType):
        # One that can be imported would only be pickled by its name.
        parts = (function.__globals__, None, function.__defaults__, function.__closure__)
        function, keywords = types.FunctionType(function.__code__, *parts), function.__kwdefaults__
        function.__kwdefaults__ = keywords
    return cloudpickle.loads(cloudpickle.dumps(function))


class _Undecided(BaseException):
    """Carries a condition out of the function, past any `except Exception` of its own."""


class _StandIn(np.lib.mixins.NDArrayOperatorsMixin):
    """Writes down what is done to it. Each `if` takes the next of the `answers`."""

    def __init__(self, text: str, answers: list[bool]) -> None:
        if len(text) > MAX_LENGTH:
            raise OverflowError
        self.text, self._answers = text, answers

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Any:
        return self._apply(ufunc.__name__, inputs) if method == "__call__" else NotImplemented

    def __array_function__(self, function: Any, _: Any, inputs: Any, keywords: Any) -> Any:
        return NotImplemented if keywords else self._apply(function.__name__, inputs)

    def __bool__(self) -> bool:
        if not self._answers:
            raise _Undecided(self.text)
        return self._answers.pop(0)

    def _apply(self, name: str, operands: Any) -> "_StandIn":
        texts = list(map(_text, operands))
        if name in FUNCTIONS and name not in ("min", "max"):  # NumPy's two reduce an array.
            return _StandIn(f"{name}({', '.join(texts)})", self._answers)
        return _StandIn(_OPERATIONS[name].format(*texts), self._answers)


def _text(value: Any) -> str:
    if isinstance(value, _StandIn):
        return value.text
    if isinstance(value, Real) and math.isfinite(value):
        return repr(float(value)) if float(value) >= 0 else f"({float(value)!r})"
    raise TypeError
