"""Stops a run whose numbers have turned wrong, and says what happened."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spimex_fem.base.errors import StepFailure
from spimex_fem.base.notices import warn
from spimex_fem.operators import options
from spimex_fem.problem.system import System
from spimex_fem.schemes.scales import Scales
from spimex_fem.schemes.state import State
from spimex_fem.stepping.guard import blow_up, resolution, sawtooth
from spimex_fem.stepping.guard.accuracy import Accuracy
from spimex_fem.stepping.guard.corrections import Corrections
from spimex_fem.stepping.guard.differences import DifferenceMeter
from spimex_fem.stepping.guard.seeds import Seeds
from spimex_fem.stepping.guard.steep_diffusion import missed_diffusivities
from spimex_fem.stepping.guard.undefined import undefined_term
from spimex_fem.stepping.guard.verdicts import Diagnosed, Unstable

_STEPS_PER_LOOK, _STEPS_PER_CALM_LOOK = 4, 32
_STEPS_PER_COLLAPSE_CHECK, _STEPS_PER_RESOLUTION_CHECK = 10, 250
# A fixed step that raises a mass by this factor, and by more than the last did, may be blowing up.
_SURGE = 1.1
# A field whose second difference is below this share of its norm is neither noise nor flipping.
_SMOOTH = 1e-3
# The square of a value beyond this is about to overflow.
_HUGE = 1e140


class Guard:
    """`states` is the history, newest first. `warned` has the topics that need no more warning."""

    def __init__(
        self, system: System, states: Sequence[State], warned: set[str], *, is_explicit: bool
    ) -> None:
        self._system, self._states, self._warned = system, states, warned
        settings = system.settings
        self._start = states[0].time
        self._scales = Scales(system, self._start)
        self._corrections = Corrections(system, self._scales)
        self._resolution = resolution.Resolution(system, self._scales)
        self._trial = self._new_trial()
        self._sawtooth = sawtooth.Sawtooth(is_explicit=is_explicit)
        self._flips = sawtooth.LocalFlips()
        self._is_explicit = is_explicit
        self._accuracy = Accuracy(states[0])
        self._seeds = Seeds(system, states[0])
        self._watches_step = settings.guard and not settings.is_adaptive
        # Records make the fields jump and spike, which says nothing of the step or of the mesh.
        self._is_smooth = not system.arrivals.names
        self._measure = DifferenceMeter(system) if self._watches_step and self._is_smooth else None
        self._unread = options.unused(settings.petsc)

    @property
    def memory(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {
            "corrections": self._corrections.memory,
            "sawtooth": self._sawtooth.memory,
            "flips": self._flips.memory,
            "accuracy": self._accuracy.memory,
            "seeds": self._seeds.memory,
        }

    def recall(self, memory: dict[str, Any]) -> None:
        """Format 1 has only the sawtooth and the count of large corrections."""
        self._corrections.memory.update(memory.get("corrections") or {"large": memory["large"]})
        self._sawtooth.memory.update(memory["sawtooth"] or {})
        self._seeds = Seeds(self._system, self._states[0])
        if "seeds" in memory:
            self._seeds.recall(memory["seeds"])
        self._flips.memory.update(memory.get("flips", {}))
        self._accuracy.memory.update(memory.get("accuracy") or Accuracy(self._states[0]).memory)
        self._trial = self._new_trial()

    def restart(self, upset_rows: Sequence[int]) -> None:
        """Judge these fields, which were given other values, as at the start of a run."""
        self._trial = self._new_trial()
        self._seeds.restart(self._states[0], list(upset_rows))
        if not upset_rows:
            return
        self._scales.forget()
        self._sawtooth = sawtooth.Sawtooth(is_explicit=self._is_explicit)
        self._flips = sawtooth.LocalFlips()
        fresh = Accuracy(self._states[0]).memory
        for row in upset_rows:
            for key in ("counted_to", "greatest_norms"):
                self._accuracy.memory[key][row] = fresh[key][row]
        self._corrections.settle_again(upset_rows)

    def check(self, new: State, end: float) -> None:
        """Judge a step of the trajectory before it is accepted."""
        self._corrections.check(self._states[0], new)
        if self._watches_step:
            is_calm = self._sawtooth.share < 1e-4 and new.steps > 2 * _STEPS_PER_CALM_LOOK
            is_calm &= self._flips.share < sawtooth.NOTICEABLE / 10
            is_due = new.steps % (_STEPS_PER_CALM_LOOK if is_calm else _STEPS_PER_LOOK) == 0
            if is_due or new.steps < _STEPS_PER_LOOK:
                self._look(new, is_due=is_due)
            if not new.is_solved or self._surges(new):
                self._refuse_blow_up(new, end)
        if not new.is_solved:
            self._warn_once(
                "unsolved",
                f"at t = {new.time:.6g} the step is too long for its implicit equations to be "
                'solved, and they are only approximated. Use a shorter step, or step = "auto".',
            )
        if new.steps % _STEPS_PER_COLLAPSE_CHECK == 0:
            self._refuse_collapse(new)
        if new.steps % _STEPS_PER_RESOLUTION_CHECK == 0:
            self._watch_resolution(new)
        self._watch_seeds(new)

    def check_aside(self, new: State) -> None:
        """Judge a side step."""
        self._corrections.check_aside(self._states[0], new)

    def conclude(self, last: State) -> None:
        """Say what is still amiss at the end of a run."""
        self._refuse_collapse(last)
        if warning := self._corrections.conclude(last):
            warn(self._system.space.comm, warning)
        if self._watches_step:
            self._judge_sawtooth(at_end=True)
            if self._is_explicit and self._flips.are_growing:
                raise Unstable(
                    f"in places the fields flip from step to step, by {self._flips.share:.0%} of "
                    "their height and growing"
                )
            self._warn_of_long_step(last)
        self._watch_resolution(last)
        self._watch_seeds(last, at_end=True)
        self._unread = options.unused(self._unread)
        if last.steps and self._unread:
            names = ", ".join(self._unread)
            self._warn_once("options", f"PETSc did not use {names}. Check the spelling.")

    def explain(self, failure: StepFailure) -> str:
        """When and why the run failed, and what to try."""
        settings, now = self._system.settings, self._states[0]
        override = " To run on anyway, set guard = false."
        if isinstance(failure, Diagnosed):
            return f"the run was stopped at t = {now.time:.6g}: {failure}.{override}"
        # What round-off has set off says nothing of the model.
        if "plateau" not in self._warned and (cause := self._known_blow_up()):
            return f"the run failed at t = {now.time:.6g}: {cause}."
        cure = self._cure(now)
        if settings.drift == "galerkin":
            cure += ' On a coarse mesh the Galerkin drift fails at any step: try drift = "edge".'
        if isinstance(failure, Unstable):
            return f"the run is unstable at t = {now.time:.6g}: {failure}. {cure}{override}"
        if options.given(options.PREDICT) or options.given(options.PROJECT):
            cure += " Check the PETSc options too."
        return f"the run failed at t = {now.time:.6g}: {failure}. {cure}"

    def _known_blow_up(self) -> str | None:
        """After a failure."""
        system, now = self._system, self._states[0]
        if self._trial is None:
            return blow_up.known_blow_up(system, self._states, self._start)
        horizon = 5 * float(system.settings.step)
        is_suspected = blow_up.is_suspected(system, now, horizon)
        return self._trial.blow_up_before(now.time + horizon) if is_suspected else None

    def _cure(self, now: State) -> str:
        """The best guess at why a step has failed."""
        system, settings = self._system, self._system.settings
        names = system.model.names
        huge = [row for row in system.rows if system.space.extremes(abs(now.rows[row]))[1] > _HUGE]
        cause = self._resolution.collapse(now, has_failed=True)
        if self._trial and self._trial.runaway:
            row, time = self._trial.runaway
            return f"Automatic steps give out too, at t = {time:.6g}: {self._runaway(row)}"
        if not settings.is_adaptive:
            step = float(settings.step)
            shorter = f'try step = {step / 10:g}, or step = "auto".'
            if cause:
                return f"The likely cause: {cause}. To rule out the step, {shorter}"
            if not huge and (term := undefined_term(system, self._states)):
                return f"{term} To rule out the step, {shorter}"
            return f"The step {step:g} is probably too long for a stable run: {shorter}"
        if cause:
            return f"The likely cause: {cause}."
        if huge:
            return f"{names[huge[0]]} has grown beyond {_HUGE:g}, too large to compute with."
        if term := undefined_term(system, self._states):
            return term
        if rows := blow_up.runaway_rows(system, self._states, self._start):
            return self._runaway(rows[0])
        return "Look for a term that jumps or becomes infinite here, or try a finer mesh."

    def _runaway(self, row: int) -> str:
        start = f"{self._system.model.names[row]} grows faster than the steps can follow."
        if len(self._system.steady_rows) == len(self._system.rows):
            return f"{start} Its steady equation may have no solution beyond this, as at a fold."
        return f"{start} It or its rate may blow up, or it may jump within the last digits of t."

    def _new_trial(self) -> blow_up.Trial | None:
        is_adaptive = self._system.settings.is_adaptive
        return None if is_adaptive else blow_up.Trial(self._system, self._states[0])

    def _look(self, new: State, *, is_due: bool) -> None:
        """The first few steps are all looked at, so that even a very short run is judged."""
        if self._measure and len(self._states) > 1:
            differences = self._measure(new, *self._states[:2])
            sizes = np.maximum(self._accuracy.memory["greatest_norms"], differences.norms)
            if (differences.bends > _SMOOTH * sizes).any():
                sizes = np.maximum(sizes, self._scales.near(new))
            self._flips.look(differences, sizes / math.sqrt(self._system.space.volume))
            if is_due:
                self._accuracy.look(differences, sizes, new.steps)
                self._sawtooth.look(differences, sizes)
                self._judge_sawtooth(at_end=False)

    def _judge_sawtooth(self, *, at_end: bool) -> None:
        if self._sawtooth.is_growing(at_end=at_end):
            share = self._sawtooth.share
            raise Unstable(f"the fields flip from step to step, by {100 * share:.2g}% and growing")

    def _warn_of_long_step(self, last: State) -> None:
        cure = 'Use a shorter step, or step = "auto".'
        share = max(self._sawtooth.share, self._flips.share * self._is_explicit)
        if share > sawtooth.NOTICEABLE:
            flips = f"the fields still flip by {share:.0%} from step to step"
            self._warn_once("sawtooth", f"at t = {last.time:.6g} {flips}. {cure}")
        elif worst := self._accuracy.worst():
            name = self._system.model.names[worst[0]]
            self._warn_once(
                "accuracy",
                f"the step is too long to follow {name}: on the way to t = {last.time:.6g} its "
                f"errors may have added up to {worst[1]:.0%}, though a state of rest forgets them. "
                f"{cure}",
            )

    def _surges(self, new: State) -> bool:
        if len(self._states) < 2:
            return False
        masses = zip(new.masses, self._states[0].masses, self._states[1].masses, strict=True)
        return any(
            abs(after) > _SURGE * abs(now) and abs(after * before) > 1.02 * now * now
            for after, now, before in masses
        )

    def _refuse_blow_up(self, state: State, end: float) -> None:
        horizon = 3 * state.step
        if self._trial and blow_up.is_suspected(self._system, state, horizon):
            cause = self._trial.blow_up_before(min(state.time + horizon, end))
            if cause:
                raise Diagnosed(cause)

    def _refuse_collapse(self, state: State) -> None:
        if self._system.settings.guard and (cause := self._resolution.collapse(state)):
            raise Diagnosed(cause)

    def _watch_resolution(self, state: State) -> None:
        for note in missed_diffusivities(self._system, state.array) if state.steps else ():
            self._warn_once(note, note)
        is_due = self._is_smooth and "peaks" not in self._warned
        if is_due and (names := self._resolution.too_narrow(state)):
            self._warn_once(
                "peaks",
                f"at t = {state.time:.6g} the peaks of {', '.join(names)} are too narrow for the "
                "mesh, about two cells wide or less. Refine it: their heights are unreliable.",
            )

    def _watch_seeds(self, state: State, *, at_end: bool = False) -> None:
        for topic, message in self._seeds.look(state, at_end=at_end).items():
            self._warn_once(topic, message)

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            warn(self._system.space.comm, message)
        self._warned.add(topic)
