"""What to type in place of a factor outside div() that varies in space.

With U = u/g, the equation u_t = g ∇·flux + rate is U_t = ∇·flux + rate/g.
"""

from collections.abc import Collection, Sequence

import sympy

from spimex_fem.models.display import flux_text, plain_text
from spimex_fem.models.equations import Equations, Flux
from spimex_fem.models.parts import TypedField
from spimex_fem.models.text.right_side import Symbols, Value, by_steady_field, read_right_side


def same_equations(
    parts: Sequence[TypedField], equations: Equations, varying_in_space: Collection[str]
) -> str:
    """Advice, with equations that have the same solution."""
    names = [part.name for part in parts]
    symbols = Symbols(
        fields={name: sympy.Symbol(name, real=True) for name in names},
        parameters={name: sympy.Symbol(name, real=True) for name in equations.parameters},
    )
    sides = {part.name: read_right_side(part.name, part.text, symbols) for part in parts}
    spatial = [symbol for name, symbol in symbols.parameters.items() if name in varying_in_space]
    factors, renamed = {}, {}
    taken = {*names, *equations.parameters}
    for part in parts:
        own = {f.as_independent(*spatial, as_Add=False)[1] for f in sides[part.name].outside}
        if own <= {1}:
            continue
        if len(own) > 1 or (factor := own.pop()).has(sympy.Symbol("t", real=True)):
            return by_steady_field("div(...)")
        factors[part.name] = factor
        if not part.options.steady:
            new = f"{part.name}_scaled"
            while new in taken:
                new += "_"
            renamed[part.name] = new
    if not factors:
        return "It cancels, so leave it out."
    old = {symbols.fields[k]: factors[k] * sympy.Symbol(new) for k, new in renamed.items()}
    rewritten = [
        f'{renamed.get(name, name)} = "{_text(side, factors.get(name, 1), old, symbols)}"'
        for name, side in sides.items()
        if name in factors or symbols.means or _reads(side, old)
    ]
    meanings = [
        f"{new} is {plain_text(symbols.fields[k] / factors[k])}" for k, new in renamed.items()
    ]
    scaling = (
        f" Here {', '.join(meanings)}: scale initial values, boundary values and bounds alike."
    )
    return (
        "If the factor is positive, finite and constant in time, the same problem is "
        f"{', '.join(rewritten)}.{scaling * bool(meanings)} An inflow is the flux under div()."
    )


def _reads(side: Value, fields: Collection[sympy.Symbol]) -> bool:
    formulas = [
        side.pointwise,
        *(part for f in side.fluxes for part in (f.coefficient, f.potential)),
    ]
    return any(formula.has(*fields) for formula in formulas)


def _text(
    side: Value, factor: sympy.Expr, old: dict[sympy.Symbol, sympy.Expr], symbols: Symbols
) -> str:
    """The right-hand side over its factor, in the new fields."""
    mean = sympy.Function("mean")
    rate = side.pointwise.xreplace({m: mean(formula) for m, formula in symbols.means.items()})
    fluxes = [
        Flux((f.coefficient / factor).xreplace(old), f.potential.xreplace(old)) for f in side.fluxes
    ]
    return flux_text(fluxes, rate.xreplace(old) / factor)
