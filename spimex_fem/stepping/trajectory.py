"""The fields through time: the steps taken, the state on show, and what a checkpoint holds.

A time between two steps is reached by a side step that never enters the history. So what is saved,
and when, does not change the trajectory.
"""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from spimex_fem.base import dates
from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, RunError, StepFailure
from spimex_fem.base.notices import warn
from spimex_fem.models.model import Model
from spimex_fem.operators import options
from spimex_fem.problem import series
from spimex_fem.problem.boundaries import GivenBoundaries
from spimex_fem.problem.idle_parameters import warn_of_idle_parameters
from spimex_fem.problem.initial import initial_fields
from spimex_fem.problem.retuning import in_matrices, retune
from spimex_fem.problem.seam_jumps import seam_jumps
from spimex_fem.problem.settings import DEFAULT_TOLERANCE, Settings
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.schemes.step import Scheme
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.perturbations import fingerprint
from spimex_fem.stepping import restarts
from spimex_fem.stepping.adaptive_steps import PRIMING_STEPS, AdaptiveSteps
from spimex_fem.stepping.fixed_steps import FixedSteps
from spimex_fem.stepping.guard.guard import Guard
from spimex_fem.stepping.ledger import Ledger
from spimex_fem.stepping.stepper import StepControl, Stepper
from spimex_fem.stepping.times import same_time

MAX_STEPS = 10**10
# As shares of the time: the shortest run and the shortest fixed step that round-off leaves alone.
_SHORTEST_RUN, _SHORTEST_STEP = 1e-8, 1e-11


class Trajectory:
    """`shown` holds the fields at `time`. `states` is the history, newest first.

    If the run starts at a date, that is `start_date`, and `start` is 0.
    """

    shown: State
    _stepper: Stepper
    _control: StepControl
    _guard: Guard

    def __init__(
        self,
        model: Model,
        space: Discretisation,
        initial: Mapping[str, Any],
        settings: Settings,
        start: dates.Moment,
        boundaries: GivenBoundaries = (),
    ) -> None:
        self.space, self.settings, self.ledger = space, settings, Ledger()
        self.start, self.start_date = dates.start_of(start)
        self.time = self.start
        self.initial, self._boundaries = dict(initial), boundaries
        self._warned: set[str] = set()
        # A step that has been taken beyond the time on show, and what the control knew before it.
        self._pending: State | None = None
        self._before_pending: dict[str, Any] | None = None
        # The end that steps are ready for, and how many of the next ones only rebuild the history.
        self._prepared_for: float | None = None
        self._unseen = 0
        series.check_names(space, model.names)
        with self.evaluating():
            stepper = self._new_stepper(model, self.time, ())
            system = stepper.system
            values = system.parameters.values
            fields = initial_fields(model, space, values, initial, self.time, system.rules)
            self._begin(stepper, restarts.settled(stepper, self.time, fields, None), {})
            self._watch(stepper)
        warn_of_idle_parameters(system, initial)
        self._warn_of_seams()
        # Fingerprints of the values that each field was last given.
        self.initial_prints = {
            name: fingerprint(space, row)
            for name, row in zip(model.names, self.shown.rows, strict=True)
        }
        if not settings.is_adaptive and (
            settings.max_step or settings.tolerance != DEFAULT_TOLERANCE
        ):
            warn(space.comm, 'tolerance and max_step only act with step = "auto".')

    @property
    def system(self) -> System:
        return self._stepper.system

    @property
    def scheme(self) -> Scheme:
        return self._stepper.scheme

    @property
    def states(self) -> list[State]:
        return self._stepper.history.states

    @property
    def is_aside(self) -> bool:
        """Whether the state on show is a side step."""
        return self.shown is not self.states[0]

    @property
    def path(self) -> str:
        return "assembled" if self.scheme.predictor.assembles else self.system.operators.name

    def check_end(self, given: dates.Moment) -> float:
        """As a model time. One that the run cannot reach is refused."""
        end = dates.end_time(given, self.start, self.start_date)
        if end < self.time and not same_time(self.time, end):
            now = dates.time_text(self.time, self.start_date)
            raise InputError(f"end is {end:g}, but the run has already reached {now}.")
        step = self.settings.max_step if self.settings.is_adaptive else float(self.settings.step)
        if step and (count := (end - self.start) / step) > MAX_STEPS:
            raise InputError(
                f"end/step is {count:.3g} steps, and the limit is {MAX_STEPS:.0e}. "
                "Use a longer step."
            )
        length, distance = end - self.start, abs(self.start)
        if length < _SHORTEST_RUN * distance or (step or length) < _SHORTEST_STEP * distance:
            raise InputError(
                f"start = {self.start:g} is so far from zero that round-off would swallow the "
                "steps. Count the time from a nearer point."
            )
        self._require_series(end)
        return end

    @contextlib.contextmanager
    def evaluating(self) -> Iterator[None]:
        """A block in which this run's PETSc options and start date hold. Runs may share a space."""
        before, self.space.start_date = self.space.start_date, self.start_date
        try:
            with options.applied(self.settings.petsc):
                yield
        finally:
            self.space.start_date = before

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """A block in which steps are taken. One that fails becomes a message with a cure."""
        with self.evaluating():
            try:
                yield
            except StepFailure as failure:
                raise RunError(self._guard.explain(failure)) from failure
            finally:
                self._drop_pending()

    def advance(self, end: float, due: float) -> None:
        """Show the next step towards `end`, or the time `due` if that comes first."""
        self._advance(end, due)
        # Were these counted, a change at every step would never let the steps grow again.
        while self._unseen and not self.is_aside:
            self._unseen -= 1
            if self.time == due:
                return
            self.shown.steps -= 1
            self._advance(end, due)

    def _advance(self, end: float, due: float) -> None:
        if self._prepared_for != end:
            self._require_series(end)
            self._prepared_for = end
            for note in self._control.prepare(end):
                self._warn_once(note)
        while self._pending is None:
            may_overshoot = due < end and self.settings.is_adaptive
            self._before_pending = copy.deepcopy(self._control.memory) if may_overshoot else None
            if (new := self._control.advance(end)) is None:
                break
            self._guard.check(new, end)
            if new.time < self.time:  # A resumed run may still be short of what it has shown.
                self._stepper.history.accept(new)
            else:
                self._pending = new
        new = self._pending
        if new is None or (due < new.time and not same_time(new.time, due)):
            self._step_aside(due)
            return
        self._pending, previous = None, self.shown if self.is_aside else None
        self._stepper.history.accept(new)
        self._show(new, due if same_time(new.time, due) else new.time, previous)

    def conclude(self) -> None:
        """Say what is still amiss at the end of a run."""
        self._guard.conclude(self.shown)
        self._warn_of_seams()

    def follow_terms(self) -> None:
        """Start afresh from the state on show, if the user has changed what a term reads."""
        if self.system.terms_were_changed(self.time):
            self.ledger.has_other_terms = True
            self.change()

    def change(
        self,
        model: Model | None = None,
        parameters: Sequence[str] = (),
        fields: Mapping[str, Floats] | None = None,
    ) -> None:
        """Go on from the time on show, with no history. Nothing changes if that fails.

        `parameters` names those in which the model differs, if it differs in nothing else.
        """
        old, shown, fields = self._stepper, self.shown, fields or {}
        old_model, ledger = old.system.model, self.ledger
        rows = [old_model.names.index(name) for name in (model or old_model).names]
        values = [fields.get(old_model.names[row], shown.rows[row]) for row in rows]
        again = in_matrices(old.system).intersection(parameters, ledger.parameters)
        adjustable, slacks = sorted({*ledger.adjustable, *again}), restarts.slacks(old, shown)
        with self.evaluating():
            stepper = self._stepper_for(model, parameters, self.time, adjustable) if model else old
            try:
                state = restarts.settled(stepper, self.time, values, shown)
            except BaseException:
                if old.system.model is not old_model:
                    retune(old.system, old_model, parameters, self.time)
                raise
            state.corrections = [shown.corrections[row] for row in rows]
            changed = [old_model.names.index(name) for name in fields]
            upset = restarts.upset_rows(self.space, shown, state, changed)
            for row in changed:
                added = self.space.integrate(state.rows[row] - shown.rows[row])
                ledger.added[old_model.names[row]] = (
                    ledger.added.get(old_model.names[row], 0) + added
                )
            self._drop_pending()
            if self.is_aside:
                old.history.discard(shown)
            self._begin(stepper, state, slacks)
            if stepper is not old:
                self._watch_instead(
                    stepper, is_alike=_layout(old_model) == _layout(self.system.model)
                )
            elif parameters and self.system.parameters.shape_the_forcing(parameters):
                self._prepared_for = None
        self._control.restart(upset)
        self._guard.restart(upset)
        self._unseen = PRIMING_STEPS if self.settings.is_adaptive and state.steps else 0
        ledger.count, ledger.adjustable = ledger.count + 1, adjustable
        ledger.parameters = sorted({*ledger.parameters, *parameters})
        ledger.has_other_model |= model is not None and not parameters

    @property
    def memory(self) -> dict[str, Any]:
        """All that a checkpoint needs beside the history and the parameters that were set."""
        return {
            "time": self.time,
            "held": self.scheme.projections.totals.values,
            "control": self._control.memory,
            "guard": self._guard.memory,
            "ledger": dataclasses.asdict(self.ledger),
            "unseen": self._unseen,
        }

    def take_parameters(self, model: Model, memory: dict[str, Any]) -> None:
        """Before `recall`: the model as it was when the checkpoint was taken."""
        ledger = Ledger(**memory["ledger"])
        names = [name for name in ledger.parameters if name in model.parameters]
        with self.evaluating():
            stepper = self._stepper_for(model, names, memory["time"], ledger.adjustable)
            if stepper is not self._stepper:
                self._stepper = stepper
                self._watch(stepper)

    def recall(self, states: list[State], memory: dict[str, Any]) -> None:
        """Continue from a checkpoint."""
        self.states[:] = states[: self._stepper.history.depth]
        self.scheme.take_up(states[0])
        totals = self.scheme.projections.totals
        present = totals.of(states[0])
        # Format 1 has only the totals that the model names, which come first. Which others were
        # found can depend on the values that the parameters had.
        count = len(present) if len(memory["held"]) == len(present) else len(self.system.groups)
        totals.values = [*memory["held"][:count], *present[count:]]
        self._control.recall(memory["control"])
        self._guard.recall(memory["guard"])
        self.ledger, self._unseen = Ledger(**memory.get("ledger", {})), memory.get("unseen", 0)
        self.shown, self.time, self._prepared_for = states[0], memory["time"], None
        if not same_time(states[0].time, self.time):
            with self.running():
                self._step_aside(self.time)

    def _require_series(self, end: float) -> None:
        series.require_coverage(self.system.parameters.quantities, self.time, end)

    def _new_stepper(self, model: Model, time: float, adjustable: Sequence[str]) -> Stepper:
        return Stepper(System(model, self.space, self.settings, time, self._boundaries, adjustable))

    def _stepper_for(
        self, model: Model, parameters: Sequence[str], time: float, adjustable: Sequence[str]
    ) -> Stepper:
        """The present one, if it only needs other numbers."""
        if parameters and retune(self.system, model, parameters, time):
            return self._stepper
        stepper = self._new_stepper(model, time, adjustable)
        stepper.scheme.asks_to_confer = self.scheme.asks_to_confer
        stepper.scheme.must_confer = self.scheme.must_confer
        for row, term in stepper.system.terms.items() if parameters else ():
            term.first_print = self.system.terms[row].first_print
        return stepper

    def _begin(self, stepper: Stepper, state: State, slacks: Mapping[frozenset, float]) -> None:
        stepper.history.accept(state)
        stepper.history.restart()
        restarts.hold_totals(stepper, state, slacks)
        self._stepper, self.shown = stepper, state

    def _watch(self, stepper: Stepper) -> None:
        """Give a new stepper its control and its guard."""
        self._prepared_for = None
        self._control = (
            AdaptiveSteps(stepper, self.start) if self.settings.is_adaptive else FixedSteps(stepper)
        )
        is_explicit = stepper.scheme.predictor.is_explicit
        self._guard = Guard(self.system, self.states, self._warned, is_explicit=is_explicit)

    def _watch_instead(self, stepper: Stepper, *, is_alike: bool) -> None:
        """What was remembered of each field only holds if the fields stand where they stood."""
        control, guard = self._control.memory, self._guard.memory
        self._watch(stepper)
        self._warned.add("options")  # Solvers that were kept do not read their options again.
        control = {**control, "surveyed": [self.time, self.time]}
        self._control.recall(control if is_alike else {**control, "estimate": {}})
        if is_alike:
            self._guard.recall(guard)

    def _step_aside(self, time: float) -> None:
        side = self._stepper.attempt(time - self.states[0].time, time)
        self._guard.check_aside(side)
        self._show(side, time, self.shown if self.is_aside else None)

    def _show(self, state: State, time: float, finished_side_step: State | None) -> None:
        if finished_side_step is not None and finished_side_step not in self.states:
            self._stepper.history.discard(finished_side_step)
        self.shown, self.time = state, time

    def _drop_pending(self) -> None:
        if self._pending is not None:
            self._stepper.history.discard(self._pending)
            if self._before_pending:  # So that the same step is taken again.
                self._control.recall(self._before_pending)
        self._pending = None

    def _warn_of_seams(self) -> None:
        for note in seam_jumps(self.system, self.shown.array):
            if note not in self._warned:
                warn(self.space.comm, note)
            self._warned.add(note)

    def _warn_once(self, message: str) -> None:
        # The figures in a note change from one stretch of a run to the next. Its subject does not.
        subject = message.split(maxsplit=1)[0]
        if subject not in self._warned:
            warn(self.space.comm, message)
        self._warned.add(subject)


def _layout(model: Model) -> list[list[str]]:
    """The order of the fields, and their groups."""
    return [list(model.names), *map(list, model.conserved)]
