"""What a fit and a kind of records know of each other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Protocol

from spimex_fem.base.arrays import Floats
from spimex_fem.geo.input_keys import Records
from spimex_fem.inference.fitting.estimate import Estimate
from spimex_fem.inference.fitting.keys import Fit, Span
from spimex_fem.inference.fitting.likelihood import Likelihood, Unknown
from spimex_fem.models.model import Model
from spimex_fem.space.mesh_data import MeshData
from spimex_fem.space.space import Space

# With its slopes. It raises a RunError at values that have none.
type LogLikelihood = Callable[[dict[str, float]], tuple[float, Mapping[str, float]]]


@dataclass(frozen=True)
class Setting:
    """The `records` under their `name`. Every rank has the `whole` mesh and all its `weights`."""

    space: Space
    name: str
    records: Records
    keys: Fit
    start_date: datetime
    train: Span
    test: Span | None
    whole: MeshData
    weights: Floats


class Outcome(NamedTuple):
    """The rows of scores.csv by method, and the lines that close the summary."""

    scores: dict[str, dict[str, float]]
    lines: list[str]


class Fitting(Protocol):
    """A model that can be fitted and run. Every method must be called on every rank."""

    model: Model
    rate: str
    warnings: list[str]

    def estimate(self, label: str, held: Mapping[str, float] | None = None) -> Estimate:
        """Fit the free parameters that are not `held`. That may name any of the model's.

        All but the first estimate start from the first too.
        """

    def rates(
        self, values: Mapping[str, float], edges: Floats, *, integrates: bool
    ) -> Iterator[Floats]:
        """For each period, as a `Likelihood` takes it, at all nodes in stored order."""

    def all_rates(self, values: Mapping[str, float], edges: Floats, *, integrates: bool) -> Floats:
        """The same, as (periods, nodes)."""

    def maximise(
        self,
        label: str,
        function: LogLikelihood,
        unknowns: Sequence[Unknown],
        starts: Sequence[Mapping[str, float]],
    ) -> Estimate:
        """The best of a search from each start. Each function needs a `label` of its own."""

    def warn(self, message: str) -> None:
        """Now, and among the `warnings` for the report."""


class Study(Protocol):
    """`step` is tried first, unless one is given. `digest` is of the records that the fit reads."""

    step: float
    digest: str
    opening: list[str]

    @property
    def likelihood(self) -> Likelihood: ...

    def second_start(self, height: float, step: float) -> dict[str, float]:
        """Values that promise a log-likelihood above `height`, if it knows of any."""

    def conclude(self, fitter: Fitting, estimate: Estimate, folder: Path) -> Outcome:
        """Score the test period if there is one, and write the scores and the report."""
