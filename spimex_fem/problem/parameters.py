"""A model's parameters on a space: checked, and laid out for kernels."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, RunError, about
from spimex_fem.kernels.kernel import Layout
from spimex_fem.kernels.symbols import Constant, Rows
from spimex_fem.models.model import Model, equations_of, parameter_of
from spimex_fem.models.text.algebra import as_exponent
from spimex_fem.models.transport import ParameterKinds
from spimex_fem.problem.boundaries import Openings
from spimex_fem.problem.quantities import quantities_of, require_uniform_factors
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.quantity import ROUND_OFF, Quantity, require


class _Demand(NamedTuple):
    label: str
    formula: sympy.Expr
    strictly: bool


def _as_constant(value: float, is_exponent: bool) -> sympy.Expr:
    exact = sympy.Rational(repr(value))
    return as_exponent(exact) if is_exponent else exact


class ParameterValues:
    """`values` holds each parameter at the nodes, 0-dimensional if uniform, at the last `move_to`.

    In kernels, parameters are the `symbols`, which read the `arguments`.
    The `adjustable` ones are taken to change in time, because they will be assigned.
    """

    def __init__(
        self,
        model: Model,
        space: Discretisation,
        layout: Layout,
        time: float = 0.0,
        openings: Openings | None = None,
        adjustable: Collection[str] = (),
    ) -> None:
        self._equations = openings.equations if openings else equations_of(model)
        self._inputs = openings.inputs if openings else {}
        self._model, self._space, self._time = model, space, time
        self._adjustable = set(adjustable)
        self._named = quantities_of(model, space, self._equations)
        self.quantities = dict(self._named)
        for name, further in self._inputs.items():
            with about(name):
                self.quantities[name] = Quantity(space, further.given, self._named)
        initial = {}
        for name, quantity in self.quantities.items():
            with about(self._label(name)):
                initial[name] = self._bounded(name, quantity.at_nodes(time), space.points)
        self.declared = list(model.parameters)
        self.varying_in_time = {k for k, q in self.quantities.items() if q.varies_in_time}
        uniform = [name for name, values in initial.items() if values.ndim == 0]
        varying = [name for name in initial if name not in uniform]
        require_uniform_factors(model, varying)
        self.arguments = {"uniform": np.zeros(len(uniform)), "varying": layout.zeros(len(varying))}
        self.values: dict[str, Floats] = {}
        self.symbols: dict[sympy.Symbol, sympy.Expr] = {}
        for name, symbol in self._equations.parameters.items():
            if name in uniform:
                self.values[name] = self.arguments["uniform"][uniform.index(name), ...]
                self.symbols[symbol] = Constant(f"uniform_{uniform.index(name)}", real=True)
            else:
                self.values[name] = self.arguments["varying"][varying.index(name)]
                self.symbols[symbol] = Rows("varying")[varying.index(name)]
            self.values[name][...] = initial[name]
        self._demands: list[_Demand] = []
        self._demands_in_time: list[_Demand] = []
        for label, formula in self._equations.positives.items():
            self.demand(label, formula, strictly=True)

    @property
    def kinds(self) -> ParameterKinds:
        """Which parameters vary, and the values of the others."""
        symbols = self._equations.parameters
        in_space = {name for name, values in self.values.items() if values.ndim}
        in_exponents = self._equations.symbols_in_exponents
        in_time = self.varying_in_time | self._adjustable
        return ParameterKinds(
            in_space=[symbols[name] for name in self.values if name in in_space],
            in_time=[symbols[name] for name in self.values if name in in_time],
            constants={
                symbols[name]: _as_constant(float(value), symbols[name] in in_exponents)
                for name, value in self.values.items()
                if name not in in_space | in_time
            },
        )

    @property
    def forcing(self) -> dict[str, Quantity]:
        """What varies in time, under the names that messages use."""
        # The time itself has no features. What the equations make of it follows.
        names = sorted(self.varying_in_time - ({"t"} - set(self._model.parameters)))
        forcing = {self._label(name): self.quantities[name] for name in names}
        for key, text in self._equations.prescribed:
            quantity = Quantity(self._space, text, others=self._named)
            if quantity.varies_in_time:
                forcing[f"{key} ({text})"] = quantity
        return forcing

    def evaluate(self, formula: sympy.Expr) -> Floats:
        """A formula in the parameters alone, 0-dimensional if they are uniform."""
        equations = self._equations
        read = {name: self.values[name] for name in equations.parameters_in(formula)}
        return equations.evaluate([formula], None, read)[0]

    def demand(self, label: str, formula: sympy.Expr, *, strictly: bool) -> None:
        """Refuse, now and later, values that make the formula negative, or `strictly` zero."""
        names = self._equations.parameters_in(formula)
        keys = "".join(f"model.{name}, " for name in names if name in self._model.parameters)
        demand = _Demand(keys + label, formula, strictly)
        self._check(demand)
        self._demands.append(demand)
        if self.varying_in_time.intersection(names):
            self._demands_in_time.append(demand)

    def readers_of(self, names: Collection[str]) -> set[str]:
        """These parameters, and those whose expressions read them."""
        found = set(names)
        while more := {k for k, q in self.quantities.items() if q.reads.keys() & found} - found:
            found |= more
        return found

    def shape_the_forcing(self, names: Collection[str]) -> bool:
        """Whether anything that varies in time reads these parameters."""
        readers = self.readers_of(names)
        return any(quantity.reads.keys() & readers for quantity in self.forcing.values())

    def assign(self, model: Model, names: Collection[str], time: float) -> bool:
        """Take these from a model that differs in nothing else, unless one needs another layout.

        Returns whether it did. A bad value raises, and nothing is changed.
        """
        new = {}
        for name in names:
            given = parameter_of(model, name).value
            with about(f"model.{name}"):
                new[name] = quantity = Quantity(self._space, given)
                if quantity.varies_in_time or name in self.varying_in_time:
                    return False
                if quantity.names & self.quantities.keys() or self.quantities[name].reads:
                    return False
                if quantity.at_nodes(time).ndim != self.values[name].ndim:
                    return False
        self.move_to(time)
        readers = sorted(self.readers_of(names))
        before = {name: self.values[name].copy() for name in readers}
        for name, quantity in new.items():
            self.quantities[name].trade_with(quantity)
        try:
            self._evaluate(readers, time)
            for demand in self._demands:
                if set(self._equations.parameters_in(demand.formula)).intersection(readers):
                    self._check(demand)
        except BaseException:
            for name, quantity in new.items():
                self.quantities[name].trade_with(quantity)
            for name, values in before.items():
                self.values[name][...] = values
            raise
        self._model = model
        return True

    def move_to(self, time: float) -> None:
        """Evaluate the parameters that vary in time."""
        if time == self._time or not self.varying_in_time:
            return
        self._time = time
        try:
            self._evaluate(sorted(self.varying_in_time), time)
            for demand in self._demands_in_time:
                self._check(demand)
        except InputError as error:
            self._time = math.nan
            raise RunError(f"at t = {time:.6g}, {error} Correct it for all times.") from error

    def forget(self) -> None:
        """Take it that the values of a control have changed."""
        self._time = math.nan

    def diffusivities(self, formulas: Sequence[sympy.Expr]) -> list[Floats]:
        """Per field, one number or one per cell. Equal formulas give the same object."""
        equations = self._equations
        distinct = {}
        for field, formula in zip(self._model.names, formulas, strict=True):
            if formula not in distinct:
                sampled = {name: self._in_cells(name) for name in equations.parameters_in(formula)}
                distinct[formula] = values = equations.evaluate([formula], None, sampled)[0]
                with about(f"the diffusivity of {field}"):
                    require(self._space, values, values >= 0, "not be negative")
        return [distinct[formula] for formula in formulas]

    def _label(self, name: str) -> str:
        return f"model.{name}" if name in self._model.parameters else name

    def _evaluate(self, names: Sequence[str], time: float) -> None:
        for name in names:
            with about(self._label(name)):
                values = self.quantities[name].at_nodes(time)
                self.values[name][...] = self._bounded(name, values, self._space.points)

    def _in_cells(self, name: str) -> Floats:
        with about(self._label(name)):
            if self.values[name].ndim == 0:
                return self.values[name]
            return self._bounded(name, self.quantities[name].at_midpoints(), None)

    def _bounded(self, name: str, values: Floats, points: Floats | None) -> Floats:
        low, high, counted = -math.inf, math.inf, None
        if name in self._inputs:
            further = self._inputs[name]
            low, high, counted = further.minimum, further.maximum, further.at
        elif name in self._model.parameters:
            limits = parameter_of(self._model, name)
            low, high = limits.minimum, limits.maximum
        if ((values < low) | (values > high)).any():
            slack = ROUND_OFF * np.abs(values).max(where=np.isfinite(values), initial=0)
            nearest = np.clip(values, low, high)
            values = np.where(np.abs(values - nearest) < slack, nearest, values)
        if counted is not None and values.ndim:
            values = np.where(counted, values, np.clip(0.0, low, high))
        demand = "not be negative" if low == 0 else f"be at least {low:g}"
        if high < math.inf:
            demand = f"lie between {low:g} and {high:g}"
        require(self._space, values, (low <= values) & (values <= high), demand, points)
        return values

    def _check(self, demand: _Demand) -> None:
        values, space = self.evaluate(demand.formula), self._space
        with about(demand.label):
            if demand.strictly:
                require(space, values, values > 0, "be positive", space.points)
            else:
                require(space, values, values >= 0, "not be negative", space.points)
