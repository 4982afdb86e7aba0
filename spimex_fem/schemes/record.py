"""What a step did on the way to its result, which its derivative needs to know."""

from dataclasses import dataclass, field
from typing import NamedTuple

from spimex_fem.base.arrays import Floats


class Spread(NamedTuple):
    """A round of restoring the totals, which added `factors` times the rooms to `before`."""

    before: Floats
    factors: Floats
    pushes: Floats | None


@dataclass
class Record:
    """An implicit step makes `sweeps`, or none if it takes Newton's method. It keeps to any
    number of `held_sweeps`.

    `iterates` are the results of all sweeps but the last. `predicted` has the fields before any
    projection that acted, and `projected` those before the totals were restored, if they differ.
    `shifted` has the groups that the L² projection lowered.
    """

    held_sweeps: int | None = None
    sweeps: int | None = None
    iterates: list[Floats] = field(default_factory=list)
    predicted: Floats | None = None
    projected: Floats | None = None
    shifted: list[list[int]] = field(default_factory=list)
    spreads: list[Spread] = field(default_factory=list)
