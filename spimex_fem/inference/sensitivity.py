"""An objective of a run and its gradient, compiled once and evaluated as often as needed."""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.dates import Moment
from spimex_fem.base.errors import InputError, RunError, StepFailure
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import reduced
from spimex_fem.inference import refusals
from spimex_fem.inference.adjoint.step import Adjoint
from spimex_fem.inference.course import Course
from spimex_fem.inference.goals import Goal, Integrals
from spimex_fem.inference.inputs import Inputs
from spimex_fem.inference.objective import Integrand, Measured, with_parameters_of
from spimex_fem.inference.start import Start
from spimex_fem.inference.tape import Tape
from spimex_fem.models.model import with_values
from spimex_fem.problem.initial import initial_fields
from spimex_fem.problem.retuning import retune
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.simulation import Simulation, trajectory_of
from spimex_fem.stepping.times import same_time

# A run that magnifies relative changes of its fields by more than this is taken to be chaotic.
_EXPLOSION = 1e5
_LOOKS = 16
# Fields that change by less than this share over a run say nothing of how long a step may be.
_AT_REST = 1e-4


def gradient(
    simulation: Simulation,
    end: Moment,
    *,
    running: str | None = None,
    final: str | None = None,
    by: Sequence[str],
) -> tuple[float, dict[str, Any]]:
    """∫∫ running dx dt + ∫ final dx for a run to `end`, and its derivative by each name in `by`.

    A name is a parameter, a layer, a boundary's value or inflow, or "initial.<field>". A slope is a
    float for a parameter that is uniform in space, and otherwise the derivative by each value at
    `space.points`. For a Control it has the shape of its values. The simulation does not move.
    """
    if not isinstance(simulation, Simulation):
        raise InputError("gradient takes a Simulation, and then the time at which it ends.")
    by = [by] if isinstance(by, str) else by
    if not isinstance(by, Sequence) or not by or not all(isinstance(n, str) for n in by):
        raise InputError('`by` is a list of names, such as ["eta", "initial.A"].')
    return Sensitivity(simulation, end, Integrals(running, final), by=by).gradient()


class Sensitivity:
    """Of any `goal`. Between evaluations, the values of a Control
    may be changed in place, and those of the `adjustable` parameters by `retune`.

    With `hold_steps`, a run takes the steps, orders and sweeps of the last one that chose its own.
    A run that `finds_switches` of the goal in time pays for that at every step.
    """

    def __init__(
        self,
        simulation: Simulation,
        end: Moment,
        goal: Goal,
        *,
        by: Sequence[str],
        adjustable: Collection[str] = (),
        finds_switches: bool = True,
    ) -> None:
        refusals.refuse_foreign_code(simulation)
        self._trajectory = trajectory = trajectory_of(simulation)
        self._start, self._end = trajectory.time, trajectory.check_end(end)
        if same_time(self._start, self._end):
            raise InputError(f"the simulation is already at t = {self._end:g}. Make a new one.")
        self._space = space = trajectory.space
        self._fields: Sequence[Floats] = list(trajectory.shown.array.copy())
        model, is_fresh = simulation.model, self._start == trajectory.start
        self._given = dict(zip(model.names, self._fields, strict=True))
        if is_fresh and not trajectory.ledger.count:
            self._given = trajectory.initial

        with trajectory.evaluating():
            integrands = [
                Integrand(model, space, key, text, finds_switches=finds_switches)
                for key, text in goal.texts.items()
            ]
            model = with_parameters_of(model, integrands)
            boundaries = trajectory.system.boundaries
            readers = sorted(trajectory.system.parameters.readers_of(adjustable))
            self._system = system = System(
                model, space, trajectory.settings, self._start, boundaries, readers
            )
            further = [name for integrand in integrands for name in integrand.further]
            self._inputs = inputs = Inputs(system, by, self._start, further)
            self._goal = goal
            self._check(goal.bind(system, integrands, inputs))
            self.course = Course(system, self._start, self._end)
            self._adjoint, self._tape = Adjoint(self.course.stepper, inputs), Tape(self.course)
        self._warned: set[str] = set()
        self._start_varies |= bool(adjustable)  # The initial values may read one.

    def retune(self, values: Mapping[str, float]) -> bool:
        """Give adjustable parameters these values. False if that needs a new Sensitivity."""
        with self._trajectory.evaluating():
            model = with_values(self._system.model, values)
            return retune(self._system, model, values, self._start)

    def value(self, *, hold_steps: bool = False) -> float:
        """The objective alone."""
        with self._evaluating():
            return self._goal.measure(self._states(hold_steps), self.course)

    def gradient(self, *, hold_steps: bool = False) -> tuple[float, dict[str, Any]]:
        """The objective, and its derivative by each input."""
        course = self.course
        with self._evaluating():
            count = len(course.moves) if hold_steps and course.moves else course.expected_moves
            value = self._goal.measure(self._tape.record(self._states(hold_steps), count), course)
            self._warn_of_rest(course.history.states[0])
            slopes = self._reverse()
        for name, slope in slopes.items():
            if reduced(self._space.comm, not np.isfinite(slope).all()):
                raise RunError(
                    f"the derivative by {name} is not finite. Either a formula has an infinite "
                    "slope, as sqrt(u) has at u = 0, or the run is chaotic and it has exploded."
                )
        return value, slopes

    def _check(self, integrals: Sequence[Measured]) -> None:
        system, inputs, equations = self._system, self._inputs, self._system.equations
        for name, rate, fluxes in zip(
            system.model.names, equations.rates, equations.fluxes, strict=True
        ):
            parts = [part for flux in fluxes for part in (flux.coefficient, flux.potential)]
            refusals.refuse_jumps(system, inputs, f"the equation of {name}", [rate, *parts])
        refusals.refuse_jumps(system, inputs, "a mean in the equations", equations.means.values())
        for integral in integrals:
            refusals.refuse_jumps(system, inputs, f"`{integral.key}`", integral.formulas)
        refusals.refuse_moving_boundaries(system, inputs)
        refusals.refuse_special_values(system, inputs)
        refusals.release_chance_totals(system, inputs)
        formulas = [*equations.formulas, *(f for item in integrals for f in item.formulas)]
        parameters = [*equations.parameters_in(*formulas), *system.openings.inputs]
        read = {name for parameter in parameters for name in inputs.depends.get(parameter, ())}
        links = Start(system, inputs, self._given, self._fields, self._start).links
        at_start = {name for link in links for name in link.names}
        refusals.refuse_unread(inputs, read | at_start)
        self._start_varies = any(not name.startswith("initial.") for name in at_start)

    @contextlib.contextmanager
    def _evaluating(self) -> Iterator[None]:
        system = self._system
        with self._trajectory.evaluating():
            system.parameters.forget()
            system.move_to(self._start)
            if self._start_varies:
                values, rules = system.parameters.values, system.rules
                made = initial_fields(
                    system.model, self._space, values, self._given, self._start, rules
                )
                self._fields = [np.broadcast_to(row, self._space.weights.shape) for row in made]
            try:
                yield
            except StepFailure as failure:
                raise RunError(
                    f"the gradient cannot be found: on the way back, {failure}. A formula may "
                    "have an infinite slope, as sqrt(u) has at u = 0, or the run may be chaotic."
                ) from failure

    def _states(self, hold_steps: bool) -> Iterator[State]:
        course = self.course
        return (course.repeat if hold_steps and course.moves else course.choose)(self._fields)

    def _reverse(self) -> dict[str, Any]:
        adjoint, inputs, moves = self._adjoint, self._inputs, self.course.moves
        last, greatest = len(moves) - 1, 0.0
        adjoint.begin()
        inputs.begin(self._end)
        for index, state, earlier in self._tape.backwards(adjoint.depth):
            looks = index % (last // _LOOKS + 1) == 0 or index == last
            self._goal.add_slopes(index, state, adjoint.slope, looks=looks)
            if looks:
                with np.errstate(all="ignore"):
                    elasticities = np.abs(state.array * adjoint.slope) @ self._space.weights
                greatest = max(greatest, elasticities.sum())
            if moves[index].is_start:
                adjoint.reverse_settling(state, earlier)
            else:
                adjoint.reverse_step(earlier, state)
        self._warn_of_chaos(greatest, self._goal.elasticity)
        inputs.move_to(self._start)
        start = Start(self._system, inputs, self._given, self._fields, self._start)
        for link, slope in zip(start.links, adjoint.slope, strict=True):
            link.back(slope)
        return inputs.finish()

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            warn(self._space.comm, message)
        self._warned.add(topic)

    def _warn_of_rest(self, last: State) -> None:
        settings, weights = self._system.settings, self._space.weights
        if settings.is_adaptive and not (settings.max_step or self._system.kinds.in_time):
            squares = [(last.array - self._fields) ** 2 @ weights, last.array**2 @ weights]
            changes, sizes = np.sqrt(reduced(self._space.comm, squares))
            if (changes <= _AT_REST * sizes).all():
                self._warn_once(
                    "rest",
                    "the fields are at rest, so automatic steps are too long to follow a change "
                    "of them, and the slopes are rough. Set max_step, or a fixed step.",
                )

    def _warn_of_chaos(self, through_the_run: float, direct: float) -> None:
        """Both say how much the objective changes with a relative change of the fields."""
        through_the_run, direct = reduced(self._space.comm, [through_the_run, direct])
        if through_the_run > _EXPLOSION * direct > 0:
            self._warn_once(
                "chaos",
                f"the gradient explodes: the run magnifies a change of its fields "
                f"{through_the_run / direct:.0e} times, so it is chaotic or unstable. The slopes "
                "are exact, but hold only for changes that much smaller. Use a shorter run.",
            )
