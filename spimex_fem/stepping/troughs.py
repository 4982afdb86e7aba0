"""Steps that follow a field where it is too low to count in a norm, but may grow back.

Where the reactions multiply it at the rate g, a step of order k errs by about (gτ)^(k+1) of it.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.operators.tails import FAINTEST
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.stepping.sample import Sample

_NODES, _STEPS_PER_LOOK = 512, 8
# A value is low below this share of its field's greatest typical size.
_LOW = 1e-3
# Each step may err by this many tolerances there.
_ALLOWANCE = 30
# Of gτ. Beyond it, a decay falls behind the spurious roots of the fifth order, and changes sign.
_LONGEST = 0.2
# At the bottom of a trough g passes through zero, so a rate is forgotten only by this much a look.
_FADING = 0.7


class Troughs:
    """`memory` keeps the "trough": the fastest g, and the step at which it was found."""

    def __init__(self, system: System, memory: dict[str, Any]) -> None:
        self._system, self._memory, self._sample = system, memory, Sample(system, _NODES)
        memory["trough"] = [0.0, 0.0]

    def longest_step(self, order: int) -> float:
        rate, error = self._memory["trough"][0], _ALLOWANCE * self._system.settings.tolerance
        return min(error ** (1 / (order + 1)), _LONGEST) / rate if rate else math.inf

    def look(self, states: Sequence[State], new: State, greatest_norms: Sequence[float]) -> None:
        rate, step = self._memory["trough"]
        if new.steps % _STEPS_PER_LOOK and new.step < 2 * step and len(states) > 1:
            return
        system, sample = self._system, self._sample
        before, after = sample.of(states[0].array), sample.of(new.array)
        low = _LOW * np.array(greatest_norms)[:, None] / math.sqrt(system.space.volume)
        is_low = (np.abs(after) > FAINTEST) & (np.abs(after) < low) & (before * after > 0)
        if not (is_low.any() and (is_low := is_low & sample.may_grow[:, None]).any()):
            self._memory["trough"] = [0.0, new.step]
            return
        values = system.equations.evaluate(self._formulas, after, sample.parameters)
        rates, slopes = (part[is_low] for part in np.split(values, 2))
        seen = np.log(after[is_low] / before[is_low]) / new.step
        # Ahead of a front it is transport that raises a field, and noise has no cause at all.
        explained = np.divide(rates / after[is_low], seen, out=np.zeros_like(seen), where=seen != 0)
        followed = np.fmin(np.abs(seen), np.abs(slopes))[(explained > 0.7) & (explained < 4)]
        self._memory["trough"] = [max(float(followed.max(initial=0)), _FADING * rate), new.step]

    @functools.cached_property
    def _formulas(self) -> list[sympy.Expr]:
        """The rates, and the slope of each by its own field."""
        equations = self._system.equations
        rates = [rate.xreplace(equations.means) for rate in equations.rates]
        return [*rates, *(rate.diff(u) for rate, u in zip(rates, equations.fields, strict=True))]
