"""A case: a model, a domain, initial values and a plan for the run."""

import copy
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from spimex_fem.base import dates
from spimex_fem.base.errors import InputError, about
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import Comm, world
from spimex_fem.case import tables as toml
from spimex_fem.case.controls import controls_of, objective_of
from spimex_fem.case.fits import fit_of, fitted_case
from spimex_fem.case.model_source import model_of, refuse_stray_settings, resolved_model
from spimex_fem.case.series import CaseSeries
from spimex_fem.case.shapes import plain_space
from spimex_fem.geo.city import add_records, city_space
from spimex_fem.inference.plans.wiring import with_idle_controls
from spimex_fem.output.manifest import provenance
from spimex_fem.output.result import Result
from spimex_fem.output.stored_space import stored_space
from spimex_fem.problem.boundaries import Boundary
from spimex_fem.runner.run import Plan
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.space.space import Space, discretisation_of
from spimex_fem.stepping.schedules import Every

if TYPE_CHECKING:
    from spimex_fem.runner.fitting.fit import FitResult
    from spimex_fem.runner.planning.optimise import Optimum


def read_case(path: str | Path, settings: Mapping[str, Any] | None = None) -> "Case":
    """Read a case file. `settings` replaces values by dotted key, as in {"model.eta": 0.06}."""
    with about(path):
        written = toml.read_tables(Path(path))
        tables = toml.with_settings(written, settings or {})
        refuse_stray_settings(written, tables)
        return Case(Path(path), tables)


def _boundary(name: str, table: Mapping[str, Any]) -> Boundary:
    toml.required(table, f"boundary.{name}", "field", '"u"')
    with about(f"boundary.{name}"):
        return Boundary(**table)


class Case:
    """Made by `read_case`. `model` has the case's parameters."""

    def __init__(self, path: Path, tables: toml.Tables) -> None:
        self._path, self._tables = path, tables
        self._written, self._home = copy.deepcopy(tables), path.parent.resolve()
        self.model = model_of(tables, path.parent)
        self._boundaries = {
            name: _boundary(name, keys) for name, keys in tables["boundary"].items()
        }
        for section in ("time", "output"):
            for key, value in tables[section].items():
                if key not in ("scheme", "drift") and not dates.is_date(value):
                    tables[section][key] = toml.number(f"{section}.{key}", value)
        toml.anchor_files(tables, path.parent.absolute())
        self._controls = controls_of(tables)
        self.model = with_idle_controls(self.model, self._controls)
        self._series, self._records = CaseSeries(tables), toml.records_of(tables)

    def space(self, comm: Comm | None = None) -> Space:
        """Mesh the domain, on all ranks or those of `comm`, and read the series and records."""
        return self._with_data(self._domain(comm))

    def simulation(self, space: Space | None = None) -> Simulation:
        """The case at its start, on its own domain or on `space`."""
        space = self._with_data(space) if space else self.space()
        with about(self._path):
            simulation = Simulation(self.model, space, self._tables["initial"], **self._options())
        self._series.warn_of_idle_ones(trajectory_of(simulation))
        idle = self._records.keys() - trajectory_of(simulation).system.arrivals.names
        for name in sorted(idle) if not self._tables["fit"] else ():
            warn(space.comm, f"records.{name} is never used. Name it in an equation.")
        return simulation

    def run(
        self,
        folder: str | Path,
        *,
        resume: bool = False,
        overwrite: bool = False,
        quiet: bool = False,
        space: Space | None = None,
    ) -> Result:
        """What `spimex run` does."""
        plan = self._plan()
        if resume and space is None and "file" in self._tables["domain"]:
            with about(self._path):
                space = stored_space(Path(folder), *toml.domain_and_layers(self._tables), world())
        simulation = self.simulation(space)
        with about(self._path):
            trajectory_of(simulation).check_end(plan.end)
        if self._controls or self._tables["objective"]:
            note = "a run applies no control and has no objective. `spimex optimise` finds a plan."
            warn(simulation.space.comm, note)
        arrivals = trajectory_of(simulation).system.arrivals
        if arrivals.names and not arrivals.count(simulation.time, plan.end):
            warn(simulation.space.comm, "no record falls within the run. Check time.start and end.")
        text = self._resolved(simulation, plan)
        return plan.carry_out(
            simulation,
            Path(folder),
            resume=resume,
            overwrite=overwrite,
            quiet=quiet,
            case_text=text,
        )

    def optimise(
        self,
        folder: str | Path,
        *,
        districts: str | Path | None = None,
        resume: bool = False,
        overwrite: bool = False,
        quiet: bool = False,
        space: Space | None = None,
    ) -> "Optimum":
        """What `spimex optimise` does."""
        from spimex_fem.runner.planning.optimise import Task  # A plain run needs none of it.

        plan, initial = self._plan(), self._tables["initial"]
        with about(self._path):
            objective = objective_of(self._tables)
        space = self._with_data(space) if space else self.space()
        with about(self._path):
            options = self._options()
            task = Task(self.model, space, initial, options, objective, self._controls, districts)
        text = self._resolved(task.idle, plan)
        return task.carry_out(
            plan, Path(folder), resume=resume, overwrite=overwrite, quiet=quiet, case_text=text
        )

    def fit(
        self,
        folder: str | Path,
        *,
        resume: bool = False,
        overwrite: bool = False,
        quiet: bool = False,
        space: Space | None = None,
    ) -> "FitResult":
        """What `spimex fit` does."""
        from spimex_fem.runner.fitting.fit import Task  # A plain run needs none of it.

        with about(self._path):
            keys = fit_of(self._tables)
        space = self._with_data(space) if space else self.space()
        with about(self._path):
            task = Task(self.model, space, self._tables["initial"], self._options(), keys)
        way_home = Path(os.path.relpath(self._home, Path(folder).resolve()))
        return task.carry_out(
            Path(folder),
            resume=resume,
            overwrite=overwrite,
            quiet=quiet,
            case_text=functools.partial(fitted_case, self._written, way_home),
        )

    def _options(self) -> dict[str, Any]:
        """The keyword arguments of `Simulation`."""
        method = {k: v for k, v in self._tables["time"].items() if k != "end"}
        return {"boundaries": self._boundaries, **method, **self._tables["solver"]}

    def _domain(self, comm: Comm | None) -> Space:
        domain = self._tables["domain"]
        with about(self._path):
            if "file" in domain:
                return city_space(*toml.domain_and_layers(self._tables), comm or world())
            if self._tables["layers"]:
                raise InputError("[layers] needs domain.file, and not a box or a disc.")
            return plain_space(domain, comm)

    def _with_data(self, space: Space) -> Space:
        with about(self._path):
            self._series.add_to(discretisation_of(space))
            add_records(discretisation_of(space), self._records)
        return space

    def _plan(self) -> Plan:
        output = self._tables["output"]
        with about(self._path):
            given = toml.required(self._tables["time"], "time", "end", "100")
            start, start_date = dates.start_of(self._tables["time"].get("start", 0.0))
            end = dates.end_time(given, start, start_date)
            return Plan(start, end, output.get("every"), output.get("checkpoint_every"))

    def _resolved(self, simulation: Simulation, plan: Plan) -> str:
        """The case with its defaults written out, from which the run can be repeated."""
        settings, tables = trajectory_of(simulation).settings, self._tables
        method = ("step", "scheme", "tolerance", "drift", "projection", "guard")
        spacing = {"every": plan.every} if isinstance(plan.frames, Every) else {}
        environment = {"petsc_options": os.environ.get("PETSC_OPTIONS", "")}
        resolved = {
            **tables,
            **resolved_model(tables, self.model),
            "initial": {**dict.fromkeys(self.model.names, "equilibrium"), **tables["initial"]},
            "time": {**tables["time"], **{key: getattr(settings, key) for key in method}},
            "output": {**tables["output"], **spacing},
            "solver": {"path": settings.path, **tables["solver"]},
            "provenance": {**provenance(simulation.space.comm.size), **environment},
        }
        return tomli_w.dumps({section: table for section, table in resolved.items() if table})


def has_open_boundary(case: Case) -> bool:
    """As a method, this would be public."""
    return bool(case._boundaries)


def initial_values_of(case: Case) -> Mapping[str, Any]:
    """The case's [initial] table. As a method, this would be public."""
    return case._tables["initial"]
