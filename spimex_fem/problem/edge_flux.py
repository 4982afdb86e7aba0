"""A field's flux along one edge, from the far node j to the near node i.

With Δ the change from i to j, and each coefficient taken at the middle of the edge,

    flux = plain Δu + Σ coefficient Δf − (G_i + G_j)/2 + (s coth(s/a) − a) Δu + Σ cross Δψ.

a is the edge's diffusivity, and G(u) = Σ m(u) Δφ is what the drifts carry. 2s is the root mean
square of G's slopes over the two halves of the way from u_i to u_j. For m = u this is the flux of
Scharfetter and Gummel. The part with s is of second order where a is not small, and upwinds where
it is. As 2s is at least the slope of G's chord, u stays in any range at whose ends m vanishes.

For a linear solve the flux is of_far · u_j − of_near · u_i + rest, with no negative factor.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import sympy

from spimex_fem.kernels.symbols import finite_or_zero, larger, root_mean_square, secant, upwind
from spimex_fem.models.empty_places import zero_where_empty
from spimex_fem.models.equations import Flux
from spimex_fem.models.transport import Transport, factor_of
from spimex_fem.operators.edges import End
from spimex_fem.problem.system import System

# Each further switch in a diffusivity doubles the size of its formula on an edge.
_MOST_SWITCHES = 3
GAUSS_POINTS = [sympy.Rational((1 + side / math.sqrt(3)) / 2) for side in (-1, 1)]


class EdgeFlux:
    """`near` and `far` take the model's formulas."""

    def __init__(self, system: System, row: int, transport: Transport, near: End, far: End) -> None:
        equations = system.equations
        self._transport, self._u = transport, equations.fields[row]
        self._others = {*equations.fields, *system.kinds.in_space} - {self._u}
        self._parameters = frozenset(equations.parameters.values())
        self._seams, self._near, self._far = system.seams, near, far
        self._run = far(self._u) - near(self._u)

    def whole(self) -> sympy.Expr:
        """The flux itself."""
        nested = sum(self._along(flux) for flux in self._transport.nested)
        return self._plain * self._run + nested + self._drift() + self._cross()

    def beyond_diffusion(self) -> sympy.Expr:
        """All that the factors without the drift leave out."""
        return self._rest_of_nested() + self._drift() + self._cross()

    def rest(self) -> sympy.Expr:
        """All that the factors with the drift leave out."""
        rest = self._rest_of_nested() + self._cross()
        if self._is_linear:
            return rest
        carried_at_ends = self._carried(self._near) + self._carried(self._far)
        return rest + sum(self._half_slopes) / 2 * self._mean(self._u) - carried_at_ends / 2

    def factors(self, *, with_drift: bool) -> tuple[sympy.Expr, sympy.Expr]:
        """of_near and of_far."""
        of_near, of_far = self._diffusive_factors
        if not (with_drift and self._transport.drifts):
            return of_near, of_far
        a = self._diffusivity
        if (q := self._transport.attractiveness) is not None:
            return a * self._far(q) / self._near(q), a * self._near(q) / self._far(q)
        if self._is_linear:
            velocity = sum(
                self._mean(factor_of(flux.coefficient, self._u)) * self._rise(flux.potential)
                for flux in self._transport.drifts
            )
            return of_near - a + upwind(a, -velocity), of_far - a + upwind(a, velocity)
        half_chord = sum(self._half_slopes) / 4
        return of_near + self._added + half_chord, of_far + self._added - half_chord

    def _drift(self) -> sympy.Expr:
        if not self._is_linear:
            carried_at_ends = self._carried(self._near) + self._carried(self._far)
            return self._added * self._run - carried_at_ends / 2
        (of_near, of_far), (by_near, by_far) = (self.factors(with_drift=w) for w in (True, False))
        return (of_far - by_far) * self._far(self._u) - (of_near - by_near) * self._near(self._u)

    def _cross(self) -> sympy.Expr:
        cross = self._transport.cross
        return sum(self._mean(flux.coefficient) * self._rise(flux.potential) for flux in cross)

    def _rest_of_nested(self) -> sympy.Expr:
        """Nothing is left of a potential that reads u alone, or is linear in it."""
        u, rest = self._u, sympy.S.Zero
        for flux in self._transport.nested:
            if flux.potential.has(*self._others) and factor_of(flux.potential, u) is None:
                of_near, of_far = self._nested_factors(flux)
                rest += self._along(flux) - of_far * self._far(u) + of_near * self._near(u)
        return rest

    @functools.cached_property
    def _is_linear(self) -> bool:
        drifts = self._transport.drifts
        return all(factor_of(flux.coefficient, self._u) is not None for flux in drifts)

    @functools.cached_property
    def _diffusive_factors(self) -> tuple[sympy.Expr, sympy.Expr]:
        nested = [self._nested_factors(flux) for flux in self._transport.nested]
        return self._plain + sum(n for n, _ in nested), self._plain + sum(f for _, f in nested)

    @property
    def _diffusivity(self) -> sympy.Expr:
        """a."""
        of_near, of_far = self._diffusive_factors
        return of_near if of_near == of_far else -larger(-of_near, -of_far)

    @property
    def _added(self) -> sympy.Expr:
        """s coth(s/a) − a."""
        a, twice_s = self._diffusivity, root_mean_square(*self._half_slopes)
        return upwind(a, twice_s) + twice_s / 2 - a

    @functools.cached_property
    def _half_slopes(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The secants of G from u_i to the middle, and from there to u_j."""
        middle, slopes = self._carried(self._mean(self._u)), []
        for end, sign in ((self._near, 1), (self._far, -1)):
            tangent = self._carried(end, self._slope)
            size = self._carried(end, _size, sympy.Abs)
            slopes.append(
                secant(sign * (middle - self._carried(end)), self._run / 2, tangent, size)
            )
        return slopes[0], slopes[1]

    def _carried(
        self,
        at: End | sympy.Expr,
        of_mobility: Callable[[sympy.Expr], sympy.Expr] = sympy.sympify,
        of_rise: Callable[[sympy.Expr], sympy.Expr] = sympy.sympify,
    ) -> sympy.Expr:
        """G, with u from an end or of a given value."""
        return sum(
            self._mixed(of_mobility(flux.coefficient), at, self._mean)
            * of_rise(self._rise(flux.potential))
            for flux in self._transport.drifts
        )

    def _nested_factors(self, flux: Flux) -> tuple[sympy.Expr, sympy.Expr]:
        """The secant of f in u, with all else at the near end, and with all else at the far one."""
        f, factors = flux.potential, []
        for end in (self._near, self._far):
            if (factor := factor_of(f, self._u)) is not None:
                factors.append(end(factor))
                continue
            (f_i, f_j), slopes, sizes = (
                [self._mixed(formula, side, end) for side in (self._near, self._far)]
                for formula in (f, self._slope(f), _size(f))
            )
            factors.append(secant(f_j - f_i, self._run, sum(slopes) / 2, sum(sizes)))
        coefficient = self._mean(flux.coefficient)
        return coefficient * factors[0], coefficient * factors[1]

    @functools.cached_property
    def _plain(self) -> sympy.Expr:
        """Its mean over the values from u_i to u_j: by Gauss's rule between its switches."""
        plain, start = self._transport.plain, self._near(self._u)
        if self._transport.is_monotone:
            return self._mean(plain)
        switches = [
            condition.lhs - condition.rhs
            for condition in sorted(plain.atoms(sympy.core.relational.Relational), key=str)
            if condition.has(self._u)
        ]
        shares = _ascending([self._crossing(switch) for switch in switches[:_MOST_SWITCHES]])
        total = sympy.S.Zero
        for first, last in itertools.pairwise([0, *shares, 1]):
            for point in GAUSS_POINTS:
                value = start + (first + point * (last - first)) * self._run
                total += (last - first) / 2 * finite_or_zero(self._mixed(plain, value, self._mean))
        return total

    def _crossing(self, switch: sympy.Expr) -> sympy.Expr:
        """The share of the way from u_i to u_j at which the formula changes sign, or else 0."""
        at_near, at_far = (self._mixed(switch, end, self._mean) for end in (self._near, self._far))
        return sympy.Piecewise((at_near / (at_near - at_far), at_near * at_far < 0), (0, True))

    def _mixed(self, formula: sympy.Expr, own: End | sympy.Expr, others: End) -> sympy.Expr:
        """The formula with u from an end, or of a given value, and all else from `others`."""
        return self._mix(zero_where_empty(formula, self._parameters), own, others)

    def _mix(self, formula: Any, own: End | sympy.Expr, others: End) -> Any:
        if isinstance(formula, sympy.Expr):
            if not formula.has(self._u):
                return others(formula)
            if not isinstance(own, sympy.Expr) and not formula.has(*self._others):
                return own(formula)  # Once for each node, and not for each edge.
            if formula == self._u:
                return own
            if formula.is_Add or formula.is_Mul:
                free, rest = formula.as_independent(self._u, as_Add=formula.is_Add)
                parts = [self._mix(part, own, others) for part in formula.func.make_args(rest)]
                return formula.func(others(free), *parts)
        if not formula.args:
            return formula
        return formula.func(*(self._mix(part, own, others) for part in formula.args))

    def _slope(self, formula: sympy.Expr) -> sympy.Expr:
        return finite_or_zero(formula.diff(self._u))

    def _along(self, flux: Flux) -> sympy.Expr:
        """A potential that reads u is a state of the periodic box, and is never unwrapped."""
        f = flux.potential
        return self._mean(flux.coefficient) * (self._far(f) - self._near(f))

    def _mean(self, formula: Any) -> sympy.Expr:
        return self._seams.mean(formula, self._near, self._far)

    def _rise(self, potential: sympy.Expr) -> sympy.Expr:
        return self._seams.rise(potential, self._near, self._far)


def _size(formula: sympy.Expr) -> sympy.Expr:
    """What the round-off of a formula is relative to: its value, if no terms were to cancel."""
    if formula.is_Add or formula.is_Mul:
        return formula.func(*map(_size, formula.args))
    return sympy.Abs(formula, evaluate=formula.is_number)


def _ascending(values: list[sympy.Expr]) -> list[sympy.Expr]:
    ordered: list[sympy.Expr] = []
    for value in values:
        for place, known in enumerate(ordered):
            ordered[place], value = -larger(-known, -value), larger(known, value)
        ordered.append(value)
    return ordered
