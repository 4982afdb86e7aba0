"""What each name in a model's equations stands for on a space."""

from collections.abc import Collection

import numpy as np

from spimex_fem.base.errors import InputError, about, unknown
from spimex_fem.base.expressions import Expression
from spimex_fem.models.equations import Equations
from spimex_fem.models.model import Model, equations_of
from spimex_fem.models.parts import TypedField
from spimex_fem.models.text.outside_factors import same_equations
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.quantity import Quantity

_LONGEST_CHAIN = 12


def quantities_of(
    model: Model, space: Discretisation, equations: Equations | None = None
) -> dict[str, Quantity]:
    """The parameters, and then x, t, layers, series and records as far as `equations` read them.

    A parameter's expression may read other parameters, where the space has no such name.
    """
    values, made = model.values, dict[str, Quantity]()
    of_space = list(Quantity(space, 0).variables(0.0))
    lengths: dict[str, int] = {}
    if taken := sorted(space.records.keys() & {*model.names, *values, *of_space}):
        raise InputError(f"records.{taken[0]}: expressions already know that name. Choose another.")

    def make(name: str, readers: tuple[str, ...]) -> None:
        if name in readers:
            circle = " → ".join([*readers[readers.index(name) :], name])
            raise InputError(f"model.{name}: parameters cannot be defined in a circle: {circle}.")
        if name in made:
            return
        with about(f"model.{name}"):
            names = Expression(values[name]).names if isinstance(values[name], str) else ()
            read = sorted(set(names) & set(values) - set(of_space))
            if slips := sorted(set(names) - {*values, *of_space}):
                if slips[0] in space.records:
                    raise InputError(f"the records {slips[0]} can only be a source in an equation.")
                raise unknown("name", slips[0], ["pi", *of_space, *sorted(set(values) - {name})])
        for other in read if len(readers) <= _LONGEST_CHAIN else ():
            make(other, (*readers, name))
        lengths[name] = 1 + max((lengths.get(other, _LONGEST_CHAIN) for other in read), default=0)
        with about(f"model.{name}"):
            if lengths[name] > _LONGEST_CHAIN:
                raise InputError(
                    f"at most {_LONGEST_CHAIN} parameters may read each other in turn."
                )
            made[name] = Quantity(space, values[name], {other: made[other] for other in read})

    for name in values:
        make(name, ())
    quantities = {name: made[name] for name in values}
    for name, place in (equations or equations_of(model)).implicit.items():
        if name in space.events:
            quantities[name] = Quantity(space, np.zeros(len(space.points)))  # See `Arrivals`.
        elif name in space.records:
            raise place.complaint(f"the records {name} are counts. Only points can be a source.")
        elif name in of_space:
            quantities[name] = Quantity(space, name)
        else:
            known = [*model.names, *values, *of_space, *space.events]
            raise place.complaint(unknown("name", name, known))
    return quantities


def require_uniform_factors(model: Model, varying_in_space: Collection[str]) -> None:
    """D Δu is ∇·(D ∇u) only if D is the same everywhere."""
    equations = equations_of(model)
    for name, place in equations.uniform.items():
        if name in varying_in_space:
            parts = [part for part in model.fields if isinstance(part, TypedField)]
            raise place.complaint(
                f"{name} varies in space, so it cannot stand outside div() or laplace(). Inside, "
                "as a diffusivity in Fick's law, it makes another equation. "
                + same_equations(parts, equations, varying_in_space)
            )
