"""The reproduction number R₀ = ρ(F V⁻¹), after van den Driessche and Watmough.

F − V is the Jacobian of the infected compartments where none is infected. F holds the terms that
are new infections, and V those that move, remove or shed. A gain is a new infection if it

- reads an uninfected field, as β S I and β S I/(S + I) do,
- is a compartment's gain from itself, as β I is, or
- saturates, as β I (1 − E − I) does, and is not also another infected compartment's loss.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.models.equations import Equations

NO_NUMBER = (
    "R0 is not defined: the rates of `infected` do not part into new infections and losses. "
    "Check that it names every infected compartment."
)
_MOST_TERMS = 200


def reproduction_number(
    equations: Equations, infected: Sequence[int], fields: Floats, parameters: Mapping[str, Any]
) -> Floats:
    """At each node, among the uninfected of `fields`. NaN where there is no such number."""
    rows = [*infected, *_steady_carriers(equations, infected)]
    healthy = np.array(fields, dtype=float)
    healthy[rows] = 0
    rates = tuple(equations.rates[row].xreplace(equations.means) for row in rows)
    slopes = _slopes(rates, tuple(equations.fields[row] for row in rows), equations.fields)
    values = equations.evaluate([slope for *_, slope in slopes], healthy, parameters)
    gains, losses = np.zeros((2, *values.shape[1:], len(rows), len(rows)))
    for (i, j, may_infect, _), value in zip(slopes, values, strict=True):
        is_new = may_infect & (value > 0)
        gains[..., i, j] += np.where(is_new, value, 0)
        losses[..., i, j] -= np.where(is_new, 0, value)
    is_defined = np.isfinite(gains + losses).all(axis=(-2, -1))
    is_defined &= any(may_infect for _, _, may_infect, _ in slopes)
    gains[~is_defined], losses[~is_defined] = 0, 0
    never_ends = np.linalg.det(losses) == 0
    losses[never_ends] = np.eye(len(rows))
    stays = np.linalg.inv(losses)
    # Otherwise the infected would multiply by the terms in V alone.
    is_defined &= (stays.sum(axis=-1) > 0).all(axis=-1)
    radius = np.abs(np.linalg.eigvals(gains @ stays)).max(axis=-1)
    return np.where(is_defined, np.where(never_ends & (radius > 0), np.inf, radius), np.nan)


def _steady_carriers(equations: Equations, infected: Sequence[int]) -> list[int]:
    """Steady fields that are zero without the infected, such as a force of infection."""
    rows = [k for k, rules in enumerate(equations.rules) if rules.steady and k not in infected]
    rates = {row: equations.rates[row].xreplace(equations.means) for row in rows}
    rows = [row for row in rows if row in equations.rows_in(rates[row])]
    while True:
        zeros = {equations.fields[row]: sympy.S.Zero for row in (*infected, *rows)}
        vanishing = [row for row in rows if rates[row].xreplace(zeros) == 0]
        if vanishing == rows:
            return rows
        rows = vanishing


@functools.lru_cache(maxsize=32)
def _slopes(
    rates: tuple[sympy.Expr, ...], infected: tuple[sympy.Symbol, ...], fields: tuple[Any, ...]
) -> list[tuple[int, int, bool, sympy.Expr]]:
    """Parts of the Jacobian: the row, the column, whether a gain is an infection, and the part."""
    tables = [_terms_by_kind(*pair, fields) for pair in zip(rates, infected, strict=True)]
    uninfected, slopes = set(fields) - set(infected), []
    for (i, table), (j, source) in itertools.product(enumerate(tables), enumerate(infected)):
        for kind, factors in table.items():
            if kind == source:
                slopes += [(i, j, i == j and not _is_loss(f), f) for f in factors]
            elif kind.has(source):
                is_passed_on = i != j and any(map(_is_loss, tables[j].get(kind, ())))
                may_infect = kind.has(*uninfected) or not is_passed_on
                for is_gain, factor in _gain_and_loss(factors).items():
                    slopes.append((i, j, is_gain and may_infect, factor * kind.diff(source)))
    return slopes


def _terms_by_kind(
    rate: sympy.Expr, own: sympy.Symbol, fields: Collection[sympy.Symbol]
) -> dict[sympy.Expr, list[sympy.Expr]]:
    """For each formula in the fields, the factors with which it stands in the rate of `own`."""
    terms = _terms(rate, fields, keeps_pools=True)
    # In I (β − γ − β I) and in (β − γ) I, the only loss is inside a bracket.
    shows_loss = any(
        _is_loss(term) and term.diff(own).xreplace({own: sympy.S.Zero}) != 0 for term in terms
    )
    table: dict[sympy.Expr, list[sympy.Expr]] = defaultdict(list)
    for term in terms if shows_loss else _terms(rate, fields, keeps_pools=False):
        factor, kind = term.as_independent(*fields, as_Add=False)
        is_opened = kind == own and not shows_loss
        table[kind] += (
            _terms(factor, factor.free_symbols, keeps_pools=False) if is_opened else [factor]
        )
    return dict(table)


def _gain_and_loss(factors: Sequence[sympy.Expr]) -> dict[bool, sympy.Expr]:
    """Their sums, under True and False. In β − β v, the second only lessens the gain."""
    gains = [factor.free_symbols for factor in factors if not _is_loss(factor)]
    sums: dict[bool, sympy.Expr] = {}
    for factor in factors:
        is_gain = not _is_loss(factor) or any(g and g <= factor.free_symbols for g in gains)
        sums[is_gain] = sums.get(is_gain, 0) + factor
    return sums


def _is_loss(formula: sympy.Expr) -> bool:
    """Whether each summand is written with a minus sign."""
    return all(term.as_coeff_Mul()[0] < 0 for term in sympy.Add.make_args(formula))


def _terms(
    formula: sympy.Expr, fields: Collection[sympy.Symbol], *, keeps_pools: bool
) -> list[sympy.Expr]:
    """The summands, with brackets that read fields multiplied out, and none cancelled.

    A pool is a bracket that counts the susceptible as those who are left, such as 1 − I − R.
    """
    terms: list[sympy.Expr] = []
    pending = list(sympy.Add.make_args(formula))
    while pending:
        term = pending.pop()
        brackets = [f for f in sympy.Mul.make_args(term) if f.is_Add and f.has(*fields)]
        if keeps_pools and not _is_loss(term):
            brackets = [bracket for bracket in brackets if not _is_pool(bracket, fields)]
        if not brackets or len(terms) + len(pending) > _MOST_TERMS:
            terms.append(term)
            continue
        rest = sympy.Mul(*(factor for factor in sympy.Mul.make_args(term) if factor != brackets[0]))
        if keeps_pools and _is_loss(term) and _is_pool(-brackets[0], fields):
            pending.append(sympy.Mul(-rest, -brackets[0]))
        else:
            pending += [rest * part for part in brackets[0].args]
    return terms


def _is_pool(bracket: sympy.Expr, fields: Collection[sympy.Symbol]) -> bool:
    whole, taken = bracket.as_independent(*fields, as_Add=True)
    return whole != 0 and _is_loss(taken)
