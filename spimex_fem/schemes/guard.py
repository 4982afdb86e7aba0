"""Watches a run for instability, which the projections would otherwise hide."""

import logging
from typing import Any

import numpy as np

from spimex_fem.errors import StepFailure
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import larger
from spimex_fem.parallel import reduced
from spimex_fem.schemes.history import History, State
from spimex_fem.schemes.linear import options
from spimex_fem.schemes.predictor import LAST, NEW, NOW
from spimex_fem.schemes.resolution import Resolution
from spimex_fem.schemes.system import System

# Corrections, as shares of the mass: worth a warning in total, large in one step, and absurd.
_NOTICEABLE, _LARGE, _ABSURD = 1e-4, 0.02, 10.0
_LARGE_CORRECTIONS_ALLOWED = 20
# The part of a field that reverses from step to step, as a share of its norm.
_SAWTOOTH = 0.03
_SAWTOOTH_STRIKES = 5
_STEPS_PER_SAWTOOTH_CHECK = 4
_STEPS_PER_RESOLUTION_CHECK = 250


class Unstable(StepFailure):
    """The fields are finite, and nonsense."""


class Guard:
    """Stops a run whose corrections stay large, or whose fields flip from step to step by more
    and more. Rough initial data causes both for a while, and then they fade.
    """

    def __init__(self, system: System, history: History) -> None:
        self._system, self._history = system, history
        held = [row for group in system.groups for row in group]
        self._units = [*system.groups, *([row] for row in system.rows if row not in held)]
        self._resolution = Resolution(system)
        self._warned: set[str] = set()
        self.memory: dict[str, Any] = {"large": 0.0, "strikes": 0, "sawtooth": 0.0, "calmest": 1.0}
        settings = system.settings
        self._unread = options.unused(settings.petsc)
        self._squares = None
        if settings.guard and settings.scheme == "spimex" and not settings.is_adaptive:
            reversals = [larger((NOW[i] - NEW[i]) * (NOW[i] - LAST[i]), 0) for i in system.rows]
            formulas = [*reversals, *(NEW[row] ** 2 for row in system.rows)]
            self._squares = Kernel(system.layout, {}, [system.weight * item for item in formulas])

    def check(self, new: State) -> None:
        """Judge a step of the trajectory before it is accepted."""
        is_large = self.check_aside(new) > _LARGE
        self.memory["large"] = max(self.memory["large"] + (1 if is_large else -0.1), 0.0)
        if self._system.settings.guard and self.memory["large"] > _LARGE_CORRECTIONS_ALLOWED:
            raise Unstable(
                f"the projections keep changing more than {_LARGE:.0%} of the mass per step"
            )
        # While all is calm, a rarer look is enough.
        interval = _STEPS_PER_SAWTOOTH_CHECK * (1 if self.memory["sawtooth"] > 1e-4 else 8)
        if self._squares is not None and new.steps % interval == 0:
            self._watch_sawtooth(self._squares, new)
        if new.steps % _STEPS_PER_RESOLUTION_CHECK == 0:
            self._watch_peaks(new)

    def check_aside(self, new: State) -> float:
        """Judge any step's corrections. Returns the largest, as a share of the mass."""
        now = self._history.states[0]
        if new.corrections == now.corrections:
            return 0.0
        largest = 0.0
        for rows in self._units:
            mass = sum(now.masses[row] for row in rows) + 1e-3 * sum(now.masses)
            mass = max(mass, min(sum(new.masses[row] for row in rows), 1e3 * mass), 1e-300)
            total, before = (sum(state.corrections[row] for row in rows) for state in (new, now))
            largest = max(largest, (total - before) / mass)
            if total > _NOTICEABLE * mass:
                names = " + ".join(self._system.model.names[row] for row in rows)
                self._warn_once(
                    "corrections",
                    f"by t = {new.time:.6g} the projections have changed {total / mass:.2g} of the "
                    f"mass of {names}. Check the result with a shorter step or a finer mesh.",
                )
        if self._system.settings.guard and largest > _ABSURD:
            raise Unstable(f"one projection changed {largest:.2g} times the mass")
        return largest

    def conclude(self, last: State) -> None:
        """Say what is still amiss at the end of a run."""
        if self.memory["strikes"] > _SAWTOOTH_STRIKES // 2:
            raise self._growing_sawtooth()
        if self.memory["sawtooth"] > _SAWTOOTH:
            self._warn_once(
                "sawtooth",
                f"at t = {last.time:.6g} the fields still flip by {self.memory['sawtooth']:.0%} "
                'from step to step. Use a shorter step, or step = "auto".',
            )
        self._watch_peaks(last)
        self._unread = options.unused(self._unread)
        if last.steps and self._unread:
            names = ", ".join(self._unread)
            self._warn_once("options", f"PETSc did not use {names}. Check the spelling.")

    def explain(self, failure: StepFailure) -> str:
        """When and why the run failed, and what to try."""
        settings, time = self._system.settings, self._history.states[0].time
        if settings.is_adaptive:
            cure = "The model may blow up here, or the mesh be too coarse for it."
        else:
            step = float(settings.step)
            cure = (
                f"The step {step:g} is probably too long for a stable run: "
                f'try step = {step / 10:g}, or step = "auto".'
            )
        if settings.drift == "galerkin":
            cure += ' On a coarse mesh the Galerkin drift fails at any step: try drift = "edge".'
        if isinstance(failure, Unstable):
            cure += " To run on anyway, set guard = false."
            return f"the run is unstable at t = {time:.6g}: {failure}. {cure}"
        if options.given(options.PREDICT) or options.given(options.PROJECT):
            cure += " Check the PETSc options too."
        return f"the run failed at t = {time:.6g}: {failure}. {cure}"

    def _watch_sawtooth(self, squares: Kernel, new: State) -> None:
        system, memory = self._system, self.memory
        now, last = (self._history.level(age).array for age in range(2))
        local = squares(new=new.array, now=now, last=last, **system.arguments)
        reversals, norms = np.sqrt(reduced(system.space.comm, local)).reshape(2, -1)
        if not np.isfinite(norms).all():
            raise Unstable("the fields are about to overflow")
        size = float((reversals / (norms + 1e-3 * norms.max() + 1e-300)).max())
        if size < _SAWTOOTH or size < 1.5 * memory["calmest"]:
            memory["strikes"] = 0
        elif size > memory["sawtooth"]:
            memory["strikes"] += 1
        memory["sawtooth"], memory["calmest"] = size, min(size, memory["calmest"])
        if memory["strikes"] >= _SAWTOOTH_STRIKES:
            raise self._growing_sawtooth()

    def _growing_sawtooth(self) -> Unstable:
        size = self.memory["sawtooth"]
        return Unstable(f"the fields flip from step to step, by {size:.0%} and growing")

    def _watch_peaks(self, state: State) -> None:
        if "peaks" not in self._warned and (names := self._resolution.too_narrow(state)):
            self._warn_once(
                "peaks",
                f"at t = {state.time:.6g} the peaks of {', '.join(names)} are too narrow for the "
                "mesh, about two cells wide or less. Refine it: their heights are unreliable.",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned and self._system.space.comm.rank == 0:
            logging.getLogger("spimex_fem").warning("warning: %s", message)
        self._warned.add(topic)
