"""Derivatives of kernel formulas. At a kink they take the side on which the bound does not act."""

import functools

import sympy

from spimex_fem.kernels.symbols import above, finite_or_zero, grouped, larger, usable_rate
from spimex_fem.models.empty_places import zero_if_absent

_TINY = sympy.Float(1e-300)


@functools.lru_cache(maxsize=100_000)
def symbols_in(formula: sympy.Basic) -> frozenset[sympy.Symbol]:
    """As `free_symbols`, which SymPy works out anew each time."""
    if formula.is_Symbol:
        return frozenset([formula])
    return frozenset().union(*map(symbols_in, formula.args))


@functools.lru_cache(maxsize=100_000)
def derivative(formula: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """∂formula/∂x."""
    if x not in symbols_in(formula):
        return sympy.S.Zero
    if formula == x:
        return sympy.S.One
    if isinstance(formula, sympy.Piecewise):
        return sympy.Piecewise(*((derivative(value, x), when) for value, when in formula.args))
    if isinstance(formula, zero_if_absent):
        return zero_if_absent(derivative(formula.args[0], x), formula.args[1])
    slopes = [derivative(part, x) for part in formula.args]
    if formula.is_Add:
        return sympy.Add(*slopes)
    if isinstance(formula, grouped):
        return grouped(slopes[0]) if slopes[0].is_Add else slopes[0]
    if isinstance(formula, usable_rate):
        return (1 - above(0, *formula.args)) * finite_or_zero(slopes[0])
    if isinstance(formula, finite_or_zero):
        return finite_or_zero(slopes[0])
    return sympy.Add(
        *(_partial(formula, k) * slope for k, slope in enumerate(slopes) if slope != 0)
    )


def _partial(formula: sympy.Expr, place: int) -> sympy.Expr:
    """The derivative by one operand."""
    operands = formula.args
    if formula.is_Mul:
        return sympy.Mul(*operands[:place], *operands[place + 1 :])
    if formula.is_Pow:
        base, exponent = operands
        if place == 0:
            return exponent * base ** (exponent - 1)
        return formula * sympy.log(larger(base, _TINY))
    if isinstance(formula, larger):
        takes_second = above(operands[1], operands[0])
        return takes_second if place else 1 - takes_second
    if isinstance(formula, sympy.Abs):
        return above(operands[0], 0) - above(0, operands[0])
    if isinstance(formula, sympy.Max | sympy.Min):
        others = formula.func(*operands[:place], *operands[place + 1 :])
        sign = 1 if isinstance(formula, sympy.Max) else -1
        lead = sign * (operands[place] - others)
        return above(lead, 0) if place else 1 - above(0, lead)
    if isinstance(formula, above | sympy.floor | sympy.ceiling | sympy.sign):
        return sympy.S.Zero
    return formula.fdiff(place + 1)
