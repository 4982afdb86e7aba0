"""Fit a model to records, score it, and write both into a folder."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.base import dates
from spimex_fem.base.errors import InputError, Interrupted, RunError, about, unknown
from spimex_fem.base.notices import held_back
from spimex_fem.base.parallel import kept_on_root
from spimex_fem.inference.fitting import files as fit_files
from spimex_fem.inference.fitting.estimate import Estimate
from spimex_fem.inference.fitting.keys import Fit, spans_of
from spimex_fem.inference.fitting.periods import steps_to
from spimex_fem.inference.fitting.unknowns import unknowns_of
from spimex_fem.models.builtin import rate_of
from spimex_fem.models.model import Model
from spimex_fem.output import folder as files
from spimex_fem.problem.series import digests
from spimex_fem.runner import searching, summary
from spimex_fem.runner.fitting.counts import CountStudy
from spimex_fem.runner.fitting.fitter import Fitter, Runs
from spimex_fem.runner.fitting.points import PointStudy
from spimex_fem.runner.fitting.study import Outcome, Setting, Study
from spimex_fem.runner.record_ends import beyond_records
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.space import Space, discretisation_of

# From the fitted model and the step.
type CaseText = Callable[[Model, float], str]


@dataclass(frozen=True)
class FitResult:
    """The `model` with the fitted `values`, and the 95% `intervals` of those.

    `verdicts` says of some that they are "undetermined", "at its minimum" or "at its maximum".
    `scores` has the rows of scores.csv by method, and is empty without a test period. `step` is
    the one with which the values were found.
    """

    model: Model
    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    verdicts: dict[str, str]
    log_likelihood: float
    converged: bool
    scores: dict[str, dict[str, float]]
    step: float = math.nan


def fit(
    model: Model,
    space: Space,
    initial: Mapping[str, Any] | None,
    folder: str | Path,
    *,
    to: Fit,
    options: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> FitResult:
    """Fit the model to the records of a city, as `spimex fit` does.

    `options` are keyword arguments of `Simulation`. By default the run starts with the training.
    """
    if not (isinstance(model, Model) and isinstance(space, Space) and isinstance(to, Fit)):
        raise InputError("fit takes a model and a space first, and to=Fit(train, test).")
    task = Task(model, space, initial or {}, options or {}, to)
    return task.carry_out(Path(folder), resume=resume, overwrite=overwrite, quiet=quiet)


class Task:
    """A fit, checked as far as it can be without a run."""

    def __init__(
        self,
        model: Model,
        space: Space,
        initial: Mapping[str, Any],
        options: Mapping[str, Any],
        keys: Fit,
    ) -> None:
        self._space, self._initial, self._keys = space, initial, keys
        options = {"start": keys.train[0], **options}
        self._setting = setting = _setting(space, keys, options["start"])
        if (rate := keys.rate or rate_of(model, initial)) is None:
            raise InputError(
                "say what the records follow. Under [fit], add their rate per km² and day, as in "
                f'rate = "floor + a*{model.names[0]}".'
            )
        study: Study = (
            CountStudy(setting) if setting.records.are_counts else PointStudy(setting, model)
        )
        self._study = study
        # Only under a fixed step is the likelihood smooth, so "auto" lets the fit choose one.
        is_given = (step := options.pop("step", "auto")) != "auto"
        self._rate, self._options = rate, options
        model = replace(model, rate=rate)
        self._model, self._unknowns = unknowns_of(model, keys, setting.train, study.likelihood.own)
        self._first = self._build(self._model, step if is_given else study.step)
        self._runs = Runs(self._again, float(trajectory_of(self._first).settings.step), is_given)
        steps_to(np.append(study.likelihood.edges, setting.test or []), self._runs.step)
        end = trajectory_of(self._first).check_end((setting.test or setting.train)[1])
        self._silences = beyond_records(self._first, end)
        self._silences.pop(setting.name, None)  # The study has checked those that it fits.

    def carry_out(
        self,
        folder: Path,
        *,
        resume: bool,
        overwrite: bool,
        quiet: bool,
        case_text: CaseText | None = None,
    ) -> FitResult:
        comm, study = self._space.comm, self._study
        place = searching.Workplace(folder, "fit", fit_files.JOURNAL, fit_files.FINDINGS)
        watch, journal = (
            searching.Watch(comm, quiet=quiet),
            fit_files.Journal(folder, self._problem()),
        )

        def look() -> None:
            if place.resumes(resume=resume, overwrite=overwrite):
                place.require_same(journal.read(), journal.problem)

        def write(model: Model, estimate: Estimate) -> None:
            files.remove(folder, fit_files.FINDINGS)
            fit_files.write_parameters(folder, estimate)
            if case_text:
                files.write_atomically(folder / fit_files.CASE, case_text(model, step))

        kept_on_root(comm, look)
        watch.say(*summary.opening(self._first), *study.opening)
        if journal.answers:
            watch.say(f"Resuming after {len(journal.answers):,} runs")
        likelihood, iterations = study.likelihood, self._keys.iterations
        fitter = Fitter(
            self._runs,
            self._model,
            self._rate,
            likelihood,
            self._unknowns,
            iterations,
            journal,
            watch,
        )
        for message in self._silences.values():
            fitter.warn(message)
        with place.explaining(comm), watch.deferred:
            lock = kept_on_root(comm, lambda: files.claim(folder, may_reuse=True))
            with lock or contextlib.nullcontext():
                estimate = fitter.estimate("the model", second_start=study.second_start)
                step = fitter.step
                values = {k: v for k, v in estimate.values.items() if k in self._model.parameters}
                model = replace(self._model.with_parameters(values), free=list(values))
                kept_on_root(comm, lambda: write(model, estimate))
                watch.say(*_table(estimate))
                outcome = self._conclude(fitter, estimate, folder)
        saved = [name for name in fit_files.FINDINGS if (folder / name).exists()]
        watch.say(*outcome.lines, f"Saved in {folder}: {', '.join(saved)}")
        return FitResult(
            model,
            estimate.values,
            {item.name: (item.low, item.high) for item in estimate.parameters},
            {item.name: item.verdict for item in estimate.parameters if item.verdict},
            estimate.log_likelihood,
            estimate.converged,
            outcome.scores,
            step,
        )

    def _conclude(self, fitter: Fitter, estimate: Estimate, folder: Path) -> Outcome:
        try:
            if not self._setting.test:  # One run, for the warnings that the search has held back.
                fitter.all_rates(estimate.values, np.array(self._setting.train), integrates=False)
            return self._study.conclude(fitter, estimate, folder)
        except Interrupted:
            raise
        except RunError as error:
            raise RunError(
                f"the fitted values are saved in {folder}, but their forecast fails: {error} To "
                "score a shorter fit.test without a new search, use --resume."
            ) from error

    def _build(self, model: Model, step: float) -> Simulation:
        return Simulation(model, self._space, self._initial, step=step, **self._options)

    def _again(self, model: Model, step: float) -> Simulation:
        with held_back():  # The first has given them.
            return self._build(model, step)

    def _problem(self) -> dict[str, Any]:
        """All that decides the likelihood. The test period and the iterations may change."""
        setting, end = self._setting, self._setting.train[1]
        keys = {
            "fit.train": [dates.iso_text(dates.as_date("train", day)) for day in self._keys.train],
            "fit.rate": self._rate.replace(" ", ""),
            "fit.horizon": self._keys.horizon or 1,
            "fit.free": [item.name for item in self._unknowns],
            **{f"the range of {item.name}": item[2:] for item in self._unknowns},
            **trajectory_of(self._first).system.arrivals.digests(0.0, end),
            f"records.{setting.name}": self._study.digest,
            **digests(trajectory_of(self._first).system.parameters.quantities, 0.0, end),
        }
        return searching.describe(self._first, end, keys)


def _setting(space: Space, keys: Fit, start: dates.Moment) -> Setting:
    nodes = discretisation_of(space)
    if not nodes.records:
        raise InputError(
            "there is nothing to fit to. Add [records.events], with a file and a date."
        )
    if keys.observed is None and len(nodes.records) > 1:
        first = next(iter(nodes.records))
        raise InputError(f'say which records to fit to. Under [fit], add observed = "{first}".')
    if (name := keys.observed or next(iter(nodes.records))) not in nodes.records:
        with about("fit.observed"):
            raise unknown("records", name, nodes.records)
    date = dates.start_of(start)[1]
    train, test = spans_of(keys, date)
    assert date is not None
    whole, weights = nodes.whole_mesh(), space.gather(space.weights)
    return Setting(space, name, nodes.records[name], keys, date, train, test, whole, weights)


def _table(estimate: Estimate) -> list[str]:
    width = max(len(item.name) for item in estimate.parameters) + 2
    rows = [
        f"  {name:{width}}{value:12.4g}{low:12.4g}{high:12.4g}  {verdict}".rstrip()
        for name, value, low, high, verdict in estimate.parameters
    ]
    return [
        f"Log-likelihood {estimate.log_likelihood:.2f}. The values, with 95% intervals:",
        f"  {'':{width}}{'value':>12}{'low':>12}{'high':>12}",
        *rows,
        *estimate.remarks(),
    ]
