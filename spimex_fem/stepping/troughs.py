"""Steps that follow a field where it is too low to count in a norm, but may grow back.

Where the reactions multiply it at the rate g, a step of order k errs by about (gτ)^(k+1) of it.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from spimex_fem.models.kinetics import loss_rate
from spimex_fem.operators.tails import FAINTEST
from spimex_fem.problem.system import System
from spimex_fem.schemes.state import State
from spimex_fem.stepping.sample import Sample

_NODES, _STEPS_PER_LOOK = 512, 8
# A value is low below this share of its field's greatest typical size.
_LOW = 1e-3
# Only below this share do its gains limit the step. Higher up they may be fast, and held in balance
# by Newton's method, as between the spikes of an oscillator.
_DEEP = 1e-6
# Each step may err by this many tolerances there.
_ALLOWANCE = 30
# Of gτ. Beyond it, a decay falls behind the spurious roots of the fifth order, and changes sign.
# A sweep extrapolates the gains, so the same holds for their rate, even where losses cancel them.
_LONGEST = 0.2
# At the bottom of a trough g passes through zero, so a rate is forgotten only by this much a look.
_FADING = 0.7


class Troughs:
    """`memory` keeps the "trough": the fastest g and gain, and the step when they were found."""

    def __init__(self, system: System, memory: dict[str, Any]) -> None:
        self._system, self._memory, self._sample = system, memory, Sample(system, _NODES)
        memory["trough"] = [0.0, 0.0, 0.0]

    def longest_step(self, order: int) -> float:
        rate, gain, _ = self._memory["trough"]
        error = _ALLOWANCE * self._system.settings.tolerance
        pace = max(rate / error ** (1 / (order + 1)), max(rate, gain) / _LONGEST)
        return 1 / pace if pace else math.inf

    def look(self, states: Sequence[State], new: State, greatest_norms: Sequence[float]) -> None:
        *earlier, step = self._memory["trough"]
        if new.steps % _STEPS_PER_LOOK and new.step < 2 * step and len(states) > 1:
            return
        system, sample = self._system, self._sample
        before, after = sample.of(states[0].array), sample.of(new.array)
        low = _LOW * np.array(greatest_norms)[:, None] / math.sqrt(system.space.volume)
        is_low = (np.abs(after) > FAINTEST) & (np.abs(after) < low) & (before * after > 0)
        if not (is_low.any() and (is_low := is_low & sample.may_grow[:, None]).any()):
            self._memory["trough"] = [0.0, 0.0, new.step]
            return
        values = system.equations.evaluate(self._formulas, after, sample.parameters)
        rates, slopes, losses = (part[is_low] for part in np.split(values, 3))
        seen = np.log(after[is_low] / before[is_low]) / new.step
        # Ahead of a front it is transport that raises a field, and noise has no cause at all.
        explained = np.divide(rates / after[is_low], seen, out=np.zeros_like(seen), where=seen != 0)
        gains = np.where((np.abs(after) < _DEEP / _LOW * low)[is_low], slopes + losses, 0)
        paces = np.array([np.fmin(np.abs(seen), np.abs(slopes)), gains])
        fastest = np.nanmax(paces[:, (explained > 0.7) & (explained < 4)], axis=1, initial=0)
        self._memory["trough"] = [*np.fmax(fastest, _FADING * np.array(earlier)).tolist(), new.step]

    @functools.cached_property
    def _formulas(self) -> list[sympy.Expr]:
        """The rates, the slope of each by its own field, and the part of that which is loss."""
        equations = self._system.equations
        rates = [rate.xreplace(equations.means) for rate in equations.rates]
        pairs = list(zip(rates, equations.fields, strict=True))
        return [*rates, *(f.diff(u) for f, u in pairs), *(loss_rate(f, u) for f, u in pairs)]
