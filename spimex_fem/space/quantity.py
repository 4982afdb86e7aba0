"""A parameter or initial value in any of the forms that users may give it."""

import functools
import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.curves import Tabulated, curve_of
from spimex_fem.base.errors import InputError, place, users_code
from spimex_fem.base.expressions import Expression
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import reduced, together
from spimex_fem.space.control import Control, period_at
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.perturbations import bumps, noise

# A value may pass a bound by this share of the numbers that it was made of, and is put on it.
ROUND_OFF = 1e-13
_NAMES_OF_TIME = ("t", "time")
# A run makes several quantities of one function, and should warn of it once.
_warned: WeakKeyDictionary[Discretisation, set[str]] = WeakKeyDictionary()


class Quantity:
    """A number, an expression, an array, a Function, a Series, a Control, f(t), f(x) or f(x, t).

    x has the shape (3, n).
    Values come back as an array, which is 0-dimensional if the quantity is uniform. An expression
    may read `others` by name, which hide layers of the same name. `reads` holds those that it does,
    and `series` the time series that it reads.
    """

    def __init__(
        self, space: Discretisation, given: Any, others: Mapping[str, "Quantity"] | None = None
    ) -> None:
        self.is_series = isinstance(given, Tabulated)
        known = {"series": given} if self.is_series else space.series
        given, others = ("series", None) if self.is_series else (given, others)
        if isinstance(given, bool) or not (
            callable(given) or isinstance(given, Real | str | np.ndarray | Control)
        ):
            raise InputError(f'expected a number or an expression such as "1 + x", not {given!r}.')
        self._space, self.given = space, given
        self.control = given if isinstance(given, Control) else None
        self.expression = Expression(given) if isinstance(given, str) else None
        self.names: frozenset[str] = self.expression.names if self.expression else frozenset()
        self._others = dict(others or {})
        self.reads = {name: self._others[name] for name in sorted(self.names & set(self._others))}
        self.series = {
            name: curve_of(known[name]).counted_from(space.start_date)
            for name in sorted((self.names & known.keys()) - self.reads.keys())
        }
        self._is_function = hasattr(given, "function_space")
        self._is_callable = callable(given) and not self._is_function
        self._arguments = _arguments(space, given) if self._is_callable else ""
        # Itself, and not only through the others.
        self.reads_time = "t" in self._arguments or "t" in self.names or bool(self.series)
        self.varies_in_time: bool = (
            self.reads_time
            or self.control is not None
            or any(other.varies_in_time for other in self.reads.values())
        )

    def trade_with(self, other: "Quantity") -> None:
        """Swap what the two stand for. Whatever reads this one then reads the other's value."""
        self.__dict__, other.__dict__ = other.__dict__, self.__dict__

    def at_nodes(self, time: float = 0.0) -> Floats:
        space = self._space
        if self.expression:
            values = self.expression.evaluate(self.variables(time), {"mean": self._mean})
            return self._within_series(values, time)
        if self._is_callable:
            return self._call(space.points, time)
        if self.control:
            values = self.control.values[period_at(self.control, time)]
            return space.local(values) if np.ndim(values) else np.asarray(values)
        if self._is_function:
            nodal = space.function(np.zeros(len(space.points)))
            nodal.interpolate(self._own_function())
            return space.elements.at_unknowns(nodal.x.array)
        return (
            np.asarray(self.given, float) if np.ndim(self.given) == 0 else space.local(self.given)
        )

    def initially(
        self,
        equilibrium: Floats | None,
        time: float = 0.0,
        names: Mapping[str, Floats] | None = None,
    ) -> Floats:
        """At the nodes, with the names that only initial values know, and any further `names`."""
        if not self.expression:
            return self.at_nodes(time)
        random = {f.__name__: functools.partial(f, self._space) for f in (bumps, noise)}
        variables = {**self.variables(time), "equilibrium": equilibrium, **(names or {})}
        values = self.expression.evaluate(variables, {"mean": self._mean, **random})
        return self._within_series(values, time)

    def at_midpoints(self, time: float = 0.0) -> Floats:
        """In each local cell of the mesh, or on a box at the centre of the cell's brick.

        Nodal data is averaged over the corners.
        """
        elements = self._space.elements
        if self._is_function and self.given.ufl_element() != elements.test.ufl_element():
            return elements.cell_values(self._own_function())
        corners = elements.corners_of(elements.nodes.cells)
        midpoints = corners.centres
        if self._is_callable:
            return self._call(midpoints, time)

        def averaged(values: Floats) -> Floats:
            return corners.mean(values) if np.ndim(values) else values

        def mean(values: Any) -> float:
            total = reduced(self._space.comm, np.sum(elements.cell_sizes() * values))
            return float(total) / self._space.volume

        if not self.expression:
            return averaged(self.at_nodes(time))
        layers = {name: averaged(values) for name, values in self._layers().items()}
        read = {name: other.at_midpoints(time) for name, other in self.reads.items()}
        variables = {**_coordinates(midpoints), "t": time, **layers, **self._series(time), **read}
        return self.expression.evaluate(variables, {"mean": mean})

    def as_function_of_x(self, time: float) -> Callable[[Floats], Any] | None:
        """The user's function at this time, if it takes points."""
        if self._arguments == "xt":
            return lambda x: self.given(x, time)
        return self.given if self._arguments == "x" else None

    def variables(self, time: float) -> dict[str, Any]:
        """What the names of an expression stand for at the nodes."""
        read = {name: other.at_nodes(time) for name, other in self.reads.items()}
        # Those that are not read are only listed, in the message for an unknown name.
        unread = dict.fromkeys(self._others)
        of_space = {**_coordinates(self._space.points), "t": time, **self._layers()}
        return {**of_space, **self._series(time), **unread, **read}

    def _series(self, time: float) -> dict[str, Any]:
        read = {name: curve.at(time) for name, curve in self.series.items()}
        return dict.fromkeys(self._space.series) | read

    def _within_series(self, values: Floats, time: float) -> Floats:
        """Beyond its rows a series has no value, which is harmless where it is not needed."""
        for curve in self.series.values():
            if np.isnan(curve.at(time)) and reduced(self._space.comm, np.isnan(values).any()):
                side = "before" if time < curve.span[0] else "after"
                raise InputError(
                    f"{curve.describe_range()}, but the run needs it {side} that. Add rows, or "
                    f"let the run {'start later' if side == 'before' else 'end earlier'}."
                )
        return values

    def _layers(self) -> dict[str, Floats]:
        space = self._space
        return {
            name: space.local(values) if np.ndim(values) > 1 else np.asarray(values)
            for name, values in space.layers.items()
        }

    def _mean(self, values: Any) -> Any:
        return self._space.mean(values) if np.ndim(values) else values

    def _own_function(self) -> Any:
        if self.given.function_space.mesh is not self._space.mesh or self.given.ufl_shape:
            raise InputError("a Function must be scalar, and defined on space.mesh.")
        return self.given

    def _call(self, points: Floats, time: float) -> Floats:
        with together(self._space.comm), users_code("the function"):
            if self._arguments == "t":
                return _one_number(self.given(time))
            x = np.zeros((3, len(points)))
            x[: points.shape[1]] = points.T
            values = self.given(x, time) if self.varies_in_time else self.given(x)
            return np.broadcast_to(np.asarray(values, dtype=float), len(points))


def _one_number(value: Any) -> Floats:
    if np.size(value) != 1:
        raise InputError(
            f"a function of t alone must return one number, not an array of shape "
            f"{np.shape(value)}. Write f(x, t) for one that varies in space."
        )
    return np.asarray(value, dtype=float).reshape(())


def _coordinates(points: Floats) -> dict[str, Any]:
    return {"y": 0.0, "z": 0.0, **dict(zip("xyz", points.T, strict=False))}


def _arguments(space: Discretisation, function: Callable[..., Any]) -> str:
    """What the function is called with: "x", "xt" or "t"."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return "x"
    positional = [p for p in parameters if p.kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD]
    if len(positional) < 2 or not (
        positional[1].default is inspect.Parameter.empty or positional[1].name in _NAMES_OF_TIME
    ):
        return "t" if positional and positional[0].name in _NAMES_OF_TIME else "x"
    first, second = (parameter.name for parameter in positional[:2])
    if second in ("y", "z") or first in _NAMES_OF_TIME:
        message = (
            f"{place('the function', function)} of ({first}, {second}) is called as f(x, t), so "
            f"its {second} is the time. Its {first} holds all coordinates: write "
            "`lambda x: x[0] * x[1]` for x y, and `lambda x, t: ...` for a function of time too."
        )
        if message not in _warned.setdefault(space, set()):
            _warned[space].add(message)
            warn(space.comm, message)
    return "xt"


def require(
    space: Discretisation, values: Floats, valid: Any, demand: str, at: Floats | None = None
) -> None:
    """Refuse values that are not finite or not `valid`, naming one and where it is."""
    with together(space.comm):
        wrong = ~(np.isfinite(values) & valid)
        if wrong.any():
            first = int(np.argmax(wrong))
            value = np.ravel(values)[first]
            where = ""
            if at is not None and np.ndim(values):
                where = " at (" + ", ".join(f"{x:.4g}" for x in at[first]) + ")"
            rule = demand if np.isfinite(value) else "be finite"
            raise InputError(f"must {rule}, but is {value:.6g}{where}.")
