"""Arithmetic that SymPy must not rearrange, because a jump depends on its last digit.

SymPy writes x/49 as (1/49)·x, which at x = 49 is just below 1. These functions are computed
operation by operation as NumPy computes an expression, in C too.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy

_LOG10_OF_E = sympy.Rational(repr(1 / math.log(10)))


class Rounded(sympy.Function):
    """`exact` gives the formula for which one stands, and `in_numpy` names NumPy's function."""

    exact: ClassVar[Callable[..., sympy.Expr]]
    in_numpy: ClassVar[str]

    @classmethod
    def eval(cls, *operands: sympy.Expr) -> sympy.Expr | None:
        if not all(operand.is_Number for operand in operands):
            return None
        with np.errstate(all="ignore"):
            value = float(getattr(np, cls.in_numpy)(*map(float, operands)))
        return sympy.Rational(repr(value)) if math.isfinite(value) else sympy.nan

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        operands = [sympy.Dummy(real=True) for _ in self.args]
        slope = type(self).exact(*operands).diff(operands[argindex - 1])
        return slope.xreplace(dict(zip(operands, self.args, strict=True)))

    def _numpycode(self, printer: Any) -> str:
        return f"{self.in_numpy}({', '.join(map(printer.doprint, self.args))})"


class rounded(Rounded):
    """An intermediate result."""

    exact, in_numpy = operator.pos, "positive"


class divided(Rounded):
    exact, in_numpy = operator.truediv, "divide"


class floor_divided(Rounded):
    """a // b, which is not floor(a/b) where that quotient rounds up to a whole number.

    It stands under a floor, which marks it as a jump.
    """

    exact, in_numpy = operator.truediv, "floor_divide"


class log10(Rounded):
    exact, in_numpy = staticmethod(lambda a: sympy.log(a) * _LOG10_OF_E), "log10"


ROUNDED = (rounded, divided, floor_divided, log10)


def without_rounding(formula: Any) -> Any:
    """The same in exact arithmetic, for algebra and for the eye."""
    return formula.replace(lambda f: isinstance(f, Rounded), lambda f: type(f).exact(*f.args))
