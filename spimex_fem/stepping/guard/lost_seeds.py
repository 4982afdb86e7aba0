"""Outbreaks that come back from a trough which the run could not follow.

Where the reactions take a field down further or faster than the steps can follow, a shadow goes on
in its place: ln u, by the reactions alone. If field and shadow part ways, the run says so.
"""

import math
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.operators.tails import FAINTEST
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.stepping.sample import Mask, Sample

# As shares of a field's greatest value: where it is gone, where low, and where an outbreak shows.
_GONE, _LOW, _VISIBLE = 1e-12, 1e-6, 1e-3
# A step that divides a value by more than exp of this does not follow its decay.
_RUSHED = 0.3
# In e-foldings: two outbreaks that are not the same, and a rise that only a source can bring.
_APART, _SEEDED = 5.0, 14.0


class LostSeeds:
    """`memory` has arrays of (fields, the sample's nodes), or of (fields, 1)."""

    def __init__(self, system: System, sample: Sample, start: State) -> None:
        self._system, self._sample = system, sample
        last = np.abs(sample.of(start.array))
        self.memory: dict[str, Any] = {
            "last": last,
            "greatest": last.max(axis=1, keepdims=True),
            # At each node: the value that was last followed, or 0 if none is lost; the logarithm
            # of what has become of it; and the rate at which that grows.
            **{key: np.zeros_like(last) for key in ("lost_at", "shadows", "rates")},
            # Whether the field has since been low everywhere, so that no front can bring it back.
            "has_vanished": np.zeros((len(last), 1), dtype=bool),
        }

    def any(self) -> bool:
        return bool(self.memory["lost_at"].any())

    def restart(self, start: State, upset_rows: list[int]) -> None:
        memory, values = self.memory, np.abs(self._sample.of(start.array))
        memory["last"] = values
        memory["greatest"][upset_rows] = values[upset_rows].max(axis=1, keepdims=True)
        memory["lost_at"][upset_rows] = 0

    def look(self, new: State, fields: Floats, duration: float, steps: int) -> str | None:
        """A warning, if one is due. `duration` and `steps` have passed since the last look."""
        memory = self.memory
        last, values, was_lost = memory["last"], np.abs(fields), memory["lost_at"] > 0
        greatest = np.maximum(memory["greatest"], values.max(axis=1, keepdims=True))
        memory["last"], memory["greatest"] = values, greatest
        is_low = (values < _LOW * greatest) | (values < FAINTEST)
        is_falling = (last > 0) & (values < np.maximum(FAINTEST, last * math.exp(-_RUSHED * steps)))
        is_new = is_low & is_falling & ~was_lost
        if is_new.any():
            is_new &= self._sample.may_grow[:, None]
        if not (is_new | was_lost).any():
            return None
        rates = self._sample.growth_from_nothing(fields, is_low | was_lost)
        # Where the reactions would raise a field that falls, transport or a sink has the last word.
        is_new &= (rates < 0) | ((last < FAINTEST) & (values >= last))
        is_lost = (was_lost | is_new) & np.isfinite(rates)
        rates = np.where(is_lost, rates, 0)
        memory["lost_at"][is_new], memory["shadows"][is_new] = last[is_new], np.log(last[is_new])
        memory["shadows"] += duration * np.where(is_new, rates, (rates + memory["rates"]) / 2)
        most = _log(np.maximum(last, memory["lost_at"])) + duration * np.maximum(rates, 0)
        is_lost &= _log(values) < most + _SEEDED
        memory["rates"] = rates
        warning = self._judge(new, values, is_lost)
        memory["lost_at"] *= is_lost & is_low
        return warning

    def _judge(self, new: State, values: Floats, is_lost: Mask) -> str | None:
        memory, system = self.memory, self._system
        shadows, greatest = memory["shadows"], memory["greatest"]
        means = np.abs(new.masses)[:, None] / system.space.volume
        memory["has_vanished"] |= means < _GONE * greatest
        memory["has_vanished"] &= is_lost.any(axis=1, keepdims=True)
        visible = _log(_VISIBLE * np.where(greatest > FAINTEST, greatest, greatest.max()))
        is_missed = (shadows > visible) & (shadows > _log(values) + _APART)
        is_early = (values > _LOW * greatest) & (shadows < _log(values) - _APART)
        is_wrong = is_lost & (memory["rates"] > 0) & (is_missed | is_early & memory["has_vanished"])
        if not is_wrong.any():
            return None
        row = int(is_wrong.any(axis=1).argmax())
        name = system.model.names[row]
        outcome = "should be growing back" if (is_wrong & is_missed)[row].any() else "is back early"
        shorter = "" if system.settings.is_adaptive else ', or try step = "auto"'
        return (
            f"{name} fell too low for the run to follow, and at t = {new.time:.6g} it {outcome}. "
            f"Its next outbreak is lost or mistimed. Give {name} a small source, which keeps it "
            f"above 1e-20 of its peak, or write the model in log({name}){shorter}."
        )


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-320))
