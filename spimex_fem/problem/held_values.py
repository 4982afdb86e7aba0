"""The values that a field takes at the boundary's nodes."""

from collections.abc import Mapping

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.problem.boundaries import Openings
from spimex_fem.space.discretisation import Discretisation

# A value that reads fields has their error. It may pass a bound by this share of its terms.
_OVERSHOOT = 1e-4


class HeldValues:
    """Those of the field in `row`. A node at which parts meet takes their mean.

    `reads` has the rows of the other fields on which they depend.
    """

    def __init__(self, openings: Openings, row: int, parameters: Mapping[str, Floats]) -> None:
        self._equations, self._parameters = openings.equations, parameters
        self._bounds, parts = openings.bounds(row), openings.with_values(row)
        counts = np.sum([part.measure > 0 for part in parts], axis=0)
        self.nodes = np.flatnonzero(counts)
        # Of each value, at `nodes`.
        self.shares = {
            f"{part.label}.value": (part.measure > 0)[self.nodes] / counts[self.nodes]
            for part in parts
        }
        self._formulas = {
            f"{part.label}.value": part.formula
            for part in parts
            if self._equations.rows_in(part.formula)
        }
        self.reads = self._equations.rows_in(*self._formulas.values())

    def values(self, fields: Floats) -> Floats:
        """At `nodes`, for these fields and the parameters' present values."""
        total = np.zeros(len(self.nodes))
        for name, share in self.shares.items():
            if name in self._formulas:
                total += share * np.clip(self._terms(name, fields).sum(axis=0), *self._bounds)
            else:
                total += share * self._parameter(name)
        return total

    def complaint(self, space: Discretisation, fields: Floats) -> str | None:
        """What is wrong with a value that reads these fields, if anything. Collective."""
        for name in self._formulas:
            terms = self._terms(name, fields)
            value, size = terms.sum(axis=0), np.abs(terms).sum(axis=0)
            excess = np.abs(value - np.clip(value, *self._bounds)) - _OVERSHOOT * size
            if space.extremes(1.0 * (~(excess <= 0) & (self.shares[name] > 0)))[1] > 0:
                low, high = self._bounds
                return f"{name} must be finite, and keep the field's bounds of {low:g} and {high:g}"
        return None

    def _terms(self, name: str, fields: Floats) -> Floats:
        """Zero outside the value's own part, where it may have none."""
        formula = self._formulas[name]
        read = {key: self._parameter(key) for key in self._equations.parameters_in(formula)}
        terms = self._equations.evaluate(sympy.Add.make_args(formula), fields[:, self.nodes], read)
        return np.where(self.shares[name] > 0, terms, 0.0)

    def _parameter(self, name: str) -> Floats:
        values = self._parameters[name]
        return values[self.nodes] if values.ndim else values
