"""A model's parameters, averaged over the domain."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from spimex_fem.analysis.well_mixed.winds import Planes, Winds
from spimex_fem.base.arrays import Floats
from spimex_fem.models.display import plain_text
from spimex_fem.models.equations import Equations, Flux
from spimex_fem.models.model import Model, equations_of
from spimex_fem.problem.parameters import ParameterValues
from spimex_fem.space.discretisation import Discretisation

# Values in one array, when each of many changes is averaged over the nodes.
_MOST_VALUES = 4_000_000


class MeanParameters:
    """The mean `values` of what the `equations` read, the same on every rank.

    The mean of sin(x) is not the sine of the mean. So in these equations, each largest part that
    reads no field, but reads x or a layer, has become a parameter that is named after it.
    `varying` holds the whole field of each that is not uniform, unless it only makes `winds`.
    The gradients of those are further values.
    """

    def __init__(self, model: Model, space: Discretisation, given: ParameterValues) -> None:
        self._space, self._given, self._typed = space, given, equations_of(model)
        self._whole = {name: self._gathered(values) for name, values in given.values.items()}
        self._weights = space.gather(space.weights) / space.volume
        self._parts: dict[str, sympy.Expr] = {}
        self.equations = self._with_parts_as_parameters()
        whole = {**self._whole, **self._part_values(self._whole)}
        self.values = {name: float(self._mean(values)) for name, values in whole.items()}
        hidden = self._typed.implicit
        self.varying = {k: v for k, v in whole.items() if np.ptp(v) > 0 and k not in hidden}

        equations = self.equations
        potentials = [flux.potential for fluxes in equations.fluxes for flux in fluxes]
        sloping = [name for name in equations.parameters_in(*potentials) if whole[name].ndim]
        points = np.column_stack([self._gathered(axis) for axis in space.points.T])
        self._planes = Planes(points)
        planar = [name for name in sloping if self._planes.fits(whole[name])]
        self.winds = Winds(equations, {*self.varying, *planar}, planar, space.dim)
        self.equations = equations.with_parameters(self.winds.symbols)
        self.values |= {name: float(value) for name, value in self._gradients(whole).items()}
        coefficients = [flux.coefficient for fluxes in equations.fluxes for flux in fluxes]
        slopes = [potential.diff(u) for potential in potentials for u in equations.fields]
        others = [*equations.rates, *equations.means.values(), *coefficients, *slopes]
        for name in self.winds.gradients.keys() - set(equations.parameters_in(*others)):
            self.varying.pop(name, None)

    def at(self, time: float) -> dict[str, float]:
        """The values at another time."""
        given = self._given
        if not given.varying_in_time:
            return self.values
        given.move_to(time)
        local = {**given.values, **self._part_values(given.values)}
        changing = [*sorted(given.varying_in_time), *self._parts]
        means = {
            k: self._space.mean(local[k]) if local[k].ndim else float(local[k]) for k in changing
        }
        return {**self.values, **means}

    def changed(self, changes: Mapping[str, Floats]) -> dict[str, Any]:
        """The values with each entry of `changes`, which the parameters that read them follow."""
        readers = self._readers(set(changes))
        read = {*changes, *readers}
        parts = [k for k, f in self._parts.items() if read & set(self._typed.parameters_in(f))]
        following = [name for name in (*readers, *parts) if name not in changes]
        following += [c for k in (*following, *changes) for c in self.winds.gradients.get(k, ())]
        if not following:
            return {**self.values, **changes}
        variables = {name: self._variables(name) for name in readers}
        count, chunk = len(next(iter(changes.values()))), _MOST_VALUES // len(self._weights) + 1
        means = {name: np.empty(count) for name in following}
        for start in range(0, count, chunk):
            rows = slice(start, start + chunk)
            values = {**self._whole, **{k: v[rows, None] for k, v in changes.items()}}
            for name in readers:
                quantity = self._given.quantities[name]
                assert quantity.expression is not None
                known = {**variables[name], **{other: values[other] for other in quantity.reads}}
                functions = {"mean": lambda operand: self._mean(operand)[..., None]}
                values[name] = quantity.expression.evaluate(known, functions)
            values |= self._part_values(values)
            gradients = self._gradients(values)
            for name in following:
                means[name][rows] = (
                    gradients[name] if name in gradients else self._mean(values[name])
                )
        return {**self.values, **changes, **means}

    def _gradients(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        return {
            component: slope
            for name, components in self.winds.gradients.items()
            for component, slope in zip(
                components, self._planes.gradient(values[name]), strict=True
            )
        }

    def _readers(self, changed: set[str]) -> list[str]:
        """The other parameters that depend on these, each after all that it reads."""
        quantities, found = self._given.quantities, list[str]()

        def depends(name: str) -> bool:
            if name in changed or name in found:
                return True
            if any([depends(other) for other in quantities[name].reads]):  # noqa: C419  Visit all.
                found.append(name)
            return name in found

        for name in quantities:
            depends(name)
        return found

    def _variables(self, name: str) -> dict[str, Any]:
        quantity = self._given.quantities[name]
        variables = quantity.variables(0.0)
        return {key: self._gathered(variables[key]) for key in sorted(quantity.names)}

    def _gathered(self, values: Any) -> Floats:
        return self._space.gather(values) if np.ndim(values) else np.array(values, dtype=float)

    def _mean(self, values: Any) -> Floats:
        """Along the last axis, which is the nodes', or of length 1. A constant stays exact."""
        values = np.atleast_1d(values)
        first = values[..., 0]
        return (
            first + (values - first[..., None]) @ self._weights if values.shape[-1] > 1 else first
        )

    def _part_values(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        typed = self._typed
        return {
            name: typed.evaluate([part], None, {k: values[k] for k in typed.parameters_in(part)})[0]
            for name, part in self._parts.items()
        }

    def _with_parts_as_parameters(self) -> Equations:
        typed = self._typed
        spatial = [typed.parameters[name] for name in typed.implicit if self._whole[name].ndim]
        state, symbols = [*typed.fields, *typed.means], dict[str, sympy.Symbol]()
        names = {symbol: sympy.Symbol(name) for name, symbol in typed.parameters.items()}

        def replaced(formula: Any) -> Any:
            if not formula.has(*spatial):
                return formula
            if isinstance(formula, sympy.Expr) and not formula.has(*state):
                name = f"({plain_text(formula.xreplace(names))})"
                self._parts[name] = formula
                return symbols.setdefault(name, sympy.Symbol(f"part_{len(symbols)}", real=True))
            if isinstance(formula, sympy.Piecewise):
                # A test on x alone weighs the two branches by the shares of the domain.
                (value, test), *rest = formula.args
                if rest and not test.has(*state):
                    share = replaced(sympy.Piecewise((1, test), (0, True)))
                    return share * replaced(value) + (1 - share) * replaced(sympy.Piecewise(*rest))
            if formula.is_Add or formula.is_Mul:
                given, rest = formula.as_independent(*state, as_Add=formula.is_Add)
                return formula.func(replaced(given), *map(replaced, formula.func.make_args(rest)))
            return formula.func(*map(replaced, formula.args))

        averaged = dataclasses.replace(
            typed,
            rates=tuple(map(replaced, typed.rates)),
            unmerged={row: replaced(rate) for row, rate in typed.unmerged.items()},
            fluxes=tuple(
                tuple(Flux(replaced(f.coefficient), replaced(f.potential)) for f in fluxes)
                for fluxes in typed.fluxes
            ),
            means={mean: replaced(formula) for mean, formula in typed.means.items()},
        )
        return averaged.with_parameters(symbols)
