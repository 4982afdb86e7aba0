"""What is measured of a run: integrals of expressions in the fields, parameters and layers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, about, unknown
from spimex_fem.base.expressions import Expression
from spimex_fem.inference.adjoint.pullback import Pullback
from spimex_fem.inference.inputs import Inputs
from spimex_fem.kernels.calculus import derivative
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import Rows, scalars
from spimex_fem.models.model import Model, equations_of
from spimex_fem.models.text.reader import read_further_rate
from spimex_fem.problem.means import Means
from spimex_fem.problem.quantities import quantities_of
from spimex_fem.problem.system import System
from spimex_fem.schemes.extrapolation import NOW
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.quantity import Quantity


class Integrand:
    """An expression as a `formula` in a model's symbols, which may read `means`.

    The model must be given the `further` parameters. They stand for the layers and coordinates that
    are read, and for the parts that vary in time, so that automatic steps land on their switches.
    """

    def __init__(
        self, model: Model, space: Discretisation, key: str, text: str, *, finds_switches: bool
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f'{key} must be an expression, such as "{model.names[0]}**2".')
        self.key, own = key, equations_of(model)
        equations, self.formula = read_further_rate(own, key, text)
        self.means = {m: f for m, f in equations.means.items() if self.formula.has(m)}
        if any(formula.has(*equations.means) for formula in self.means.values()):
            raise InputError(f"{key}: a mean() within a mean() cannot be differentiated.")
        quantities, of_space = quantities_of(model, space), Quantity(space, 0).variables(0.0)
        self.further: dict[str, str] = {}
        # The parameter that each symbol stands for.
        self.names = {symbol: name for name, symbol in own.parameters.items()}
        for name, symbol in equations.parameters.items():
            if name in space.records and any(
                f.has(symbol) for f in (self.formula, *self.means.values())
            ):
                raise InputError(f"{key}: the records {name} can only be a source in an equation.")
            if name not in own.parameters:
                if name not in of_space:
                    known = [*model.names, *model.parameters, *of_space]
                    raise equations.implicit[name].complaint(unknown("name", name, known))
                self.names[symbol] = self._add(model, name, name)
        for index, (_, part) in enumerate(equations.prescribed[len(own.prescribed) :]):
            if finds_switches and Quantity(space, part, quantities).reads_time:
                self._add(model, f"part_{index}", part)

    def _add(self, model: Model, suffix: str, text: str) -> str:
        name = f"{self.key}_{suffix}"
        while name in model.parameters or name in model.names:
            name += "_"
        self.further[name] = text
        return name


def with_parameters_of(model: Model, integrands: list[Integrand]) -> Model:
    further = {name: text for item in integrands for name, text in item.further.items()}
    return replace(model, parameters={**model.parameters, **further}) if further else model


class Measured:
    """An integrand on a system. All methods read the parameters' present values."""

    def __init__(self, system: System, integrand: Integrand, inputs: Inputs) -> None:
        self._system, self._inputs = system, inputs
        equations = system.equations
        own = {symbol: equations.parameters[name] for symbol, name in integrand.names.items()}
        self._formulas = {m: f.xreplace(own) for m, f in integrand.means.items()}
        whole = integrand.formula.xreplace(own)
        # In the system's own symbols.
        self.key, self.formulas = integrand.key, [whole, *self._formulas.values()]
        self._means = Means(system.space, system.layout, self._formulas, system.weight, "averages")
        self._update_means = self._means.updater(self._translated)
        self._formula = self._translated(whole.xreplace(self._means.symbols))
        self._arguments = {**system.arguments, **self._means.arguments}

    def _transposed(self, share: sympy.Expr) -> Pullback:
        """Of ∫ share · integrand."""
        return Pullback(
            self._system,
            share * self._formula,
            {NOW[row]: Rows("slope")[row] for row in self._system.rows},
            self._inputs,
            means={self._means.symbols[m]: self._translated(f) for m, f in self._formulas.items()},
        )

    def _translated(self, formula: sympy.Expr) -> sympy.Expr:
        return self._system.formula(formula, [NOW[row] for row in self._system.rows])


class Integral(Measured):
    """Over the domain."""

    def __init__(self, system: System, integrand: Integrand, inputs: Inputs) -> None:
        super().__init__(system, integrand, inputs)
        self._sum = Kernel(system.layout, {}, [system.weight * self._formula])
        fields = [NOW[row] for row in system.rows]
        direct = sum(sympy.Abs(u * derivative(self._formula, u)) for u in fields)
        self._direct = Kernel(system.layout, {}, [system.weight * direct])
        self._pullback = self._transposed(scalars("share"))

    def local_value(self, fields: Floats) -> float:
        """This rank's part."""
        self._update_means(now=fields, **self._arguments)
        return float(self._sum(now=fields, **self._arguments)[0])

    def local_elasticity(self, fields: Floats) -> float:
        """This rank's part of ∫ Σ |u ∂integrand/∂u|."""
        self._update_means(now=fields, **self._arguments)
        return float(self._direct(now=fields, **self._arguments)[0])

    def add_slopes(self, fields: Floats, share: float, slope: Floats) -> None:
        """Those of `share` times the integral."""
        self._update_means(now=fields, **self._arguments)
        self._pullback(now=fields, slope=slope, share=share, **self._means.arguments)


class Nodal(Measured):
    """At each of this rank's nodes."""

    def __init__(self, system: System, integrand: Integrand, inputs: Inputs) -> None:
        super().__init__(system, integrand, inputs)
        self._row = system.layout.zeros(1)
        self._values = Kernel(system.layout, {Rows("nodal")[0]: self._formula})
        self._pullback = self._transposed(Rows("nodal")[0])

    def values(self, fields: Floats) -> Floats:
        """In an array that the next call uses again."""
        self._update_means(now=fields, **self._arguments)
        self._values(now=fields, nodal=self._row, **self._arguments)
        return self._row[0]

    def add_slopes(self, fields: Floats, shares: Floats, slope: Floats) -> None:
        """Those of the sum of `shares` times the values."""
        self._update_means(now=fields, **self._arguments)
        np.divide(shares, self._system.space.weights, out=self._row[0])
        self._pullback(now=fields, slope=slope, nodal=self._row, **self._means.arguments)


def density(simulation: Simulation, text: str) -> Floats:
    """An objective's expression at the nodes, for the simulation's present state."""
    trajectory = trajectory_of(simulation)
    system, space = trajectory.system, trajectory.space
    system.move_to(trajectory.time)
    known: Mapping[str, Any] = {
        **Quantity(space, 0).variables(trajectory.time),
        **system.parameters.values,
        **dict(zip(system.model.names, trajectory.shown.rows, strict=True)),
    }
    with about("the objective"):
        values = Expression(text).evaluate(known, {"mean": space.mean})
    return np.broadcast_to(values, len(space.points)).copy()
