"""Formulas that choose between branches: whether those meet, and their roots."""

import functools
from collections.abc import Iterator
from typing import Any

import sympy
from sympy.core.relational import Relational

from spimex_fem.models.rounding import rounded, without_rounding

# The work doubles with each switch. Beyond these, a formula is taken to jump.
_MOST_SWITCHES, _MOST_OPERATIONS = 4, 200


@functools.lru_cache(maxsize=4096)
def is_continuous_across(formula: sympy.Expr, test: Relational) -> bool:
    """Whether the formula is known to have only a kink where the test changes its answer."""
    surface, _ = _surface(test)
    above, below = (without_rounding(_on_side(formula, surface, side)) for side in (1, -1))
    if (gap := above - below) == 0:
        return not isinstance(test, sympy.Eq | sympy.Ne)
    if sympy.count_ops(gap) > _MOST_OPERATIONS:
        return False
    for unknown, value in _solutions(surface):
        try:
            if _is_zero(gap.subs(unknown, value), _MOST_SWITCHES):
                return True
        except (TypeError, ValueError):  # A condition has no value there.
            continue
    return False


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """A root is taken branch by branch.

    SymPy would split that of (u > 1)·(u − 1) into two roots, of which one has no value below 1.
    """
    choices = base.atoms(sympy.Piecewise)
    if exponent.is_Integer or not choices or isinstance(base, sympy.Piecewise):
        return base**exponent
    whole = rounded(base) ** exponent
    if sum(len(choice.args) - 1 for choice in choices) > _MOST_SWITCHES:
        return whole

    def root(value: sympy.Expr) -> sympy.Expr:
        # A branch that has none may be one that is never taken.
        return whole if value.is_negative or (value**exponent).has(sympy.zoo) else value**exponent

    return sympy.Piecewise(*((root(value), test) for value, test in _branches(base)))


def _branches(formula: sympy.Expr) -> list[tuple[sympy.Expr, Any]]:
    """Values with no switch in them, each of which holds if its test is the first that does."""
    parts = sympy.preorder_traversal(formula)
    choice = next((part for part in parts if isinstance(part, sympy.Piecewise)), None)
    if choice is None:
        return [(formula, sympy.true)]
    return [
        (value, test & inner)
        for piece, test in choice.args
        for value, inner in _branches(formula.xreplace({choice: piece}))
    ]


@functools.lru_cache(maxsize=4096)
def _surface(test: Relational) -> tuple[sympy.Expr, int]:
    """An s, the same for all tests that switch at s = 0, and the sign of (lhs − rhs)/s."""
    _, distance = without_rounding(test.lhs - test.rhs).as_content_primitive()
    sign = -1 if distance.could_extract_minus_sign() else 1
    return sign * distance, sign


def _on_side(formula: sympy.Expr, surface: sympy.Expr, side: int) -> sympy.Expr:
    """The formula where the surface's s has this sign."""
    tests = [test for test in formula.atoms(Relational) if _surface(test)[0] == surface]
    return formula.xreplace({test: test.func(side * _surface(test)[1], 0) for test in tests})


def _solutions(surface: sympy.Expr) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """Ways to solve s = 0: for a symbol or a term in which it is linear."""
    terms = [term.as_coeff_Mul()[1] for term in sympy.Add.make_args(surface) if term.free_symbols]
    stand_in = sympy.Dummy(real=True)
    for unknown in dict.fromkeys([*sorted(surface.free_symbols, key=str), *terms]):
        line = surface.subs(unknown, stand_in)
        slope = line.diff(stand_in)
        offset = line.xreplace({stand_in: sympy.S.Zero})
        # Where both vanish, as in a·b = 0, lies a further solution.
        is_only = slope.is_number or (offset != 0 and not offset.has(*slope.free_symbols))
        if slope != 0 and not slope.has(stand_in) and is_only:
            yield unknown, -offset / slope


def _is_zero(formula: sympy.Expr, switches_left: int) -> bool:
    if tests := sorted(formula.atoms(Relational), key=str):
        sides = (_on_side(formula, _surface(tests[0])[0], side) for side in (1, -1))
        return switches_left > 0 and all(_is_zero(side, switches_left - 1) for side in sides)
    if formula == 0:
        return True
    degree = sum(abs(p.exp) for p in formula.atoms(sympy.Pow) if p.exp.is_Number and p.base.is_Add)
    is_small = sympy.count_ops(formula) * max(degree, 1) <= _MOST_OPERATIONS
    return bool(is_small and sympy.expand_mul(formula.as_numer_denom()[0]).expand() == 0)
