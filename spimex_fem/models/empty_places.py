"""Terms such as S·I/N and u·log(u), which are zero where their field is, and not 0/0."""

import functools
from collections.abc import Iterator
from typing import Any

import sympy

from spimex_fem.models.rounding import divided

# A field below this counts as absent, but only in a term that has no value: in the tails that
# diffusion leaves, the powers of a field underflow long before the field does.
ABSENT = 1e-30

type Symbols = frozenset[sympy.Symbol]


class zero_if_absent(sympy.Function):
    """(term, amount): the term, but 0 if that is not finite and the amount is `ABSENT`."""

    nargs = 2

    @classmethod
    def eval(cls, term: sympy.Expr, amount: sympy.Expr) -> sympy.Expr | None:
        return term if term.is_Number and term.is_finite else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return self.func(self.args[0].diff(symbol), self.args[1])

    def _numpycode(self, printer: Any) -> str:
        term, amount = map(printer.doprint, self.args)
        return f"(lambda f: where(isfinite(f) | ~(absolute({amount}) < {ABSENT}), f, 0))({term})"


@functools.lru_cache(maxsize=20_000)
def zero_where_empty(formula: Any, parameters: Symbols, uniform: Symbols = frozenset()) -> Any:
    """The formula, in which a field that is zero makes each product with it zero.

    Symbols that are no `parameters` are fields. A division by the `uniform` ones alone needs no
    care. A quotient such as u/(1 − exp(−u)), whose limit may be anything, is left as it is.
    """
    if not any(part.free_symbols - uniform for part in _may_be_zero(formula)):
        return formula
    result = formula.func(*(zero_where_empty(part, parameters, uniform) for part in formula.args))
    factors = formula.args if formula.is_Mul else ()
    if isinstance(formula, divided):
        factors = (formula.args[0], 1 / formula.args[1])
    for place, factor in enumerate(factors):
        rest = sympy.Mul(*factors[:place], *factors[place + 1 :])
        if any(_may_be_zero(rest)) and (amount := _amount(factor, rest, parameters)):
            result = zero_if_absent(result, amount)
    return result


def _may_be_zero(formula: sympy.Basic) -> Iterator[sympy.Expr]:
    """The denominators, and what stands under a logarithm."""
    yield from _denominators(formula)
    yield from (logarithm.args[0] for logarithm in formula.atoms(sympy.log))


def _denominators(formula: sympy.Basic) -> Iterator[sympy.Expr]:
    """But for those under a logarithm, which grows more slowly than any power falls."""
    if formula.is_Pow and formula.exp.could_extract_minus_sign():
        yield formula.base
    if isinstance(formula, divided):
        yield formula.args[1]
    if not isinstance(formula, sympy.log):
        for part in formula.args:
            yield from _denominators(part)


def _amount(factor: sympy.Expr, rest: sympy.Expr, parameters: Symbols) -> sympy.Expr | None:
    """A measure of the fields without which the factor is zero, and no denominator of `rest`."""
    fields = sorted(factor.free_symbols - parameters, key=str)
    if not fields:
        return None
    if factor.is_Pow and not factor.exp.could_extract_minus_sign():
        return _amount(factor.base, rest, parameters)
    if factor.is_Add or factor.is_Mul:
        amounts = [_amount(part, rest, parameters) for part in factor.args]
        found = [abs(amount) for amount in amounts if amount is not None]
        if len(found) == len(amounts) or (factor.is_Mul and found):
            return factor.func(*found)
    zeros = dict.fromkeys(fields, sympy.S.Zero)
    try:
        stays_finite = all(part.xreplace(zeros) != 0 for part in _denominators(rest))
        is_zero = stays_finite and factor.xreplace(zeros) == 0
    except (TypeError, ValueError):  # A condition has compared 0/0.
        return None
    return sympy.Add(*map(abs, fields)) if is_zero else None
