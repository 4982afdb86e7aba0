"""The textbook form of the drift, which does not keep signs."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.space import forms
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.elements import compile_form


class GalerkinDrift:
    """∫ d u χ ∇q·∇v. χ = 2/q is evaluated at quadrature points, and any other χ interpolated.

    For each of the `seam_axes`, χ and q each have a jump, which is added where a node lies a
    period beyond its unknown.
    """

    def __init__(
        self,
        space: Discretisation,
        diffusivity: Floats,
        *,
        logarithmic: bool,
        seam_axes: Sequence[int] = (),
    ) -> None:
        self._space, self._elements = space, space.elements
        zeros = np.zeros_like(space.weights)
        self._u, self._q, self._sensitivity = (space.function(zeros) for _ in range(3))
        self._diffusivity = self._elements.cell_function(diffusivity)
        self._mobility = 2 / self._q if logarithmic else self._sensitivity
        self._turns = [np.rint(space.image_offsets[:, k] / space.periods[k]) for k in seam_axes]

    def apply(
        self, result: Floats, u: Floats, sensitivity: Floats, q: Floats, *jumps: Floats
    ) -> None:
        self._u.x.array[:] = self._elements.at_nodes(u)
        self._set(sensitivity, q, jumps)
        result[:] = self._elements.vector(self._vector_form) / self._space.weights

    def matrix(self, sensitivity: Floats, q: Floats, *jumps: Floats) -> Any:
        self._set(sensitivity, q, jumps)
        return self._elements.matrix(self._matrix_form)

    def _set(self, sensitivity: Floats, q: Floats, jumps: Sequence[Floats]) -> None:
        self._sensitivity.x.array[:] = self._elements.at_nodes(sensitivity)
        self._q.x.array[:] = self._elements.at_nodes(q)
        parts = itertools.product(self._turns, (self._sensitivity, self._q))
        for (turns, function), jump in zip(parts, jumps, strict=True):
            function.x.array[:] += np.where(turns, turns * self._elements.at_nodes(jump), 0)

    @functools.cached_property
    def _vector_form(self) -> Any:
        return self._form(self._u)

    @functools.cached_property
    def _matrix_form(self) -> Any:
        return self._form(self._elements.trial)

    def _form(self, u: Any) -> Any:
        form = forms.galerkin_drift(
            self._diffusivity, u, self._mobility, self._q, self._elements.test
        )
        return compile_form(self._space.comm, form)
