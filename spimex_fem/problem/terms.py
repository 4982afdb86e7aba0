"""A model's further terms, given as UFL forms."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, place, users_code
from spimex_fem.base.parallel import reduced
from spimex_fem.models.tracing import Names
from spimex_fem.operators.edges import to_scipy
from spimex_fem.problem.measures import on_real_entities
from spimex_fem.problem.parameters import ParameterValues
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.perturbations import fingerprint, hashed


class Term:
    """M u_t = … + F, with F = `definition(u, v, p)` for the field in `row`.

    `p` holds the parameters and the fields as Functions, `p.x`, and the outward `p.normal`.
    `reads` has the rows on which F depends other than by being linear in u.
    """

    def __init__(
        self,
        space: Discretisation,
        parameters: ParameterValues,
        names: Sequence[str],
        row: int,
        definition: Callable[..., Any],
    ) -> None:
        self._space, self._parameters, self._row = space, parameters, row
        zeros, test = np.zeros_like(space.weights), space.elements.test
        fields = {name: space.function(zeros, name) for name in names}
        known = {name: space.function(zeros, name) for name in parameters.declared}
        geometry = {"x": ufl.SpatialCoordinate(space.mesh), "normal": ufl.FacetNormal(space.mesh)}
        u = fields[names[row]]
        with users_code(place("the term", definition)):
            form = definition(u, test, Names("parameter", {**fields, **geometry, **known}))
            if not isinstance(form, ufl.Form) or test not in form.arguments():
                raise InputError("return a UFL form with the test function, such as u*v*ufl.dx.")
            if len(form.arguments()) > 1 or not _is_linear(form):
                raise InputError("a term must be linear in v.")
            self._form = form = on_real_entities(space, form, f"the term for {names[row]}")
        read = form.coefficients()
        self._fields = {k: f for k, f in enumerate(fields.values()) if f in read}
        self._known = {name: function for name, function in known.items() if function in read}
        self.parameters_read = set(self._known)
        ours = [*fields.values(), *known.values()]
        self._users_arrays = [function.x.array for function in read if function not in ours]
        self.constants = [constant.value for constant in form.constants()]
        self._users_arrays += self.constants
        self._users_values = [array.copy() for array in self._users_arrays]
        self.reads = set(self._fields) - ({row} if _is_affine(form, u, space) else set())
        self.varies_in_time = bool(self._known.keys() & parameters.varying_in_time)
        self._derivatives: dict[int, Any] = {}
        self._rough = [
            hashed(space.ids, seed=3 + (k - row) % len(names)) for k in range(len(names))
        ]
        self.first_print = self.present_print()

    @property
    def form(self) -> Any:
        return self._form

    def present_print(self) -> list[float]:
        """A fingerprint, for the present values of all that it reads beside the fields."""
        return fingerprint(self._space, self.rate(self._rough))

    def rate(self, fields: Sequence[Floats] | Floats) -> Floats:
        """M⁻¹F at these fields, and the parameters' present values."""
        elements, weights = self._space.elements, self._space.weights
        for name, function in self._known.items():
            values = np.broadcast_to(self._parameters.values[name], weights.shape)
            function.x.array[:] = elements.at_nodes(values)
        for row, function in self._fields.items():
            function.x.array[:] = elements.at_nodes(fields[row])
        return (
            np.zeros_like(weights)
            if self._form.empty()
            else elements.vector(self._vector) / weights
        )

    def derivative(self, row: int) -> Any:
        """∂F/∂u for the field in `row`, where `rate` was last taken: a SciPy matrix, or None."""
        if row not in self._fields:
            return None
        if row not in self._derivatives:
            form = ufl.derivative(self._form, self._fields[row], self._space.elements.trial)
            form = ufl.algorithms.expand_derivatives(form)
            self._derivatives[row] = None if form.empty() else self._space.elements.compile(form)
        if self._derivatives[row] is None:
            return None
        assembled = self._space.elements.matrix(self._derivatives[row])
        matrix = to_scipy(assembled)
        assembled.destroy()
        # |∇u| has no derivative where u is flat.
        np.nan_to_num(matrix.data, copy=False, posinf=0, neginf=0)
        return matrix

    def conserves_mass(self) -> bool:
        """Whether it does so now, for rough fields."""
        rate = self.rate(self._rough)
        return abs(self._space.integrate(rate)) <= 1e-12 * self._space.integrate(np.abs(rate))

    @functools.cached_property
    def is_flux(self) -> bool:
        """Whether it reads v only through ∇v, and so conserves mass for good."""
        one = {self._space.elements.test: ufl.Constant(self._space.mesh)}
        form = self._form
        return form.empty() or ufl.algorithms.expand_derivatives(ufl.replace(form, one)).empty()

    def was_changed(self) -> bool:
        """Whether a Constant or Function of the user's own has changed since the last asking."""
        if not self._users_arrays:
            return False
        pairs = list(zip(self._users_arrays, self._users_values, strict=True))
        differs = any(not np.array_equal(now, then, equal_nan=True) for now, then in pairs)
        for now, then in pairs:
            then[...] = now
        return bool(reduced(self._space.comm, differs))

    @functools.cached_property
    def _vector(self) -> Any:
        return self._space.elements.compile(self._form)


def _is_linear(form: Any) -> bool:
    try:
        ufl.algorithms.check_arities.check_form_arity(form, form.arguments())
    except (ValueError, ufl.algorithms.check_arities.ArityMismatch):
        return False
    return True


def _is_affine(form: Any, u: Any, space: Discretisation) -> bool:
    if u not in form.coefficients():
        return True
    try:
        bilinear = ufl.lhs(ufl.replace(form, {u: space.elements.trial}))
    except ValueError:
        return False
    return isinstance(bilinear, ufl.Form) and not bilinear.empty() and _is_linear(bilinear)
