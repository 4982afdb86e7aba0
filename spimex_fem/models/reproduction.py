"""The reproduction number R₀ = ρ(F V⁻¹), after van den Driessche and Watmough.

F − V is the Jacobian of the infected compartments where none is infected. F holds the terms that
are new infections, and V those that move, remove or shed. A gain is a new infection if it

- reads an uninfected field, as β S I and β S I/(S + I) do,
- is a compartment's gain from itself, as β I is, or
- saturates, as β I (1 − E − I) does.

It is a transition all the same if another infected compartment loses it, as E Z may be, or if it
lessens a loss, as in −I (1 − Z/2): unless an uninfected field loses it, or nothing else infects.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.models.display import plain_text, users_names
from spimex_fem.models.equations import APART, Equations

NO_NUMBER = (
    "R0 is not defined: the rates of `infected` do not part into new infections and losses. "
    "Check that it names every infected compartment."
)
NO_END = "No term ends an infection. If recovery is hidden in a net rate, write it apart."
_MOST_TERMS = 200


class _Slope(NamedTuple):
    """The part `value` of the Jacobian, which comes from `term`."""

    row: int
    column: int
    may_infect: bool
    term: sympy.Expr
    value: sympy.Expr


def reproduction_number(
    equations: Equations, infected: Sequence[int], fields: Floats, parameters: Mapping[str, Any]
) -> Floats:
    """At each node, among the uninfected of `fields`. NaN where there is no such number."""
    rows, slopes = _rows_and_slopes(equations, infected)
    healthy = np.array(fields, dtype=float)
    healthy[rows] = 0
    values = equations.evaluate([slope.value for slope in slopes], healthy, parameters)
    gains, losses = np.zeros((2, *values.shape[1:], len(rows), len(rows)))
    for (i, j, may_infect, *_), value in zip(slopes, values, strict=True):
        is_new = may_infect & (value > 0)
        gains[..., i, j] += np.where(is_new, value, 0)
        losses[..., i, j] -= np.where(is_new, 0, value)
    is_defined = np.isfinite(gains + losses).all(axis=(-2, -1))
    is_defined &= any(slope.may_infect for slope in slopes)
    gains[~is_defined], losses[~is_defined] = 0, 0
    never_ends = np.linalg.det(losses) == 0
    losses[never_ends] = np.eye(len(rows))
    stays = np.linalg.inv(losses)
    # Otherwise the infected would multiply by the terms in V alone.
    is_defined &= (stays.sum(axis=-1) > 0).all(axis=-1)
    radius = np.abs(np.linalg.eigvals(gains @ stays)).max(axis=-1)
    return np.where(is_defined, np.where(never_ends & (radius > 0), np.inf, radius), np.nan)


def new_infections(equations: Equations, infected: Sequence[int]) -> str:
    """The terms in F, in words. No rule can tell them in every model, so the user must see them."""
    rows, slopes = _rows_and_slopes(equations, infected)
    names, own = users_names(equations), [equations.fields[row] for row in rows]
    terms: dict[int, set[sympy.Expr]] = defaultdict(set)
    for slope in slopes:
        if _infects(slope, own):
            terms[slope.row].add(slope.term.xreplace(names))
    parts = (f"{plain_text(sympy.Add(*new))} in {names[own[i]]}" for i, new in terms.items())
    return "; ".join(parts) or "none while the infected are few"


def _rows_and_slopes(
    equations: Equations, infected: Sequence[int]
) -> tuple[list[int], list[_Slope]]:
    rows = [*infected, *_steady_carriers(equations, infected)]
    rates = (equations.unmerged.get(row, rate) for row, rate in enumerate(equations.rates))
    local = tuple(rate.xreplace(equations.means) for rate in rates)
    return rows, _slopes(local, tuple(rows), equations.fields)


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
    rates: tuple[sympy.Expr, ...], rows: tuple[int, ...], fields: tuple[sympy.Symbol, ...]
) -> list[_Slope]:
    infected = [fields[row] for row in rows]
    uninfected = [field for field in fields if field not in infected]
    # What one field loses, another may gain.
    given = {u: _signed_kinds(-rate, fields) for u, rate in zip(fields, rates, strict=True)}
    exits = [
        {
            _at_onset(-term.diff(u), infected)
            for term in _terms(rates[row], fields, keeps_pools=True)
        }
        for row, u in zip(rows, infected, strict=True)
    ]
    slopes, sure = [], []
    for i, (row, own) in enumerate(zip(rows, infected, strict=True)):
        table = _terms_by_kind(rates[row], own, fields)
        reliefs = _reliefs(rates[row], own, uninfected, fields)
        for (j, source), (kind, factors) in itertools.product(enumerate(infected), table.items()):
            if not kind.has(source):
                continue
            parts = _signed_kinds(kind, fields)
            if kind == source:
                sums = [(i == j and not _is_loss(factor), factor) for factor in factors]
                givers = set()
            else:
                sums = list(_gain_and_loss(factors).items())
                givers = {u for u in fields if u != own and parts <= given[u]}
            is_sure = not givers.isdisjoint(uninfected) or not (givers or parts <= reliefs)
            for is_gain, factor in sums:
                term, value = (
                    f.xreplace({APART: 1}) for f in (factor * kind, factor * kind.diff(source))
                )
                may_infect = is_gain and (not givers or kind.has(*uninfected))
                slopes.append(_Slope(i, j, may_infect, sympy.S(term), sympy.S(value)))
                # E/(1 + I) is progress if E is lost at the same rate while the infected are few.
                is_progress = i != j and len(parts) == 1 and not kind.has(*uninfected)
                is_progress &= _at_onset(value, infected) in exits[j]
                infects = may_infect and is_sure and not is_progress
                sure.append(_Slope(i, j, infects, sympy.S(term), sympy.S(value)))
    return sure if any(_infects(slope, infected) for slope in sure) else slopes


def _infects(slope: _Slope, infected: Sequence[sympy.Symbol]) -> bool:
    return slope.may_infect and _at_onset(slope.value, infected) != 0


def _at_onset(formula: sympy.Expr, infected: Sequence[sympy.Symbol]) -> sympy.Expr:
    return sympy.S(formula).xreplace(dict.fromkeys(infected, sympy.S.Zero))


def _signed_kinds(
    formula: sympy.Expr, fields: Collection[sympy.Symbol]
) -> set[tuple[sympy.Expr, bool]]:
    """Each summand's formula in the fields, and whether it is a loss."""
    terms = _terms(formula, fields, keeps_pools=False)
    pairs = (term.as_independent(*fields, as_Add=False) for term in terms)
    return {(kind, _is_loss(factor)) for factor, kind in pairs}


def _reliefs(
    rate: sympy.Expr,
    own: sympy.Symbol,
    uninfected: Sequence[sympy.Symbol],
    fields: Collection[sympy.Symbol],
) -> set[tuple[sympy.Expr, bool]]:
    """The gains that stand in a bracket with a loss, by which uninfected fields may lessen it."""
    reliefs = set()
    for term in sympy.Add.make_args(rate):
        parts = _signed_kinds(term, fields)
        if term.has(*uninfected) and any(is_loss and _is_linear(k, own) for k, is_loss in parts):
            gains = [kind for kind, is_loss in parts if not is_loss]
            reliefs |= {(k, False) for k in gains if _is_loss(term) or k.has(*uninfected)}
    return reliefs


def _is_linear(term: sympy.Expr, own: sympy.Symbol) -> bool:
    """Whether it has a slope where `own` is zero."""
    return term.diff(own).xreplace({own: sympy.S.Zero}) != 0


def _terms_by_kind(
    rate: sympy.Expr, own: sympy.Symbol, fields: Collection[sympy.Symbol]
) -> dict[sympy.Expr, list[sympy.Expr]]:
    """For each formula in the fields, the factors with which it stands in the rate of `own`."""
    terms = _terms(rate, fields, keeps_pools=True)
    # In I (β − γ − β I) and in (β − γ) I, the only loss is inside a bracket.
    shows_loss = any(_is_loss(term) and _is_linear(term, own) for term in terms)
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
        is_gain |= factor.has(APART) and bool(gains)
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
