"""The operators and functions of an expression, on SymPy formulas that stay of bounded size."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy

from spimex_fem.base.errors import InputError
from spimex_fem.base.expressions import OPERATIONS
from spimex_fem.models import rounding, switches

MAX_SIZE = 2000
MAX_DEPTH = 30
MAX_DEGREE = 1000
# The derivative of a product grows with the square of this.
MAX_FACTORS = 40
# Of abs, min, max, where and comparisons, within what another of them decides on.
MAX_CASES = 16
# Longer fractions are rounded. Every float has a shorter one.
_MOST_BITS = 1200
_NO_VALUE = "this has no finite real value."


class floor(sympy.floor):
    """SymPy's own has no derivative. Printers know a function by its name."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class atan2(sympy.atan2):
    """SymPy's own turns into complex functions for some arguments."""

    @classmethod
    def eval(cls, y: sympy.Expr, x: sympy.Expr) -> None:
        return None


def number(value: float) -> sympy.Expr:
    """As a fraction, a number keeps all its digits in generated code."""
    if not math.isfinite(value):
        raise InputError(_NO_VALUE)
    return sympy.Rational(repr(float(value)))


def as_exponent(value: sympy.Expr) -> sympy.Expr:
    """SymPy works out powers of fractions exactly, which for a long exponent takes for ever."""
    is_long = value.is_Rational and max(abs(value.p), value.q) > 100
    return sympy.Float(value, 17) if is_long else value


def apply(name: str, *operands: sympy.Expr) -> sympy.Expr:
    """One of the expression parser's OPERATIONS. Truth is 1, and falsehood 0."""
    if name not in _EXACT and all(operand.is_Number for operand in operands):
        return _of_numbers(name, *operands)
    try:
        result = _OPERATIONS[name](*operands)
        # SymPy writes sqrt(u**2) as |u|, whose second derivative cannot be printed.
        if name in ("Pow", "sqrt", "exp") and result.has(sympy.Abs):
            result = result.replace(sympy.Abs, _OPERATIONS["abs"])
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError):  # SymPy has met a complex number, or 1/0.
        raise InputError(_NO_VALUE) from None
    return checked(result)


def apply_as_typed(name: str, *operands: sympy.Expr) -> sympy.Expr:
    """Like `apply`, but the result is rounded just as that of an expression is."""
    if all(operand.is_Number for operand in operands):
        return _of_numbers(name, *operands)
    if name in _ROUNDED:
        return checked(_ROUNDED[name](*operands))
    result = apply(name, *operands)
    return result if result.is_Atom or result.is_Function else rounding.rounded(result)


def _of_numbers(name: str, *operands: sympy.Expr) -> sympy.Expr:
    with np.errstate(all="ignore"):
        return number(float(OPERATIONS[name](*(np.float64(float(a)) for a in operands))))


def checked(formula: sympy.Expr) -> sympy.Expr:
    """The formula, if it is real and within the limits."""
    extent = _extent(formula)
    if extent.size > MAX_SIZE:
        raise InputError(f"written out, this has more than {MAX_SIZE:,} symbols and operations.")
    if extent.depth > MAX_DEPTH:
        raise InputError(f"this is nested too deeply; at most {MAX_DEPTH} levels in an equation.")
    if extent.degree > MAX_DEGREE:
        raise InputError(f"the powers in this come to more than {MAX_DEGREE:,}.")
    if extent.bits > _MOST_BITS:
        long = [n for n in formula.atoms(sympy.Rational) if _extent(n).bits > _MOST_BITS]
        return formula.xreplace({n: number(float(n)) for n in long})
    return formula


def size(formula: sympy.Expr) -> int:
    """The number of its symbols and operations."""
    return _extent(formula).size


class _Extent(NamedTuple):
    size: int
    depth: int
    degree: float
    bits: int


@functools.lru_cache(maxsize=20_000)
def _extent(formula: sympy.Basic) -> _Extent:
    if isinstance(formula, rounding.Rounded):
        return _extent(rounding.without_rounding(formula))
    if formula.is_Atom:
        is_number = isinstance(formula, sympy.Expr) and formula.is_number
        if is_number and not (formula.is_real and math.isfinite(float(formula))):
            raise InputError(_NO_VALUE)
        bits = max(abs(formula.p), formula.q).bit_length() if formula.is_Rational else 0
        return _Extent(1, 0, 1, bits)
    is_root = formula.is_Pow and formula.base.is_Number and formula.exp.is_Number
    if (is_root and formula.base < 0) or (formula.is_Function and type(formula) not in _PRINTABLE):
        raise InputError(_NO_VALUE)
    if formula.is_Mul and len(formula.args) > MAX_FACTORS:
        raise InputError(f"a product may have at most {MAX_FACTORS} factors.")
    sizes, depths, degrees, bits = zip(*map(_extent, formula.args), strict=True)
    degree = max(degrees)
    if formula.is_Pow and formula.exp.is_Number:
        degree *= max(abs(float(formula.exp)), 1)
    is_level = not isinstance(formula, sympy.functions.elementary.piecewise.ExprCondPair)
    return _Extent(1 + sum(sizes), is_level + max(depths), degree, max(bits))


def _relation(kind: Any, a: sympy.Expr, b: sympy.Expr) -> Any:
    """A condition with no Piecewise in it. SymPy would solve inequalities to take one out."""
    cases = 0

    def split(left: sympy.Expr, right: sympy.Expr) -> Any:
        nonlocal cases
        parts = (part for side in (left, right) for part in sympy.preorder_traversal(side))
        choice = next((part for part in parts if isinstance(part, sympy.Piecewise)), None)
        if choice is None:
            if (cases := cases + 1) > MAX_CASES:
                raise InputError(
                    f"this decides between more than {MAX_CASES} cases of abs, min, max, where "
                    "and comparisons. Make a parameter of any part that reads no field."
                )
            return kind(left, right)
        result = sympy.false
        for value, condition in reversed(choice.args):
            holds = split(left.xreplace({choice: value}), right.xreplace({choice: value}))
            result = (condition & holds) | (~condition & result)
        return result

    return split(a, b)


def _is_true(a: sympy.Expr) -> Any:
    return _relation(sympy.Ne, a, sympy.S.Zero)


def _choice(condition: Any, if_true: Any, if_false: Any) -> sympy.Expr:
    if _extent(condition).size > MAX_SIZE // 10:
        raise InputError(f"this decides on more than {MAX_SIZE // 10} symbols and operations.")
    return sympy.Piecewise((if_true, condition), (if_false, True))


def _comparison(kind: Any) -> Callable[..., sympy.Expr]:
    return lambda a, b: _choice(_relation(kind, a, b), 1, 0)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_Number and abs(exponent) > MAX_DEGREE:
        raise InputError(f"the powers in this come to more than {MAX_DEGREE:,}.")
    factor, rest = base.as_coeff_Mul()
    if exponent.is_Number and not exponent.is_Integer and abs(factor) != 1:
        # For the exact root of a number, SymPy would look for its prime factors.
        root = apply("Pow", abs(factor), exponent)
        return root * switches.power(sympy.sign(factor) * rest, as_exponent(exponent))
    return switches.power(base, as_exponent(exponent))


def _exp(a: sympy.Expr) -> sympy.Expr:
    # SymPy turns exp(k log u) into a power, so that goes the way of any other.
    powers, rest = [], []
    for term in sympy.Add.make_args(a):
        factor, kind = term.as_coeff_Mul()
        if isinstance(kind, sympy.log):
            powers.append(_power(kind.args[0], factor))
        else:
            rest.append(term)
    return sympy.Mul(*powers) * sympy.exp(sympy.Add(*rest))


_ZERO = sympy.S.Zero
_EXACT: dict[str, Callable[..., sympy.Expr]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "USub": operator.neg,
    "UAdd": operator.pos,
}
_ROUNDED = {"Div": rounding.divided, "log10": rounding.log10}
_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SMOOTH = {
    **{name: getattr(sympy, name) for name in ("log", *_INVERTIBLE)},
    **{arc + f: getattr(sympy, "a" + f) for f in _INVERTIBLE for arc in ("a", "arc")},
    "ln": sympy.log,
    "atan2": atan2,
    "arctan2": atan2,
}
_PRINTABLE = {*_SMOOTH.values(), sympy.exp, floor, sympy.Piecewise, sympy.And, sympy.Or, sympy.Not}
_OPERATIONS: dict[str, Callable[..., sympy.Expr]] = {
    **_EXACT,
    **_SMOOTH,
    "Pow": _power,
    "sqrt": lambda a: _power(a, sympy.S.Half),
    "exp": _exp,
    "log10": rounding.log10.exact,
    "floor": floor,
    "ceil": lambda a: -floor(-a),
    "FloorDiv": lambda a, b: floor(rounding.floor_divided(a, b)),
    "Mod": lambda a, b: a - b * floor(rounding.floor_divided(a, b)),
    "abs": lambda a: _choice(_relation(sympy.Lt, a, _ZERO), -a, a),
    "sign": lambda a: _comparison(sympy.Gt)(a, _ZERO) - _comparison(sympy.Lt)(a, _ZERO),
    "max": lambda a, b: _choice(_relation(sympy.Lt, a, b), b, a),
    "min": lambda a, b: _choice(_relation(sympy.Gt, a, b), b, a),
    "where": lambda condition, a, b: _choice(_is_true(condition), a, b),
    "And": lambda a, b: _choice(_is_true(a) & _is_true(b), 1, 0),
    "Or": lambda a, b: _choice(_is_true(a) | _is_true(b), 1, 0),
    "Lt": _comparison(sympy.Lt),
    "LtE": _comparison(sympy.Le),
    "Gt": _comparison(sympy.Gt),
    "GtE": _comparison(sympy.Ge),
    "Eq": _comparison(sympy.Eq),
    "NotEq": _comparison(sympy.Ne),
}
