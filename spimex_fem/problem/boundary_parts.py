"""The part of the boundary that an expression, a function or a physical group selects."""

import functools
import math
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import InputError, unknown, users_code
from spimex_fem.base.expressions import Expression
from spimex_fem.base.parallel import together
from spimex_fem.problem.measures import true_boundary
from spimex_fem.space.corners import Corners
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.mesh_data import FacetGroup
from spimex_fem.space.quantity import Quantity


class Condition:
    """A `where` as a function of what varies along a facet: coordinates and nodal data.

    `at_corners` (facets, corners, names) has the values of those `names`.
    """

    def __init__(
        self,
        given: Expression | Callable[[Floats], Any],
        varying: Mapping[str, Floats],
        constants: Mapping[str, Any],
    ) -> None:
        self.given, self.names, self.constants = given, list(varying), constants
        self.at_corners = np.stack(list(varying.values()), axis=-1)

    def holds(self, points: Floats) -> Any:
        """At points (..., names)."""
        values = points.reshape(-1, len(self.names)).T
        if isinstance(self.given, Expression):
            varying = dict(zip(self.names, values, strict=True))
            truth = np.broadcast_to(
                self.given.evaluate({**self.constants, **varying}), len(values.T)
            )
        else:
            x = np.zeros((3, len(values.T)))
            x[: len(values)] = values
            with users_code("the function"):
                truth = np.broadcast_to(self.given(x), len(values.T))
        return np.nan_to_num(np.asarray(truth, dtype=float)).reshape(points.shape[:-1]) != 0


class BoundaryFacets:
    """This rank's facets on the boundary. A part is a mask over them. All methods are collective.

    `read` collects the names that expressions have used.
    """

    def __init__(self, space: Discretisation, quantities: Mapping[str, Quantity]) -> None:
        self._space, self._quantities = space, quantities
        self._facets = true_boundary(space)
        self.read: set[str] = set()

    def select(self, where: Any) -> Any:
        """A facet is in the part if `where` holds at its centre, or at all of its corners."""
        space = self._space
        if not self.count(np.ones(len(self._facets), dtype=bool)):
            raise InputError(
                "the domain is periodic, so it has no boundary. Give periodic = false."
            )
        if where is None:
            return np.ones(len(self._facets), dtype=bool)
        if group := self._group(where):
            part, reason = self._in_group(group), "none of that group's facets is on the boundary"
        else:
            part = self._where_true(self.condition(where))
            spans = [space.extremes(axis) for axis in self.corners.points.reshape(-1, space.dim).T]
            reach = (
                f"{x} from {a:.6g} to {b:.6g}" for x, (a, b) in zip("xyz", spans, strict=False)
            )
            reason = f"it holds on no whole facet of the boundary, which has {', '.join(reach)}"
            reason += ". Periodic sides are no boundary" if space.periods.any() else ""
        if not self.count(part):
            shown = "the function" if callable(where) else repr(where)
            raise InputError(f"{shown} selects nothing: {reason}.")
        return part

    def is_condition(self, where: Any) -> bool:
        """Groups and the whole boundary are not: they are made of whole facets."""
        return where is not None and not self._group(where)

    def count(self, part: Any) -> int:
        """The number of its facets on all ranks."""
        return int(self._space.comm.allreduce(int(part.sum())))

    def measure(self, part: Any) -> Floats:
        """∫ v_i ds over the part, for each of this rank's unknowns."""
        points = self._space.elements.nodes.points[self._nodes]
        edges = points[:, 1:] - points[:, :1]
        sizes = np.sqrt(np.linalg.det(edges @ edges.mT)) / math.factorial(edges.shape[1])
        return self.corners.share(sizes * part)

    def _group(self, where: Any) -> FacetGroup | None:
        groups = {
            key: g for g in self._space.facet_groups for key in (g.name, str(g.number)) if key
        }
        is_number = isinstance(where, Integral) and not isinstance(where, bool)
        if not (is_number or isinstance(where, str) or callable(where)):
            raise InputError(
                f'expected an expression such as "x < 1e-9", or a group, not {where!r}.'
            )
        if callable(where) or str(where) in groups:
            return groups.get(str(where))
        is_words = all(word.isidentifier() or word.isdigit() for word in str(where).split())
        known = {*self._quantities, *Quantity(self._space, 0).variables(0.0), "and", "or"}
        if is_words and not known.intersection(str(where).split()):
            if not groups:
                raise InputError(
                    f"the mesh has no physical group {where!r}, and no others on its boundary. "
                    'Choose the part by an expression such as "x < 1e-9".'
                )
            raise unknown("physical group", str(where), groups)
        return None

    def _in_group(self, group: FacetGroup) -> Any:
        wanted = set(map(tuple, np.sort(group.vertices, axis=1).tolist()))
        corners = np.sort(self._space.elements.nodes.vertices[self._nodes], axis=1)
        return np.array([tuple(facet) in wanted for facet in corners.tolist()], dtype=bool)

    def condition(self, where: Any) -> Condition:
        """For an expression or a function."""
        space, axes = self._space, np.moveaxis(self.corners.points, -1, 0)
        # A periodic image has coordinates of its own.
        coordinates = dict(zip("xyz", axes, strict=False))
        if callable(where):
            return Condition(where, coordinates, {})
        expression = Expression(where)
        quantity = Quantity(space, where, self._quantities)
        if quantity.varies_in_time:
            raise InputError("the part cannot change in time. Put t into the value or inflow.")
        self.read |= expression.names
        variables = quantity.variables(0.0)
        varying = {name: x for name, x in coordinates.items() if name not in self._quantities}
        for name in sorted(expression.names & set(variables) - set(varying)):
            if np.ndim(variables[name]):
                varying[name] = self.corners.values(variables[name])
        return Condition(expression, varying, variables)

    def _where_true(self, condition: Condition) -> Any:
        corners = condition.at_corners
        points = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1)
        with together(self._space.comm):
            truth = condition.holds(points)
        return truth[:, -1] | truth[:, :-1].all(axis=1)

    @functools.cached_property
    def _nodes(self) -> Ints:
        """The nodes of each facet."""
        topology, cells = self._space.mesh.topology, self._space.elements.nodes.cells
        dim = topology.dim
        topology.create_connectivity(dim - 1, 0)
        vertices = topology.connectivity(dim, 0).array
        node_of = np.zeros(vertices.max(initial=-1) + 1, dtype=np.int64)
        node_of[vertices] = cells.ravel()
        return node_of[topology.connectivity(dim - 1, 0).array.reshape(-1, dim)[self._facets]]

    @functools.cached_property
    def corners(self) -> Corners:
        return self._space.elements.corners_of(self._nodes)
