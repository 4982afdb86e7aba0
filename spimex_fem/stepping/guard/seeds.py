"""Watches a sample of the nodes for outbreaks whose seed is lost, or is only round-off."""

from typing import Any

import numpy as np

from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.stepping.guard.lost_seeds import LostSeeds
from spimex_fem.stepping.guard.plateaus import Plateaus
from spimex_fem.stepping.sample import Sample

_NODES = 64
# Fixed steps are shorter and cheaper than automatic ones.
_AUTOMATIC_STEPS_PER_LOOK, _FIXED_STEPS_PER_LOOK = 16, 128
# Once a field is lost the steps grow fast. Its shadow is due after this share of the time so far.
_LONGEST_PAUSE = 0.1


class Seeds:
    def __init__(self, system: System, start: State) -> None:
        is_adaptive = system.settings.is_adaptive
        self._interval = _AUTOMATIC_STEPS_PER_LOOK if is_adaptive else _FIXED_STEPS_PER_LOOK
        self._sample = sample = Sample(system, _NODES)
        self._lost, self._plateaus = LostSeeds(system, sample, start), Plateaus(system, sample)
        self._start, self._last_look = start.time, [start.time, start.steps]

    @property
    def memory(self) -> dict[str, Any]:
        arrays = self._lost.memory | self._plateaus.memory
        return {"last_look": self._last_look} | {key: a.tolist() for key, a in arrays.items()}

    def recall(self, memory: dict[str, Any]) -> None:
        self._last_look = memory["last_look"]
        for part in (self._lost.memory, self._plateaus.memory):
            part.update({key: np.array(memory[key]) for key in part})

    def restart(self, start: State, upset_rows: list[int]) -> None:
        self._lost.restart(start, upset_rows)

    def look(self, new: State, *, at_end: bool = False) -> dict[str, str]:
        """Any warnings, by their topic."""
        time, steps = self._last_look
        is_overdue = new.time - time > _LONGEST_PAUSE * (time - self._start) and self._lost.any()
        if new.time <= time or not (new.steps % self._interval == 0 or is_overdue or at_end):
            return {}
        self._last_look, fields = [new.time, new.steps], self._sample.of(new.array)
        found = {
            "lost seed": self._lost.look(new, fields, new.time - time, int(new.steps - steps)),
            "plateau": self._plateaus.look(fields, new.time, new.time - time),
        }
        return {topic: message for topic, message in found.items() if message}
