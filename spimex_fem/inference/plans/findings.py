"""What a search found, beside the plans that it is compared with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.inference.plans.allowed import Part
from spimex_fem.inference.plans.limits import Objective
from spimex_fem.inference.plans.search import CONVERGED, STALLED

CAVEATS = (
    "The plan is optimal for the model only, with its parameters and initial values as given.",
    "The control's effect is assumed and not measured.",
    "The minimum may be local: a very different plan could be better.",
)
MEANINGS = {
    "none": "doing nothing",
    "uniform": "spreading the budget evenly",
    "greedy": "spending where the objective is highest as each period starts",
    "optimised": "the best plan found",
}
# A lead below this share of the objective is no more than a finer mesh can change it by.
_MARGINAL = 0.02


@dataclass(frozen=True)
class Trial:
    """A plan and its run. The `objective` is the integral of `density`, in stored order.

    `rates` is the running part's integral over the domain at each of `times`.
    Only rank 0 has the run's `warnings`.
    """

    plan: Floats
    objective: float
    density: Floats
    times: Floats
    rates: Floats
    warnings: Sequence[str]


@dataclass(frozen=True)
class Findings:
    """`trials` are none, uniform, greedy and optimised. Period k starts at `edges[name][k]`."""

    parts: Sequence[Part]
    edges: Mapping[str, Floats]
    objective: Objective
    trials: Mapping[str, Trial]
    ending: str
    history: Sequence[float]
    shortfall: float

    @property
    def plan(self) -> Floats:
        return self.trials["optimised"].plan

    def spent(self, trial: Trial) -> float:
        """The sum of the controls' means."""
        return sum(part.spent(trial.plan) for part in self.parts)

    def headline(self) -> str:
        """What the plan gains over doing nothing, and over the best of the simple plans."""
        values = {name: trial.objective for name, trial in self.trials.items()}
        idle, best, what = values["none"], values["optimised"], self.objective.name
        rival = min(("uniform", "greedy"), key=lambda name: values[name])
        gain, lead = idle - best, values[rival] - best
        margin = _MARGINAL * max(abs(idle), abs(best))
        # A percentage of what can be negative would mislead.
        share = f" by {100 * abs(gain) / idle:.3g}%," * (best >= 0) if idle > 0 else ""
        before, after = _told_apart(idle, best)
        change = (
            f"{'lowers' if gain > 0 else 'raises'} {what or 'the objective'}{share} from {before} "
            f"with no control to {after}"
        )
        simple = f"Simply {MEANINGS[rival]} gives {_told_apart(values[rival], best)[0]}"
        if before == after:
            words = f"no plan was found that beats doing nothing, which gives {before}"
        elif abs(gain) < margin:
            words = f"the plan makes only a marginal difference: it {change}"
        elif lead < margin:
            words = f"the plan {change}. {simple}, so the plan's lead over that is marginal"
        else:
            words = f"the plan {change}. {simple}"
        is_unfinished = self.ending != CONVERGED
        return f"In the model, {words}." + " A better plan may exist." * is_unfinished

    def verdict(self) -> str:
        count = f"{len(self.history)} iteration{'s' * (len(self.history) != 1)}"
        left = (
            f"To first order, what is left to gain is a share of {self.shortfall:.1e}, and the "
            f"tolerance is {self.objective.tolerance:g}."
        )
        if self.ending == CONVERGED:
            return f"Converged after {count}. {left}"
        if self.ending == STALLED:
            return (
                f"NOT converged: after {count} no step lowers the objective. {left} The objective "
                "may be rough: try a fixed time.step, a shorter one, or a shorter run."
            )
        return (
            f"NOT converged within {count}. {left} The plan is the best so far. Raise "
            "objective.iterations, and continue with --resume."
        )

    def warnings(self) -> list[str]:
        """Those of the compared runs. Of any that begin alike, only the best plan's is kept."""
        kinds: dict[tuple[str, ...], str] = {}
        for name, trial in reversed(list(self.trials.items())):
            for message in trial.warnings:
                words = [word for word in message.split() if not any(map(str.isdigit, word))]
                kinds.setdefault(tuple(words[:6]), f"in the run of the plan {name!r}, {message}")
        return list(kinds.values())

    def remarks(self) -> list[str]:
        """What a reader of the comparison alone would miss."""
        remarks = []
        for part in self.parts:
            budget, spent = part.limits.budget, part.spent(self.plan)
            if budget is None:
                remarks.append(
                    f"{part.name} has no budget, so the uniform and greedy plans spend what the "
                    "optimised one does."
                )
            elif spent < budget - 0.01 * part.size:
                remarks.append(
                    f"The plan spends {spent:.4g} of the budget of {budget:g} for {part.name}"
                    + (": more would not help." if self.ending == CONVERGED else ".")
                )
        best, idle = self.trials["optimised"], self.trials["none"]
        if best.rates[-1] - idle.rates[-1] > 0.01 * np.abs(idle.rates).max():
            remarks.append(
                "At the end, the objective runs higher with the plan than with none. So some of "
                "the gain is only put off until after the run. Try a later end, or a final term."
            )
        return remarks


def _told_apart(a: float, b: float) -> tuple[str, str]:
    """With three digits, or as many of six as it takes to show a difference."""
    for digits in range(3, 7):
        first, second = (f"{float(f'{value:.{digits}g}'):,.12g}" for value in (a, b))
        if first != second:
            break
    return first, second
