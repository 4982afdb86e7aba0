"""A fit to dated points: the baselines, and the forecasts that are scored."""

import functools
from pathlib import Path

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.inference.fitting.densities import Density
from spimex_fem.inference.fitting.estimate import Estimate
from spimex_fem.inference.fitting.forecasts import Forecasts
from spimex_fem.inference.fitting.likelihood import Likelihood
from spimex_fem.inference.fitting.points import PointLikelihood, edges_of
from spimex_fem.models.model import Model
from spimex_fem.runner.fitting.point_report import PointFindings
from spimex_fem.runner.fitting.study import Fitting, Outcome, Setting
from spimex_fem.space.events import count_before
from spimex_fem.space.space import discretisation_of

_MOST_PERIODS = 100_000
# In days. From its own start, `near_repeat` may pass a shorter memory by for a lasting one.
_BRIEF = 20


class PointStudy:
    """See `Study`."""

    def __init__(self, setting: Setting, model: Model) -> None:
        self._is_near_repeat = model.name == "near_repeat"
        self._setting, self._horizon = setting, float(setting.keys.horizon or 1)
        date, train = setting.start_date, setting.train
        self._events = events = discretisation_of(setting.space).events[setting.name]
        if (setting.test or train)[1] / self._horizon > _MOST_PERIODS:
            raise InputError(f"fit.horizon is in days, and {self._horizon:g} is far too short.")
        self._findings = PointFindings(setting, self._horizon)
        self._density = Density(events, date, setting.whole, setting.weights)
        edges = edges_of(train, self._horizon)
        self.likelihood: Likelihood = PointLikelihood(events, date, edges, setting.weights)
        self.step = _longest_step(np.array([self._horizon, *train, *(setting.test or ())]))
        self.digest = events.between(date, 0.0, train[1]).digest()
        spans = {"to warm up": (0.0, train[0]), "to train": train, "to test": setting.test}
        counts = [f"{self._count(*span):,.10g} {use}" for use, span in spans.items() if span]
        self.opening = [f"Events: {', '.join(counts)}"]

    def second_start(self, height: float, step: float) -> dict[str, float]:
        """`near_repeat` holds the fading density, nearly, so it should fit no worse than that."""
        edges, comm = self.likelihood.edges, self._setting.space.comm
        peaks = self._fading_starts if self._is_near_repeat else []
        best = next((peak for peak in peaks if peak["days"] < _BRIEF), None)
        if not best or self._density.log_likelihood(best, edges, comm)[0] <= height:
            return {}
        days = max(best["days"], 2 * step)  # A shorter memory might not run.
        fast = {"fast_share": best["share"], "fast_days": days}
        return {"floor": best["floor"], "slow_share": 0.01, **fast}

    def conclude(self, fitter: Fitting, estimate: Estimate, folder: Path) -> Outcome:
        forecasts = self.forecasts(fitter, estimate) if self._setting.test else None
        return self._findings.write(folder, fitter.model, estimate, fitter.warnings, forecasts)

    def forecasts(self, fitter: Fitting, estimate: Estimate) -> Forecasts:
        """Tune the baselines as the model was, and let each method forecast the test period."""
        setting, date, comm = self._setting, self._setting.start_date, self._setting.space.comm
        assert setting.test is not None
        density, frozen_edges = self._density, np.array([self._freezing_time(), setting.train[1]])

        def tuned(label: str, edges: Floats, starts: list[dict[str, float]]) -> dict[str, float]:
            function = functools.partial(density.log_likelihood, edges=edges, comm=comm)
            return fitter.maximise(label, function, density.unknowns(edges), starts).values

        fading = tuned("the fading density", self.likelihood.edges, self._fading_starts)
        frozen = tuned("the frozen density", frozen_edges, density.starts(frozen_edges, comm))
        level = self._count(*setting.train) / np.ptp(setting.train) / setting.weights.sum()
        edges = edges_of(setting.test, self._horizon)
        shape = (len(edges) - 1, len(setting.weights))
        rates = {
            "model": fitter.all_rates(estimate.values, edges, integrates=False),
            "fading_density": density.rates(fading, edges),
            "frozen_density": np.broadcast_to(density.rates(frozen, edges[[0, -1]]), shape),
            "uniform": np.broadcast_to(level, shape),
        }
        events = self._events.between(date, *setting.test)
        periods = np.repeat(np.arange(shape[0]), np.diff(count_before(events.times(date), edges)))
        values = {"fading_density": fading, "frozen_density": frozen, "uniform": {"floor": level}}
        return Forecasts(
            setting.whole, setting.weights, date, edges, events, periods, rates, values
        )

    @functools.cached_property
    def _fading_starts(self) -> list[dict[str, float]]:
        return self._density.starts(self.likelihood.edges, self._setting.space.comm)

    def _freezing_time(self) -> float:
        """The start of training, or if too little came before, when half of all events have."""
        start, end = self._setting.train
        times = self._events.between(self._setting.start_date, 0.0, end).times(
            self._setting.start_date
        )
        return max(start, float(np.floor(np.median(times))))

    def _count(self, start: float, end: float) -> float:
        return float(self._events.between(self._setting.start_date, start, end).numbers.sum())


def _longest_step(times: Floats) -> float:
    """A day, or the largest part of one that divides all these."""
    parts = (n for n in range(1, 1441) if np.allclose(times * n, np.round(times * n), 1e-13, 0))
    return 1 / next(parts, 1)
