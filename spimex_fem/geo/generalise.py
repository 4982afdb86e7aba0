"""Reduce an outline to what a mesh can resolve: no thin parts, narrow gaps or short edges.

Lengths here are multiples of the mesh size. Gaps are filled and spurs dropped by buffering out
and in. A thin neck is widened instead, since cutting it would change who can reach whom.
"""

import numpy as np
import shapely

from spimex_fem.arrays import Floats, Ints
from spimex_fem.errors import InputError
from spimex_fem.geo.outline import Region, polygons_of
from spimex_fem.geo.rings import Rings, SizeAt, cross

THINNEST = 0.5
_CLEARANCE = 0.4
_SHORTEST_EDGE = 0.65
_LONGEST_EDGE = 1.3
_SMALLEST_AREA = 0.5
_NEGLIGIBLE = 0.005
_SHARPEST_DEGREES = 45.0
_AREA_TOLERANCE = 0.005
_LARGEST_SHIFT = 0.1


def generalise(city: Region, size_at: SizeAt) -> Rings:
    """The boundary of the mesh, with edges of about the local size."""
    finest = float(size_at(shapely.get_coordinates(city.segmentize(city.length / 5000))).min())
    if city.area < _SMALLEST_AREA * finest**2:
        raise _too_coarse(city)
    shape = _close(city.simplify(_NEGLIGIBLE * finest), finest)
    shape = _mend(_open(shape, finest), size_at, finest)
    if shape.area < city.area / 2:
        raise _too_coarse(city)
    # What was filled and what was dropped mostly cancel. Where not, shift the whole boundary.
    if abs(shape.area / city.area - 1) > _AREA_TOLERANCE:
        limit = _LARGEST_SHIFT * finest
        shift = np.clip((city.area - shape.area) / shape.length, -limit, limit)
        shifted = _mend(_buffer(shape, shift), size_at, finest)
        shape = min(shape, shifted, key=lambda region: abs(region.area - city.area))
    rings = _collapse_short_edges(Rings.of(shape), size_at, finest)
    return _divide_long_edges(rings, size_at, finest)


def _too_coarse(city: Region) -> InputError:
    width = 2 * city.area / city.length
    return InputError(
        f"too coarse for a domain of {city.area:.3g} km² that is about {width:.2g} km wide. "
        f"The size is in km: try {width / 5:.1g}. If that area is wrong, check the CRS."
    )


def _buffer(region: Region, distance: float) -> Region:
    # Mitred joins give corners back as they were.
    return shapely.make_valid(
        region.buffer(distance, join_style="mitre", mitre_limit=2),
        method="structure",
        keep_collapsed=False,
    )


def _close(region: Region, size: float) -> Region:
    radius = THINNEST * size / 2
    return region.union(_buffer(_buffer(region, radius), -radius))


def _open(region: Region, size: float) -> Region:
    """Drop thin parts, but widen those that join two bodies."""
    radius = THINNEST * size / 2
    bodies = polygons_of(region.intersection(_buffer(_buffer(region, -radius), radius)))
    bodies = bodies[shapely.area(bodies) >= _SMALLEST_AREA * size**2]
    hair = _NEGLIGIBLE * size
    thin = polygons_of(region.difference(_buffer(shapely.MultiPolygon(list(bodies)), hair)))
    touching, _ = shapely.STRtree(bodies).query(thin, "dwithin", 3 * hair)
    necks = thin[np.bincount(touching, minlength=len(thin)) > 1]
    half_widths = shapely.area(necks) / shapely.length(necks)
    widened = shapely.buffer(necks, np.maximum(radius - half_widths, radius / 4), quad_segs=2)
    return shapely.union_all([*bodies, *widened])


def _mend(region: Region, size_at: SizeAt, size: float) -> Region:
    """Patch every place where the boundary nearly meets itself. Patches only add, so this ends."""
    while True:
        region = _without_specks(region, size_at).simplify(_NEGLIGIBLE * size)
        if region.is_empty:
            return region
        rings = Rings.of(region)
        rings = rings.divided(np.ceil(rings.lengths / size).astype(np.int64).clip(min=1))
        first, second, _ = rings.pinches(np.arange(len(rings.ring)), _CLEARANCE * size)
        places = shapely.centroid(shapely.shortest_line(rings.edges[first], rings.edges[second]))
        patches = shapely.buffer(places, 0.6 * THINNEST * size, quad_segs=2)
        patched = shapely.union_all([region, *patches])
        if patched.area - region.area < _NEGLIGIBLE * size**2:
            return shapely.normalize(region)
        region = _close(patched, size)


def _without_specks(region: Region, size_at: SizeAt) -> Region:
    def resolved(ring: shapely.LinearRing) -> bool:
        area = shapely.Polygon(ring).area
        return bool(area >= _SMALLEST_AREA * size_at(shapely.get_coordinates(ring)).min() ** 2)

    return shapely.union_all(
        [
            shapely.Polygon(polygon.exterior, list(filter(resolved, polygon.interiors)))
            for polygon in polygons_of(region)
            if resolved(polygon.exterior)
        ]
    )


def _collapse_short_edges(rings: Rings, size_at: SizeAt, finest: float) -> Rings:
    """Replace short edges by points, shortest first, many at a time, each with four tries."""
    tries = np.zeros(len(rings.ring), dtype=np.int64)
    while True:
        sizes = size_at(rings.midpoints)
        short = (rings.lengths < _SHORTEST_EDGE * sizes) & (tries < 4)
        short &= np.bincount(rings.ring)[rings.ring] > 4
        if not short.any():
            return rings
        chosen = _far_apart(rings, np.where(short, rings.lengths / sizes, np.inf))
        targets = _replacements(rings, chosen, sizes[chosen])[tries[chosen], np.arange(len(chosen))]
        tries[chosen] += 1
        while len(chosen):
            points = rings.points.copy()
            points[chosen] = targets
            kept = np.delete(np.arange(len(points)), rings.following[chosen])
            trial = Rings(points[kept], rings.ring[kept], rings.polygon)
            moved = np.searchsorted(kept, chosen)
            harmless = _harmless(trial, moved, rings.angles()[kept], finest)
            if harmless.all():
                if trial.region().is_valid:
                    rings, tries = trial, tries[kept]
                    tries[moved] = tries[trial.preceding[moved]] = 0
                break
            chosen, targets = chosen[harmless], targets[harmless]


def _far_apart(rings: Rings, lengths: Floats) -> Ints:
    """Edges of finite length, each about the shortest within two edges of it."""
    # Rounded lengths and scrambled ties: otherwise an even curve would yield one edge a round.
    scrambled = np.arange(len(lengths)) * 0.6180339887 % 1
    rank = np.argsort(np.lexsort((scrambled, np.floor(4 * np.log(lengths + 1e-12)))))
    ahead, behind = rings.following, rings.preceding
    rivals = rank[np.stack([ahead, ahead[ahead], behind, behind[behind]])].min(axis=0)
    return np.flatnonzero(np.isfinite(lengths) & (rank < rivals))


def _replacements(rings: Rings, edges: Ints, sizes: Floats) -> Floats:
    """Four points for each edge bc of a path abcd. The first keeps the area, if it is near."""
    ahead = rings.following
    a, b, c, d = rings.points[[rings.preceding[edges], edges, ahead[edges], ahead[ahead[edges]]]]
    middle, chord = (b + c) / 2, d - a
    lost = cross(b - a, c - a) + cross(c - a, chord) - cross(middle - a, chord)
    span = np.hypot(*chord.T)
    height = np.clip(lost / span, -sizes / 2, sizes / 2)
    normal = np.column_stack([chord[:, 1], -chord[:, 0]]) / span[:, None]
    return np.stack([middle + height[:, None] * normal, middle, b, c])


def _harmless(rings: Rings, moved: Ints, angles_before: Floats, finest: float) -> np.ndarray:
    """Whether each moved corner made neither a sharp angle nor a pinch."""
    before, after = rings.preceding[moved], rings.following[moved]
    sharp = rings.angles() < np.minimum(_SHARPEST_DEGREES, angles_before)
    pinched = np.zeros(len(sharp), dtype=bool)
    pinched[rings.pinches(np.append(before, moved), 0.85 * _CLEARANCE * finest)[0]] = True
    return ~(sharp[before] | sharp[moved] | sharp[after] | pinched[before] | pinched[moved])


def _divide_long_edges(rings: Rings, size_at: SizeAt, finest: float) -> Rings:
    while True:
        samples = [size_at(rings.points + t * rings.vectors) for t in np.linspace(0, 1, 9)]
        least, most = np.min(samples, axis=0), np.max(samples, axis=0)
        # Where the mesh is coarser than at its finest, necks and gaps can be too thin for it.
        edges, _, widths = rings.pinches(np.arange(len(least)), _CLEARANCE * least)
        wanted = least.copy()
        np.minimum.at(wanted, edges, np.maximum(widths / _CLEARANCE, finest))
        ratios = rings.lengths / wanted
        pieces = np.where(ratios > _LONGEST_EDGE, np.round(ratios).clip(min=2), 1).astype(np.int64)
        # Halve where the size varies along an edge, and look again.
        pieces = np.where(most > 1.2 * wanted, pieces.clip(max=2), pieces)
        if (pieces == 1).all():
            return rings
        rings = rings.divided(pieces)
