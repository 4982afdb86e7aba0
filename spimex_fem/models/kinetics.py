"""What the form of the reactions says: losses, conserved totals, feedback and switches."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from sympy.core.relational import Relational

from spimex_fem.models.equations import Equations
from spimex_fem.models.switches import is_continuous_across

type Constants = Mapping[sympy.Symbol, sympy.Expr]
# The weight of each row in a sum of masses.
type Total = dict[int, float]

_MOST_TERMS = 2000


def loss_rate(rate: sympy.Expr, u: sympy.Symbol) -> sympy.Expr:
    """−∂/∂u of the terms of u's rate that carry a minus sign: L, for a rate g − L u."""
    return -sympy.Add(*(term for term in _terms(rate) if term.could_extract_minus_sign())).diff(u)


def conserved_totals(
    equations: Equations, rows: Sequence[int], constants: Constants
) -> list[Total]:
    """A basis of the sums Σ w_i ∫u_i over `rows` whose reactions cancel, term by term."""
    tables = [_factors(equations, row, constants) for row in rows]
    kinds = list(dict.fromkeys(kind for table in tables for kind in table))
    entries = [table.get(kind, 0) for kind in kinds for table in tables]
    matrix = sympy.Matrix(len(kinds), len(rows), entries)
    # For a + b ⇌ c, one order of elimination gives a + c and b + c, and the other b − a.
    bases = [[vector[::-1] for vector in matrix[:, ::-1].nullspace()], matrix.nullspace()]
    basis = min(bases, key=lambda vectors: sum(bool(w < 0) for v in vectors for w in v))
    totals = []
    for vector in basis:
        weights = {row: weight for row, weight in zip(rows, vector, strict=True) if weight}
        unit = min(weights.values(), key=abs)
        unit *= sympy.sign(sum(weights.values()) / unit) or 1
        totals.append({row: float(weight / unit) for row, weight in weights.items()})
    return sorted(totals, key=list)


def self_feeding_rows(equations: Equations, constants: Constants) -> set[int]:
    """The fields that feed their own gains, directly or through others.

    Such a field can grow back from next to nothing, so its digits matter however small it is.
    """
    count = len(equations.fields)
    feeds = np.zeros((count, count), dtype=bool)
    for row, rate in enumerate(equations.rates):
        terms = _terms(rate.xreplace(equations.means).xreplace(constants))
        gains = [term for term in terms if not term.could_extract_minus_sign()]
        feeds[list(equations.rows_in(*gains)), row] = True
    for _ in range(count.bit_length()):
        feeds |= feeds @ feeds
    return set(np.flatnonzero(feeds.diagonal()).tolist())


def with_switches_read_from(
    formula: sympy.Expr, stand_ins: Mapping[sympy.Symbol, sympy.Expr]
) -> sympy.Expr:
    """The formula with `stand_ins` for the fields wherever it decides on a jump.

    An equation with a jump may have no solution, so an implicit step decides beforehand.
    """

    def decided(term: sympy.Expr) -> sympy.Expr:
        def jumps(test: Relational) -> bool:
            # The branches may only meet with the other factors, or with the other terms.
            wholes = (term, formula) if test.has(*stand_ins) else ()
            return bool(wholes) and not any(is_continuous_across(f, test) for f in wholes)

        def of_choice(choice: sympy.Piecewise) -> sympy.Expr:
            if _is_extreme(choice):
                return choice
            tests = set().union(*(condition.atoms(Relational) for _, condition in choice.args))
            fixed = {test: test.xreplace(stand_ins) for test in tests if jumps(test)}
            return sympy.Piecewise(*((value, test.xreplace(fixed)) for value, test in choice.args))

        return term.replace(lambda part: isinstance(part, sympy.Piecewise), of_choice)

    formula = sympy.Add(*map(decided, sympy.Add.make_args(formula)))
    stairs = formula.atoms(sympy.floor, sympy.ceiling, sympy.sign)
    return formula.xreplace({stair: stair.xreplace(stand_ins) for stair in stairs})


def _is_extreme(choice: sympy.Piecewise) -> bool:
    """Whether it is a maximum, a minimum or an absolute value, which is quick to see."""
    for (value, condition), (following, _) in zip(choice.args, choice.args[1:], strict=False):
        if not isinstance(condition, Relational):
            return False
        distance = condition.lhs - condition.rhs
        gaps = [value - following - slope * distance for slope in (1, -1, 2, -2)]
        if not any(sympy.Add(*_terms(gap)) == 0 for gap in gaps):
            return False
    return True


def _factors(equations: Equations, row: int, constants: Constants) -> dict[sympy.Expr, sympy.Expr]:
    """The number that multiplies each kind of term in the integral of a rate."""
    table: dict[sympy.Expr, sympy.Expr] = {}
    pending = list(_terms(equations.rates[row].xreplace(constants)))
    while pending:
        factor, kind = pending.pop().as_coeff_Mul()
        if kind in equations.means:  # A mean has the same integral as its formula.
            pending += _terms(factor * equations.means[kind].xreplace(constants))
        else:
            table[kind] = table.get(kind, 0) + factor
    return table


def _terms(formula: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The summands, with brackets multiplied out unless that would give very many."""
    if _term_count(formula) <= _MOST_TERMS:
        formula = sympy.expand_mul(formula)
    return sympy.Add.make_args(formula)


def _term_count(formula: sympy.Basic) -> int:
    counts = [_term_count(part) for part in formula.args]
    if isinstance(formula, sympy.Add):
        return sum(counts)
    return math.prod(counts) if isinstance(formula, sympy.Mul) else max(counts, default=1)
