"""What the two schemes' predictors have in common."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from spimex_fem.arrays import Floats
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.kernels.symbols import Rows, scalars
from spimex_fem.schemes.history import History, State
from spimex_fem.schemes.system import System

NOW, LAST, EARLIER, NEW = (Rows(name) for name in ("now", "last", "earlier", "new"))


def extrapolated_change(row: int) -> sympy.Expr:
    """u(t + τ) − uⁿ from the history, with the arguments that `levels` gives."""
    ahead, behind = scalars("ahead behind")
    return ahead * (NOW[row] - LAST[row]) + behind * (LAST[row] - EARLIER[row])


def levels(history: History, step: float) -> dict[str, Any]:
    """The kernel arguments that describe the history."""
    ahead, behind = history.extrapolation(step)
    now, last, earlier = (history.level(age).array for age in range(3))
    return {"now": now, "last": last, "earlier": earlier, "ahead": ahead, "behind": behind}


class Predictor(abc.ABC):
    """Computes the next state, before any projection."""

    # Of the linear solves, relative to the right-hand side.
    _accuracy: float

    def __init__(self, system: System) -> None:
        self._system = system
        self._solution = system.layout.zeros(1)[0]

    @abc.abstractmethod
    def predict(self, history: History, new: State) -> tuple[list[float], list[float]]:
        """Fill `new`, whose time and step are set. Returns this rank's masses and minima."""

    def forget(self) -> None:  # noqa: B027
        """Drop whatever was derived from the history."""

    def _finisher(self, value: sympy.Expr) -> Kernel:
        """Store a value in `field`, and measure it in the same pass."""
        sums = [self._system.weight * value]
        return Kernel(self._system.layout, {Rows("field")[0]: value}, sums, minima=[value])

    def _solver(
        self, row: int, shift: float | Floats, b: Floats, now: State
    ) -> Callable[[], object]:
        """The action that solves (shift − Δ) solution = b."""
        solver = self._system.path.solvers[row]
        if solver is None:
            return functools.partial(np.multiply, b, 1 / shift, out=self._solution)
        return solver.bind(
            shift, b, self._solution, accuracy=self._accuracy, has_gaps=now.has_gaps[row]
        )
