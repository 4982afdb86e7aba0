"""A step's error, and the step and order that should follow.

A step of order k lies a distance d from the polynomial through the last k + 1 states, and errs by
d/(1 + σ s), with σ that of the backward difference and s the time back to the oldest state. For
k = 2 at a constant step that is 2d/11. The same holds for the orders that the step did not have.

Each field is measured against its own L² norm, so that no unit matters. A field that has fallen far
below its greatest norm can no longer fail a step, but it still shortens the next, up to a point.
A steady field is not measured: it has no error but what the others give it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.parallel import reduced
from spimex_fem.kernels.kernel import Kernel
from spimex_fem.models.kinetics import self_feeding_rows
from spimex_fem.operators.tails import FAINTEST
from spimex_fem.schemes import extrapolation
from spimex_fem.schemes.extrapolation import NEW, NOW, combination
from spimex_fem.schemes.scales import NOISE, Scales
from spimex_fem.schemes.state import State
from spimex_fem.stepping.stepper import Stepper
from spimex_fem.stepping.troughs import Troughs

# A higher order must promise steps this much longer.
_GAIN_FOR_HIGHER_ORDER = 1.1
# On a smooth solution each order cuts the distance by far more than this. If it does not, in a run
# that would take so many such steps, it is a fast oscillation that orders above 2 keep alive.
_LEAST_CUT_PER_ORDER, _MANY_STEPS = 1.5, 10_000
_CANDIDATES = ("lower", "same", "higher")
# Shares of a field's greatest norm: where it stops failing steps, and where it stops mattering.
# One that feeds itself can grow back from anything that the solves can hold.
_SMALL, _GONE = 1e-3, 1e-12
# As shares of a field's norm. A field at rest wanders by as much as its solves leave open.
_ROUND_OFF, _NOISE_OF_SOLVES = 1e-13, 8e-12
# A field is erratic if it lies this share of its change away from its extrapolation.
_ERRATIC = 0.02


class Verdict(NamedTuple):
    """The error as a share of what is allowed, the step and order that it suggests, and the field
    that limits them.
    """

    error: float
    advised: float
    order: int
    row: int


class ErrorEstimate:
    """`memory` has each field's greatest norm, and whether it started from nothing. If so it has no
    size yet, and is measured against a share of its scale too.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._system = stepper, stepper.system
        system = self._system
        self._tolerance = system.settings.tolerance
        changes = [NEW[row] - NOW[row] for row in system.rows]
        levels = stepper.scheme.predictor.highest_order + 1
        misses = [
            change - combination(name, row, levels)
            for name in _CANDIDATES
            for row, change in enumerate(changes)
        ]
        formulas = [*misses, *changes, *(NEW[row] for row in system.rows)]
        self._squares = Kernel(system.layout, {}, [system.weight * item**2 for item in formulas])
        feeding = self_feeding_rows(system.equations, system.kinds.constants)
        self._feeds_itself = np.array([row in feeding for row in system.rows])
        norms = self._norms(stepper.history.states[0].array)
        self._scales = Scales(system, stepper.history.states[0].time)
        self._is_signed = np.array([rules.minimum < 0 for rules in system.equations.rules])
        self.memory: dict[str, Any] = {
            "greatest": norms.tolist(),
            "from_nothing": [not norm for norm in norms],
            "scales": [0.0] * len(norms),
            # The step at which the scales are next found, and the norms that parameters will bring.
            "scales_due": 0,
            "brought": [0.0] * len(norms),
            "speed": 0.0,
        }
        self._troughs = Troughs(system, self.memory)

    def forget(self, rows: Sequence[int]) -> None:
        """These fields were given other values, of whatever size."""
        fields = self._stepper.history.states[0].rows
        for row, norm in zip(rows, self._norms([fields[row] for row in rows]), strict=True):
            self.memory["greatest"][row], self.memory["from_nothing"][row] = float(norm), not norm
            self.memory["scales"], self.memory["scales_due"] = [0.0] * len(fields), 0

    def expect(self, time: float, duration: float) -> None:
        """Note how large a field the parameters will bring about around that time."""
        system, now = self._system, self._stepper.history.states[0]
        if any(self.memory["from_nothing"]):
            system.parameters.move_to(time)
            rates = system.equations.reactions(now.array, system.parameters.values)
            boundary_values = {row: held.values(now.array) for row, held in system.held.items()}
            # A fast reaction at its start would promise far more than there is.
            system.parameters.move_to(now.time)
            rates -= system.equations.reactions(now.array, system.parameters.values)
            fields = duration * rates
            for row, values in boundary_values.items():
                fields[row, system.held[row].nodes] = values
            brought = np.nan_to_num(self._norms(fields), posinf=0)
            if (brought > 2 * np.array(self.memory["brought"])).any():
                self.memory["brought"] = np.maximum(self.memory["brought"], brought).tolist()
                self.memory["scales_due"] = 0

    def judge(self, new: State, age: float, span: float, *, may_rise: bool) -> Verdict:
        """`age` is the time since the start, and `span` that from the start to the end."""
        states, memory = self._stepper.history.states, self.memory
        highest = min(self._stepper.scheme.predictor.highest_order, len(states) - 1)
        orders = [min(max(new.order + change, 2), highest) for change in (-1, 0, may_rise)]
        *misses, changes, norms = self._measure(new, orders)
        if not (is_finite := np.isfinite([*misses, norms]).all(axis=0)).all():
            return Verdict(math.inf, 0.0, 2, int(is_finite.argmin()))
        greatest = np.maximum(memory["greatest"], norms)
        suggested = self._suggested(new.steps, span)
        # A field that is zero by symmetry holds only the errors of others. No step smooths those.
        is_noise = self._is_signed & (greatest < self._tolerance ** (2 / 3) * suggested)
        is_noise &= misses[1] > _ERRATIC * changes
        for distances in (*misses, changes):
            distances[is_noise] = 0
        scales = norms + _SMALL * greatest + NOISE * suggested * memory["from_nothing"] + 1e-300
        errors = [
            miss * _error_per_distance(states[: order + 1], new.step) / self._tolerance
            for miss, order in zip(misses, orders, strict=True)
        ]

        def step_for(error: Floats, order: int) -> Floats:
            return 0.9 * new.step * np.maximum(error, 1e-6) ** (-1 / (order + 1))

        steps = [float(step_for(e / scales, k).min()) for e, k in zip(errors, orders, strict=True)]
        error = float((errors[1] / scales).max())
        if error <= 1:
            memory["greatest"] = greatest.tolist()
            faintest = 1e-3 * FAINTEST * math.sqrt(self._system.space.volume)
            gone = np.where(self._feeds_itself, faintest, _GONE * greatest + 1e-300)
            self._troughs.look(states, new, memory["greatest"])
            least = np.where(self._feeds_itself, max(1e-5 * span, age / 3000), span / 2000)
            change = float((changes / scales).max())
            least_for_change = age / (400 if change / new.step > memory["speed"] else 100)
            memory["speed"] = change / new.step
            for k, order in enumerate(orders):
                for_digits = np.maximum(step_for(errors[k] / (norms + gone), order), least).min()
                faithful = new.step * self._factor_for_change(misses[k] / scales, change, order)
                for_troughs = max(self._troughs.longest_step(order), 1e-5 * span)
                steps[k] = min(steps[k], for_digits, for_troughs, max(faithful, least_for_change))
        best = 1
        lower, same, higher = ((miss / scales).max() for miss in misses)
        cut = _LEAST_CUT_PER_ORDER if span > _MANY_STEPS * new.step else 0
        if steps[0] > steps[1] or (orders[0] < orders[1] and lower < cut * same):
            best = 0
        elif error <= 1 and steps[2] > _GAIN_FOR_HIGHER_ORDER * steps[1] and same >= cut * higher:
            best = 2
        advised = float(steps[best] if error <= 1 else min(steps[best], 0.9 * new.step))
        return Verdict(error, advised, max(orders[best], 2), int((errors[1] / scales).argmax()))

    def _suggested(self, steps: int, span: float) -> Floats:
        """The greatest scale that each field has had, if any field may need one."""
        memory = self.memory
        if steps >= memory["scales_due"]:
            memory["scales_due"] = 2 * steps
            if np.delete(self._is_signed | memory["from_nothing"], self._system.steady_rows).any():
                found = self._scales.of(np.maximum(memory["greatest"], memory["brought"]), span)
                found = np.max([found, memory["brought"], memory["scales"]], axis=0)
                memory["scales"] = found.tolist()
        return np.array(memory["scales"])

    def _measure(self, new: State, orders: Sequence[int]) -> Floats:
        """Each field's distance for each of the orders, its change, and its norm."""
        system, states = self._system, self._stepper.history.states
        arguments = extrapolation.history_arguments(states, new.step, 1) | system.arguments
        for name, order in zip(_CANDIDATES, orders, strict=True):
            weights = extrapolation.lagrange_weights(states[: order + 1], new.step)
            arguments |= extrapolation.named_weights(name, weights)
        squares = reduced(system.space.comm, self._squares(new=new.array, **arguments))
        table = np.sqrt(squares).reshape(len(orders) + 2, -1)
        table[: len(orders)] += self._stepper.scheme.predictor.unseen_errors(states, new)
        table[:-1, system.steady_rows] = 0
        return table

    def _factor_for_change(self, misses: Floats, change: float, order: int) -> float:
        """A small perturbation has a small error even when long steps suppress its growth. So the
        step also follows the change itself: the distance may be 16 tolerance^(2/3) of it.
        """
        miss = float(misses.max())
        if miss <= _ROUND_OFF or change <= _NOISE_OF_SOLVES:
            return math.inf
        return (16 * self._tolerance ** (2 / 3) * change / miss) ** (1 / max(order, 2))

    def _norms(self, fields: Floats | Sequence[Floats]) -> Floats:
        space = self._system.space
        return np.sqrt(reduced(space.comm, [field**2 @ space.weights for field in fields]))


def _error_per_distance(states: Sequence[State], step: float) -> float:
    """1/(1 + σ s). The first two steps have too few states, and are taken for second-order ones."""
    *recent, oldest = extrapolation.distances(states, step)
    return 1 / (1 + oldest * sum(1 / s for s in recent)) if len(states) > 2 else 2 / 11
