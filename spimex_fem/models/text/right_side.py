"""One right-hand side: its pointwise terms, and the fluxes under div and laplace."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import sympy

from spimex_fem.base.errors import InputError, unknown
from spimex_fem.base.expressions import FUNCTIONS, OPERATIONS, Expression, ExpressionError
from spimex_fem.base.spelling import Excerpt
from spimex_fem.models.equations import APART, Flux, Place
from spimex_fem.models.text import algebra

MAX_GRADIENTS = 32
_CALCULUS = ("div", "grad", "laplace", "mean")
# The operations that may have more than two operands, and are then applied to them in turn.
_CHAINED = {
    "And": "{} & {}",
    "Or": "{} | {}",
    "min": "min({}, {})",
    "max": "max({}, {})",
    "Lt": "{} < {}",
    "LtE": "{} <= {}",
    "Gt": "{} > {}",
    "GtE": "{} >= {}",
    "Eq": "{} == {}",
    "NotEq": "{} != {}",
}
# Their results jump, so the last digit of an operand counts.
_JUMPS = {"floor", "ceil", "sign", "FloorDiv", "Mod", "Lt", "LtE", "Gt", "GtE", "Eq", "NotEq"}
# Operands below a jump are computed as typed to this depth, which printers can recurse through.
_DEEPEST_AS_TYPED = 12
_USE_A_TERM = "What the text cannot say can be a UFL term."


@dataclass
class Symbols:
    """What the equations of a model share. Reading one adds to all but `fields`.

    The members are those of `Equations`.
    """

    fields: dict[str, sympy.Symbol]
    parameters: dict[str, sympy.Symbol]
    means: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    implicit: dict[str, Place] = field(default_factory=dict)
    uniform: dict[str, Place] = field(default_factory=dict)
    prescribed: list[tuple[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Value:
    """`pointwise` + Σ ∇·(coefficient ∇potential), or, for a vector, Σ coefficient ∇potential."""

    typed: Excerpt
    pointwise: sympy.Expr = sympy.S.Zero
    fluxes: tuple[Flux, ...] = ()
    is_vector: bool = False
    # Whether it is typed without a field or a gradient, and whether it is a lone name or number.
    is_prescribed: bool = False
    is_leaf: bool = False
    # Its own text, if it may be only the start of `typed`: a < b in a < b < u, or of max(a, b, u).
    respelled: str = ""
    # For each of `fluxes`, the factor of its coefficient that was typed outside the divergence.
    outside: tuple[sympy.Expr, ...] = ()
    # The pointwise operation that made it, if any, and of what.
    operation: str = ""
    operands: tuple["Value", ...] = ()
    # `pointwise` as in `Equations.unmerged`, if that differs.
    unmerged: sympy.Expr | None = None


def read_right_side(key: str, text: str, symbols: Symbols) -> Value:
    """Any mistake is an InputError that names the `key`, and points into the text."""
    reader = _Reader(key, symbols)
    try:
        value = Expression(text).interpret_with_places(reader.read, reader.apply)
        if value.is_vector:
            raise _mistake(value, "this is a vector, where a number belongs. Put div() around it.")
    except InputError as error:
        if isinstance(error, ExpressionError) and error.place:
            raise Place(key, error.place).complaint(f"{error}{_hint(text)}") from None
        raise InputError(f"{key}: {error}") from None
    reader.note_prescribed([value])
    return value


def by_steady_field(derivative: object) -> str:
    """The advice for a factor that cannot pass under a divergence."""
    return (
        f'A steady field can stand in for the derivative: w = "{derivative} - w", with '
        f"steady = true and minimum = -inf. {_USE_A_TERM}"
    )


def _hint(text: str) -> str:
    if any(sign in text for sign in "∇∆∂"):
        return " Write div(), grad() and laplace() for ∇·, ∇ and Δ."
    is_whole_equation = "=" in text and text.partition("=")[0].strip().endswith(("_t", "dt", "'"))
    return " Give the right-hand side alone." if is_whole_equation else ""


def _mistake(value: Value, message: str) -> ExpressionError:
    return ExpressionError(message).at(value.typed)


class _Reader:
    def __init__(self, key: str, symbols: Symbols) -> None:
        self._key, self._symbols = key, symbols

    def read(self, typed: Excerpt, item: float | str) -> Value:
        symbols = self._symbols
        if not isinstance(item, str):
            formula = _at(typed, lambda: algebra.number(item))
            return Value(typed, formula, is_prescribed=True, is_leaf=True)
        if item in symbols.fields:
            return Value(typed, symbols.fields[item], is_leaf=True)
        if item not in symbols.parameters:
            symbols.parameters[item] = sympy.Symbol(f"p_{item}", real=True)
            symbols.implicit[item] = Place(self._key, typed)
        return Value(typed, symbols.parameters[item], is_prescribed=True, is_leaf=True)

    def apply(self, typed: Excerpt, name: str, *operands: Value) -> Value:
        result = _at(typed, lambda: self._applied(typed, name, operands))
        if name in _CALCULUS[:3] or not all(operand.is_prescribed for operand in operands):
            self.note_prescribed(operands, typed)
            return replace(result, unmerged=_unmerged(name, operands))
        if name not in _CHAINED:
            return replace(result, is_prescribed=True)
        a, b = (v.respelled if v.typed == typed else f"({v.typed})" for v in operands)
        if name in ("min", "max") and operands[0].typed == typed:
            return replace(result, is_prescribed=True, respelled=f"{a[:-1]}, {b})")
        return replace(result, is_prescribed=True, respelled=_CHAINED[name].format(a, b))

    def note_prescribed(self, values: Sequence[Value], within: Excerpt | None = None) -> None:
        for value in values:
            if value.is_prescribed and not value.is_leaf:
                text = value.respelled if value.typed == within else str(value.typed)
                self._symbols.prescribed.append((self._key, text))

    def _applied(self, typed: Excerpt, name: str, operands: Sequence[Value]) -> Value:
        if name in _CALCULUS:
            if len(operands) != 1:
                raise InputError(f"{name}() takes one argument.")
            return self._calculus(typed, name, operands[0])
        if name not in OPERATIONS:
            if name in self._symbols.fields or name in self._symbols.parameters:
                raise InputError(f"{name} is no function. For a product, write {name}*(...).")
            raise unknown("function", name, [*_CALCULUS, *FUNCTIONS])
        if any(operand.fluxes for operand in operands):
            if name in ("Add", "Sub"):
                return self._sum(typed, name, *operands)
            if name in ("USub", "UAdd"):
                sign = Value(typed, sympy.Integer(-1 if name == "USub" else 1))
                return self._scaled(typed, "Mult", operands[0], sign)
            if name == "Mult" and not operands[0].fluxes:
                return self._scaled(typed, name, operands[1], operands[0])
            if name in ("Mult", "Div"):
                return self._scaled(typed, name, *operands)
        formulas = [_pointwise(operand) for operand in operands]
        is_of_fields = formulas[-1].has(*self._symbols.fields.values(), *self._symbols.means)
        if name == "Pow" and formulas[0].is_nonpositive and is_of_fields:
            raise InputError("a power whose exponent reads a field needs a positive base.")
        result = algebra.apply(name, *formulas)
        if name not in _JUMPS:
            return Value(typed, result, operation=name, operands=tuple(operands))
        with contextlib.suppress(InputError):  # As typed, it may pass a limit of size.
            result = algebra.apply(name, *map(_as_typed, operands))
        return Value(typed, result)

    def _calculus(self, typed: Excerpt, name: str, operand: Value) -> Value:
        if name == "div":
            if not operand.is_vector:
                raise _mistake(
                    operand, "div() needs a vector, such as D*grad(u). This is a number."
                )
            return Value(typed, fluxes=operand.fluxes, outside=operand.outside)
        formula = self._without_means(operand)
        if name != "mean":
            fluxes, outside = (Flux(sympy.S.One, formula),), (sympy.S.One,)
            return Value(typed, fluxes=fluxes, is_vector=name == "grad", outside=outside)
        if formula.is_Number:
            return Value(typed, formula)
        means = self._symbols.means
        new = sympy.Symbol(f"mean_{len(means)}", real=True)
        symbol = next((known for known in means if means[known] == formula), new)
        means[symbol] = formula
        return Value(typed, symbol)

    def _sum(self, typed: Excerpt, name: str, a: Value, b: Value) -> Value:
        if a.is_vector != b.is_vector:
            raise _mistake(
                a if a.is_vector else b,
                "this is a vector, and cannot be added to a number. Every term under div() needs "
                "a grad(), and every grad() stands under a div().",
            )
        if len(a.fluxes) + len(b.fluxes) > MAX_GRADIENTS:
            raise InputError(f"an equation may have at most {MAX_GRADIENTS} gradients.")
        added = [Flux(-f.coefficient, f.potential) if name == "Sub" else f for f in b.fluxes]
        pointwise = algebra.apply(name, a.pointwise, b.pointwise)
        return Value(
            typed, pointwise, (*a.fluxes, *added), a.is_vector, outside=a.outside + b.outside
        )

    def _scaled(self, typed: Excerpt, name: str, value: Value, factor: Value) -> Value:
        formula, symbols = self._without_means(factor), self._symbols
        if not value.is_vector:
            # A factor may pass under the divergence only if it is the same everywhere.
            if formula.has(*symbols.fields.values()):
                raise _mistake(
                    factor,
                    "a factor outside div() or laplace() cannot read a field, and inside it would "
                    f"make another equation. {by_steady_field(value.typed)}",
                )
            for key, symbol in symbols.parameters.items():
                if symbol in formula.free_symbols:
                    symbols.uniform.setdefault(key, Place(self._key, factor.typed))
        fluxes = [
            Flux(algebra.apply(name, flux.coefficient, formula), flux.potential)
            for flux in value.fluxes
        ]
        pointwise = algebra.apply(name, value.pointwise, formula)
        outside = [f if value.is_vector else algebra.apply(name, f, formula) for f in value.outside]
        return Value(typed, pointwise, tuple(fluxes), value.is_vector, outside=tuple(outside))

    def _without_means(self, value: Value) -> sympy.Expr:
        formula = _pointwise(value)
        if formula.has(*self._symbols.means):
            raise _mistake(
                value,
                "mean() may only stand in a pointwise term, and not in a flux or another mean. "
                'Give it a steady field of its own, such as m = "mean(u) - m".',
            )
        return formula


def _unmerged(name: str, operands: Sequence[Value]) -> sympy.Expr | None:
    formulas = [v.pointwise if v.unmerged is None else v.unmerged for v in operands]
    if name in ("Add", "Sub") and _merging(name, *formulas)[1]:
        # A number has been multiplied into its bracket, which the factor closes again.
        a, b = (
            APART * formula if value.operation in ("Mult", "Div") and formula.is_Add else formula
            for value, formula in zip(operands, formulas, strict=True)
        )
        terms, losses = _merging(name, a, b)
        return sympy.Add(*(APART * term if term in losses else term for term in terms))
    is_arithmetic = name in ("Add", "Sub", "Mult", "Div", "USub", "UAdd")
    if is_arithmetic and any(value.unmerged is not None for value in operands):
        with contextlib.suppress(InputError):  # Unmerged, it may pass a limit of size.
            return algebra.apply(name, *formulas)
    return None


def _merging(name: str, a: sympy.Expr, b: sympy.Expr) -> tuple[list[sympy.Expr], set[sympy.Expr]]:
    """The terms of a ± b, and those losses of a lone number or name that a gain would absorb."""
    terms = [*sympy.Add.make_args(a), *sympy.Add.make_args(b if name == "Add" else -b)]
    pairs = [term.as_coeff_Mul() for term in terms]
    gains = {kind for number, kind in pairs if kind.is_Atom and number > 0}
    return terms, {number * kind for number, kind in pairs if kind in gains and number < 0}


def _pointwise(value: Value) -> sympy.Expr:
    if value.is_vector:
        raise _mistake(
            value,
            "this is a vector, where a number belongs. A gradient can only be scaled, added to "
            f"others and put under div(). {_USE_A_TERM}",
        )
    if value.fluxes:
        raise _mistake(
            value,
            "div() and laplace() can only be terms of the equation's sum. For a higher "
            'derivative, add a steady field such as w = "laplace(u) - w".',
        )
    return value.pointwise


def _as_typed(value: Value, depth: int = 0) -> sympy.Expr:
    """Its formula, with the operations in the order in which they were typed."""
    if not value.operation or depth == _DEEPEST_AS_TYPED:
        return value.pointwise
    operands = (_as_typed(operand, depth + 1) for operand in value.operands)
    return algebra.apply_as_typed(value.operation, *operands)


def _at[T](typed: Excerpt, action: Callable[[], T]) -> T:
    """Give a mistake this place, unless it has a closer one."""
    try:
        return action()
    except ExpressionError:
        raise
    except InputError as error:
        raise ExpressionError(str(error)).at(typed) from None
