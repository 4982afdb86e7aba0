"""Whether two expressions are one formula, however each is written. Neither is evaluated.

Both are split into the cases of their switches. In each case they are ratios of polynomials in
their names and functions, and a/b = c/d if ad and cb have the same coefficients. What this cannot
prove counts as different.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy
from sympy.core.relational import Relational

from spimex_fem.base.errors import InputError
from spimex_fem.base.expressions import OPERATIONS, Expression
from spimex_fem.models.rounding import without_rounding
from spimex_fem.models.text import algebra

# Numbers that were rounded otherwise, as 0.1*3 and 0.3 are, differ by less than this share.
ROUND_OFF = 1e-12
# These bound the time: of all cases, of multiplying out two ratios, and of SymPy's `expand`.
_MOST_CASES, _MOST_PRODUCTS, _MOST_TERMS = 5000, 200_000, 200
# The largest whole k for which exp(k u) is written as exp(u)^k, and exp(k) as a number.
_LARGEST_POWER, _LARGEST_EXPONENT = 12, 700

type Fluxes = Sequence[Sequence[str]]


class _TooLarge(Exception):
    pass


def same_formula(a: str, b: str) -> bool:
    return a == b or _proved(lambda same: same(_parsed(a), _parsed(b)))


def same_fluxes(a: Fluxes, b: Fluxes) -> bool:
    """Whether two sums of coefficient·∇potential are equal. Each term is those two expressions."""

    def by_the_chain_rule(same: _Prover) -> bool:
        jumps = _Unknowns(same)
        left, right = (_factors_of_gradients(fluxes, jumps) for fluxes in (a, b))
        zero = sympy.S.Zero
        return all(same(left.get(key, zero), right.get(key, zero)) for key in left | right)

    pairs = [pair for f, g in zip(a, b, strict=False) for pair in zip(f, g, strict=True)]
    is_alike = len(a) == len(b) and all(same_formula(*pair) for pair in pairs)
    return is_alike or _proved(by_the_chain_rule)


def same_number(a: Any, b: Any) -> bool:
    return bool(a == b or abs(a - b) * round(1 / ROUND_OFF) <= min(abs(a), abs(b)))


def _proved(claim: Callable[["_Prover"], bool]) -> bool:
    try:
        return claim(_Prover())
    except (_TooLarge, InputError, TypeError):  # SymPy raises the last if it compares 1/0.
        return False


def _parsed(text: str) -> sympy.Expr:
    def read(item: float | str) -> sympy.Expr:
        return sympy.Symbol(item, real=True) if isinstance(item, str) else algebra.number(item)

    def apply(name: str, *operands: sympy.Expr) -> sympy.Expr:
        if name in OPERATIONS:
            return algebra.apply(name, *operands)
        # A name that stands for the call, since `algebra` takes no other functions.
        call = sympy.Dummy(name, real=True)
        calls[call] = sympy.Function(name, real=True)(*operands).xreplace(calls)
        return call

    calls: dict[sympy.Expr, sympy.Expr] = {}
    return without_rounding(Expression(text).interpret(read, apply).xreplace(calls))


def _factors_of_gradients(fluxes: Fluxes, jumps: "_Unknowns") -> dict[sympy.Expr, sympy.Expr]:
    """Σ coefficient ∂potential/∂s for each name s. A part that may jump counts as a name."""
    factors: dict[sympy.Expr, sympy.Expr] = {}
    for coefficient, text in fluxes:
        potential = _parsed(text)
        parts = potential.atoms(sympy.Piecewise, sympy.floor)
        names = {part: jumps.name_for("jump", part) for part in sorted(parts, key=str)}
        potential = potential.xreplace(names)
        for name in sorted(potential.free_symbols, key=str):
            slope = potential.diff(name).xreplace({v: k for k, v in names.items()})
            factors[name] = factors.get(name, 0) + _parsed(coefficient) * slope
    return factors


class _Prover:
    """Called with two formulas, it says whether they are equal."""

    def __init__(self) -> None:
        self._known: dict[tuple[sympy.Expr, sympy.Expr], bool] = {}

    def __call__(self, a: Any, b: Any) -> bool:
        if a == b or not (isinstance(a, sympy.Expr) and isinstance(b, sympy.Expr)):
            return a == b
        for kind in (sympy.Add, sympy.Mul):
            left, right = set(kind.make_args(a)), set(kind.make_args(b))
            a, b = kind(*(left - right)), kind(*(right - left))
        if (a, b) not in self._known:
            if len(self._known) > _MOST_CASES:
                raise _TooLarge
            if a.has(Relational) or b.has(Relational):
                self._known[a, b] = all(self(*case) for case in self._cases(a, b))
            else:
                self._known[a, b] = _same_ratio(*map(_Unknowns(self).as_ratio, (a, b)))
        return self._known[a, b]

    def _cases(self, a: sympy.Expr, b: sympy.Expr) -> Iterator[list[sympy.Expr]]:
        """The two at and between the thresholds with which they compare one quantity."""
        tests = sorted(a.atoms(Relational) | b.atoms(Relational), key=sympy.default_sort_key)
        forms = {test: _as_threshold(test) for test in tests}
        quantity = forms[tests[0]][0]
        forms = {test: form for test, form in forms.items() if self(form[0], quantity)}
        thresholds: list[sympy.Expr] = []
        # Among the cases, in which those at thresholds have the odd places.
        places = {}
        for test, (_, threshold, _) in sorted(forms.items(), key=lambda item: item[1][1]):
            if not (thresholds and same_number(thresholds[-1], threshold)):
                thresholds.append(threshold)
            places[test] = 2 * len(thresholds) - 1
        for place in range(2 * len(thresholds) + 1):
            truths = {t: t.func(sign * (place - places[t]), 0) for t, (*_, sign) in forms.items()}
            case = [formula.xreplace(truths) for formula in (a, b)]
            yield [_at(f, quantity, thresholds[place // 2]) for f in case] if place % 2 else case


def _as_threshold(test: Relational) -> tuple[sympy.Expr, sympy.Expr, int]:
    """The q, c and sign with which the test's lhs − rhs is a multiple of q − c."""
    constant, rest = _expanded(test.lhs - test.rhs).as_coeff_Add()
    terms = rest.as_coefficients_dict()
    scale = terms[min(terms, key=sympy.default_sort_key)] or sympy.S.One
    return rest / scale, -constant / scale, 1 if scale > 0 else -1


def _at(formula: sympy.Expr, quantity: sympy.Expr, value: sympy.Expr) -> sympy.Expr:
    """The formula where the quantity has this value."""
    for name in sorted(quantity.free_symbols, key=str):
        slope = quantity.diff(name)
        if slope != 0 and not slope.has(name) and not quantity.has(sympy.floor):
            return formula.xreplace({name: (value - quantity.xreplace({name: 0})) / slope})
    return formula.subs(quantity, value)


def _expanded(formula: sympy.Expr) -> sympy.Expr:
    def terms(part: sympy.Basic) -> int:
        counts = list(map(terms, part.args))
        if part.is_Pow and part.exp.is_Number:
            return min(counts[0] ** min(math.ceil(abs(part.exp)), _MOST_TERMS), _MOST_TERMS)
        return sum(counts) if part.is_Add else math.prod(counts)

    return sympy.expand(formula, power_exp=False) if terms(formula) < _MOST_TERMS else formula


class _Unknowns:
    """Gives one name to all calls of a function whose arguments are the same."""

    def __init__(self, same: _Prover) -> None:
        self._same = same
        self._calls: list[tuple[str, tuple[Any, ...], sympy.Dummy]] = []

    def name_for(self, function: str, *arguments: Any) -> sympy.Expr:
        for other, others, name in self._calls:
            is_alike = (other, len(others)) == (function, len(arguments))
            if is_alike and all(map(self._same, arguments, others)):
                return name
        self._calls.append((function, arguments, sympy.Dummy(real=True)))
        return self._calls[-1][2]

    def as_ratio(self, formula: sympy.Expr) -> sympy.Expr:
        """With a name for all but sums, products and whole powers, after the usual identities."""
        function, arguments = type(formula).__name__, formula.args
        if formula.is_Symbol or formula.is_Rational:
            return formula
        if formula.is_Add or formula.is_Mul:
            return formula.func(*map(self.as_ratio, arguments))
        if formula.is_Float or formula.is_NumberSymbol:
            return algebra.number(float(formula))
        if formula.is_Pow:
            return self._power(*arguments)
        if function == "exp":
            return self._exp(*arguments)
        if function == "log":
            parts = sympy.Add.make_args(_split_log(*arguments))
            if parts != (formula,):
                return sympy.Add(*map(self.as_ratio, parts))
        if function == "tan":
            return self.name_for("sin", *arguments) / self.name_for("cos", *arguments)
        if function in ("sinh", "cosh", "tanh"):
            e = self._exp(*arguments)
            sinh, cosh = (e - 1 / e) / 2, (e + 1 / e) / 2
            return {"sinh": sinh, "cosh": cosh, "tanh": sinh / cosh}[function]
        return self.name_for(function, *arguments)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        whole = int(exponent.as_coeff_Add()[0])
        power = self.as_ratio(base) ** whole
        if isinstance(base, sympy.cos) and whole > 1:
            square = 1 - self.name_for("sin", *base.args) ** 2
            power = square ** (whole // 2) * self.as_ratio(base) ** (whole % 2)
        rest = exponent - whole
        return power if rest.is_zero else power * self._exp(rest * _split_log(base))

    def _exp(self, exponent: sympy.Expr) -> sympy.Expr:
        product = sympy.S.One
        for term in sympy.Add.make_args(_expanded(exponent)):
            factor, rest = term.as_coeff_Mul()
            if rest == 1 and abs(factor) < _LARGEST_EXPONENT:
                product *= algebra.number(math.exp(factor))
            elif factor.is_Integer and abs(factor) <= _LARGEST_POWER:
                product *= self.name_for("exp", rest) ** factor
            else:
                product *= self.name_for("exp", abs(factor) * rest) ** (1 if factor > 0 else -1)
        return product


def _split_log(product: sympy.Expr) -> sympy.Expr:
    """Its logarithm as a sum, which is right wherever both have a value."""
    factor, rest = product.as_coeff_Mul()
    if not factor.is_positive:
        return sympy.log(product)
    powers = (part.as_base_exp() for part in sympy.Mul.make_args(rest))
    return algebra.number(math.log(factor)) + sum(e * sympy.log(base) for base, e in powers)


def _same_ratio(a: sympy.Expr, b: sympy.Expr) -> bool:
    if a.has(sympy.zoo, sympy.nan) or b.has(sympy.zoo, sympy.nan):
        return a == b
    ring = sympy.ring(sorted(a.free_symbols | b.free_symbols, key=str), sympy.QQ)[0]
    products = 0

    def times(p: Any, q: Any) -> Any:
        nonlocal products
        if (products := products + len(p) * len(q)) > _MOST_PRODUCTS:
            raise _TooLarge
        return p * q

    def polynomial(formula: sympy.Expr) -> Any:
        if formula.is_Add:
            return sum(map(polynomial, formula.args))
        if formula.is_Mul:
            return functools.reduce(times, map(polynomial, formula.args))
        if formula.is_Pow:
            return functools.reduce(times, [polynomial(formula.base)] * int(formula.exp))
        return ring(formula)

    (top, bottom), (other_top, other_bottom) = a.as_numer_denom(), b.as_numer_denom()
    left, right = polynomial(top * other_bottom), polynomial(other_top * bottom)
    return left.keys() == right.keys() and all(same_number(left[k], right[k]) for k in left)
