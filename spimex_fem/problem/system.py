"""A model on a space: everything that a scheme needs, and no time stepping."""

import dataclasses
import math
from collections.abc import Sequence

from mpi4py import MPI

import sympy
from petsc4py import PETSc

from spimex_fem.base.errors import InputError, RunError, about
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import require_memory
from spimex_fem.kernels.symbols import larger
from spimex_fem.models.empty_places import zero_where_empty
from spimex_fem.models.equations import Rules
from spimex_fem.models.from_parts import warn_of_idle_arguments
from spimex_fem.models.kinetics import Total, conserved_totals
from spimex_fem.models.model import Model, rows_of
from spimex_fem.models.transport import sort_fluxes
from spimex_fem.operators.choice import choose_operators
from spimex_fem.operators.stencil.stencil import layout_of
from spimex_fem.problem.arrivals import Arrivals
from spimex_fem.problem.boundaries import GivenBoundaries, Openings
from spimex_fem.problem.held_values import HeldValues
from spimex_fem.problem.means import Means
from spimex_fem.problem.parameters import ParameterValues
from spimex_fem.problem.seams import Seams
from spimex_fem.problem.settings import Settings
from spimex_fem.problem.terms import Term
from spimex_fem.space.discretisation import Discretisation


class System:
    """Translates the model's formulas into kernel symbols. Those kernels need `arguments`.

    `totals` are the sums of masses that never change: first the `groups` that the model names,
    and then any others that its equations have.
    """

    def __init__(
        self,
        model: Model,
        space: Discretisation,
        settings: Settings,
        time: float = 0.0,
        boundaries: GivenBoundaries = (),
        adjustable: Sequence[str] = (),
    ) -> None:
        # In parallel, PETSc frees the objects of earlier simulations only when asked.
        PETSc.garbage_cleanup(space.comm)
        require_memory(space.comm, space.size, 150 + 90 * len(model.names))
        warn_of_idle_arguments(model.fields)
        self.model, self.space, self.settings = model, space, settings
        self.boundaries = boundaries
        self.openings = Openings(model, space, boundaries, is_bounded=bool(settings.projection))
        self.equations = equations = self.openings.equations
        self.rows = range(len(model.names))
        self.layout = layout_of(space)
        self.every_rank_has_nodes = space.comm.allreduce(len(space.points), MPI.MIN) > 0
        self.parameters = ParameterValues(
            model, space, self.layout, time, self.openings, adjustable
        )
        self.kinds = self.parameters.kinds
        self.arrivals = Arrivals(equations, space, self.parameters.values)
        self.held = {
            row: HeldValues(self.openings, row, self.parameters.values)
            for row in self.rows
            if self.openings.with_values(row)
        }

        self.transports = [sort_fluxes(equations, row, self.kinds) for row in self.rows]
        self.diffusivities = self.parameters.diffusivities([t.weight for t in self.transports])
        for name, transport in zip(model.names, self.transports, strict=True):
            if not equations.rows_in(transport.diffusion):
                label = f"the diffusivity of {name}"
                self.parameters.demand(label, transport.diffusion, strictly=False)
        self.operators = choose_operators(
            space, self.layout, self.diffusivities, assemble=settings.path == "assembled"
        )
        self.weight = self.operators.weight
        self.means = Means(space, self.layout, equations.means, self.weight)
        self.seams = Seams(space, equations)
        self.arguments = {
            **self.seams.arguments,
            **self.parameters.arguments,
            **self.operators.arguments,
            **self.means.arguments,
        }

        named = [sorted(rows_of(model, group)) for group in model.conserved]
        self.groups = [group for group in named if self._stays_closed(group)]
        self.terms = {model.names.index(name): self._term(name) for name in model.terms}
        self.steady_rows = [row for row in self.rows if equations.rules[row].steady]
        self.floating_rows = [row for row in self.steady_rows if self._floats(row)]
        self.rules = [self._rules(row) for row in self.rows]
        self.totals = [*(dict.fromkeys(group, 1.0) for group in self.groups), *self._found_totals()]

    def formula(self, formula: sympy.Expr, fields: Sequence[sympy.Expr]) -> sympy.Expr:
        """One of the model's formulas, with `fields` put in."""
        known = dict(zip(self.equations.fields, fields, strict=True))
        known |= self.parameters.symbols | self.means.symbols
        parameters = frozenset(self.parameters.symbols)
        uniform = parameters.difference(self.kinds.in_space)
        return sympy.sympify(
            zero_where_empty(sympy.sympify(formula), parameters, uniform).xreplace(known)
        )

    def bounded(self, row: int, value: sympy.Expr) -> sympy.Expr:
        """The nearest value within the bounds of the field in `row`."""
        rules = self.rules[row]
        if rules.minimum > -math.inf:
            value = larger(value, rules.minimum)
        return -larger(-value, -rules.maximum) if rules.maximum < math.inf else value

    @property
    def plain_totals(self) -> list[list[int]]:
        """The rows of each total that is a plain sum, and shares no field with another."""
        counted = [row for total in self.totals for row in total]
        return [
            sorted(total)
            for total in self.totals
            if all(weight == 1 and counted.count(row) == 1 for row, weight in total.items())
        ]

    def move_to(self, time: float) -> None:
        """Evaluate the parameters that vary in time."""
        self.parameters.move_to(time)
        for row, term in self.terms.items():
            if term.varies_in_time:
                self._refuse_leak(row, time)

    def terms_were_changed(self, time: float) -> bool:
        """Whether the user has changed a Constant or Function that a term reads."""
        changed = [row for row, term in self.terms.items() if term.was_changed()]
        for row in changed:
            self._refuse_leak(row, time)
        return bool(changed)

    def _stays_closed(self, group: list[int]) -> bool:
        """Whether the boundary leaves a named group its mass. If not, the user is told."""
        labels = [opening.label for opening in self.openings.all if opening.row in group]
        if not labels or (self.held.keys().isdisjoint(group) and self.equations.conserves(group)):
            return True
        names = " + ".join(self.model.names[row] for row in group)
        warn(self.space.comm, f"the mass of {names} is not held, as it can cross {labels[0]}.")
        return False

    def _floats(self, row: int) -> bool:
        """Whether nothing fixes the level of a steady field. Its mean is then set to zero."""
        rate = self.equations.rates[row].xreplace(self.equations.means)
        reads_itself = row in self.equations.rows_in(rate.xreplace(self.kinds.constants))
        return not reads_itself and self._is_closed(row)

    def _is_closed(self, row: int) -> bool:
        """Whether only its rate can change the field's mass."""
        return row not in self.held and (row not in self.terms or self.terms[row].is_flux)

    def _rules(self, row: int) -> Rules:
        rules, choice = self.equations.rules[row], self.settings.projection
        if not choice or row in self.floating_rows:
            return dataclasses.replace(rules, minimum=-math.inf, maximum=math.inf)
        return dataclasses.replace(rules, projection="l2") if choice == "l2" else rules

    def _found_totals(self) -> list[Total]:
        named = {row for group in self.groups for row in group}
        rows = [
            row
            for row, rules in enumerate(self.rules)
            if row not in named and self._is_closed(row)
            # The paper's H¹ projection adds mass, and is left to do so.
            if not rules.steady and rules.projection == "l2"
        ]
        return conserved_totals(self.equations, rows, self.kinds.constants) if rows else []

    def _term(self, name: str) -> Term:
        names = self.model.names
        with about(f"the term for {name}"):
            row = names.index(name)
            term = Term(self.space, self.parameters, names, row, self.model.terms[name])
            if complaint := self._leak(row, term):
                raise InputError(complaint)
        return term

    def _refuse_leak(self, row: int, time: float) -> None:
        if complaint := self._leak(row, self.terms[row]):
            raise RunError(f"at t = {time:.6g} the term for {self.model.names[row]}: {complaint}")

    def _leak(self, row: int, term: Term) -> str | None:
        if not any(row in group for group in self.groups) or term.is_flux or term.conserves_mass():
            return None
        return (
            "it changes the mass, which the model holds. Write it as a flux against grad(v), "
            "or take the field out of `conserved`."
        )
