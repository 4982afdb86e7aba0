"""The baselines for points: kernel densities of earlier events, on the model's own mesh.

    rate = floor + share · (1 − reach² Δ)⁻¹ Σ_{earlier events} exp(−age/days) δ / ∫ exp(−age/days)

The last integral is over the time since the start. Against a Gaussian, this kernel has a sharper
peak and longer tails. Nothing leaks out of the city.
"""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime

import numpy as np
from scipy import ndimage, optimize, sparse

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import Comm, reduced
from spimex_fem.geo.layers.smoothing import monotone_stiffness, solver_of
from spimex_fem.inference.fitting.likelihood import Unknown
from spimex_fem.space.events import Events, count_before
from spimex_fem.space.mesh_data import MeshData

# The survey's memories in days, and its reaches as shares of half the distance between events.
_DAYS, _REACHES = np.geomspace(0.25, 4096, 8), np.geomspace(1 / 16, 4, 4)
_MOST_STARTS = 3


class Density:
    """It is brought up to date at each of some `edges`. With only two of them, it is frozen."""

    def __init__(
        self, events: Events, start_date: datetime, mesh: MeshData, weights: Floats
    ) -> None:
        self._events = events.between(start_date, 0.0, 1e9)
        self._times, self._weights = self._events.times(start_date), weights
        self._stiffness = monotone_stiffness(mesh)

    def unknowns(self, edges: Floats) -> list[Unknown]:
        """The kernel starts about as wide as the events are apart."""
        first, last = count_before(self._times, edges[[0, -1]])
        area, count = self._weights.sum(), self._events.numbers[first:last].sum()
        return [
            Unknown("floor", 0.1 * count / area / (edges[-1] - edges[0])),
            Unknown("share", 0.9),
            Unknown("days", 365.0, minimum=0.1),
            Unknown("reach", float(np.sqrt(area / count) / 2)),
        ]

    def starts(self, edges: Floats, comm: Comm) -> list[dict[str, float]]:
        """The highest peaks of the likelihood on a grid, since it may have one for each time scale
        and each distance at which events cluster.
        """
        reaches = _REACHES * self.unknowns(edges)[-1].start
        table = np.zeros((len(reaches), len(_DAYS), 3))
        for row, reach in enumerate(reaches):
            if row % comm.size == comm.rank:
                solve = self._solver(reach)
                table[row] = [self._best_mix(solve, days, edges) for days in _DAYS]
        table = reduced(comm, table.ravel()).reshape(table.shape)
        heights = table[..., 0].round(6)  # So that any number of ranks chooses alike.
        peaks = np.argwhere(heights == ndimage.maximum_filter(heights, size=3))
        peaks = peaks[np.argsort(-heights[*peaks.T], kind="stable")[:_MOST_STARTS]]
        names = ("floor", "share", "days", "reach")
        return [
            dict(zip(names, (*table[r, d, 1:], _DAYS[d], reaches[r]), strict=True))
            for r, d in peaks
        ]

    def _best_mix(
        self, solve: Callable[[Floats], Floats], days: float, edges: Floats
    ) -> tuple[float, float, float]:
        """The log-likelihood, floor and share. At their best, they expect as many as there are."""
        firsts, lengths = count_before(self._times, edges), np.diff(edges)
        numbers, signals, total = self._events.numbers[firsts[0] : firsts[-1]], [], 1e-300
        for period, (recent, _) in enumerate(self._recent(days, edges)):
            signals.append(self._events.hats[slice(*firsts[period : period + 2])] @ solve(recent))
            total += lengths[period] * recent.sum()
        count, signal = numbers.sum(), np.concatenate(signals).clip(min=0) / total
        flat = 1 / lengths.sum() / self._weights.sum()
        best = optimize.minimize_scalar(
            lambda part: -numbers @ np.log((1 - part) * flat + part * signal), bounds=(0.01, 0.99)
        )
        return -best.fun, (1 - best.x) * count * flat, best.x * count / total

    def log_likelihood(
        self, values: Mapping[str, float], edges: Floats, comm: Comm
    ) -> tuple[float, dict[str, float]]:
        """That of `PointLikelihood`, and its slopes. The ranks share out the periods."""
        floor, share, days, reach = (values[key] for key in ("floor", "share", "days", "reach"))
        solve, firsts = self._solver(reach), count_before(self._times, edges)
        sums, area = np.zeros(5), self._weights.sum()
        for period, (recent, by_days) in enumerate(self._recent(days, edges)):
            if period % comm.size == comm.rank:
                rows, length = slice(*firsts[period : period + 2]), np.diff(edges)[period]
                hats, numbers = self._events.hats[rows], self._events.numbers[rows]
                smooth = solve(recent)
                rates = floor + share * (hats @ smooth)
                back = solve((numbers / rates) @ hats)
                sums += [
                    numbers @ np.log(rates) - length * (floor * area + share * recent.sum()),
                    numbers @ (1 / rates) - length * area,
                    (back - length) @ recent,
                    share * (back - length) @ by_days,
                    -2 * reach * share * back @ (self._stiffness @ smooth),
                ]
        value, *slopes = reduced(comm, sums).tolist()
        return value, dict(zip(("floor", "share", "days", "reach"), slopes, strict=True))

    def rates(self, values: Mapping[str, float], edges: Floats) -> Floats:
        """(periods, nodes)."""
        solve, rates = self._solver(values["reach"]), np.empty((len(edges) - 1, len(self._weights)))
        for period, (recent, _) in enumerate(self._recent(values["days"], edges)):
            rates[period] = values["floor"] + values["share"] * solve(recent)
        return rates

    def _solver(self, reach: float) -> Callable[[Floats], Floats]:
        # Far beyond the city's width all is flat already, and the mass would drown in round-off.
        squared = min(reach**2, 1e4 * self._weights.sum())
        return solver_of(sparse.diags_array(self._weights) + squared * self._stiffness)

    def _recent(self, days: float, edges: Floats) -> Iterator[tuple[Floats, Floats]]:
        """At each period's start: each node's faded events per day, and their slope by `days`."""
        faded, aged = np.zeros((2, len(self._weights)))
        before, first = 0.0, 0
        for now, last in zip(edges[:-1], count_before(self._times, edges), strict=False):
            ages, hats = now - self._times[first:last], self._events.hats[first:last]
            fresh = self._events.numbers[first:last] * np.exp(-ages / days)
            kept = np.exp((before - now) / days)
            aged = kept * (aged + (now - before) * faded) + (ages * fresh) @ hats
            faded = kept * faded + fresh @ hats
            memory = -days * np.expm1(-now / days) or 1.0
            growth = (memory - now * np.exp(-now / days)) / days
            yield faded / memory, (aged / days**2 - faded * growth / memory) / memory
            before, first = now, last
