"""Warns of sources, seeds and barriers that are thinner than a cell. It changes no value."""

import contextlib
import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.expressions import Expression
from spimex_fem.base.notices import warn
from spimex_fem.models.model import TypedField
from spimex_fem.problem.system import System
from spimex_fem.problem.thin_features.cells import Bricks, Cells, Simplices
from spimex_fem.problem.thin_features.inlets import thin_facet
from spimex_fem.problem.thin_features.profile import (
    ARBITRARY,
    Opaque,
    Profile,
    draws_random_numbers,
    profile_of,
)
from spimex_fem.problem.thin_features.search import Find, Range, Search
from spimex_fem.space.quantity import Quantity

# The range is taken from about this many nodes.
_NODES_FOR_RANGE = 20_000
# A lattice has five points along each axis, so more axes would take too long.
_MOST_AXES = 5
# A parameter is written out wherever it is read, which must not multiply along a chain.
_LONGEST_TO_REPEAT = 500


class Survey:
    """Of a system at one time. `named` holds the labels that need no further warning.

    Every method is collective.
    """

    def __init__(self, system: System, time: float, named: set[str]) -> None:
        self._system, self._space, self._time, self._named = system, system.space, time, named
        self._quantities = system.parameters.quantities
        layers = self._space.made_from.layers if self._space.made_from else {}
        self._distances = [
            name
            for name, layer in layers.items()
            if layer.distance and not layer.smooth and name in self._space.layers
        ]
        self._coordinates = list("xyz"[: self._space.dim])
        self._of_space = {*"xyzt", *self._space.layers, *self._space.series}
        self._profiles: dict[tuple[str, bool | None], Profile] = {}

    def of_parameters(self, names: Collection[str]) -> None:
        """These, and those that read them."""
        parameters, weights = self._system.parameters, self._in_diffusivities
        declared = [name for name in parameters.declared if name in parameters.readers_of(names)]
        # What is read comes first, so that only the cause is named.
        for name in sorted(declared, key=lambda name: -len(parameters.readers_of([name]))):
            in_cells = not weights.isdisjoint(parameters.readers_of([name]))
            self._check(f"model.{name}", self._quantities[name], in_cells=in_cells)

    def of_equations(self) -> None:
        """Each part that reads no field, then the whole, where fields may join such parts, and
        then what is given on the boundary.
        """
        fields = [part for part in self._system.model.fields if isinstance(part, TypedField)]
        wholes = [
            (f"equations.{part.name}", part.text) for part in fields if self._names_axes(part.text)
        ]
        stand_ins = {name: Quantity(self._space, 0) for name in self._system.model.names}
        for label, text in dict.fromkeys([*self._system.equations.prescribed, *wholes]):
            quantity = Quantity(self._space, text, self._declared | stand_ins)
            in_cells = not self._in_diffusivities.isdisjoint(quantity.names)
            self._check(label, quantity, in_cells=in_cells)
        for label in self._system.openings.inputs:
            self._check(label, self._quantities[label], in_cells=False)
        for opening in self._system.openings.all:
            if (corners := thin_facet(self._space, opening)) is not None:
                place = dict(zip("xyz", corners.mean(axis=0), strict=False))
                width = float(np.ptp(corners, axis=0).max())
                warn(self._space.comm, f"{opening.label}.where {self._advice(place, width)}")

    def of_fields(self, given: Mapping[str, Any], label: str) -> None:
        """Values for fields. The `label` has a place for the field's name."""
        readable = {k: v for k, v in self._declared.items() if k not in self._of_space}
        for name, value in given.items():
            if isinstance(value, str) or callable(value):
                quantity = Quantity(self._space, value, readable)
                self._check(label.format(name), quantity, in_cells=False)

    def _check(self, label: str, quantity: Quantity, *, in_cells: bool) -> None:
        if label in self._named:
            return
        if any(f"model.{name}" in self._named for name in quantity.reads):
            self._named.add(label)
            return
        with np.errstate(all="ignore"):
            for profile in self._profiles_of(quantity):
                if complaint := self._complaint(profile, in_cells=in_cells):
                    self._named.add(label)
                    warn(self._space.comm, f"{label} {complaint}")
                    return

    def _profiles_of(self, quantity: Quantity) -> Iterator[Profile | Opaque]:
        if function := quantity.as_function_of_x(self._time):
            if not draws_random_numbers(quantity.given):
                yield Opaque(function, frozenset(self._coordinates))
        elif self._reads_axes(quantity):
            seen: list[str] = []
            for conditions in (None, True, False):
                profile = self._profile(quantity, conditions)
                # Nodal arrays differ between the ranks, so only the numbers are compared.
                key = repr([item for item in profile.program if not getattr(item, "ndim", 0)])
                if 0 < len(profile.axes) <= _MOST_AXES and key not in seen:
                    seen.append(key)
                    yield profile
                if not profile.changes:
                    return

    def _names_axes(self, text: str) -> bool:
        return not Expression(text).names.isdisjoint(self._axes)

    def _reads_axes(self, quantity: Quantity) -> bool:
        return not quantity.names.isdisjoint(self._axes) or any(
            map(self._reads_axes, quantity.reads.values())
        )

    def _profile(self, quantity: Quantity, conditions: bool | None) -> Profile:
        space, fields = self._space, self._system.model.names

        def read(name: str) -> Profile:
            if name in fields and (name in quantity.reads or name not in self._of_space):
                return Profile.of_values(ARBITRARY * 1.1 ** fields.index(name), changes=True)
            if other := quantity.reads.get(name):
                return self._parameter(name, other, conditions)
            if name in self._coordinates:
                return Profile.of_axis(name)
            if name in self._distances and isinstance(self._cells, Simplices):
                return self._cells.distance(name)
            if name in space.layers:
                values = space.layers[name]
                return Profile.of_values(space.local(values) if np.ndim(values) else values)
            if name in quantity.series:
                return Profile.of_values(quantity.series[name].at(self._time), changes=True)
            number = {"t": self._time, "y": 0.0, "z": 0.0}.get(name, ARBITRARY)
            return Profile.of_values(number, changes=name == "t")

        def mean(profile: Profile) -> float:
            return space.mean(self._at_nodes(profile, slice(None)))

        assert isinstance(quantity.expression, Expression)
        return profile_of(quantity.expression, read, mean, conditions)

    def _parameter(self, name: str, quantity: Quantity, conditions: bool | None) -> Profile:
        """As others read it."""
        if (name, conditions) not in self._profiles:
            profile = self._profile(quantity, conditions) if self._reads_axes(quantity) else None
            if profile is None or len(profile.program) > _LONGEST_TO_REPEAT:
                values = self._system.parameters.values[name]
                profile = Profile.of_values(values, changes=quantity.varies_in_time)
            self._profiles[name, conditions] = profile
        return self._profiles[name, conditions]

    def _at_nodes(self, profile: Profile | Opaque, nodes: Any) -> Floats:
        space = self._space
        places = dict(zip("xyz", space.points[nodes].T, strict=False))
        places |= {name: space.layers[name][nodes] for name in self._distances}
        return profile.evaluate(places, lambda data: data[nodes])

    def _complaint(self, profile: Profile | Opaque, *, in_cells: bool) -> str | None:
        space, cells, find = self._space, self._cells, None
        program = profile.program if isinstance(profile, Profile) else ()
        data = {id(item): cells.freeze(item) for item in program if getattr(item, "ndim", 0)}
        # A function may only work at the nodes, as one that looks its values up does.
        excused = [Exception] if isinstance(profile, Opaque) else []
        # A prime, so that the nodes do not line up along a side of a box.
        stride = next(p for p in (97, 31, 7, 1) if p == 1 or space.size > p * _NODES_FOR_RANGE)
        nodes = np.arange(0, len(space.points), stride)
        values = np.full(len(nodes), np.nan)
        with contextlib.suppress(*excused):
            values = self._at_nodes(profile, nodes)
        is_known, is_inner = np.isfinite(values), cells.room(sorted(profile.axes), nodes) > 0
        known = Range(*(space.extremes(values[is_known & part]) for part in (True, is_inner)))
        with contextlib.suppress(*excused):
            find = Search(profile, cells, data, known, in_cells=in_cells).first_find()
        return next(filter(None, space.comm.allgather(find and self._describe(find))), None)

    def _describe(self, find: Find) -> str:
        cells, axes = self._cells, [a for a in self._coordinates if a in find.place]
        distances = [name for name in find.place if name not in axes]
        place = {
            axis: find.place.get(axis, cells.lows[axis][find.row])
            for axis in (self._coordinates if distances else axes)
        }
        width = max(cells.widths[axis][find.row] for axis in find.place)
        return self._advice(place, width, distances)

    def _advice(self, place: Mapping[str, Any], width: float, distances: Sequence[str] = ()) -> str:
        where = ", ".join(f"{axis} = {x:.4g}" for axis, x in place.items())
        if distances:
            where += f", along {' and '.join(distances)}"
        cure = "Use more cells" if self._space.grid else "Refine the mesh there"
        return (
            f"has a feature thinner than a cell near {where}, where cells are {width:.3g} wide. "
            f"The mesh misses it, or gives it the wrong size. {cure}, or make it at least two "
            "cells wide."
        )

    @property
    def _axes(self) -> list[str]:
        return [*self._coordinates, *self._distances]

    @property
    def _declared(self) -> dict[str, Quantity]:
        return {name: self._quantities[name] for name in self._system.parameters.declared}

    @functools.cached_property
    def _in_diffusivities(self) -> set[str]:
        """The parameters that are sampled in the cells."""
        weights = [transport.weight for transport in self._system.transports]
        values = self._system.parameters.values
        return {
            name for name in self._system.equations.parameters_in(*weights) if values[name].ndim
        }

    @functools.cached_property
    def _cells(self) -> Cells:
        space = self._space
        return Bricks(space) if space.grid else Simplices(space, self._distances)
