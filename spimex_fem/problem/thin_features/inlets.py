"""The search of a boundary's `where` for a piece that is thinner than a facet.

A facet is *sound* if it is selected, and `where` holds on most of it. Any other on which `where`
holds somewhere has the wrong size. That is only a part's ragged end if a sound facet is near.
"""

import contextlib
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.expressions import Expression
from spimex_fem.problem.boundaries import Opening
from spimex_fem.problem.boundary_parts import Condition
from spimex_fem.problem.thin_features.profile import Profile, draws_random_numbers, profile_of
from spimex_fem.space.discretisation import Discretisation

_SOUND_SHARE = 0.75
# How many facets away is near, by dimension. On a surface, a part may taper to a corner.
_RINGS = {2: 1, 3: 3}
# Facets are sampled in pieces: up to this many each, while there are fewer than that many in all.
_PIECES_PER_FACET, _PIECES = 256, 16_384
_HALVINGS = 18


def thin_facet(space: Discretisation, opening: Opening) -> Floats | None:
    """The corners of a facet with such a piece, if there is one. Collective."""
    facets, part, where = opening.facets, opening.part, opening.boundary.where
    if space.dim == 1 or not facets.is_condition(where) or draws_random_numbers(where):
        return None
    condition = facets.condition(where)
    corners, shares = condition.at_corners, part.astype(float)
    is_touched, is_tip = part.copy(), np.zeros_like(part)
    rows = np.flatnonzero(is_open := _may_change(condition, corners))
    count = facets.count(is_open)
    # A function may only work at the points that select the facets.
    with contextlib.suppress(*([Exception] if callable(where) else [])):
        at_corners = condition.holds(corners[rows])
        shares[rows] = _shares(condition, corners[rows], count)
        is_touched[rows] |= at_corners.any(axis=1) | (shares[rows] > 0)
        if not space.grid:
            # A curved boundary runs through the corners, and not along the facet.
            shares[rows[at_corners.all(axis=1)]] = 1
            # A headland may reach into a wide region, which then goes on beyond the facet.
            own = corners[rows]
            beyond = own + 2 * (own - own.mean(axis=1, keepdims=True))
            is_tip[rows] = (at_corners & condition.holds(beyond)).any(axis=1)
    is_near = part & (shares >= _SOUND_SHARE)
    is_tip &= facets.count(is_near) > 0
    for _ in range(_RINGS[space.dim]):
        is_near = facets.corners.mean(facets.corners.share(is_near.astype(float))) > 0
    thin = np.flatnonzero(is_touched & ~is_near & ~is_tip)
    if not len(thin) and not callable(where):
        thin = _between_samples(condition, np.flatnonzero(is_open & ~is_touched & ~is_near))
    found = space.comm.allgather(facets.corners.points[thin[:1]])
    return next(iter(np.concatenate(found)), None)


def _shares(condition: Condition, corners: Floats, count: int) -> Floats:
    """Of each facet, on which the condition holds. All ranks together sample `count` facets."""
    pieces = _halved(corners[:, None])
    while pieces.shape[1] < _PIECES_PER_FACET and count * pieces.shape[1] < _PIECES:
        pieces = _halved(pieces)
    return condition.holds(pieces.mean(axis=2)).mean(axis=1)


def _between_samples(condition: Condition, rows: Ints) -> Ints:
    """Some of these facets on which the condition holds somewhere, by bisection."""
    pieces = condition.at_corners[rows]
    for _ in range(_HALVINGS):
        if not len(rows):
            break
        halves = _halved(pieces[:, None])
        rows, pieces = np.repeat(rows, halves.shape[1]), halves.reshape(-1, *pieces.shape[1:])
        if (holds := condition.holds(pieces.mean(axis=1))).any():
            return rows[holds]
        kept = np.flatnonzero(_may_change(condition, pieces))
        # Along a line the pieces double each time, and a few of them are enough.
        kept = kept[:: 1 + len(kept) // _PIECES_PER_FACET]
        rows, pieces = rows[kept], pieces[kept]
    return rows[:0]


def _halved(pieces: Floats) -> Floats:
    """(facets, pieces, corners, names): segments, triangles or rectangles, cut into equal ones."""
    parts = [(pieces + pieces[:, :, [k]]) / 2 for k in range(pieces.shape[2])]
    if len(parts) == 3:
        parts.append((pieces + np.roll(pieces, 1, axis=2)) / 2)
    return np.concatenate(parts, axis=1)


def _may_change(condition: Condition, pieces: Floats) -> Any:
    """On each piece (corners, names), as far as interval arithmetic can tell."""
    if not isinstance(condition.given, Expression) or not len(pieces):
        return np.ones(len(pieces), dtype=bool)

    def read(name: str) -> Profile:
        is_axis = name in condition.names
        return Profile.of_axis(name) if is_axis else Profile.of_values(condition.constants[name])

    lows, highs = (
        dict(zip(condition.names, ends.T, strict=True))
        for ends in (pieces.min(axis=1), pieces.max(axis=1))
    )
    with np.errstate(all="ignore"):
        # A `where` has no mean(), and no nodal data that are not axes.
        profile = profile_of(condition.given, read, lambda _: np.nan, None)
        low, high = profile.enclose(lows, highs, lambda data: (data, data)).values
    return np.broadcast_to((low < high) & (low <= 0) & (high >= 0), len(pieces))
