"""How one field moves on the mesh: u_t = Σ_j w_ij flux/M_i, with the flux of each edge.

For the paper's drift 2∇q/q and the diffusivity a, of_far = a q_i/q_j and of_near = a q_j/q_i. That
is its flux with the mean of u/q on each edge. It adds up to a (q Δ(u/q) − (u/q) Δq), which needs no
loop over edges. Any other flux is an `EdgeFlux`.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import sympy

from spimex_fem.kernels.calculus import derivative
from spimex_fem.kernels.loop import Loop
from spimex_fem.kernels.symbols import Entry, finite_or_zero, larger, secant
from spimex_fem.models.equations import Flux
from spimex_fem.models.transport import Transport, factor_of
from spimex_fem.operators.assembled.galerkin import GalerkinDrift
from spimex_fem.operators.edges import EdgeFormula, EdgeKernel, End
from spimex_fem.problem.edge_flux import EdgeFlux
from spimex_fem.problem.system import System

# Where a potential is zero its logarithm is taken at this, so that ∇log q is 0 between such nodes.
_EMPTY = 1e-300


class Motion:
    """The transport of the field in `row`, as formulas in the kernel symbols `fields`.

    `reads` has the rows on which its coefficients depend. `galerkin` is empty for the edge drift.
    Otherwise it has each drift's form, with the formulas that it takes.
    """

    def __init__(self, system: System, row: int, fields: Sequence[Entry]) -> None:
        self._system, self.row, self._fields = system, row, fields
        self._symbol, self._u = system.equations.fields[row], fields[row]
        transport = system.transports[row]
        self.moves = system.space.extremes(system.diffusivities[row])[1] > 0
        if not self.moves:
            transport = Transport(transport.weight, transport.diffusion, transport.plain)
        formulas = transport.formulas(self._symbol) if self.moves else []
        self.reads = system.equations.rows_in(*formulas)
        self.varies_in_time = any(formula.has(*system.kinds.in_time) for formula in formulas)
        self.diffusion = self._translated(transport.diffusion)
        self.has_uniform_diffusion = not (self.diffusion.atoms(Entry) or transport.nested)
        self.has_drift = bool(transport.drifts)
        q = transport.attractiveness
        q = None if q is None or system.seams.jumps(q) else q
        self.attractiveness = None if q is None else self._translated(q)
        drifts = tuple(map(self._regular, transport.drifts))
        self._fitted = self._on_edges = replace(transport, drifts=drifts, attractiveness=q)
        self.galerkin: list[tuple[GalerkinDrift, list[sympy.Expr]]] = []
        if system.settings.drift == "galerkin":
            self._take_galerkin_forms(transport)

    def whole(self, loop: Loop) -> sympy.Expr:
        """All of the transport."""
        if not self.moves:
            return sympy.S.Zero
        if self.has_uniform_diffusion:
            return self.diffusion * self.laplacian(loop, self._u) + self.beyond_diffusion(loop)
        return self._summed(loop, EdgeFlux.whole) + self._galerkin_drift(loop)

    def beyond_diffusion(self, loop: Loop) -> sympy.Expr:
        """All that the `factors` without the drift leave out."""
        u, q = self._u, self.attractiveness
        if q is not None and self.has_uniform_diffusion and not self.galerkin:
            w = u * loop.staged(1 / q)
            moved = q * self.laplacian(loop, w) - w * self.laplacian(loop, q)
            return self.diffusion * (moved - self.laplacian(loop, u))
        return self._summed(loop, EdgeFlux.beyond_diffusion) + self._galerkin_drift(loop)

    def rest(self, loop: Loop) -> sympy.Expr:
        """All that the `factors` with the drift leave out, and the Galerkin forms too."""
        return self._summed(loop, EdgeFlux.rest)

    def laplacian(self, loop: Loop, formula: sympy.Expr) -> sympy.Expr:
        return self._system.operators.laplacian(loop, self.row, formula)

    def divergence(self, loop: Loop, flux: EdgeFormula) -> sympy.Expr:
        return self._system.operators.divergence(loop, self.row, flux)

    def factors(self, near: End, far: End, *, with_drift: bool) -> tuple[sympy.Expr, sympy.Expr]:
        """of_near and of_far."""
        return self._edge(self._on_edges, near, far).factors(with_drift=with_drift)

    def derivatives(self, **arguments: Any) -> dict[int, Any]:
        """For each field that the transport reads, −M times its derivative: a SciPy matrix."""
        if not self.moves:
            return {}
        edges, rows = self._system.operators.edges(self.row), sorted(self.reads | {self.row})
        slopes = self._slopes(**arguments)
        return {row: edges.matrix(*slopes[2 * k : 2 * k + 2]) for k, row in enumerate(rows)}

    def _summed(self, loop: Loop, part: Callable[[EdgeFlux], sympy.Expr]) -> sympy.Expr:
        """The divergence of this part of each edge's flux."""

        def flux(near: End, far: End) -> sympy.Expr:
            return part(self._edge(self._on_edges, near, far))

        is_zero = flux(sympy.Function("near"), sympy.Function("far")) == 0
        return sympy.S.Zero if is_zero else self.divergence(loop, flux)

    def _edge(self, transport: Transport, near: End, far: End) -> EdgeFlux:
        def of_model(end: End) -> End:
            return lambda f: f if f.is_number else end(self._translated(f))

        return EdgeFlux(self._system, self.row, transport, of_model(near), of_model(far))

    @functools.cached_property
    def _slopes(self) -> EdgeKernel:
        def formulas(near: End, far: End) -> list[sympy.Expr]:
            # Each end gets the fields themselves, so that the flux can be differentiated by them.
            ends = [functools.partial(_entry_by_entry, end) for end in (near, far)]
            flux = self._edge(self._fitted, *ends).whole()
            read = [self._fields[row] for row in sorted(self.reads | {self.row})]
            return [
                finite_or_zero(derivative(flux, end(field)))
                for field in read
                for end in (near, far)
            ]

        return EdgeKernel(self._system.operators.edges(self.row), formulas)

    def _galerkin_drift(self, loop: Loop) -> sympy.Expr:
        return sum(
            loop.product((self.row, k), form.apply, self._u, *formulas)
            for k, (form, formulas) in enumerate(self.galerkin)
        )

    def _take_galerkin_forms(self, transport: Transport) -> None:
        """In place of the drifts on edges. Of each m(u), the forms take m(u) − m(0)."""
        system, u, cross = self._system, self._symbol, list(transport.cross)
        form = functools.partial(GalerkinDrift, system.space, system.diffusivities[self.row])
        if (q := self.attractiveness) is not None and self.diffusion == 1:
            self.galerkin.append((form(logarithmic=True), [2 / q, q]))
        for drift in () if self.galerkin else transport.drifts:
            m, potential = drift.coefficient, drift.potential
            if (sensitivity := factor_of(m, u)) is None:
                at_zero = finite_or_zero(m.xreplace({u: sympy.S.Zero}))
                sensitivity = secant(m - at_zero, u, finite_or_zero(m.diff(u)), abs(at_zero))
                cross.append(Flux(-at_zero, potential))
            both = [system.seams.jumps(part) for part in (sensitivity, potential)]
            axes = sorted({*both[0], *both[1]})
            jumps = [of_part.get(axis, sympy.S.Zero) for axis in axes for of_part in both]
            formulas = list(map(self._translated, [sensitivity, potential, *jumps]))
            self.galerkin.append((form(logarithmic=False, seam_axes=axes), formulas))
        self._on_edges = replace(transport, drifts=(), cross=tuple(cross), attractiveness=None)

    def _regular(self, drift: Flux) -> Flux:
        """(χ/q) ∇q as χ ∇log q, whose mean on an edge stays right however steeply q falls."""
        mobility, q = drift.coefficient, drift.potential
        rules = [self._system.equations.rules[row] for row in self._system.equations.rows_in(q)]
        has_pole = any(
            base == q and sympy.sympify(power).is_negative
            for base, power in mobility.as_powers_dict().items()
        )
        if has_pole and rules and all(rule.minimum >= 0 for rule in rules):
            return Flux(mobility * q, sympy.log(larger(q, _EMPTY)))
        return drift

    def _translated(self, formula: sympy.Expr) -> sympy.Expr:
        return self._system.formula(formula, self._fields)


def _entry_by_entry(end: End, formula: sympy.Expr) -> sympy.Expr:
    return formula.xreplace({entry: end(entry) for entry in sorted(formula.atoms(Entry), key=str)})
