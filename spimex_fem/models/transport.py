"""A field's fluxes, sorted by the part that each plays:

    ∇·( weight [ plain ∇u + Σ coefficient ∇f(u) − Σ m(u) ∇φ + Σ cross ∇ψ ] ).

The weight is what the stiffness matrix takes in: it reads no field, and is constant in time.
Beside the arguments shown, any part may read the other fields and the parameters.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sympy

from spimex_fem.models.equations import Equations, Flux

# Cancelling a larger formula could take minutes, and only ever finds a faster path.
_LARGEST_TO_CANCEL = 60


@dataclass(frozen=True)
class Transport:
    """`nested` has each coefficient ∇f(u), and `drifts` each m(u) ∇φ. Only `plain`, f and m read u.

    `diffusion` is the whole diffusivity, plain + Σ coefficient ∂f/∂u.
    If the drifts together are the paper's, 2 · diffusion · u ∇q/q, then `attractiveness` is q.
    """

    weight: sympy.Expr
    diffusion: sympy.Expr
    plain: sympy.Expr
    nested: tuple[Flux, ...] = ()
    drifts: tuple[Flux, ...] = ()
    cross: tuple[Flux, ...] = ()
    attractiveness: sympy.Expr | None = None
    # Whether `plain` is monotone in u and finite, so that its values at two nodes bracket the rest.
    is_monotone: bool = True

    @property
    def fluxes(self) -> tuple[Flux, ...]:
        """All but the plain one."""
        return (*self.nested, *self.drifts, *self.cross)

    def formulas(self, u: sympy.Symbol) -> list[sympy.Expr]:
        """All that the flux reads beside the weight. They read u only if it is not linear in u."""
        parts = [part for flux in self.fluxes for part in (flux.coefficient, flux.potential)]
        return [self.plain, *(factor_of(part, u) or part for part in parts)]


@dataclass(frozen=True)
class ParameterKinds:
    """The parameters that vary in space, those that vary in time, and the values of the rest."""

    in_space: Collection[sympy.Symbol]
    in_time: Collection[sympy.Symbol]
    constants: Mapping[sympy.Symbol, sympy.Expr]


def sort_fluxes(equations: Equations, row: int, kinds: ParameterKinds) -> Transport:
    """The transport of the field in `row`."""
    u, fluxes = equations.fields[row], equations.fluxes[row]
    varying = [*equations.fields, *kinds.in_space]
    opened = _sorted(equations, u, _by_potential(fluxes, u, varying, opens_all=True), kinds)
    if opened.attractiveness is not None:
        return opened
    return _sorted(equations, u, _by_potential(fluxes, u, varying, opens_all=False), kinds)


def factor_of(formula: sympy.Expr, u: sympy.Symbol) -> sympy.Expr | None:
    """The g, if the formula is g u and g does not read u."""
    factor = _quotient(formula, u)
    return None if factor.has(u) else factor


def _sorted(
    equations: Equations,
    u: sympy.Symbol,
    coefficients: Mapping[sympy.Expr, sympy.Expr],
    kinds: ParameterKinds,
) -> Transport:
    if not coefficients:
        return Transport(weight=sympy.S.Zero, diffusion=sympy.S.One, plain=sympy.S.One)
    # The slope of a nested potential stays within its gradient, and so out of the weight.
    unknown = sympy.Dummy()
    own = sum(c if p == u else c * unknown for p, c in coefficients.items() if p.has(u))
    others = [coefficient for potential, coefficient in coefficients.items() if potential != u]
    weight = _weight(own, others, [*equations.fields, *kinds.in_time, unknown], kinds)
    plain, nested, drifts, cross = sympy.S.Zero, [], [], []
    for potential, coefficient in coefficients.items():
        relative = _quotient(coefficient, weight)
        if potential == u:
            plain = relative
        elif potential.has(u):
            nested.append(Flux(relative, potential))
        elif relative.has(u):
            drifts.append(Flux(-relative, potential))
        else:
            cross.append(Flux(relative, potential))
    diffusion = plain + sum(flux.coefficient * flux.potential.diff(u) for flux in nested)
    varying = [*equations.fields, *kinds.in_space]
    q = None if nested or cross else _attractiveness(drifts, diffusion, u, varying)
    is_monotone = _is_monotone(plain.xreplace(kinds.constants), u)
    return Transport(
        weight, diffusion, plain, tuple(nested), tuple(drifts), tuple(cross), q, is_monotone
    )


def _by_potential(
    fluxes: Collection[Flux], u: sympy.Symbol, varying: Collection[sympy.Symbol], *, opens_all: bool
) -> dict[sympy.Expr, sympy.Expr]:
    """The total coefficient of each potential.

    One that reads u is kept whole, as the chain rule loses what happens between two nodes. It is
    opened where that loses nothing, or where the coefficient reads u too, as in u ∇log u.
    """
    totals: dict[sympy.Expr, sympy.Expr] = {}
    for flux in fluxes:
        for potential in flux.potential.as_independent(u, as_Add=True):
            read = [symbol for symbol in varying if potential.has(symbol)]
            parts = {potential: flux.coefficient} if read else {}
            if u in read and (
                opens_all or flux.coefficient.has(u) or (read == [u] and _is_parabola(potential, u))
            ):
                parts = {symbol: flux.coefficient * potential.diff(symbol) for symbol in read}
            for key, coefficient in parts.items():
                totals[key] = totals.get(key, 0) + coefficient
    return {potential: total for potential, total in totals.items() if total != 0}


def _is_parabola(formula: sympy.Expr, u: sympy.Symbol) -> bool:
    """Or a line. Its secant is the mean of its slopes at the two ends."""
    return bool(formula.is_polynomial(u)) and not formula.diff(u, 2).has(u)


def _is_monotone(formula: sympy.Expr, u: sympy.Symbol) -> bool:
    """Whether it is a + b f(g), for a monotone g and an f that keeps that and is finite.

    Those are exp, tanh, 1/g for a positive g, and for u itself any power not known to be negative.
    """
    while formula.has(u) and (formula.is_Add or formula.is_Mul):
        _, dependent = formula.as_independent(u, as_Add=formula.is_Add)
        if dependent == formula:
            return False
        formula = dependent
    if not formula.has(u):
        return True
    if isinstance(formula, sympy.exp | sympy.tanh):
        return _is_monotone(formula.args[0], u)
    base, exponent = formula.as_base_exp()
    if base.has(sympy.exp) and base.is_positive and not exponent.has(u):
        return _is_monotone(base, u)
    return base == u and not exponent.has(u) and not exponent.is_negative


def _weight(
    own: sympy.Expr,
    others: Collection[sympy.Expr],
    changing: Collection[sympy.Symbol],
    kinds: ParameterKinds,
) -> sympy.Expr:
    """The factor of the field's own diffusivity that never changes, if all fluxes may share it."""
    if own == 0:
        return sympy.S.One
    weight = own
    if own.has(*changing):
        weight, _ = sympy.factor_terms(own).as_independent(*changing, as_Add=False)
        weight = -weight if weight.could_extract_minus_sign() else weight
    value = weight.xreplace(kinds.constants)
    if value.is_number and value != 0:
        return weight
    # It may be zero somewhere, so it must cancel.
    cancels = not any(_quotient(other, weight).has(*weight.free_symbols) for other in others)
    return weight if cancels else sympy.S.One


def _attractiveness(
    drifts: Collection[Flux],
    diffusion: sympy.Expr,
    u: sympy.Symbol,
    varying: Collection[sympy.Symbol],
) -> sympy.Expr | None:
    """The q, if there is one, with Σ m ∇φ = 2 · diffusion · u ∇q/q, however it is written."""
    if diffusion == 0 or diffusion.has(u):
        return None
    velocity = {
        symbol: _quotient(
            sum(_quotient(f.coefficient, u) * f.potential.diff(symbol) for f in drifts), diffusion
        )
        for symbol in varying
    }
    candidates = [f.potential for f in drifts]
    candidates += [_quotient(sympy.Integer(2), part) for part in velocity.values() if part != 0]
    for q in candidates:
        slopes = {symbol: q.diff(symbol) for symbol in varying}
        is_increasing = any(slope == 1 for slope in slopes.values())
        # The equation may be regular where q is zero, if the diffusion vanishes with it.
        may_vanish = diffusion.has(*(symbol for symbol in varying if q.has(symbol)))
        if q.has(u) or may_vanish or not is_increasing:
            continue
        if all(_is_zero(velocity[s] - 2 * slopes[s] / q) for s in varying):
            return q
    return None


def _is_zero(formula: sympy.Expr) -> bool:
    return formula == 0 or (_is_small(formula) and sympy.cancel(formula) == 0)


def _quotient(numerator: sympy.Expr, denominator: sympy.Expr) -> sympy.Expr:
    """With common factors cancelled, and otherwise as it was written."""
    plain = sympy.sympify(numerator) / denominator
    shared = denominator.free_symbols
    if not plain.has(*shared):
        return plain
    factored = sympy.factor_terms(numerator) / sympy.factor_terms(denominator)
    if factored.has(*shared) and _is_small(factored):
        cancelled = sympy.cancel(factored)
        return factored if cancelled.has(*shared) else cancelled
    return factored


def _is_small(formula: sympy.Expr) -> bool:
    powers = [abs(power.exp) for power in formula.atoms(sympy.Pow) if power.exp.is_Rational]
    return bool(
        sympy.count_ops(formula) * max(powers, default=1) <= _LARGEST_TO_CANCEL
        and not formula.has(sympy.Piecewise)
    )
