"""Runs of a model at any values of some parameters. Every method must be called on every rank."""

from collections.abc import Callable, Mapping, Sequence

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError, RunError
from spimex_fem.inference.fitting.likelihood import Likelihood
from spimex_fem.inference.fitting.periods import LogLikelihood, Rates
from spimex_fem.inference.goals import Goal
from spimex_fem.inference.sensitivity import Sensitivity
from spimex_fem.models.model import Model, with_values
from spimex_fem.simulation import Simulation

type Build = Callable[[Model], Simulation]


class _Runs:
    """Compiled once, unless some values need other matrices."""

    def __init__(
        self, build: Build, model: Model, end: float, goal: Goal, by: Sequence[str]
    ) -> None:
        self._build, self._model, self._end, self._goal, self._by = build, model, end, goal, by
        self._compiled: Sensitivity | None = None

    def at(self, values: Mapping[str, float]) -> Sensitivity:
        values = {name: v for name, v in values.items() if name in self._model.parameters}
        if not (self._compiled and self._compiled.retune(values)):
            self._compiled = None
            simulation = self._build(with_values(self._model, values))
            self._compiled = Sensitivity(
                simulation,
                self._end,
                self._goal,
                by=self._by,
                adjustable=values,
                finds_switches=False,
            )
        return self._compiled


class Calibration:
    """The log-likelihood as a function of the model's parameters `free`, and of its own."""

    def __init__(
        self, build: Build, model: Model, rate: str, likelihood: Likelihood, free: Sequence[str]
    ) -> None:
        self._goal, self._own = LogLikelihood(rate, likelihood), likelihood.own
        self._runs = _Runs(build, model, float(likelihood.edges[-1]), self._goal, free)
        try:
            self._runs.at({name: model.values[name] for name in free})
        except InputError as error:
            message = str(error).replace("by: ", "fit.free: ").replace("`by`", "fit.free")
            raise InputError(message.replace("or objective", "or fit.rate")) from None

    def __call__(self, values: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """With its slopes. Values at which the model cannot run raise a RunError."""
        self._goal.own = {unknown.name: values[unknown.name] for unknown in self._own}
        try:
            value, slopes = self._runs.at(values).gradient()
        except InputError as error:
            raise RunError(str(error)) from error
        return value, {**slopes, **self._goal.by_own}


class Forecaster:
    """The rate in each period, as a `Likelihood` takes it. Each call must name the same values."""

    def __init__(
        self, build: Build, model: Model, rate: str, edges: Floats, *, integrates: bool
    ) -> None:
        self._goal = Rates(rate, edges, integrates=integrates)
        self._runs = _Runs(build, model, float(edges[-1]), self._goal, [])

    def __call__(self, values: Mapping[str, float]) -> Floats:
        """(periods, nodes in stored order)."""
        self._runs.at(values).value()
        return self._goal.values
