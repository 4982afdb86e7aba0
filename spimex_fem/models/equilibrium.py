"""States in which the reactions vanish."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.models.equations import Equations
from spimex_fem.models.kinetics import conserved_totals
from spimex_fem.models.model import Model, equations_of
from spimex_fem.models.parts import TypedField

_MAX_ITERATIONS = 200
_LONGEST_STEP = 1e12
# A state that decays towards zero gets there once it is this small.
_ZERO = 1e-60
_CHUNK = 50_000


def equilibrium(model: Model, parameters: Mapping[str, Any], given: Mapping[str, Any]) -> Floats:
    """Solve f(u) = 0 node by node, (fields, ...). NaN marks nodes where no solution was found.

    The fields of `held_fields` stay at `given`, or else at their `initial`. The others are solved
    for. A steady field is never NaN, as it only needs a first guess.
    """
    equations, held = equations_of(model), held_fields(model, parameters)
    state = [
        given.get(part.name, part.initial) if part.name in held else rules.inside
        for part, rules in zip(model.fields, equations.rules, strict=True)
    ]
    if lacking := [name for name, value in zip(model.names, state, strict=True) if value is None]:
        raise InputError(
            f"the reactions do not determine an equilibrium for {', '.join(lacking)}. "
            f"Give initial.{lacking[0]}{' and the others' * (len(lacking) > 1)}."
        )
    free = [row for row, name in enumerate(model.names) if name not in held]
    parameters = {name: parameters[name] for name in equations.parameters if name in parameters}
    shape = np.broadcast_shapes(*map(np.shape, [*state, *parameters.values()]))
    values = np.array([np.broadcast_to(value, shape).ravel() for value in state], dtype=float)
    flat = {name: np.broadcast_to(value, shape).ravel() for name, value in parameters.items()}
    for start in range(0, values.shape[1] if free else 0, _CHUNK):
        nodes = slice(start, start + _CHUNK)
        relax(equations, values[:, nodes], free, {k: v[nodes] for k, v in flat.items()})
    for row, rules in enumerate(equations.rules):
        if rules.steady:
            values[row, np.isnan(values[row])] = rules.inside
    return values.reshape(len(state), *shape)


def held_fields(model: Model, parameters: Mapping[str, Any]) -> set[str]:
    """Those with an `initial`, and in a typed model those whose level the reactions leave open."""
    equations = equations_of(model)
    parts = zip(model.fields, equations.rules, strict=True)
    held = {part.name for part, rules in parts if part.initial is not None and not rules.steady}
    if not isinstance(model.fields[0], TypedField):
        return held
    zeros = {
        symbol: sympy.S.Zero
        for name, symbol in equations.parameters.items()
        if np.array_equal(parameters.get(name, 1), 0)
    }
    rows = [row for row, rules in enumerate(equations.rules) if not rules.steady]
    read = equations.rows_in(*(rate.xreplace(equations.means) for rate in equations.rates))
    totals = conserved_totals(equations, rows, zeros) if rows else []
    open_rows = {row for total in totals for row in total} | (set(rows) - read)
    return held | {model.names[row] for row in open_rows}


def relax(
    equations: Equations, values: Floats, free: Sequence[int], parameters: Mapping[str, Floats]
) -> None:
    """Linearly implicit Euler steps that grow until they are Newton's, never crossing a bound."""
    low, high = np.array([(equations.rules[k].minimum, equations.rules[k].maximum) for k in free]).T
    low, high = low[:, None], high[:, None]
    step = np.ones(values.shape[1])
    pending = np.arange(values.shape[1])
    for _ in range(_MAX_ITERATIONS):
        state, local = values[:, pending], {k: v[pending] for k, v in parameters.items()}
        rates = equations.reactions(state, local)[free]
        jacobian = equations.jacobian(state, local)[:, free][:, :, free]
        matrix = np.eye(len(free)) / step[pending, None, None] - jacobian
        # A step that outruns a growing mode would head for an unstable state, such as extinction.
        usable = np.linalg.det(np.nan_to_num(matrix)) > 0
        matrix[~usable] = np.eye(len(free))
        change = np.linalg.solve(matrix, rates.T[..., None])[..., 0].T
        old = state[free]
        below, above = old - low, high - old
        is_small = np.abs(change) <= 1e-13 * np.abs(old) + _ZERO
        usable &= (is_small | (change > -2 * below - 1e-30) & (change < 2 * above)).all(axis=0)
        with np.errstate(invalid="ignore"):  # An infinite bound gives NaN, which these pass over.
            new = np.fmin(np.fmax(old + change, low + 1e-3 * below), high - 1e-3 * above)
        new = np.where(usable & np.isfinite(change).all(axis=0), new, old)
        values[np.ix_(free, pending)] = np.where(np.abs(new) < _ZERO, 0, new)
        settled = is_small.all(axis=0) & (step[pending] > 1e3) & usable
        step[pending] = np.minimum(step[pending] * np.where(usable, 4, 0.25), _LONGEST_STEP)
        pending = pending[~(settled | (rates == 0).all(axis=0))]
        if not len(pending):
            return
    values[np.ix_(free, pending)] = np.nan
