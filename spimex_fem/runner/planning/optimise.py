"""Find the best plan, and write it into a folder."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spimex_fem.base.arrays import Floats
from spimex_fem.base.dates import Moment
from spimex_fem.base.errors import InputError
from spimex_fem.base.notices import held_back, warn
from spimex_fem.base.parallel import kept_on_root, on_root
from spimex_fem.inference.plans import files as plan_files
from spimex_fem.inference.plans.allowed import Allowed
from spimex_fem.inference.plans.findings import CAVEATS, Findings
from spimex_fem.inference.plans.limits import ControlLimits, Objective
from spimex_fem.inference.plans.search import CONVERGED, SearchState
from spimex_fem.inference.plans.trials import Trials
from spimex_fem.inference.plans.wiring import require_separate, require_use, with_idle_controls
from spimex_fem.models.model import Model
from spimex_fem.output import folder as files
from spimex_fem.output.result import Result
from spimex_fem.runner import summary
from spimex_fem.runner.planning import resuming
from spimex_fem.runner.planning.places import read_places
from spimex_fem.runner.planning.planner import Planner
from spimex_fem.runner.record_ends import beyond_records
from spimex_fem.runner.run import Plan
from spimex_fem.runner.searching import Watch
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.quantity import Quantity
from spimex_fem.space.space import Space, discretisation_of


@dataclass(frozen=True)
class Optimum:
    """The run of the best plan, and in `plan` each control as (periods, nodes) in stored order.

    `objectives` and `spent` have the keys none, uniform, greedy and optimised.
    """

    result: Result
    plan: dict[str, Floats]
    objectives: dict[str, float]
    spent: dict[str, float]
    converged: bool


def optimise(
    model: Model,
    space: Space,
    initial: Mapping[str, Any] | None,
    folder: str | Path,
    *,
    end: Moment,
    objective: Objective,
    controls: Mapping[str, ControlLimits],
    options: Mapping[str, Any] | None = None,
    every: float | None = None,
    districts: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> Optimum:
    """Find the `controls` that minimise the objective, as `spimex optimise` does.

    A control is a parameter of the model, or a name that its expressions or equations use.
    `options` are keyword arguments of `Simulation`. `districts` is a map file by which the report
    lists a control that is free at each node. The other arguments are those of `run`.
    """
    if not isinstance(model, Model) or not isinstance(objective, Objective):
        raise InputError('optimise takes a model first, and objective=Objective(running="…").')
    limits = controls.values() if isinstance(controls, Mapping) else ()
    if not limits or not all(isinstance(entry, ControlLimits) for entry in limits):
        raise InputError('give the controls by name, as in {"patrol": ControlLimits(budget=1)}.')
    task = Task(model, space, initial or {}, options or {}, objective, controls, districts)
    trajectory = trajectory_of(task.idle)
    saving = Plan(trajectory.start, trajectory.check_end(end), every, None)
    return task.carry_out(saving, Path(folder), resume=resume, overwrite=overwrite, quiet=quiet)


class Task:
    """A problem of control, checked as far as it can be without a run."""

    def __init__(
        self,
        model: Model,
        space: Space,
        initial: Mapping[str, Any],
        options: Mapping[str, Any],
        objective: Objective,
        controls: Mapping[str, ControlLimits],
        districts: str | Path | None,
        joined: bool = True,
    ) -> None:
        self._space, self._options, self._objective = space, options, objective
        self._on = functools.partial(
            Task,
            model,
            initial=initial,
            options=options,
            objective=objective,
            controls=controls,
            districts=districts,
            joined=joined,
        )
        self._joined = joined
        model = with_idle_controls(model, controls)
        require_separate(controls, initial, Quantity(discretisation_of(space), 0).variables(0.0))
        self.idle = self._build(model, initial)
        require_use(self.idle, controls)
        areas, self._censuses = read_places(space, controls, districts, joined=joined)
        self._allowed = Allowed(controls, areas)

    def carry_out(
        self,
        saving: Plan,
        folder: Path,
        *,
        resume: bool,
        overwrite: bool,
        quiet: bool,
        case_text: str | None = None,
    ) -> Optimum:
        comm, allowed, other = self._space.comm, self._allowed, None
        if resume and (earlier := resuming.earlier_space(self.idle, folder)):
            other = self._on(earlier)
        elif resume and self._joined and not on_root(comm, lambda: resuming.joins_polygons(folder)):
            other = self._on(self._space, joined=False)
        if other:
            return other.carry_out(
                saving, folder, resume=resume, overwrite=overwrite, quiet=quiet, case_text=case_text
            )
        trajectory_of(self.idle).check_end(saving.end)
        aim = (saving.end, self._objective.running, self._objective.final)
        problem = resuming.describe(self.idle, allowed, *aim) | {"joined": self._joined}
        place, watch = resuming.workplace(folder), Watch(comm, quiet=quiet)

        def stored_search() -> SearchState | None:
            return resuming.stored_search(place, problem, resume=resume, overwrite=overwrite)

        def save(state: SearchState) -> None:
            plan_files.write_search(folder, state, problem)

        stored = on_root(comm, stored_search)
        trials = Trials(self.idle, self._build, allowed, *aim)
        trials.require_runnable_bounds()
        for message in beyond_records(self.idle, saving.end).values():
            warn(comm, message)
        notes = dict.fromkeys(note for c in self._censuses.values() for note in c.districts.notes)
        watch.say(*summary.opening(trials.simulation(allowed.idle)), *_opening(allowed), *notes)
        with place.explaining(comm):
            with watch.deferred:
                planner = Planner(trials, allowed, self._objective, watch)
                state = stored or planner.first_state()
                lock = kept_on_root(comm, lambda: files.claim(folder, may_reuse=True))
                with lock or contextlib.nullcontext():
                    if not stored:
                        kept_on_root(comm, lambda: _clear(folder))
                        kept_on_root(comm, lambda: save(state))
                    findings = planner.findings(state, save)
                    kept_on_root(comm, lambda: files.remove(folder, plan_files.FINDINGS))
            with held_back():  # They have been given for the same run.
                best = trials.simulation(findings.plan)
                result = saving.carry_out(
                    best, folder, resume=False, overwrite=True, quiet=True, case_text=case_text
                )
            kept_on_root(comm, lambda: self._write(result, findings))
        watch.say(*_closing(findings, folder))
        return Optimum(
            result,
            {part.name: part.at_nodes(findings.plan) for part in allowed.parts},
            {name: trial.objective for name, trial in findings.trials.items()},
            {name: findings.spent(trial) for name, trial in findings.trials.items()},
            findings.ending == CONVERGED,
        )

    def _build(self, model: Model, initial: Mapping[str, Any]) -> Simulation:
        return Simulation(model, self._space, initial, **self._options)

    def _write(self, result: Result, findings: Findings) -> None:
        from spimex_fem.plotting.plan_report import plan_report  # Matplotlib is slow to load.

        plan_files.write_plan(result.folder, findings, result.points)
        plan_files.write_comparison(result.folder, findings)
        plan_report(result, findings, self._censuses).save(result.folder / plan_files.REPORT)


def _clear(folder: Path) -> None:
    files.remove(folder, (*plan_files.FINDINGS, plan_files.SEARCH))
    files.clear(folder)


def _opening(allowed: Allowed) -> list[str]:
    lines = []
    for part in allowed.parts:
        periods, budget = part.limits.periods, part.limits.budget
        lines.append(
            f"{part.name}: {periods:,} period{'s' * (periods > 1)} by {len(part.areas.shares):,} "
            f"{'districts' if part.areas.names else 'nodes'}, from {part.limits.minimum:g} to "
            f"{part.limits.maximum:g}, {'no budget' if budget is None else f'budget {budget:g}'}"
        )
    return lines


def _closing(findings: Findings, folder: Path) -> list[str]:
    rows = [
        f"  {name:10}{trial.objective:14.6g}{findings.spent(trial):12.4g}"
        for name, trial in findings.trials.items()
    ]
    return [
        findings.verdict(),
        f"  {'plan':10}{'objective':>14}{'spent':>12}",
        *rows,
        findings.headline(),
        *findings.remarks(),
        *CAVEATS,
        f"Saved in {folder}: {', '.join(plan_files.FINDINGS)}, and the best plan's run",
    ]
