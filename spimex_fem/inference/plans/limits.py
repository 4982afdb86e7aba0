"""What a user asks for: an objective, and the limits within which each control is chosen."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

from spimex_fem.base.errors import InputError, finite_number, positive_number

MAX_PERIODS = 10_000


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Minimise ∫∫ running dx dt + ∫ final dx. Either expression may be left out.

    The search has converged when what is left to gain is below the share `tolerance`. It takes at
    most `iterations`. `name` is what the report calls the objective.
    """

    running: str | None = None
    final: str | None = None
    tolerance: float = 1e-3
    iterations: int = 300
    name: str | None = None

    def __post_init__(self) -> None:
        if self.running is None and self.final is None:
            raise InputError('say what to minimise, as in running = "rho*(A + A0)", or `final`.')
        for name in ("running", "final"):
            if (text := getattr(self, name)) is not None and not (isinstance(text, str) and text):
                raise InputError(f'{name} must be an expression such as "u**2", not {text!r}.')
        if not isinstance(self.name, str | None):
            raise InputError(f'name must be words such as "new infections", not {self.name!r}.')
        if positive_number("tolerance", self.tolerance) >= 1:
            raise InputError(f"tolerance is a share, and must be below 1, not {self.tolerance}.")
        if not _is_whole(self.iterations) or self.iterations < 1:
            raise InputError(f"iterations must be a whole number above 0, not {self.iterations!r}.")


@dataclass(frozen=True, kw_only=True)
class ControlLimits:
    """A value between `minimum` and `maximum`, constant within each of `periods` equal periods.

    Its mean over the domain and the run is at most `budget`. It is constant within each polygon
    of the map file `districts`, or else free at each node. `people` is an expression for their
    density, by which the report judges each district's share. `label` is the districts' column
    that names them.
    """

    minimum: float = 0.0
    maximum: float = math.inf
    budget: float | None = None
    periods: int = 1
    districts: str | Path | None = None
    people: str | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        for name in ("minimum", "maximum"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"{name} must be a number, not {value!r}.")
        if not self.minimum < self.maximum:
            raise InputError(
                f"minimum is {self.minimum:g} and maximum is {self.maximum:g}, which leaves "
                "nothing to choose. The maximum must be the greater."
            )
        periods = self.periods
        if not _is_whole(periods) or not 1 <= periods <= MAX_PERIODS:
            raise InputError(
                f"periods must be a whole number from 1 to {MAX_PERIODS:,}, not {periods!r}."
            )
        if not isinstance(self.districts, str | Path | None) or self.districts == "":
            raise InputError(f"districts must name a map file, not {self.districts!r}.")
        if not isinstance(self.people, str | None):
            raise InputError(
                f"people must be a layer's name or an expression, not {self.people!r}."
            )
        if not isinstance(self.label, str | None) or self.label == "":
            raise InputError(f'label must name a column, such as "ZIP", not {self.label!r}.')
        if self.budget is not None:
            require_reachable(finite_number("budget", self.budget), self.minimum, self.maximum)


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def idle_value(limits: ControlLimits) -> float:
    """The value that stands for doing nothing: 0, or the bound that is nearest to it."""
    return float(min(max(0.0, limits.minimum), limits.maximum))


def require_reachable(budget: float, least: float, most: float, why: str = "") -> None:
    """Refuse a budget outside the means that the bounds allow."""
    if not least <= budget <= most + 1e-12 * abs(most):
        raise InputError(
            f"the bounds cannot meet a budget of {budget:g}. The budget is the control's mean over "
            f"the domain and the run, which lies between {least:g} and {most:g}{why}. "
            "Change the budget or the bounds."
        )
