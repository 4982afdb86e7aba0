"""Interval arithmetic for the operations of expressions, on many pieces of the time axis at once.

Bounds on the slope go along with those on the value. They prove that a function is monotone, and
they shrink the overestimate for t − t or t exp(−t) from O(width) to O(width²). Nothing is rounded
outwards: the bounds are for the function as NumPy computes it, and hold to round-off.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spimex_fem.base.expressions import OPERATIONS

# The lower and the upper bound on each piece.
type Bounds = tuple[Any, Any]


@dataclass(slots=True)
class Enclosure:
    """What is known of a function on each piece. Bounds leave NaN out, unless all values are."""

    width: Any
    first: Any
    last: Any
    values: Bounds
    # Holds between the switches.
    slopes: Bounds
    # There may be a switch: a jump, a kink or a pole.
    may_switch: Any
    # There is one, since the two ends lie on different branches.
    switches: Any


def of_time(starts: Any, ends: Any) -> Enclosure:
    """The function t on the pieces [starts, ends]."""
    return Enclosure(ends - starts, starts, ends, (starts, ends), _ONE, np.False_, np.False_)


def of_constant(value: Any) -> Enclosure:
    """One number, or one for each piece."""
    value = np.float64(value)
    return Enclosure(None, value, value, (value, value), _ZERO, np.False_, np.False_)


def enclose(name: str, *operands: Enclosure) -> Enclosure:
    """One of the OPERATIONS of expressions. Call it with NumPy's warnings turned off."""
    function = OPERATIONS[name]
    first, last = function(*(a.first for a in operands)), function(*(a.last for a in operands))
    varying = [a for a in operands if a.width is not None]
    if not varying:
        return of_constant(first)
    # What a smooth operation inherits. The rules amend it.
    result = Enclosure(
        varying[0].width,
        first,
        last,
        _ANY,
        _ANY,
        functools.reduce(np.logical_or, (a.may_switch for a in varying)),
        functools.reduce(np.logical_or, (a.switches for a in varying)),
    )
    result = _RULES[name](result, *operands)
    result = replace(result, slopes=_or_any(result.slopes))
    if len(varying) > 1:
        result = _tightened(result)
    low, high = result.values
    if np.isnan(low + high).any() or any(np.isnan(a.values[0]).any() for a in operands):
        needed = {"where": operands[:1], "Pow": ()}.get(name, operands)
        undefined = functools.reduce(
            np.logical_or, (np.isnan(a.values[0]) for a in needed), np.isnan(low) & np.isnan(high)
        )
        low, high = _choose(undefined, _NONE, _or_any((low, high)))
    low, high = np.fmin(low, np.fmin(first, last)), np.fmax(high, np.fmax(first, last))
    result = replace(result, values=(low, high))
    if not result.may_switch.any():
        return result
    # A switch is hidden where the result is constant, as under a factor of zero.
    level = (result.slopes[0] == 0) & (result.slopes[1] == 0)
    return replace(
        result,
        may_switch=result.may_switch & ~(level & (low == high)) & ~np.isnan(low),
        switches=result.switches & ~(level & (first == last)),
    )


def _tightened(a: Enclosure) -> Enclosure:
    """By the mean value theorem, from both ends."""
    fall, rise = np.minimum(a.slopes[0], 0) * a.width, np.maximum(a.slopes[1], 0) * a.width
    low = np.maximum(a.values[0], np.maximum(a.first + fall, a.last - rise))
    high = np.minimum(a.values[1], np.minimum(a.first + rise, a.last - fall))
    applies = ~a.may_switch & np.isfinite(a.first + a.last)
    return replace(a, values=_choose(applies, (low, high), a.values))


# Arithmetic on bounds.

_ZERO, _ONE = (np.float64(0),) * 2, (np.float64(1),) * 2
_ANY, _NONE = (np.float64(-np.inf), np.float64(np.inf)), (np.float64(np.nan),) * 2


def _or_any(a: Bounds) -> Bounds:
    return np.fmax(a[0], -np.inf), np.fmin(a[1], np.inf)


def _choose(condition: Any, a: Bounds, b: Bounds) -> Bounds:
    if not condition.any():
        return b
    return np.where(condition, a[0], b[0]), np.where(condition, a[1], b[1])


def _hull(*values: Any) -> Bounds:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _corners(function: Callable[..., Any], a: Bounds, b: Bounds) -> Bounds:
    """For a function that is monotone in each argument."""
    xs, ys = (ends[:1] if ends[0] is ends[1] else ends for ends in (a, b))
    return _hull(*(function(x, y) for x in xs for y in ys))


def _sum(a: Bounds, b: Bounds) -> Bounds:
    return a[0] + b[0], a[1] + b[1]


def _negative(a: Bounds) -> Bounds:
    return -a[1], -a[0]


def _nan_as_zero(values: Any) -> Any:
    undefined = np.isnan(values)
    return np.where(undefined, 0.0, values) if undefined.any() else values


def _product(a: Bounds, b: Bounds) -> Bounds:
    if a is _ZERO or b is _ZERO:
        return _ZERO
    return _corners(lambda x, y: _nan_as_zero(x * y), a, b)


def _reaches_zero(a: Bounds) -> Any:
    return np.sign(a[0]) < np.sign(a[1])


def _holds(a: Bounds, value: float) -> Any:
    return (a[0] <= value) & (value <= a[1])


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    return _choose(_reaches_zero(b), _ANY, _corners(lambda x, y: _nan_as_zero(x / y), a, b))


def _magnitude(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _square(a: Bounds) -> Bounds:
    low, high = _magnitude(a)
    return low * low, high * high


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    if np.ndim(exponent[0]) == 0 and exponent[0] == exponent[1] and exponent[0] in (1, 2):
        return base if exponent[0] == 1 else _square(base)
    is_whole = (exponent[0] == exponent[1]) & (exponent[0] % 1 == 0)
    # Other powers of a negative number are NaN.
    low = np.where(is_whole | (base[1] < 0), base[0], np.maximum(base[0], 0))
    bounds = _corners(np.power, (low, base[1]), exponent)
    at_zero = is_whole & _reaches_zero(base)
    bounds = _choose(at_zero, _hull(*bounds, np.power(0.0, exponent[0])), bounds)
    return _choose(at_zero & (exponent[0] < 0) & (exponent[0] % 2 == 1), _ANY, bounds)


def _passes(a: Bounds, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def _wave(function: Callable[..., Any], crest: float, a: Bounds) -> Bounds:
    low, high = _hull(function(a[0]), function(a[1]))
    return (
        np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, low),
        np.where(_passes(a, crest, 2 * np.pi), 1.0, high),
    )


_sine = functools.partial(_wave, np.sin, np.pi / 2)
_cosine = functools.partial(_wave, np.cos, 0.0)


def _monotone(function: Callable[..., Any], domain: Bounds = _ANY) -> Callable[[Bounds], Bounds]:
    def bounds(a: Bounds) -> Bounds:
        if domain is _ANY:
            return _hull(function(a[0]), function(a[1]))
        inside = _hull(*(function(np.clip(end, *domain)) for end in a))
        return _choose((a[1] < domain[0]) | (a[0] > domain[1]), _NONE, inside)

    return bounds


def _even(function: Callable[..., Any], domain: Bounds = _ANY) -> Callable[[Bounds], Bounds]:
    """For a function that is monotone in |x|."""
    of_magnitude = _monotone(function, domain)
    return lambda a: of_magnitude(_magnitude(a))


# The rules. Each takes the result as a smooth operation inherits it, and the operands.

type _Rule = Callable[..., Enclosure]


def _branching(result: Enclosure, may_switch: Any, switches: Any) -> Enclosure:
    return replace(
        result,
        may_switch=result.may_switch | may_switch | switches,
        switches=result.switches | switches,
    )


def _differ(a: Any, b: Any) -> Any:
    return (a < b) | (a > b)


def _at_zeros_of(a: Enclosure, result: Enclosure, matters: Any = True) -> Enclosure:
    changes_sign = _differ(np.sign(a.first), np.sign(a.last))
    return _branching(result, matters & _reaches_zero(a.values), matters & changes_sign)


def _smooth(values: Callable[[Bounds], Bounds], derivative: Callable[[Bounds], Bounds]) -> _Rule:
    return lambda result, a: replace(
        result, values=values(a.values), slopes=_product(_or_any(derivative(a.values)), a.slopes)
    )


def _add(result: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    return replace(result, values=_sum(a.values, b.values), slopes=_sum(a.slopes, b.slopes))


def _negate(result: Enclosure, a: Enclosure) -> Enclosure:
    return replace(result, values=_negative(a.values), slopes=_negative(a.slopes))


def _multiply(result: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    slopes = _sum(_product(a.slopes, b.values), _product(a.values, b.slopes))
    return replace(result, values=_product(a.values, b.values), slopes=slopes)


def _divide(result: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    values = _quotient(a.values, b.values)
    slopes = _quotient(_sum(a.slopes, _negative(_product(values, b.slopes))), b.values)
    return _at_zeros_of(b, replace(result, values=values, slopes=slopes))


def _raise(result: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    values = _power(a.values, b.values)
    # 1**NaN and NaN**0 are 1.
    is_one = _holds(a.values, 1) | _holds(b.values, 0)
    values = _choose(is_one, _hull(*values, 1.0), values)
    lowered = _or_any(_power(a.values, (b.values[0] - 1, b.values[1] - 1)))
    slopes = _product(_product(b.values, lowered), a.slopes)
    if b.width is not None:
        logarithm = _or_any(_monotone(np.log, _POSITIVE)(a.values))
        slopes = _sum(slopes, _product(_product(values, logarithm), b.slopes))
        # As in (−1)**floor(t).
        values = _choose((a.values[0] < 0) & b.may_switch, _ANY, values)
    # There is a pole below 0, and a cusp as in sqrt(t**2) is left to the turning points.
    return _at_zeros_of(a, replace(result, values=values, slopes=slopes), b.values[0] <= 0)


def _stepwise(result: Enclosure, values: Bounds) -> Enclosure:
    """A function that is constant between its jumps, whatever its operands do there."""
    switches = _differ(result.first, result.last)
    may_switch = (values[0] < values[1]) | switches
    return replace(result, values=values, slopes=_ZERO, may_switch=may_switch, switches=switches)


def _rounding(function: Callable[..., Any]) -> _Rule:
    return lambda result, a: _stepwise(result, (function(a.values[0]), function(a.values[1])))


def _gap(a: Enclosure, b: Enclosure) -> Bounds:
    """Bounds on a − b, which is 0 if both are the same infinity."""
    both_vary = a.width is not None and b.width is not None
    low, high = enclose("Sub", a, b).values if both_vary else _sum(a.values, _negative(b.values))
    return _nan_as_zero(low), _nan_as_zero(high)


def _comparison(predicate: Callable[..., Any]) -> _Rule:
    def rule(result: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
        low, high = _gap(a, b)
        nearest_zero = np.minimum(np.maximum(low, 0), high)
        outcomes = (predicate(gap, 0).astype(float) for gap in (low, high, nearest_zero))
        return _stepwise(result, _hull(*outcomes))

    return rule


def _truth(a: Enclosure) -> Bounds:
    low, high = _magnitude(a.values)
    return np.sign(low), np.sign(high)


def _logic(combine: Callable[..., Any]) -> _Rule:
    return lambda result, a, b: _stepwise(result, _corners(combine, _truth(a), _truth(b)))


def _whole_quotients(a: Enclosure, b: Enclosure) -> Bounds:
    def whole(x: Any, y: Any) -> Any:
        # NumPy makes inf // y NaN.
        return np.where(np.isinf(x), x * np.sign(y), x // y)

    return _choose(_reaches_zero(b.values), _ANY, _corners(whole, a.values, b.values))


def _remainder(result: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    quotients = _whole_quotients(a, b)
    wraps = quotients[0] < quotients[1]
    values = _choose(wraps, _hull(0.0, *b.values), _corners(np.mod, a.values, b.values))
    slopes = _sum(a.slopes, _negative(_product(quotients, b.slopes)))
    wrapped = _differ(a.first // b.first, a.last // b.last)
    return _branching(replace(result, values=values, slopes=slopes), wraps, wrapped)


def _select(result: Enclosure, a: Enclosure, b: Enclosure, only_a: Any, only_b: Any) -> Enclosure:
    """A function that is a or b at each time."""

    def pick(of_a: Bounds, of_b: Bounds) -> Bounds:
        return _choose(only_a, of_a, _choose(only_b, of_b, _hull(*of_a, *of_b)))

    return replace(
        result,
        values=pick(a.values, b.values),
        slopes=pick(a.slopes, b.slopes),
        may_switch=(a.may_switch & ~only_b) | (b.may_switch & ~only_a),
        switches=(a.switches & ~only_b) | (b.switches & ~only_a),
    )


def _where(result: Enclosure, condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = _truth(condition)
    turns = _differ(np.sign(np.abs(condition.first)), np.sign(np.abs(condition.last)))
    return _branching(_select(result, a, b, low == 1, high == 0), low < high, turns)


def _extreme(function: Callable[..., Any], direction: int) -> _Rule:
    def rule(result: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
        lead = _gap(a, b) if direction > 0 else _gap(b, a)
        result = _select(result, a, b, lead[0] > 0, lead[1] < 0)
        values = function(a.values[0], b.values[0]), function(a.values[1], b.values[1])
        turns = _differ(np.sign(a.first - b.first), np.sign(a.last - b.last))
        return _branching(replace(result, values=values), _reaches_zero(lead), turns)

    return rule


def _absolute(result: Enclosure, a: Enclosure) -> Enclosure:
    slopes = _product((np.sign(a.values[0]), np.sign(a.values[1])), a.slopes)
    return _at_zeros_of(a, replace(result, values=_magnitude(a.values), slopes=slopes))


def _tangent(result: Enclosure, a: Enclosure) -> Enclosure:
    ends = np.tan(a.values[0]), np.tan(a.values[1])
    # Within round-off of a pole, only the order of the two values tells that it lies between.
    pole = _passes(a.values, np.pi / 2, np.pi) | (ends[0] > ends[1])
    pole &= a.values[0] < a.values[1]
    values = _choose(pole, _ANY, ends)
    slopes = _product(_sum(_ONE, _square(values)), a.slopes)
    passed = pole & _differ(np.sign(np.cos(a.first)), np.sign(np.cos(a.last)))
    return _branching(replace(result, values=values, slopes=slopes), pole, passed)


def _angle(result: Enclosure, y: Enclosure, x: Enclosure) -> Enclosure:
    # The angle jumps on the negative x axis and at the origin.
    on_cut = _holds(y.values, 0) & (x.values[0] <= 0)
    cut = on_cut & (_reaches_zero(y.values) | _reaches_zero(x.values) | y.may_switch)
    values = _choose(cut, (-np.pi, np.pi), _corners(np.arctan2, y.values, x.values))
    turning = _sum(_product(x.values, y.slopes), _negative(_product(y.values, x.slopes)))
    slopes = _quotient(turning, _sum(_square(x.values), _square(y.values)))
    crossed = cut & (np.abs(result.last - result.first) > 1)
    return _branching(replace(result, values=values, slopes=slopes), cut, crossed)


_POSITIVE, _UNIT, _ABOVE_ONE = (0.0, np.inf), (-1.0, 1.0), (1.0, np.inf)
_INVERSES = {
    "sin": _smooth(_monotone(np.arcsin, _UNIT), _even(lambda x: (1 - x * x) ** -0.5, _UNIT)),
    "cos": _smooth(_monotone(np.arccos, _UNIT), _even(lambda x: -((1 - x * x) ** -0.5), _UNIT)),
    "tan": _smooth(_monotone(np.arctan), _even(lambda x: 1 / (1 + x * x))),
    "sinh": _smooth(_monotone(np.arcsinh), _even(lambda x: 1 / np.hypot(1, x))),
    "cosh": _smooth(
        _monotone(np.arccosh, _ABOVE_ONE), _monotone(lambda x: (x * x - 1) ** -0.5, _ABOVE_ONE)
    ),
    "tanh": _smooth(_monotone(np.arctanh, _UNIT), _even(lambda x: 1 / (1 - x * x), _UNIT)),
    "tan2": _angle,
}
_RULES: dict[str, _Rule] = {
    "Add": _add,
    "Sub": lambda result, a, b: _add(result, a, _negate(b, b)),
    "Mult": _multiply,
    "Div": _divide,
    "FloorDiv": lambda result, a, b: _stepwise(result, _whole_quotients(a, b)),
    "Mod": _remainder,
    "Pow": _raise,
    "USub": _negate,
    "UAdd": lambda result, a: a,
    "And": _logic(np.minimum),
    "Or": _logic(np.maximum),
    "Lt": _comparison(np.less),
    "LtE": _comparison(np.less_equal),
    "Gt": _comparison(np.greater),
    "GtE": _comparison(np.greater_equal),
    "Eq": _comparison(np.equal),
    "NotEq": _comparison(np.not_equal),
    "floor": _rounding(np.floor),
    "ceil": _rounding(np.ceil),
    "sign": _rounding(np.sign),
    "abs": _absolute,
    "where": _where,
    "min": _extreme(np.minimum, -1),
    "max": _extreme(np.maximum, 1),
    "sqrt": _smooth(
        _monotone(np.sqrt, _POSITIVE), _monotone(lambda x: 0.5 / np.sqrt(abs(x)), _POSITIVE)
    ),
    "exp": _smooth(_monotone(np.exp), _monotone(np.exp)),
    **dict.fromkeys(
        ("log", "ln"),
        _smooth(_monotone(np.log, _POSITIVE), _monotone(lambda x: 1 / abs(x), _POSITIVE)),
    ),
    "log10": _smooth(
        _monotone(np.log10, _POSITIVE), _monotone(lambda x: np.log10(np.e) / abs(x), _POSITIVE)
    ),
    "sin": _smooth(_sine, _cosine),
    "cos": _smooth(_cosine, lambda a: _negative(_sine(a))),
    "tan": _tangent,
    "sinh": _smooth(_monotone(np.sinh), _even(np.cosh)),
    "cosh": _smooth(_even(np.cosh), _monotone(np.sinh)),
    "tanh": _smooth(_monotone(np.tanh), _even(lambda x: np.cosh(x) ** -2.0)),
    **{arc + name: rule for name, rule in _INVERSES.items() for arc in ("a", "arc")},
}
