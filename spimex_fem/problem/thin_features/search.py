"""The search of one profile for a peak or a dip that is thinner than a cell.

Around each cell lies a lattice of the mesh's spacing. With its slope taken off, the *plateau* is
the greatest value that all corners of one of the lattice's cells reach. A step has a plateau at
its full height, and a smooth peak nearly so. A thin peak stands far above it.

A positive profile is also judged by ratio, since what is small beside its range may still be a
barrier: a peak or dip is thin if it is a multiple or a fraction of a plateau that is level.

Interval arithmetic says where to look. Only a value that was computed counts as a find.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.problem.thin_features.cells import Cells
from spimex_fem.problem.thin_features.profile import Opaque, Profile

# A thin peak rises above its plateau by this many times the plateau's own height.
_PROMINENCE = 2
# The lattice reaches this many spacings beyond the cell, so the corner of a region is not thin.
_REACH = 3
# A cell is halved this often. Near a quotient such as 0/0, round-off would make peaks by then.
_HALVINGS, _HALVINGS_AT_POLES = 18, 6
# A peak is not looked for below this share of a profile's range, or that of its size.
_LEAST_OF_RANGE, _LEAST_OF_SIZE = 1e-3, 1e-9
# A plateau is level if the lattice stays within this factor of it over this many spacings. The tail
# of a Gaussian is not, and nor is the foot of a parabola, though their ratios are large.
_LEVEL_FACTOR, _LEVEL_SPACINGS = 1.5, 2
# A level below this share of a profile's size counts as zero, and has no ratios.
_LEAST_LEVEL = 1e-12
# A smooth thin peak changes its slope by many times its height per cell. So a change of less than
# this share of the range is that of a wave which the mesh resolves.
_LEAST_BEND = 0.05
_PIECES_PER_CELL = 4
# Where a piece is sampled: off its middle, where the seam between two conditions often lies.
_OFF_MIDDLE = math.sqrt(2) - 1
# Runs of this many cells are ruled out at once.
_RUNS = (512, 64, 8, 1)
_POINTS_AT_ONCE = 200_000
# What the nodes see of a peak is good enough if its integral is within this share.
_INTEGRAL_ERROR = 0.25
# A barrier of low diffusivity must also be in the right cells, or it leaks.
_MISPLACED_SHARE = 0.4
_MOST_INTEGRALS, _POINTS_PER_INTEGRAL = 16, {1: 2048, 2: 8192}
# For a function that can only be sampled: how many samples it gets, and in how many cells.
_SAMPLES, _SAMPLED_CELLS = 16_384, 4096


class Find(NamedTuple):
    """The profile has this `value` at this `place` in the cell `row`."""

    row: int
    place: dict[str, float]
    value: float


class _Surroundings(NamedTuple):
    """For each cell: the `slopes` (axes, cells), the `bar` that a thin peak exceeds, and the
    `base` below which nothing counts towards its integral.
    """

    slopes: Floats
    bar: Floats
    base: Floats


class Range(NamedTuple):
    """Of a profile's values at `all` nodes, and at the `inner` ones, away from a box's sides."""

    all: tuple[float, float]
    inner: tuple[float, float]


class Search:
    """`data` has the profile's nodal arrays in the cells, by their `id`.

    `in_cells` says that the mesh samples the profile at the cells' centres, and not at nodes.
    """

    def __init__(
        self,
        profile: Profile | Opaque,
        cells: Cells,
        data: dict[int, Floats],
        values: Range,
        *,
        in_cells: bool,
    ) -> None:
        self._profile, self._cells, self._data = profile, cells, data
        self._inner, self._in_cells, self._axes = values.inner, in_cells, sorted(profile.axes)
        low, high = values.all
        self._floor = max(_LEAST_OF_RANGE * (high - low) + _LEAST_OF_SIZE * max(-low, high), 0)
        self._least_bend = max(_LEAST_BEND * (high - low), self._floor)
        self._least_level = max(_LEAST_LEVEL * max(-low, high), 0)

    def first_find(self) -> Find | None:
        dim, suspects = len(self._axes), self._suspects()
        whole = np.zeros((dim, 1))
        judges = [(self._by_height, 1 if dim == 1 else _REACH), (self._by_ratio, _REACH)]
        suspects = suspects[self._cells.room(self._axes, suspects) >= 0]
        for rows in _chunks(suspects, _POINTS_AT_ONCE // 5**dim):
            near = self._lattice(rows, 1)
            for (judge, reach), sign in itertools.product(judges, (+1, -1)):
                # The nearest cells are enough to rule out most steps and smooth peaks.
                slopes, bar, _ = judge(near, sign)
                if not len(kept := np.flatnonzero(bar < np.inf)):
                    continue
                bound = self._highest(rows[kept], whole, 1.0, sign, slopes[:, kept])[1]
                chosen = rows[kept[bound > bar[kept]]]
                for some in _chunks(chosen, _POINTS_AT_ONCE // (2 * reach + 3) ** dim):
                    if find := self._thin_peak(some, sign, reach, judge):
                        return find
        return None

    def _suspects(self) -> Ints:
        """The cells in which the profile may have a peak or a dip."""
        cells, axes = self._cells, self._axes
        rows = np.arange(len(cells.lows[axes[0]]))
        if isinstance(self._profile, Opaque):
            picks = _spread(_SAMPLED_CELLS, 1)[0] * len(rows)
            return rows if len(rows) <= _SAMPLED_CELLS else np.unique(picks.astype(np.int64))
        for run in _RUNS:
            if run == 1 or len(rows) > _RUNS[0] * run // 4:
                parts = [self._may_turn(some, run) for some in _chunks(rows, 2**16 * run)]
                rows = np.concatenate([rows[:0], *parts])
        return rows

    def _may_turn(self, rows: Ints, run: int) -> Ints:
        """Those in runs in which the profile is not flat, monotone or all but linear."""
        assert isinstance(self._profile, Profile)
        cells, starts = self._cells, np.arange(0, len(rows), run)
        taken = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows

        def hull(values: Floats) -> tuple[Floats, Floats]:
            values = values[taken]
            return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)

        # Every cell of a box has the same widths.
        sample = slice(1) if cells.has_real_nodes else taken
        firsts = starts[:1] if cells.has_real_nodes else starts
        widths = np.array(
            [np.maximum.reduceat(cells.widths[a][sample], firsts) for a in self._axes]
        )
        lows, highs = np.transpose([hull(cells.lows[axis]) for axis in self._axes], (1, 0, 2))
        found = self._enclose(lows, highs + widths, lambda data: hull(self._data[id(data)]))
        (least, most), (low, high) = found.slopes, found.values
        has_ratio = high > np.maximum(_LEVEL_FACTOR * low, self._least_level)
        bend = np.fmin(self._least_bend, np.where(has_ratio, _LEAST_BEND * high, np.inf))
        turns = (least < 0) & (most > 0) & ((most - least) * widths > bend)
        is_rough = (turns | found.may_switch).any(axis=0)
        is_suspect = is_rough & ((high - low > self._floor) | has_ratio)
        return rows[np.repeat(is_suspect, run)[: len(rows)]]

    def _lattice(self, rows: Ints, reach: int, *, is_continued: bool = False) -> Floats:
        """The values, with an index for each axis and a last one for the cells."""
        grids = np.meshgrid(*[self._offsets(reach)] * len(self._axes), indexing="ij", sparse=True)
        return self._values(rows, [grid[..., None] for grid in grids], is_continued=is_continued)

    def _offsets(self, reach: int) -> Floats:
        spacing = self._cells.spacing
        return spacing * np.arange(-reach, math.ceil(1 / spacing) + reach + 1, dtype=np.float64)

    def _by_height(self, lattice: Floats, sign: int) -> _Surroundings:
        dim, spacing, values = len(self._axes), self._cells.spacing, sign * lattice
        offsets = self._offsets((len(lattice) - len(self._offsets(0))) // 2)
        # The median is the slope of the background, whatever steps and peaks lie on it.
        rises = (np.diff(values, axis=k).reshape(-1, values.shape[-1]) for k in range(dim))
        slopes = np.array([np.sort(rise, axis=0)[len(rise) // 2] for rise in rises]) / spacing
        for k, slope in enumerate(slopes):
            values = values - slope * offsets.reshape(-1, *[1] * (dim - k))
        lowest, plateau = values.min(axis=tuple(range(dim))), _plateau(values)
        bar = plateau + _PROMINENCE * (plateau - lowest) + self._floor
        return _Surroundings(slopes, bar, np.full_like(bar, -np.inf))

    def _by_ratio(self, lattice: Floats, sign: int) -> _Surroundings:
        plateau = _plateau(sign * lattice)
        level = sign * plateau
        is_near = (lattice < _LEVEL_FACTOR * level) & (lattice > level / _LEVEL_FACTOR)
        # It may lie on one side only, where the nearest cells are too few for the full width.
        spacings = min(_LEVEL_SPACINGS, len(lattice) // 2 - 1)
        is_level = _plateau(is_near, spacings) & (level > self._least_level)
        bar = np.where(is_level, plateau * (1.0 + _PROMINENCE) ** sign, np.inf)
        return _Surroundings(np.zeros((len(self._axes), len(bar))), bar, plateau)

    def _thin_peak(
        self, rows: Ints, sign: int, reach: int, judge: Callable[[Floats, int], _Surroundings]
    ) -> Find | None:
        around = judge(self._lattice(rows, reach), sign)
        if len(at_side := np.flatnonzero(self._cells.room(self._axes, rows) < reach)):
            # A side may cut a sliver off a wide region, such as the outside of a disc that touches
            # it. That is no feature, if the region also lies well within the box.
            bar = (
                np.max(sign * np.array(self._inner)) if np.isfinite(self._inner).all() else -np.inf
            )
            bar = bar + np.abs(around.slopes[:, at_side]).sum(axis=0) + self._floor
            if isinstance(self._profile, Profile):
                continued = self._lattice(rows[at_side], reach, is_continued=True)
                bar = np.fmin(bar, judge(continued, sign).bar)
            around.bar[at_side] = np.maximum(around.bar[at_side], bar)
        for which, offsets in self._above_the_bar(rows, sign, around):
            # From all over, since a slanting strip is resolved better here than there.
            for k in np.unique(np.linspace(0, len(which) - 1, _MOST_INTEGRALS).astype(int)):
                row, own = rows[which[k]], _Surroundings(*(a[..., which[k]] for a in around))
                if not self._is_sampled_well(row, sign, own, reach):
                    place = self._places(row, offsets[:, k], is_continued=False)
                    value = self._values(row, offsets[:, k])
                    return Find(int(row), {a: float(x) for a, x in place.items()}, float(value))
        return None

    def _above_the_bar(
        self, rows: Ints, sign: int, around: _Surroundings
    ) -> Iterator[tuple[Ints, Floats]]:
        """Indices into `rows`, with offsets (axes, count) at which the profile exceeds the bar."""
        dim, which = len(self._axes), np.arange(len(rows))
        if isinstance(self._profile, Opaque):
            values = sign * self._values(rows[:, None], self._samples[:, None])
            excess = values - around.slopes.T @ self._samples - around.bar[:, None]
            if len(which := which[excess.max(axis=1) > 0]):
                yield which, self._samples[:, excess[which].argmax(axis=1)]
            return
        halves = np.array(list(itertools.product([0, 0.5], repeat=dim))).T
        lows, size = np.zeros((dim, len(rows))), 1.0
        for halvings in range(_HALVINGS + 1):
            heights = self._highest(rows[which], lows, size, sign, around.slopes[:, which])
            excess, hope = (height - around.bar[which] for height in heights)
            if (is_above := excess > 0).any():
                yield which[is_above], lows[:, is_above] + _OFF_MIDDLE * size
            is_open = (hope > 0) & (np.isfinite(hope) | (halvings < _HALVINGS_AT_POLES))
            kept = np.flatnonzero(is_open & ~np.isin(which, which[is_above]))
            if not len(kept):
                return
            kept = kept[np.lexsort((-excess[kept], -hope[kept], which[kept]))]
            ranks = np.arange(len(kept)) - np.searchsorted(which[kept], which[kept])
            kept = kept[ranks < _PIECES_PER_CELL]
            lows = (lows[:, kept, None] + size * halves[:, None]).reshape(dim, -1)
            which, size = np.repeat(which[kept], 2**dim), size / 2

    def _is_sampled_well(self, row: Any, sign: int, around: _Surroundings, reach: int) -> bool:
        """Whether the mesh sees the peak, and gives it about the right integral."""
        if not self._cells.has_real_nodes:
            return False

        def heights(offsets: Floats) -> Floats:
            values = sign * self._values(row, offsets) - around.slopes @ offsets
            return np.maximum(values, around.base)

        dim = len(self._axes)
        points = (2 * reach + 1) * _spread(_POINTS_PER_INTEGRAL.get(dim, 32_768), dim) - reach
        seen = heights(np.floor(points) + 0.5 if self._in_cells else np.rint(points))
        true = heights(points)
        size = np.maximum(true - np.median(true), 0).sum()
        if seen.max() <= around.bar or abs((seen - true).sum()) > _INTEGRAL_ERROR * size:
            return False
        return not self._in_cells or bool(np.abs(seen - true).sum() < _MISPLACED_SHARE * size)

    @functools.cached_property
    def _samples(self) -> Floats:
        """Offsets within a cell, (axes, count)."""
        count = min(len(self._cells.lows[self._axes[0]]), _SAMPLED_CELLS)
        return _spread(_SAMPLES // count, len(self._axes))

    def _places(self, rows: Any, offsets: Any, *, is_continued: bool) -> dict[str, Floats]:
        place = self._cells.place if is_continued else self._cells.place_within
        return {axis: place(axis, rows, at) for axis, at in zip(self._axes, offsets, strict=True)}

    def _values(self, rows: Any, offsets: Any, *, is_continued: bool = False) -> Floats:
        """`rows` and the `offsets` along each axis broadcast together."""
        places = self._places(rows, offsets, is_continued=is_continued)
        return self._profile.evaluate(places, lambda data: self._data[id(data)][rows])

    def _highest(
        self, rows: Ints, starts: Floats, size: float, sign: int, slopes: Floats
    ) -> tuple[Floats, Floats]:
        """Of sign · profile less its `slopes`, on the piece of each cell that begins at `starts`:
        one value, and an upper bound. Samples must do for the bound if there is no formula.
        """
        if isinstance(self._profile, Opaque):
            values = sign * self._values(rows[:, None], self._samples[:, None])
            greatest = (values - slopes.T @ self._samples).max(axis=1)
            return greatest, greatest
        cells, offsets = self._cells, starts + _OFF_MIDDLE * size
        value = sign * self._values(rows, offsets) - (slopes * offsets).sum(axis=0)
        widths = np.array([cells.widths[axis][rows] for axis in self._axes])
        lows = np.array([cells.lows[axis][rows] for axis in self._axes]) + starts * widths
        found = self._enclose(
            lows, lows + size * widths, lambda data: (self._data[id(data)][rows],) * 2
        )
        bound = np.fmax(*(sign * end for end in found.values))
        bound = bound - (slopes * starts + np.minimum(slopes, 0) * size).sum(axis=0)
        # The mean value theorem gives a closer bound, where it holds.
        steepest = np.maximum(*(np.abs(sign * end * widths - slopes) for end in found.slopes))
        rise = np.where(found.may_switch, np.inf, steepest).sum(axis=0) * (1 - _OFF_MIDDLE) * size
        return value, np.fmin(bound, value + rise)

    def _enclose(self, lows: Floats, highs: Floats, freeze: Any) -> Any:
        assert isinstance(self._profile, Profile)
        ends = (dict(zip(self._axes, end, strict=True)) for end in (lows, highs))
        return self._profile.enclose(next(ends), next(ends), freeze)


def _plateau(lattice: Any, spacings: int = 1) -> Any:
    """The greatest value that all points of a block reach, which is this wide along each axis."""
    axes = tuple(range(lattice.ndim - 1))
    for k in axes * spacings:
        lattice = np.moveaxis(lattice, k, 0)
        lattice = np.moveaxis(np.minimum(lattice[1:], lattice[:-1]), 0, k)
    return lattice.max(axis=axes)


def _chunks(rows: Ints, size: int) -> list[Ints]:
    size = max(size, 1)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


@functools.cache
def _spread(count: int, dim: int) -> Floats:
    """(dim, count) points that fill the unit cube evenly: a Kronecker sequence."""
    root = max(np.roots([1, *[0] * (dim - 1), -1, -1]).real)
    return np.outer(root ** -np.arange(1.0, dim + 1), np.arange(1, count + 1)) % 1
