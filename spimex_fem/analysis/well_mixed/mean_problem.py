"""A model with its parameters and initial values averaged over the domain."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from spimex_fem.analysis.well_mixed.equilibria import UniformBatch
from spimex_fem.analysis.well_mixed.frozen_term import FrozenTerm
from spimex_fem.analysis.well_mixed.mean_parameters import MeanParameters
from spimex_fem.analysis.well_mixed.steady_fields import SteadyFields
from spimex_fem.base.errors import InputError
from spimex_fem.models.model import Model
from spimex_fem.operators.stencil.stencil import layout_of
from spimex_fem.problem.initial import initial_fields
from spimex_fem.problem.parameters import ParameterValues
from spimex_fem.space.box import box
from spimex_fem.space.space import Space, discretisation_of


class MeanProblem:
    """The means of the `parameters` and of the fields at the `start`, the same on every rank.

    The rates of `equations` include what the model's further `terms` do to a uniform state.
    `varying` holds the whole field of each parameter that is not uniform. `notes` says what was
    simplified. `space` is the one that was given, or else a stand-in.
    """

    def __init__(
        self, model: Model, space: Space | None, initial: Mapping[str, Any] | None
    ) -> None:
        if not isinstance(model, Model) or not isinstance(space, Space | None):
            raise InputError("expected a model, such as crime(), and a space or None.")
        # Values are evaluated on some space. If all are uniform, the smallest box will do.
        domain = discretisation_of(space or box([1, 1], 3, comm=MPI.COMM_SELF))
        given = ParameterValues(model, domain, layout_of(domain))
        self.model, self.space = model, domain
        self.means = MeanParameters(model, domain, given)
        self.varying, self.parameters = self.means.varying, self.means.values
        self.changing = sorted(given.varying_in_time)
        fields = initial_fields(model, domain, given.values, initial or {})
        for name, values in [*self.varying.items(), *zip(model.names, fields, strict=True)]:
            if space is None and np.ptp(values) > 0:
                raise InputError(f"{name} varies in space. Give the space that it varies over.")

        equations = self.means.equations
        self.terms = {
            model.names.index(name): FrozenTerm(name, term, equations, domain)
            for name, term in model.terms.items()
        }
        rates, unmerged = list(equations.rates), dict(equations.unmerged)
        for row, term in self.terms.items():
            rates[row] += term.rate
            if row in unmerged:
                unmerged[row] += term.rate
        self.equations = dataclasses.replace(equations, rates=tuple(rates), unmerged=unmerged)
        self.steady = SteadyFields(self.equations, model.names)
        means = np.array([domain.mean(values) for values in fields])
        self.start = self.steady.settled(means, self.parameters)
        self.notes = [*self._notes(), *(n for term in self.terms.values() for n in term.notes)]

    def batch(self, changes: Mapping[str, Any]) -> UniformBatch:
        """One problem for each entry of the arrays in `changes`."""
        merged = self.means.changed(changes)
        count = max([1, *map(np.size, merged.values())])
        values = {name: np.broadcast_to(value, count) for name, value in merged.items()}
        start = np.repeat(self.start[:, None], count, axis=1)
        return UniformBatch(self.equations, values, self.terms, self.means.winds, start)

    def _notes(self) -> list[str]:
        notes = []
        if self.varying:
            notes.append(f"{', '.join(self.varying)}: varying in space, so the mean is used.")
        if self.changing:
            notes.append(f"{', '.join(self.changing)}: varying in time, so t = 0 is used.")
        notes += [
            f"The drift of {self.model.names[row]} up a given landscape, or in a wind that is not "
            "the same everywhere, is left out."
            for row in sorted(self.means.winds.left_out)
        ]
        return notes
