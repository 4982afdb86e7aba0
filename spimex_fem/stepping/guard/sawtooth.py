"""The part of the fields that reverses from step to step: the first sign of too long a step."""

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.schemes.scales import NOISE
from spimex_fem.stepping.guard.differences import Differences

# As shares of a field's norm.
NOTICEABLE, _SEVERE = 0.03, 0.1
_STRIKES = 5


class Sawtooth:
    """Rough initial data gives a sawtooth that fades. An instability gives one that grows."""

    def __init__(self, *, is_explicit: bool) -> None:
        self._is_explicit = is_explicit
        self.memory = {"strikes": 0, "share": 0.0, "calmest": 1.0, "amplitude": 0.0}

    @property
    def share(self) -> float:
        """Its size at the last look."""
        return self.memory["share"]

    def look(self, differences: Differences, sizes: Floats) -> None:
        """`sizes` has the norm beside which each field would count as having died out."""
        memory, reversals, norms = self.memory, differences.reversals, differences.norms
        share = float((reversals / (norms + 1e-3 * sizes + 1e-300)).max())
        amplitude = float(np.max(reversals))
        if self._is_explicit:
            has_faded = share < 1.5 * memory["calmest"]
            has_grown = share > self.share
        else:
            # Long implicit steps overshoot at every turn and recover. Only a runaway counts.
            has_grown = amplitude > 1.5 * memory["amplitude"]
            has_faded = not has_grown
        strikes = 0 if share < NOTICEABLE or has_faded else memory["strikes"] + has_grown
        memory.update(strikes=strikes, share=share, amplitude=amplitude)
        memory["calmest"] = min(share, memory["calmest"])

    def is_growing(self, *, at_end: bool) -> bool:
        """At the end of a run there is no time left to make sure, so less evidence will do."""
        strikes = self.memory["strikes"]
        if at_end and self._is_explicit:
            return strikes > _STRIKES // 2 or self.share > max(_SEVERE, 5 * self.memory["calmest"])
        return strikes >= _STRIKES


class LocalFlips:
    """An instability starts at one peak, and has ruined it long before any norm notices."""

    def __init__(self) -> None:
        self.memory = {"share": 0.0, "calmest": 1.0, "looks_above": 0}

    @property
    def share(self) -> float:
        """The largest flip at the last look, as a share of its field's height."""
        return self.memory["share"]

    @property
    def are_growing(self) -> bool:
        """One large flip may be a turning point. It takes several looks in a row."""
        return self.memory["looks_above"] > 2 and self.share > 1.1 * self.memory["calmest"]

    def look(self, differences: Differences, sizes: Floats) -> None:
        """`sizes` has the height beside which each field would count as noise."""
        memory, heights = self.memory, differences.heights
        share = float((differences.flips / (heights + NOISE * sizes + 1e-300)).max())
        looks_above = memory["looks_above"] + 1 if share > NOTICEABLE else 0
        memory.update(share=share, calmest=min(share, memory["calmest"]), looks_above=looks_above)
