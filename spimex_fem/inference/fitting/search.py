"""The maximum of a log-likelihood, by SciPy's L-BFGS-B. It needs no MPI, and repeats exactly."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import RunError
from spimex_fem.inference.fitting.scales import Scales

# The logarithm and its slopes, or why the model cannot run at these values.
type Answer = tuple[float, Mapping[str, float]] | str
type Evaluate = Callable[[dict[str, float]], Answer]

# All gains are in the log-likelihood, where the end of an interval lies 1.92 below the top.
_STILL, _STILL_ITERATIONS, _LEFT_TO_GAIN = 0.01, 3, 0.02
_ROUNDS, _DIFFERENCE, _WIDE_DIFFERENCE = 4, 1e-4, 0.03
# As a share of the curvatures: beyond this, a Hessian's two halves disagree.
_LOPSIDED = 0.05
# A direction with less curvature is flat: its coordinate could be off by 3.
_LEAST_CURVATURE = 0.1
# Coordinates that differ by less, or values by less than a factor of 1.5, are close.
_CLOSE = 0.4


class Point(NamedTuple):
    """Coordinates, with the log-likelihood there and its slopes by them."""

    at: Floats
    value: float
    slopes: Floats


class Top(NamedTuple):
    """Where a search has ended. `obstacle` says why values close by cannot run, if any cannot."""

    point: Point
    curvature: Floats | None
    converged: bool
    obstacle: str


class CannotStart(RunError):
    """The model cannot run at a search's first values."""


class _Blocked(Exception):
    """A search gives up."""


class Search:
    """`best` is the highest point so far, and `curvature` minus the Hessian next to it.

    `notify` is told of the progress. It gives up at an obstacle close to `best` that `is_final`.
    """

    def __init__(
        self,
        scales: Scales,
        start: Floats,
        evaluate: Evaluate,
        notify: Callable[[str], object],
        is_final: Callable[[str], bool] = lambda obstacle: False,
    ) -> None:
        self._scales, self._evaluate, self._notify = scales, evaluate, notify
        self.iterations, self.obstacle, self._is_final = 0, "", is_final
        if (first := self._point(start)) is None:
            raise CannotStart(f"the fit cannot start from the given values: {self.obstacle}")
        self.best = first
        self.curvature: Floats | None = None

    def run(self, iterations: int, *, with_curvature: bool) -> bool:
        """Returns whether it has converged."""
        try:
            return self._rounds(iterations, with_curvature=with_curvature)
        except _Blocked:
            return False

    def _rounds(self, iterations: int, *, with_curvature: bool) -> bool:
        units = np.ones(len(self.best.at))
        for rounds in range(_ROUNDS):
            before, self.obstacle = self.best.value, ""
            self._climb(units, iterations)
            is_spent = self.iterations >= iterations
            if with_curvature:
                self.curvature = curvature = self._differences()
                step, gain = _newton(self._scales, self.best, curvature)
                self._try(self._scales.within(self.best.at + step))
                units = np.maximum(np.abs(curvature.diagonal()), _LEAST_CURVATURE) ** -0.5
                if rounds and not (is_spent or self.obstacle):
                    # Along a bent ridge, Newton's step promises what a whole round cannot find.
                    gain = min(gain, self.best.value - before)
            else:
                gain = self.best.value - before
            if gain < _LEFT_TO_GAIN or is_spent:
                break
        return bool(gain < _LEFT_TO_GAIN)

    def _climb(self, units: Floats, iterations: int) -> None:
        scales, origin, values = self._scales, self.best, [self.best.value]
        # L-BFGS-B's first step is the slope itself. This makes it about one e-fold.
        size = float(np.linalg.norm(units**2 * self._uphill())) or 1.0
        size = size if units.min() == 1 == units.max() else max(size, 1.0)
        lower, upper = (scales.lower - origin.at) / units, (scales.upper - origin.at) / units

        def descent(shift: Floats) -> tuple[float, Floats]:
            at, best = scales.within(origin.at + units * shift), self.best
            at = np.select([shift <= lower, shift >= upper], [scales.lower, scales.upper], at)
            point = self._try(at) if shift.any() else origin
            if point is None:
                # A parabola whose top lies a quarter of the way there sends the line search back.
                rise = abs(best.slopes @ (at - best.at))
                point = Point(at, best.value - rise - _STILL, -3 * best.slopes)
            return (origin.value - point.value) / size, -point.slopes * units / size

        def after_iteration(_: Any) -> None:
            self.iterations += 1
            values.append(self.best.value)
            self._notify(f"iteration {self.iterations}, log-likelihood {self.best.value:.3f}")
            if (
                len(values) > _STILL_ITERATIONS
                and values[-1] - values[-1 - _STILL_ITERATIONS] < _STILL
            ):
                raise StopIteration

        if (left := iterations - self.iterations) > 0:
            optimize.minimize(
                descent,
                np.zeros(len(units)),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(lower, upper),
                callback=after_iteration,
                options={
                    "maxiter": left,
                    "maxcor": 50,
                    "maxls": 12,
                    "ftol": 0,
                    "gtol": 1e-5 / size,
                },
            )

    def _uphill(self) -> Floats:
        """The slopes, but zero where a bound is in the way."""
        at, _, slopes = self.best
        ahead = np.where(slopes > 0, self._scales.upper, self._scales.lower)
        return np.where(at == ahead, 0.0, slopes)

    def _differences(self) -> Floats:
        """Of the exact slopes. Those jump where a projection begins to act on a node, which ruins
        a narrow difference across it, and shows as a Hessian that is not symmetric.
        """
        scales = self._scales
        narrow = self._rows(np.full(len(scales.lower), _DIFFERENCE), both_ways=False)
        roots = np.sqrt(np.maximum(np.abs(narrow.diagonal()), _LEAST_CURVATURE))
        if (np.abs(narrow - narrow.T) <= _LOPSIDED * np.outer(roots, roots)).all():
            return narrow
        # No wider than two standard errors, where the top is still a parabola, or than the bounds.
        widths = np.minimum(2 / roots, (scales.upper - scales.lower) / 2)
        return self._rows(widths.clip(max=_WIDE_DIFFERENCE), both_ways=True)

    def _rows(self, widths: Floats, *, both_ways: bool) -> Floats:
        """A parameter that cannot be moved either way gets no curvature."""
        best = self.best
        rows = np.zeros((len(best.at), len(best.at)))
        for index, unit in enumerate(np.eye(len(rows))):
            self._notify(f"the curvature for the intervals, {index + 1} of {len(rows)}")
            sides = []
            for shift in (widths[index], -widths[index]):
                at = best.at + shift * unit
                if self._scales.within(at)[index] == at[index] and (point := self._point(at)):
                    sides.append((best.slopes - point.slopes) / shift)
                    if not both_ways:
                        break
            if sides:
                rows[index] = np.mean(sides, axis=0)
        return rows

    def _try(self, at: Floats) -> Point | None:
        point = self._point(at)
        if point and point.value > self.best.value:
            self.best = point
        if not point and self._is_final(self.obstacle) and max(abs(at - self.best.at)) < _CLOSE:
            raise _Blocked
        return point

    def _point(self, at: Floats) -> Point | None:
        values = self._scales.named(at)
        if isinstance(answer := self._evaluate(values), str):
            self.obstacle = answer
            return None
        slopes = np.array([answer[1][name] for name in values])
        return Point(at, answer[0], slopes * self._scales.stretches(at))


def shifts(scales: Scales, top: Top, slopes: Mapping[str, float]) -> dict[str, float]:
    """How far each value would move if the top had these slopes, in standard errors."""
    assert top.curvature is not None
    point, names = top.point, [item.name for item in scales.unknowns]
    other = Point(
        point.at, point.value, [slopes[name] for name in names] * scales.stretches(point.at)
    )
    moves = _newton(scales, other, top.curvature)[0] - _newton(scales, point, top.curvature)[0]
    errors = np.linalg.norm(np.linalg.inv(_root(top.curvature)), axis=1)
    return dict(zip(names, (np.abs(moves) / errors).tolist(), strict=True))


def _newton(scales: Scales, point: Point, curvature: Floats) -> tuple[Floats, float]:
    """Newton's step within the bounds, and what it promises."""
    root, room = _root(curvature), (scales.lower - point.at, scales.upper - point.at)
    target = np.linalg.solve(root.T, point.slopes)
    step = optimize.lsq_linear(root, target, room, method="bvls").x
    return step, float(point.slopes @ step - np.sum((root @ step) ** 2) / 2)


def _root(curvature: Floats) -> Floats:
    """R, where RᵀR is the curvature, made positive in every direction."""
    sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    return np.sqrt(np.maximum(np.abs(sizes), _LEAST_CURVATURE))[:, None] * directions.T
