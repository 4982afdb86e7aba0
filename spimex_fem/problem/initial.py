"""The fields at the start, and values that are given to one later."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, about, unknown
from spimex_fem.base.parallel import together
from spimex_fem.base.spelling import Excerpt
from spimex_fem.models.equations import Rules
from spimex_fem.models.equilibrium import equilibrium, held_fields
from spimex_fem.models.model import Model, equations_of
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.quantity import ROUND_OFF, Quantity, require


def initial_fields(
    model: Model,
    space: Discretisation,
    parameters: Mapping[str, Floats],
    given: Mapping[str, Any],
    time: float = 0.0,
    rules: Sequence[Rules] | None = None,
) -> list[Floats]:
    """One array per field. A field that is not given starts at its equilibrium.

    An expression may read other fields and parameters, where the space has no such name.
    """
    for name in given:
        if name not in model.names:
            with about("initial"):
                raise unknown(f"field of the {model.name} model", name, model.names)
    quantities = {}
    for name in model.names:
        with about(f"initial.{name}"):
            quantities[name] = Quantity(space, given.get(name, "equilibrium"))
    of_space = Quantity(space, 0).variables(time)
    source = FieldValues(model, space, parameters, time, rules)
    values: dict[str, Floats] = {}
    held = held_fields(model, parameters)
    for name in _in_order(model, quantities, set(model.names) - set(of_space), held):
        known = {**parameters, **dict.fromkeys(model.names, np.zeros(())), **values}
        with about(f"initial.{name}"):
            readable = {key: value for key, value in known.items() if key not in of_space}
            values[name] = source.of(name, quantities[name], values, readable)
    return [values[name] for name in model.names]


class FieldValues:
    """Evaluates what is given for fields at one time, and holds it against their `rules`."""

    def __init__(
        self,
        model: Model,
        space: Discretisation,
        parameters: Mapping[str, Floats],
        time: float,
        rules: Sequence[Rules] | None = None,
    ) -> None:
        self._model, self._space, self._parameters, self._time = model, space, parameters, time
        self._rules = rules or equations_of(model).rules
        self._balanced: Floats | None = None

    def of(
        self,
        name: str,
        quantity: Quantity,
        fields: Mapping[str, Floats],
        names: Mapping[str, Floats],
    ) -> Floats:
        """An expression may read `names`. The reactions balance around `fields`."""
        row, space = self._model.names.index(name), self._space
        reference: Any = self._model.fields[row].initial
        if reference is None and "equilibrium" in quantity.names:
            reference = self._equilibrium(row, fields)
        values = quantity.initially(reference, self._time, names)
        low, high = self._rules[row].minimum, self._rules[row].maximum
        least, most = space.extremes(np.where(np.isfinite(values), values, np.clip(0, low, high)))
        if least < low or most > high:
            size = _size_of_terms(space, quantity, (reference, self._time, names))
            nearest, size = np.clip(values, low, high), np.fmax(size, max(-least, most))
            values = np.where(np.abs(values - nearest) < ROUND_OFF * size, nearest, values)
        demand = "not be negative" if low == 0 else f"be at least {low:g}"
        require(space, values, values >= low, demand, space.points)
        require(space, values, values <= high, f"be at most {high:g}", space.points)
        return values

    def _equilibrium(self, row: int, fields: Mapping[str, Floats]) -> Floats:
        if self._balanced is None:
            self._balanced = equilibrium(self._model, self._parameters, fields)
        with together(self._space.comm):
            if np.isnan(self._balanced[row]).any():
                raise InputError(
                    "the reactions have no equilibrium with these parameters. "
                    "Give every field's initial value, without `equilibrium`."
                )
        return self._balanced[row]


def _size_of_terms(space: Discretisation, quantity: Quantity, arguments: tuple[Any, ...]) -> Any:
    """What an initial value would come to if nothing in it cancelled, as 1 − S − I does."""

    def size(part: Excerpt, name: float | str, *sizes: Any) -> Any:
        if sizes and name in ("Add", "Sub", "USub", "UAdd"):
            return sum(sizes)
        if sizes and name in ("Mult", "Div"):
            return sizes[0] * sizes[1] if name == "Mult" else sizes[0] / sizes[1]
        return np.abs(Quantity(space, str(part)).initially(*arguments))

    if quantity.expression is None:
        return 0.0
    with np.errstate(all="ignore"):
        return np.nan_to_num(quantity.expression.interpret_with_places(size, size), posinf=0)


def _in_order(
    model: Model, quantities: Mapping[str, Quantity], readable: set[str], held: set[str]
) -> list[str]:
    """Each field after those that it reads."""
    # The reactions balance around the `held` fields, which they do not determine.
    solved = {part.name for part in model.fields if part.initial is None}
    balancing = {name for name in solved if "equilibrium" in quantities[name].names}
    needs = {}
    for name, quantity in quantities.items():
        around = held - balancing if name in balancing else set()
        # Sorted, because the order of a set differs from rank to rank.
        needs[name] = sorted((quantity.names & readable) | around)
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        balanced = [name for name in circle if "equilibrium" in quantities[name].names]
        why = "".join(f" The equilibrium of {name} depends on the others." for name in balanced[:1])
        raise InputError(
            f"initial.{circle[0]}: initial values cannot be defined in a circle: "
            f"{' → '.join(circle)}.{why} Give one of them without the others."
        ) from None
