"""Turn a plain arithmetic function into a formula, by calling it on symbols."""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.errors import InputError, unknown
from spimex_fem.models.switches import power

TYPE_IT = "type the model with from_equations"


class Names:
    """Values by attribute or key: `u.rho`, `p["eta"]`."""

    def __init__(self, kind: str, values: Mapping[str, Any], fields: Collection[str] = ()) -> None:
        """`fields` cannot be read here, though a user may well try."""
        self._kind, self._values, self._fields = kind, values, fields

    def __getitem__(self, name: str) -> Any:
        if name not in self._values and name in self._fields:
            raise InputError(
                f"{name} is a field, and no parameter. Reactions read it as u.{name}. For a "
                f"coefficient that depends on it, {TYPE_IT}."
            )
        if name not in self._values:
            raise unknown(self._kind, name, self._values)
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


def formula(value: object) -> sympy.Expr:
    """The formula behind a traced value or a number."""
    if isinstance(value, Traced):
        return value.formula
    if isinstance(value, Real) and math.isfinite(value):
        # As a fraction, a number keeps all its digits in generated code.
        return sympy.Rational(repr(float(value)))
    raise InputError(
        f"expected a finite number or arithmetic on fields and parameters, not {value!r:.40}. "
        "Make anything that varies in space or time a parameter."
    )


def as_number(value: Any) -> Any:
    """A comparison as 1 or 0."""
    is_truth = isinstance(value, sympy.logic.boolalg.Boolean) and not value.is_Symbol
    return sympy.Piecewise((1, value), (0, True)) if is_truth else value


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return sympy.Piecewise((if_true, condition), (if_false, True))


def _arithmetic(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: operation(*map(as_number, operands))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": _arithmetic(operator.add),
    "subtract": _arithmetic(operator.sub),
    "multiply": _arithmetic(operator.mul),
    "divide": _arithmetic(operator.truediv),
    "power": _arithmetic(power),
    "sqrt": _arithmetic(lambda a: power(a, sympy.S.Half)),
    "negative": _arithmetic(operator.neg),
    "positive": operator.pos,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "bitwise_and": sympy.And,
    "bitwise_or": sympy.Or,
    "square": lambda a: a**2,
    "absolute": lambda a: _where(a < 0, -a, a),
    "maximum": lambda a, b: _where(a < b, b, a),
    "minimum": lambda a, b: _where(a > b, b, a),
    "clip": lambda a, low, high: _where(a < low, low, _where(a > high, high, a)),
    "log1p": lambda a: sympy.log(1 + a),
    "where": _where,
    "arctan": sympy.atan,
    **{
        name: getattr(sympy, name)
        for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
}


def _apply(name: str, *operands: object) -> "Traced":
    if name == "mean":
        raise InputError(f"for a mean over the domain, {TYPE_IT}, which knows mean().")
    if name not in _OPERATIONS:
        raise unknown("NumPy function in a model", name, _OPERATIONS)
    return Traced(_OPERATIONS[name](*map(formula, operands)))


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for an array of nodal values, and records what is done to it."""

    def __init__(self, expression: sympy.Expr) -> None:
        self.formula = expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> "Traced":
        return _apply(ufunc.__name__, *inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, _: Any) -> "Traced":
        return _apply(function.__name__, *inputs)

    def __bool__(self) -> bool:
        raise InputError("`if`, `min` and `max` cannot act on a field: use np.where or np.maximum.")

    def __float__(self) -> float:
        raise InputError("a field is not one number: use np.exp and the like, not math.exp.")
