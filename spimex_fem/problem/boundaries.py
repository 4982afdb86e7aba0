"""Values and inflows on the boundary, as further parameters and rates of the equations.

With lumped masses, an inflow g adds g(u_i) ∫v_i ds / M_i to the rate at node i.
"""

import graphlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, about
from spimex_fem.base.expressions import Expression
from spimex_fem.models.model import Model, equations_of, rows_of
from spimex_fem.models.text.reader import read_further_rate
from spimex_fem.problem.boundary_parts import BoundaryFacets
from spimex_fem.problem.quantities import quantities_of
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.perturbations import fingerprint


@dataclass(frozen=True, eq=False)
class Boundary:
    """A `value` that a field takes on a part of the boundary, or an `inflow` per unit of it.

    `where` is an expression or a function of x, or the name or number of a mesh's physical group.
    Left out, it is the whole boundary. `value` and `inflow` take any form that a parameter does.
    Expressions may read the parameters and the fields, but a value cannot read its own field.
    """

    field: str
    _: KW_ONLY
    where: Any = None
    value: Any = None
    inflow: Any = None

    def __post_init__(self) -> None:
        if (self.value is None) == (self.inflow is None):
            raise InputError("a boundary takes either a value or an inflow.")


# Messages use the names in a mapping.
type GivenBoundaries = Sequence[Boundary] | Mapping[str, Boundary]


@dataclass(frozen=True, eq=False)
class Input:
    """A further parameter, which only counts at the nodes in the mask `at`.

    If it is the boundary value of a field, it must keep that one's bounds.
    """

    given: Any
    at: Any = None
    minimum: float = -math.inf
    maximum: float = math.inf


@dataclass(frozen=True, eq=False)
class Opening:
    """A boundary on a space. `measure` is ∫v_i ds, and `formula` the value or inflow.

    `part` is a mask over the `facets`.
    """

    label: str
    row: int
    boundary: Boundary
    measure: Floats
    formula: sympy.Expr
    facets: BoundaryFacets
    part: Any


class Openings:
    """The model's `equations` with the inflows in their rates, and the `inputs` that they read.

    `read` has the names by which parts were chosen, and those that a value reads beside a field.
    """

    def __init__(
        self, model: Model, space: Discretisation, given: GivenBoundaries, *, is_bounded: bool
    ) -> None:
        self._model, self._space, self._is_bounded = model, space, is_bounded
        self.equations = equations_of(model)
        self.inputs: dict[str, Input] = {}
        self.all: list[Opening] = []
        self.read: set[str] = set()
        self._densities: dict[tuple[float, ...], sympy.Symbol] = {}
        if not (labelled := _labelled(given)):
            return
        quantities = quantities_of(model, space)
        facets = BoundaryFacets(space, {name: quantities[name] for name in model.parameters})
        for label, boundary in labelled.items():
            with about(label):
                (row,) = rows_of(model, [boundary.field])
                self._require_motion(row)
            with about(f"{label}.where"):
                part = facets.select(boundary.where)
            for other in self.all:
                has_value = boundary.value is not None or other.boundary.value is not None
                if other.row == row and has_value and (count := facets.count(part & other.part)):
                    raise InputError(
                        f"{other.label} and {label} overlap on {count:,} of the boundary's facets, "
                        f"where {boundary.field} has a value. Keep them apart with `where`."
                    )
            measure = facets.measure(part)
            add = self._add_value if boundary.inflow is None else self._add_inflow
            formula = add(label, row, boundary, measure)
            self.all.append(Opening(label, row, boundary, measure, formula, facets, part))
        self.read |= facets.read
        self._refuse_circles()

    def bounds(self, row: int) -> tuple[float, float]:
        """Those that the field's boundary values must keep."""
        rules = self.equations.rules[row]
        return (rules.minimum, rules.maximum) if self._is_bounded else (-math.inf, math.inf)

    def with_values(self, row: int) -> list[Opening]:
        return [item for item in self.all if item.row == row and item.boundary.inflow is None]

    def _require_motion(self, row: int) -> None:
        name, fluxes = self._model.names[row], self.equations.fluxes[row]
        if name not in self._model.terms and all(flux.coefficient == 0 for flux in fluxes):
            raise InputError(f"{name} does not move, so nothing can cross its boundary.")

    def _add_value(self, label: str, row: int, boundary: Boundary, measure: Floats) -> sympy.Expr:
        key = f"{label}.value"
        with about(key):
            names = Expression(boundary.value).names if isinstance(boundary.value, str) else ()
        if set(names).isdisjoint(self._model.names):
            return self._add_input(key, Input(boundary.value, measure > 0, *self.bounds(row)))
        self.equations, value = read_further_rate(self.equations, key, boundary.value)
        self.read |= set(self.equations.parameters_in(value))
        with about(key):
            if boundary.field in names:
                raise InputError(f"a value cannot read the field {boundary.field}. An inflow can.")
            if value.has(*self.equations.means) or self._space.records.keys() & set(names):
                raise InputError(
                    "a value that reads a field cannot read mean() or records. Let them feed a "
                    'field, such as the steady m = "mean(v) - m", and read that.'
                )
        if self.equations.rows_in(value):
            return value
        raise InputError(f"{key}: the fields cancel in this value. Write it without them.")

    def _refuse_circles(self) -> None:
        """Values that read each other at the same nodes would leave each other open."""
        values = [item for item in self.all if item.boundary.inflow is None]
        needs = {
            item.label: [
                other.label
                for other in values
                if other.row in self.equations.rows_in(item.formula)
                and self._space.extremes(item.measure * other.measure)[1] > 0
            ]
            for item in values
        }
        try:
            graphlib.TopologicalSorter(needs).prepare()
        except graphlib.CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"values read each other in a circle: {circle}.") from None

    def _add_inflow(self, label: str, row: int, boundary: Boundary, measure: Floats) -> sympy.Expr:
        key = f"{label}.inflow"
        if isinstance(boundary.inflow, str):
            self.equations, inflow = read_further_rate(self.equations, key, boundary.inflow)
        else:
            inflow = self._add_input(key, Input(boundary.inflow, measure > 0))
        # With one symbol for equal parts, an exchange between two fields is seen to keep their sum.
        part = tuple(fingerprint(self._space, measure))
        if part not in self._densities:
            per_mass = Input(measure / self._space.weights)
            self._densities[part] = self._add_input(f"{label}.where", per_mass)
        density = self._densities[part]
        rates = list(self.equations.rates)
        rates[row] += sum(_only_where(density, term) for term in sympy.Add.make_args(inflow))
        self.equations = replace(self.equations, rates=tuple(rates))
        return inflow

    def _add_input(self, name: str, given: Input) -> sympy.Symbol:
        symbol = sympy.Symbol(f"b_{len(self.inputs)}", real=True)
        self.inputs[name] = given
        self.equations = self.equations.with_parameters({name: symbol})
        return symbol


def _labelled(given: GivenBoundaries) -> dict[str, Boundary]:
    if isinstance(given, Mapping):
        labelled = {f"boundary.{name}": boundary for name, boundary in given.items()}
    else:
        listed = given if isinstance(given, Sequence) else [None]
        labelled = {f"boundaries[{k}]": boundary for k, boundary in enumerate(listed)}
    if not all(isinstance(boundary, Boundary) for boundary in labelled.values()):
        raise InputError('`boundaries` is a list, such as [Boundary("u", value=1)].')
    return labelled


def _only_where(density: sympy.Expr, term: sympy.Expr) -> sympy.Expr:
    """density · term, which is zero inside the domain even where the term has no value."""
    if term.is_polynomial():
        return density * term
    sign = -1 if term.could_extract_minus_sign() else 1
    return sign * density * sympy.Piecewise((sign * term, density > 0), (0, True))
