"""The time loop."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from spimex_fem.base import signals
from spimex_fem.base.arrays import Floats
from spimex_fem.base.communicators import require_communicators
from spimex_fem.base.dates import Moment
from spimex_fem.base.errors import InputError
from spimex_fem.base.notices import warn
from spimex_fem.models.model import Model, rows_of
from spimex_fem.problem.boundaries import GivenBoundaries
from spimex_fem.problem.settings import DEFAULT_TOLERANCE, Settings
from spimex_fem.problem.thin_features.survey import Survey
from spimex_fem.space.space import Space, discretisation_of
from spimex_fem.stepping import changes
from spimex_fem.stepping.callbacks import Callbacks
from spimex_fem.stepping.schedules import Schedule
from spimex_fem.stepping.times import same_time
from spimex_fem.stepping.trajectory import Trajectory


class Simulation:
    """A model on a space, with initial values. Every method must be called on every rank.

    `initial` maps field names to values in any form that a parameter takes. A field left out
    starts at equilibrium. `start` is a time, or a date from which time counts in days.
    `step` is a number or "auto", which keeps each step's relative error
    below `tolerance` and the step below `max_step`. `scheme` is "spimex", the default for a fixed
    step, or "implicit", the default for "auto". `drift` is "edge" or "galerkin". `projection` is
    True, False, or "l2" to clip signals too. `guard` stops a run that has gone wrong. `path` is
    "auto" or "assembled". `petsc` holds options prefixed with predict_ or project_.
    `boundaries` lists each `Boundary` at which the domain is not closed.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        initial: Mapping[str, Any] | None = None,
        *,
        start: Moment = 0.0,
        boundaries: GivenBoundaries = (),
        step: float | str = "auto",
        scheme: str | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        max_step: float | None = None,
        drift: str = "edge",
        projection: bool | str = True,
        guard: bool = True,
        path: str = "auto",
        petsc: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(model, Model) or not isinstance(space, Space):
            raise InputError("Simulation takes a model, such as crime(), and then a space.")
        require_communicators(space.comm)
        if scheme is None:
            scheme = "implicit" if step == "auto" else "spimex"
        settings = Settings(
            step, scheme, tolerance, max_step, drift, projection, guard, path, dict(petsc or {})
        )
        self._space = space

        def begin(on: Space) -> Trajectory:
            return Trajectory(
                model, discretisation_of(on), initial or {}, settings, start, boundaries
            )

        self._trajectory = begin(space)
        # It may have to begin again, on the space of a result that it resumes.
        self._begin = begin
        self._callbacks = Callbacks(self._trajectory)
        self._named_as_thin: set[str] = set()
        self._warn_of_thin_features(model.parameters, "initial.{}", initial or {}, equations=True)

    def run(self, end: Moment) -> str:
        """Step until the model time `end`. Returns "finished", or the reason given to `stop`.

        Ctrl-C, or an error in a callback, is raised on every rank, between two steps.
        """
        trajectory, callbacks = self._trajectory, self._callbacks
        end = trajectory.check_end(end)
        try:
            with signals.ctrl_c_at_the_end(self.space.comm, self.stop), trajectory.running():
                reason = callbacks.before_steps(self)
                while reason is None and not same_time(trajectory.time, end):
                    trajectory.advance(end, callbacks.next_exact_time(end))
                    reason = callbacks.after_step(self)
                if reason not in signals.NAMES.values():
                    trajectory.conclude()
        except KeyboardInterrupt:
            callbacks.forget_signal()
            raise
        return reason or "finished"

    def add_callback(self, action: Callable[["Simulation"], object], schedule: Schedule) -> None:
        """Call `action(simulation)` on every rank, whenever the schedule is due."""
        self._callbacks.add(action, schedule)

    def stop(self, reason: str = "stopped") -> None:
        """End the run after this step. One rank, or a signal handler, may call this alone."""
        self._callbacks.ask_to_stop(reason)

    def field(self, name: str) -> Floats:
        """A copy of a field's values at this rank's `space.points`."""
        return self._trajectory.shown.rows[rows_of(self.model, [name])[0]].copy()

    def set_field(self, name: str, value: Any) -> None:
        """Give a field any form of an initial value. An expression may read the present fields."""
        changes.set_field(self._trajectory, name, value)
        self._warn_of_thin_features((), "set_field({!r})", {name: value})

    def set_parameters(self, values: Mapping[str, Any]) -> None:
        """Give some parameters other values from now on. If one is bad, none changes."""
        changes.set_parameters(self._trajectory, values)
        # A script may set numbers in every step, so only new formulas are surveyed.
        self._warn_of_thin_features(
            [k for k, v in values.items() if isinstance(v, str) or callable(v)]
        )

    def function(self, name: str) -> Any:
        """A copy of a field as a DOLFINx Function."""
        return self.space.function(self.field(name), name)

    @property
    def time(self) -> float:
        """The model time of the fields."""
        return self._trajectory.time

    @property
    def steps(self) -> int:
        """The number of steps that led to the fields."""
        return self._trajectory.shown.steps

    @property
    def path(self) -> str:
        """How the systems are solved: "tuned" or "assembled"."""
        return self._trajectory.path

    @property
    def model(self) -> Model:
        """Another model with the same fields may be assigned, and holds from now on."""
        return self._trajectory.system.model

    @model.setter
    def model(self, model: Model) -> None:
        if isinstance(model, Model) and sorted(model.names) == sorted(self.model.names):
            changes.set_model(self._trajectory, model)
        else:
            self._ignore("model", f"it must have the fields {', '.join(self.model.names)}")

    @property
    def space(self) -> Space:
        """The space on which the fields live."""
        return self._space

    @space.setter
    def space(self, space: Space) -> None:
        if space is not self._space:
            self._ignore("space", "the fields cannot move to another")

    def _start_again_on(self, space: Space) -> None:
        self._trajectory, self._space = self._begin(space), space
        self._callbacks.follow(self._trajectory)

    def _warn_of_thin_features(
        self,
        parameters: Collection[str],
        label: str = "",
        fields: Mapping[str, Any] | None = None,
        *,
        equations: bool = False,
    ) -> None:
        with self._trajectory.evaluating():
            survey = Survey(self._trajectory.system, self.time, self._named_as_thin)
            survey.of_parameters(parameters)
            if equations:
                survey.of_equations()
            survey.of_fields(fields or {}, label)

    def _ignore(self, name: str, reason: str) -> None:
        advice = "Make a new Simulation."
        warn(self.space.comm, f"assigning simulation.{name} has no effect: {reason}. {advice}")


# The package's own view of a simulation. As members, these would be public.


def trajectory_of(simulation: Simulation) -> Trajectory:
    return simulation._trajectory


def start_again_on(simulation: Simulation, space: Space) -> None:
    """Put a simulation that is still as it was made on another space, with its callbacks."""
    simulation._start_again_on(space)


def callbacks_of(simulation: Simulation) -> Callbacks:
    return simulation._callbacks
