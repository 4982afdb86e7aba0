"""A rough account of the error of a fixed step.

Where a field changes at the rate λ, its second difference is λτ times its first, and a second-order
step errs by about 0.4 (λτ)² of its change. Those errors are added up over the run.
"""

from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.schemes.scales import NOISE
from spimex_fem.schemes.state import State
from spimex_fem.stepping.guard.differences import Differences

_NOTICEABLE = 0.05
# Rough data fades within the first steps. A field that starts from nothing takes longer to have
# a size against which an error means anything.
_FIRST_STEPS, _FIRST_STEPS_FROM_NOTHING = 6, 64


class Accuracy:
    def __init__(self, start: State) -> None:
        firsts = [_FIRST_STEPS if mass else _FIRST_STEPS_FROM_NOTHING for mass in start.masses]
        self.memory: dict[str, Any] = {
            "counted_to": [start.steps + first for first in firsts],
            "errors": [0.0] * len(firsts),
            "greatest_norms": [0.0] * len(firsts),
        }

    def look(self, differences: Differences, scales: Floats, steps: int) -> None:
        """`scales` has the norm beside which each field would count as noise."""
        memory = self.memory
        greatest = np.maximum(memory["greatest_norms"], differences.norms)
        sizes = differences.norms + 1e-2 * greatest + NOISE * scales + 1e-300
        # At a turning point the change vanishes, and says nothing of λ.
        pace = np.minimum(differences.bends / (differences.changes + 1e-300), 1.0)
        uncounted = np.maximum(steps - np.array(memory["counted_to"]), 0)
        errors = memory["errors"] + 0.4 * pace * differences.bends / sizes * uncounted
        memory["counted_to"] = np.maximum(memory["counted_to"], steps).tolist()
        memory["errors"], memory["greatest_norms"] = errors.tolist(), greatest.tolist()

    def worst(self) -> tuple[int, float] | None:
        """The row with the largest error, and that error, if it is worth a warning."""
        row = int(np.argmax(self.memory["errors"]))
        return (
            (row, self.memory["errors"][row]) if self.memory["errors"][row] > _NOTICEABLE else None
        )
