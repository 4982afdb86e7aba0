"""The course of a fit: its searches, their step, what is kept of them, and what is said."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import RunError
from spimex_fem.base.notices import held_back, warn
from spimex_fem.inference.fitting import intervals as wald
from spimex_fem.inference.fitting.calibration import Calibration, Forecaster
from spimex_fem.inference.fitting.estimate import Estimate, Fitted
from spimex_fem.inference.fitting.files import Journal
from spimex_fem.inference.fitting.likelihood import Likelihood, Unknown
from spimex_fem.inference.fitting.scales import Scales
from spimex_fem.inference.fitting.search import Answer, CannotStart, Evaluate, Search, Top, shifts
from spimex_fem.inference.leading import led_by_root
from spimex_fem.models.model import Model, with_values
from spimex_fem.runner.fitting.study import LogLikelihood
from spimex_fem.runner.searching import Watch
from spimex_fem.simulation import Simulation

_GO_ON = "Raise fit.iterations, free fewer parameters, or fit again from fitted.toml."
# In standard errors: how far half the step may move a value. The step's whole error is about 4/3 of
# that, at which a 95% interval still covers 93%.
_GREATEST_SHIFT = 0.3
# Each halving doubles the time of a run. The step falls to this share of the first at most.
_SHORTEST = 1 / 32


class Runs(NamedTuple):
    """`build` takes a model and a step. The first `step` is kept to if it `is_given`."""

    build: Callable[[Model, float], Simulation]
    step: float
    is_given: bool


class Fitter:
    """See `Fitting`. `step` is that of the last estimate. Only rank 0 keeps the `journal`."""

    def __init__(
        self,
        runs: Runs,
        model: Model,
        rate: str,
        likelihood: Likelihood,
        unknowns: Sequence[Unknown],
        iterations: int,
        journal: Journal,
        watch: Watch,
    ) -> None:
        self.model, self.rate, self.step, self.warnings = model, rate, runs.step, list[str]()
        self._runs, self._likelihood, self._unknowns = runs, likelihood, unknowns
        self._iterations, self._journal, self._watch = iterations, journal, watch
        self._forecasters: dict[Hashable, Forecaster] = {}
        self._first_values: Mapping[str, float] = {}
        self._ready: dict[float, Calibration] = {}
        # What cannot be differentiated is refused now, before anything is written.
        self._calibration({}, self.step)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            warn(self._watch.comm, message)

    def estimate(
        self,
        label: str,
        held: Mapping[str, float] | None = None,
        second_start: Callable[[float, float], Mapping[str, float]] | None = None,
    ) -> Estimate:
        held = dict(held or {})
        scales = Scales([item for item in self._unknowns if item.name not in held])
        starts = [self._first_values, {}] if self._first_values else [self._first_values]
        while True:
            try:
                top = self._best(*self._at(self.step, label, held), scales, starts, curved=True)
            except CannotStart as error:
                if _blames_the_step(str(error)) and self._halve("the fit cannot start"):
                    continue
                raise
            if second_start and (start := second_start(top.point.value, self.step)):
                # The journal retraces the first search at no cost.
                starts, second_start = [*starts, start], None
                continue
            fault = self._fault_of_the_step(label, held, scales, top)
            if not (fault and self._halve(fault)):
                break
            starts = [scales.named(top.point.at)]
        self._ready.clear()
        if fault:
            cure = "Leave time.step out" if self._runs.is_given else "Give a shorter time.step"
            self.warn(f"a step of {self.step:g} is too long for {label}: {fault}. {cure}.")
        found = self._concluded(label, scales, top)
        self._first_values = self._first_values or dict(found.values)
        found.values.update(held)
        return found

    def maximise(
        self,
        label: str,
        function: LogLikelihood,
        unknowns: Sequence[Unknown],
        starts: Sequence[Mapping[str, float]],
    ) -> Estimate:
        scales = Scales(unknowns)
        top = self._best(label, function, scales, starts, curved=False)
        return self._concluded(label, scales, top)

    def rates(
        self, values: Mapping[str, float], edges: Floats, *, integrates: bool
    ) -> Iterator[Floats]:
        return iter(self.all_rates(values, edges, integrates=integrates))

    def all_rates(self, values: Mapping[str, float], edges: Floats, *, integrates: bool) -> Floats:
        step = self.step
        while True:
            self._watch.stop_if_asked()
            key = (frozenset(values), edges.tobytes(), integrates, step)
            if key not in self._forecasters:
                self._forecasters[key] = Forecaster(
                    self._build(step), self.model, self.rate, edges, integrates=integrates
                )
            try:
                return self._forecasters[key](values)
            except RunError as error:
                if not _blames_the_step(str(error)) or step <= _SHORTEST * self._runs.step:
                    raise
            self.warn(f"the forecasts fail with a step of {step:g}, and take a shorter one.")
            step /= 2

    def _may_halve(self) -> bool:
        return not self._runs.is_given and self.step > _SHORTEST * self._runs.step

    def _halve(self, why: str) -> bool:
        """Whether the step could be halved."""
        if not self._may_halve():
            return False
        self._watch.say(f"A step of {self.step:g} is too long: {why}. Taking {self.step / 2:g}")
        self.step /= 2
        return True

    def _fault_of_the_step(
        self, label: str, held: Mapping[str, float], scales: Scales, top: Top
    ) -> str:
        if not top.converged and _blames_the_step(top.obstacle):
            return "the run fails at values close to the best"
        values = scales.named(top.point.at)
        finer = self._lead(*self._at(self.step / 2, label, held), lambda ask: ask(values))
        if isinstance(finer, str):
            self.warn(f"the values of {label} are in doubt: with half the step, {finer}")
            return ""
        moves = shifts(scales, top, finer[1])
        if moves[name := max(moves, key=moves.__getitem__)] <= _GREATEST_SHIFT:
            return ""
        return f"half of it moves {name} by about {moves[name]:.2g} standard errors"

    def _best(
        self,
        label: str,
        function: LogLikelihood,
        scales: Scales,
        starts: Sequence[Mapping[str, float]],
        *,
        curved: bool,
    ) -> Top:
        def show(state: str) -> None:
            self._watch.show_progress(lambda: f"{label}: {state}")

        def is_final(obstacle: str) -> bool:
            return self._may_halve() and _blames_the_step(obstacle)

        def lead(evaluate: Evaluate) -> Top:
            tops: list[Top] = []
            for start in starts:
                try:
                    search = Search(scales, scales.coordinates(start), evaluate, show, is_final)
                except CannotStart:
                    if not tops and start is starts[-1]:
                        raise
                    continue
                converged = search.run(self._iterations, with_curvature=curved)
                tops.append(Top(search.best, search.curvature, converged, search.obstacle))
            return max(tops, key=lambda top: top.point.value)

        return self._lead(label, function, lead)

    def _lead[T](self, label: str, function: LogLikelihood, lead: Callable[[Evaluate], T]) -> T:
        """Rank 0 runs `lead`. What the journal cannot answer, all ranks work out."""

        def work(values: dict[str, float]) -> Answer:
            self._watch.stop_if_asked()
            try:
                with held_back():  # Most values are dropped again. The last run gives its own.
                    return function(values)
            except RunError as error:
                return str(error)

        def ask(evaluate: Evaluate, values: dict[str, float]) -> Answer:
            answers, question = self._journal.answers, f"{label}: {values}"
            if (answer := answers.get(question)) is None:
                self._journal.add(question, answer := evaluate(values))
            return answer

        return led_by_root(self._watch.comm, work, lambda e: lead(functools.partial(ask, e)))

    def _concluded(self, label: str, scales: Scales, top: Top) -> Estimate:
        if not top.converged:
            why = f"At values close by, {top.obstacle}" if top.obstacle else _GO_ON
            self.warn(f"the fit of {label} has not converged. {why}")
        values, covariance = scales.named(top.point.at), None
        fitted = [Fitted(name, value, math.nan, math.nan) for name, value in values.items()]
        if top.curvature is not None:
            fitted, covariance = wald.intervals(scales, top.point, top.curvature)
        return Estimate(values, fitted, top.point.value, top.converged, scales.unknowns, covariance)

    def _at(self, step: float, label: str, held: Mapping[str, float]) -> tuple[str, LogLikelihood]:
        """The log-likelihood with this step, and its label."""
        own = {name: value for name, value in held.items() if name not in self.model.parameters}
        label += f" with a step of {step:g}" * (step != self._runs.step)
        return label, lambda values: self._calibration(held, step)({**values, **own})

    def _calibration(self, held: Mapping[str, float], step: float) -> Calibration:
        if step not in self._ready:
            self._ready.clear()  # Each holds a whole run in memory.
            known = self.model.parameters
            starts = {item.name: item.start for item in self._unknowns if item.name in known}
            model = with_values(self.model, starts | {k: v for k, v in held.items() if k in known})
            free = [name for name in starts if name not in held]
            with held_back():
                self._ready[step] = Calibration(
                    self._build(step), model, self.rate, self._likelihood, free
                )
        return self._ready[step]

    def _build(self, step: float) -> Callable[[Model], Simulation]:
        return lambda model: self._runs.build(model, step)


def _blames_the_step(failure: str) -> bool:
    """The journal keeps only a failure's text, in which the guard advises another step."""
    return "step = " in failure
