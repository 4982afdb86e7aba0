"""The one internal form of a model, and its values on NumPy arrays. For each field u,

    u_t = Σ ∇·(coefficient ∇potential) + rate,

or 0 in place of u_t if the field is steady.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy
from sympy.printing.numpy import NumPyPrinter

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.base.spelling import Excerpt
from spimex_fem.models.empty_places import zero_where_empty

# A factor of 1 that keeps SymPy from merging a loss with a gain, as 3 u − u into 2 u.
APART = sympy.Symbol("apart", positive=True)


@dataclass(frozen=True)
class Flux:
    """The term ∇·(coefficient ∇potential). Both are formulas in the fields and parameters."""

    coefficient: sympy.Expr
    potential: sympy.Expr


@dataclass(frozen=True)
class Rules:
    """A field's bounds, the norm in which it is projected onto them, and whether it is steady."""

    minimum: float = 0.0
    maximum: float = math.inf
    projection: str = "l2"
    steady: bool = False

    @property
    def inside(self) -> float:
        """A value between the bounds, from which to look for a solution."""
        if self.minimum < 1 < self.maximum:
            return 1.0
        if math.isinf(self.minimum) or math.isinf(self.maximum):
            bound, side = (self.maximum, -1) if math.isinf(self.minimum) else (self.minimum, 1)
            return bound + side * max(abs(bound), 1)
        return (self.minimum + self.maximum) / 2


@dataclass(frozen=True)
class Place:
    """A part of the text under `key`, such as equations.u."""

    key: str
    excerpt: Excerpt

    def complaint(self, message: object) -> InputError:
        """An error that points here."""
        return InputError(f"{self.key}: {message}{self.excerpt.pointer()}")


@dataclass(frozen=True)
class Equations:
    """`rates`, `fluxes` and `rules` have one entry for each of the symbols in `fields`.

    The values of `signature` tell this model from others in a result that has no definitions,
    so they must never change.
    Each of `means` is a symbol that rates may read: the mean of its formula over the domain.
    Each of `positives` is a formula in the parameters that must stay above zero, under its name.

    In typed equations, `implicit` names those of `parameters` that the model gives no value: x, t,
    a layer, or a slip. `uniform` names those that must not vary in space. `prescribed` has the
    key and the text of the largest parts that read no field. `unmerged` has, by row, the rates
    that were typed with a gain and a loss of one kind, with `APART` between them.
    """

    fields: tuple[sympy.Symbol, ...]
    parameters: dict[str, sympy.Symbol]
    rates: tuple[sympy.Expr, ...]
    fluxes: tuple[tuple[Flux, ...], ...]
    rules: tuple[Rules, ...]
    signature: tuple[sympy.Expr, ...]
    means: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    positives: dict[str, sympy.Expr] = field(default_factory=dict)
    implicit: dict[str, Place] = field(default_factory=dict)
    uniform: dict[str, Place] = field(default_factory=dict)
    prescribed: tuple[tuple[str, str], ...] = ()
    unmerged: dict[int, sympy.Expr] = field(default_factory=dict)

    def evaluate(
        self, formulas: Sequence[sympy.Expr], fields: Any, parameters: Mapping[str, Any]
    ) -> Floats:
        """The formulas' values, (formulas, ...), from numbers or arrays that broadcast together.

        Fields may be None, and parameters absent or extra, if the formulas do not read them.
        A mean is taken as in a uniform state, where it equals its formula.
        """
        values = {self.parameters[k]: v for k, v in parameters.items() if k in self.parameters}
        if fields is not None:
            values.update(zip(self.fields, fields, strict=True))
        local = tuple(sympy.sympify(item).xreplace(self.means) for item in formulas)
        local = tuple(zero_where_empty(f, frozenset(self.parameters.values())) for f in local)
        arguments = [np.asarray(value, dtype=float) for value in values.values()]
        with np.errstate(all="ignore"):
            results = _compiled(tuple(values), local)(*arguments)
        shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
        return np.array([np.broadcast_to(result, shape) for result in results], dtype=float)

    def reactions(self, fields: Any, parameters: Mapping[str, Any]) -> Floats:
        """The rates f_i, (fields, ...)."""
        return self.evaluate(self.rates, fields, parameters)

    def jacobian(self, fields: Any, parameters: Mapping[str, Any], *, wave: bool = False) -> Floats:
        """∂f_i/∂u_j, (..., fields, fields). A `wave` leaves the means as they are."""
        formulas = self._wave_derivatives if wave else self._derivatives
        entries = self.evaluate(formulas, fields, parameters)
        count = len(self.fields)
        return np.moveaxis(entries, 0, -1).reshape(*entries.shape[1:], count, count)

    @functools.cached_property
    def _derivatives(self) -> list[sympy.Expr]:
        return [rate.xreplace(self.means).diff(u) for rate in self.rates for u in self.fields]

    @functools.cached_property
    def _wave_derivatives(self) -> list[sympy.Expr]:
        return [rate.diff(u) for rate in self.rates for u in self.fields]

    @functools.cached_property
    def formulas(self) -> list[sympy.Expr]:
        """All rates, coefficients, potentials and means."""
        parts = [(f.coefficient, f.potential) for fluxes in self.fluxes for f in fluxes]
        return [*self.rates, *(part for pair in parts for part in pair), *self.means.values()]

    @functools.cached_property
    def symbols_in_exponents(self) -> set[sympy.Symbol]:
        powers = set().union(*(item.atoms(sympy.Pow, sympy.exp) for item in self.formulas))
        exponents = [p.exp for p in powers if isinstance(p, sympy.Pow) or p.has(sympy.log)]
        return set().union(*(exponent.free_symbols for exponent in exponents))

    def with_parameters(self, symbols: Mapping[str, sympy.Symbol]) -> "Equations":
        """The same equations, in which formulas may read these too."""
        return replace(self, parameters={**self.parameters, **symbols})

    def parameters_in(self, *formulas: sympy.Expr) -> list[str]:
        """The names of the parameters that the formulas read."""
        read = set().union(*(item.free_symbols for item in formulas))
        return [name for name, symbol in self.parameters.items() if symbol in read]

    def rows_in(self, *formulas: sympy.Expr) -> set[int]:
        """The rows of the fields that the formulas read."""
        read = set().union(*(item.free_symbols for item in formulas))
        return {row for row, symbol in enumerate(self.fields) if symbol in read}

    def diffusion_matrix(self) -> sympy.Matrix:
        """C_ij = Σ coefficient ∂potential/∂u_j. Near a uniform state, transport is C Δu."""
        return sympy.Matrix(
            [
                [sum(f.coefficient * f.potential.diff(u) for f in fluxes) for u in self.fields]
                for fluxes in self.fluxes
            ]
        )

    def conserves(self, rows: Sequence[int]) -> bool:
        """Whether these fields' rates sum to zero, to round-off."""
        rates = [self.rates[row] for row in rows]
        if sympy.expand(sympy.Add(*rates)) == 0:
            return True
        values = self.probe(rates)
        return not (np.abs(values.sum(axis=0)) > 1e-14 * np.abs(values).sum(axis=0)).any()

    def probe(self, formulas: Sequence[sympy.Expr]) -> Floats:
        """Values at fixed arguments from 10⁻⁴ to 10⁴, which tell formulas apart however written."""
        ordinals = np.arange(1, 201)

        def arbitrary(name: str) -> Floats:
            code = sum(place * byte for place, byte in enumerate(name.encode(), start=1))
            return 10 ** ((2 * (np.sqrt(code + 0.5) * ordinals % 1) - 1) * ordinals / 50)

        fields = [arbitrary(symbol.name) for symbol in self.fields]
        parameters = {name: arbitrary(name) for name in self.parameters}
        return self.evaluate(formulas, fields, parameters)


class _Printer(NumPyPrinter):
    """SymPy's own stacks conditions of unlike shapes, and prints integers too long for NumPy."""

    def _print_And(self, condition: Any) -> str:
        return self._folded("numpy.logical_and", condition.args)

    def _print_Or(self, condition: Any) -> str:
        return self._folded("numpy.logical_or", condition.args)

    def _print_Integer(self, number: Any) -> str:
        return str(number.p) if abs(number.p) < 2**53 else repr(float(number))

    def _folded(self, function: str, operands: Sequence[Any]) -> str:
        name = self._module_format(function)
        return functools.reduce(lambda a, b: f"{name}({a}, {b})", map(self._print, operands))


@functools.lru_cache(maxsize=256)
def _compiled(arguments: tuple[Any, ...], formulas: tuple[Any, ...]) -> Callable[..., Any]:
    printer = _Printer({"fully_qualified_modules": False, "inline": True})
    return sympy.lambdify(arguments, list(formulas), [np], printer, docstring_limit=0)
