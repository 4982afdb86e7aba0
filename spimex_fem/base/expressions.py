"""Arithmetic on arrays, written as text. An expression is data: Python never executes it."""

import ast
import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spimex_fem.base.errors import InputError, unknown
from spimex_fem.base.spelling import Excerpt, Respelled

MAX_LENGTH = 10_000
MAX_NESTING = 100

type Function = Callable[..., Any]


def _test(predicate: Function) -> Function:
    # Truth is 1.0 or 0.0, so that (x < 1) + (y < 1) counts, and NaN stays NaN.
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, predicate(a, b))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, if_true, if_false))


def _fold(pairwise: Function) -> Function:
    return lambda first, second, *rest: functools.reduce(pairwise, (second, *rest), first)


def _unary(ufunc: Function) -> Function:
    # A ufunc would take a second argument as the array to write into.
    return lambda value: ufunc(value)


_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_PLAIN = ("abs", "sqrt", "exp", "log", "log10", "floor", "ceil", "sign", *_INVERTIBLE)
FUNCTIONS: dict[str, Function] = {
    **{name: _unary(getattr(np, name)) for name in _PLAIN},
    **{arc + f: _unary(getattr(np, "arc" + f)) for f in _INVERTIBLE for arc in ("a", "arc")},
    "ln": _unary(np.log),
    "atan2": lambda y, x: np.arctan2(y, x),
    "arctan2": lambda y, x: np.arctan2(y, x),
    "where": _where,
    "min": _fold(np.minimum),
    "max": _fold(np.maximum),
}
# A layer may be called ln, as releases have allowed.
RESERVED_NAMES = frozenset(
    {*FUNCTIONS, *"xyzt", "pi", "mean", "equilibrium", "bumps", "noise"} - {"ln"}
)

_OPERATORS: dict[type, Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.And: _fold(_test(np.logical_and)),
    ast.Or: _fold(_test(np.logical_or)),
    ast.Lt: _test(np.less),
    ast.LtE: _test(np.less_equal),
    ast.Gt: _test(np.greater),
    ast.GtE: _test(np.greater_equal),
    ast.Eq: _test(np.equal),
    ast.NotEq: _test(np.not_equal),
}
# Every operator and function by name. Operators have the names of Python's syntax tree.
OPERATIONS = {**FUNCTIONS, **{kind.__name__: function for kind, function in _OPERATORS.items()}}


class ExpressionError(InputError):
    """A mistake at a known `place` in an expression."""

    place: Excerpt | None = None

    def at(self, place: Excerpt) -> "ExpressionError":
        self.place = place
        return self


class _Apply(NamedTuple):
    """Replace the top `operands` values of the stack by a function of them."""

    function: Function | str
    operands: int
    keywords: tuple[str, ...] = ()
    # The names of its operators, of which a chain of comparisons has several.
    operators: tuple[str, ...] = ()


type _Instruction = float | str | _Apply


class Expression:
    """A parsed expression. `names` are the variables that it reads."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._program, self._places = _compile(*_parse(text))
        self.names = frozenset(item for item in self._program if isinstance(item, str)) - {"pi"}

    def evaluate(
        self, variables: Mapping[str, Any], functions: Mapping[str, Function] | None = None
    ) -> Any:
        """The value: a float64 array, or a 0-d one if it reads no array. It may be non-finite."""
        known = {"pi": np.pi, **variables}
        callable_ = {**FUNCTIONS, **(functions or {})}
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for item in self._program:
                if isinstance(item, _Apply):
                    start = len(stack) - item.operands
                    stack[start:] = [_apply(item, stack[start:], callable_)]
                elif isinstance(item, str) and item not in known:
                    raise unknown("name", item, known)
                else:
                    stack.append(known[item] if isinstance(item, str) else item)
        return np.asarray(stack[0], dtype=np.float64)

    def interpret[T](self, read: Callable[[float | str], T], apply: Callable[..., T]) -> T:
        """The value in another arithmetic, for an expression that `evaluate` accepts.

        `read` takes a number or a name. `apply(name, *operands)` takes "mean" or one of
        OPERATIONS, with two operands unless it needs one or, as `where` does, three.
        """
        return self.interpret_with_places(
            lambda _, item: read(item), lambda _, name, *operands: apply(name, *operands)
        )

    def interpret_with_places[T](
        self, read: Callable[[Excerpt, float | str], T], apply: Callable[..., T]
    ) -> T:
        """Like `interpret`, with the typed part in question as a further, first argument.

        `apply` may be given any function's name, with any number of operands.
        """
        stack: list[T] = []
        for item, place in zip(self._program, self._places, strict=True):
            if isinstance(item, _Apply):
                start, here = len(stack) - item.operands, functools.partial(apply, place)
                stack[start:] = [_interpret(item, stack[start:], here, place)]
            else:
                stack.append(read(place, np.pi if item == "pi" else item))
        return stack[0]


def _interpret[T](item: _Apply, operands: list[T], apply: Callable[..., T], place: Excerpt) -> T:
    if len(item.operators) > 1:
        links = map(apply, item.operators, operands, operands[1:])
        return functools.reduce(functools.partial(apply, "And"), links)
    name = item.operators[0] if item.operators else str(item.function)
    if name in FUNCTIONS:
        split = len(operands) - len(item.keywords)
        named = dict(zip(item.keywords, operands[split:], strict=True))
        try:
            bound = inspect.signature(FUNCTIONS[name]).bind(*operands[:split], **named)
        except TypeError as error:
            raise ExpressionError(f"wrong arguments for {name}(): {error}.").at(place) from None
        operands = list(bound.args)
    elif not item.operators and name in OPERATIONS:
        raise ExpressionError(str(unknown("function", name, FUNCTIONS))).at(place)
    if name in ("And", "Or", "min", "max"):
        return functools.reduce(functools.partial(apply, name), operands)
    return apply(name, *operands)


def _apply(item: _Apply, operands: list[Any], functions: Mapping[str, Function]) -> Any:
    if not isinstance(item.function, str):
        return item.function(*operands)
    if item.function not in functions:
        raise unknown("function", item.function, functions)
    split = len(operands) - len(item.keywords)
    try:
        named = dict(zip(item.keywords, operands[split:], strict=True))
        return functions[item.function](*operands[:split], **named)
    except TypeError as error:
        reason = str(error).split("() ", 1)[-1]
        raise InputError(f"wrong arguments: {item.function}() {reason}.") from None


def _parse(text: str) -> tuple[ast.expr, Respelled]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; at most {MAX_LENGTH:,}.")
    if "#" in text:
        raise InputError("an expression cannot hold a comment. Put it after the closing quote.")
    depth = np.cumsum([(character == "(") - (character == ")") for character in text])
    if depth.max(initial=0) > MAX_NESTING:
        raise _too_deep()
    respelled = Respelled(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(respelled.source, mode="eval").body, respelled
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", error)
        shown = text if len(text) < 80 else text[:77] + "..."
        raise ExpressionError(
            f"cannot read the expression {shown!r}: {reason}. Write it like '2*pi*x + 0.5'."
        ).at(respelled.at_column(getattr(error, "offset", None))) from None


def _too_deep() -> InputError:
    return InputError(f"the expression is nested too deeply; at most {MAX_NESTING} levels.")


def _compile(tree: ast.expr, respelled: Respelled) -> tuple[list[_Instruction], list[Excerpt]]:
    """Postfix order, without recursion: a long sum is a deep tree."""
    program: list[_Instruction] = []
    places = []
    pending = [(tree, 0)]
    while pending:
        node, nesting = pending.pop()
        if nesting > MAX_NESTING:
            raise _too_deep()
        places.append(respelled.excerpt(node))
        try:
            instruction, operands = _translate(node, respelled)
        except InputError as error:
            raise ExpressionError(str(error)).at(places[-1]) from None
        program.append(instruction)
        pending += [(operand, nesting + (place > 0)) for place, operand in enumerate(operands)]
    return program[::-1], places[::-1]


def _translate(node: ast.expr, respelled: Respelled) -> tuple[_Instruction, list[ast.expr]]:
    match node:
        case ast.Constant(value=int() | float() as number):
            # Floats only: whole numbers would grow without bound in 9**9**9.
            return float(number) if abs(number) < 1e308 else np.inf, []
        case ast.Name():
            return respelled.name(node), []
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _operator(op, 2), [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _operator(op, 1), [operand]
        case ast.BoolOp(op, values):
            return _operator(op, len(values)), values
        case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
            names = tuple(type(op).__name__ for op in ops)
            return _Apply(functools.partial(_compare, ops), len(ops) + 1, (), names), [left, *rest]
        case ast.Call(ast.Name() as called, arguments, keywords) if all(k.arg for k in keywords):
            name = respelled.name(called)
            operands = [*arguments, *(keyword.value for keyword in keywords)]
            labels = tuple(str(keyword.arg) for keyword in keywords)
            if len(set(labels)) < len(labels):
                raise InputError(f"{name}() is given the same argument twice.")
            return _Apply(name, len(operands), labels), operands
        case ast.Tuple():
            raise InputError("stray comma in the expression. Write decimals with a point: 0.5.")
    raise InputError(
        f"this syntax ({type(node).__name__}) is not allowed in an expression. Use numbers, names, "
        "arithmetic, comparisons, &, | and functions such as sin(x) and where(x < 1, a, b)."
    )


def _operator(operator: ast.AST, operands: int) -> _Apply:
    return _Apply(_OPERATORS[type(operator)], operands, (), (type(operator).__name__,))


def _compare(operators: list[ast.cmpop], *values: Any) -> Any:
    links = zip(operators, values, values[1:], strict=False)
    return functools.reduce(np.multiply, (_OPERATORS[type(op)](a, b) for op, a, b in links))
