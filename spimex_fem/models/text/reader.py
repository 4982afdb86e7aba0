"""The equations of a model that is typed as text."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import sympy

from spimex_fem.base.errors import InputError, about, one_of
from spimex_fem.base.expressions import Expression
from spimex_fem.models.equations import Equations, Flux, Place, Rules
from spimex_fem.models.parts import Field, TypedField
from spimex_fem.models.rounding import without_rounding
from spimex_fem.models.text import algebra
from spimex_fem.models.text.right_side import Symbols, read_right_side

MAX_FIELDS = 64
MAX_CHARACTERS = 20_000
MAX_TOTAL_SIZE = 10_000


def equations_from_text(parts: Sequence[TypedField], parameter_names: Sequence[str]) -> Equations:
    """Names that are neither fields nor parameters become implicit parameters."""
    if len(parts) > MAX_FIELDS:
        raise InputError(f"there are {len(parts):,} equations; at most {MAX_FIELDS}.")
    if (length := sum(len(part.text) for part in parts)) > MAX_CHARACTERS:
        raise InputError(f"the equations have {length:,} characters; at most {MAX_CHARACTERS:,}.")
    _check_names([part.name for part in parts], parameter_names)
    symbols = Symbols(
        fields={part.name: sympy.Symbol(f"u_{part.name}", real=True) for part in parts},
        parameters={name: sympy.Symbol(f"p_{name}", real=True) for name in parameter_names},
    )
    rates: list[sympy.Expr] = []
    fluxes, rules, size = [], [], 0
    unmerged: dict[int, sympy.Expr] = {}
    for part in parts:
        with about(f"fields.{part.name}"):
            rules.append(_rules(part.options))
        key = f"equations.{part.name}"
        side, u = read_right_side(key, part.text, symbols), symbols.fields[part.name]
        size += algebra.size(side.pointwise)
        size += sum(algebra.size(f.coefficient) + algebra.size(f.potential) for f in side.fluxes)
        if size > MAX_TOTAL_SIZE:
            raise InputError(
                f"written out, the equations have more than {MAX_TOTAL_SIZE:,} symbols and "
                "operations."
            )
        sign = -1 if part.options.steady and _is_reversed(side.pointwise, side.fluxes, u) else 1
        if side.unmerged is not None:
            unmerged[len(rates)] = sign * side.unmerged
        rates.append(sign * side.pointwise)
        fluxes.append(tuple(Flux(sign * f.coefficient, f.potential) for f in side.fluxes))
    _refuse_look_alikes([*symbols.fields, *symbols.parameters])
    return Equations(
        fields=tuple(symbols.fields.values()),
        parameters=symbols.parameters,
        rates=tuple(rates),
        fluxes=tuple(fluxes),
        rules=tuple(rules),
        signature=_signature(rates, fluxes, rules, symbols),
        means=symbols.means,
        implicit=symbols.implicit,
        uniform=symbols.uniform,
        unmerged=unmerged,
        prescribed=tuple(symbols.prescribed),
    )


def read_further_rate(equations: Equations, key: str, text: str) -> tuple[Equations, sympy.Expr]:
    """A pointwise formula in any model's fields, and the equations with all the names it reads."""
    symbols = Symbols(
        fields={symbol.name.removeprefix("u_"): symbol for symbol in equations.fields},
        parameters=dict(equations.parameters),
        means=dict(equations.means),
        implicit=dict(equations.implicit),
        prescribed=list(equations.prescribed),
    )
    value = read_right_side(key, text, symbols)
    if value.fluxes:
        raise Place(key, value.typed).complaint("this cannot hold div() or laplace().")
    extended = replace(
        equations,
        parameters=symbols.parameters,
        means=symbols.means,
        implicit=symbols.implicit,
        prescribed=tuple(symbols.prescribed),
    )
    return extended, value.pointwise


def _check_names(fields: Sequence[str], parameters: Sequence[str]) -> None:
    for name in (*fields, *parameters):
        try:
            is_readable = Expression(name).names == {name}
        except InputError:
            is_readable = False
        if not is_readable or name == "t":
            raise InputError(
                f"{name!r} has a meaning of its own in equations. Choose another name."
            )
        if name in fields and name in parameters:
            raise InputError(f"{name!r} is both a field and a parameter. Rename one.")


def _refuse_look_alikes(names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(unicodedata.normalize("NFKC", name), name)) != name:
            raise InputError(
                f"{first!r} and {name!r} are two forms of one letter. Use one of them."
            )


def _rules(options: Field) -> Rules:
    low, high = options.minimum, options.maximum
    for key, value in (("minimum", low), ("maximum", high)):
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            raise InputError(f"{key} must be a number, not {value!r}.")
    if not low < high:
        raise InputError(f"the minimum, {low:g}, must be below the maximum, {high:g}.")
    if not isinstance(options.steady, bool | np.bool_):
        raise InputError(f"steady must be true or false, not {options.steady!r}.")
    one_of("projection", options.projection, ("l2", "h1"))
    return Rules(float(low), float(high), options.projection, bool(options.steady))


def _is_reversed(rate: sympy.Expr, fluxes: Sequence[Flux], u: sympy.Symbol) -> bool:
    """Whether 0 = … is typed with the other sign, as in −Δc + c − u."""
    own = sympy.Add(*(flux.coefficient * flux.potential.diff(u) for flux in fluxes))
    leading = own if own != 0 else -rate.diff(u)
    return leading != 0 and all(t.could_extract_minus_sign() for t in sympy.Add.make_args(leading))


def _signature(
    rates: Sequence[sympy.Expr],
    fluxes: Sequence[Sequence[Flux]],
    rules: Sequence[Rules],
    symbols: Symbols,
) -> tuple[sympy.Expr, ...]:
    """Formulas that are the same however the terms are ordered and bracketed."""
    # Any function will do that sets a mean apart from its formula.
    marked = {mean: sympy.atan(formula) for mean, formula in symbols.means.items()}
    formulas = [rate.xreplace(marked) for rate in rates]
    for own in fluxes:
        read = set().union(*(flux.potential.free_symbols for flux in own))
        for symbol in sorted(read, key=str):
            slope = sympy.Add(*(f.coefficient * f.potential.diff(symbol) for f in own))
            formulas += [slope, symbol]
    # Stored samples are of switches as SymPy rearranges them, such as t > 14 for t/7 > 2.
    formulas = list(map(without_rounding, formulas))
    # No sample of arguments would tell a switch at t = 30 from one at t = 31.
    switches = set().union(*(item.atoms(sympy.core.relational.Relational) for item in formulas))
    formulas.append(sympy.Add(*(sympy.atan(test.lhs - test.rhs) ** 2 for test in switches)))
    for rule in rules:
        formulas += map(algebra.number, np.arctan([rule.minimum, rule.maximum, rule.steady]))
    return tuple(formulas)
