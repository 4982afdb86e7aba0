"""The fields at one time, from a stored frame or from a live simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.output.result import Result
from spimex_fem.plotting.clock import start_date_of, time_labels
from spimex_fem.plotting.colour_scale import signs_of
from spimex_fem.space.space import Space

if TYPE_CHECKING:
    from spimex_fem.simulation import Simulation


@dataclass(frozen=True)
class Snapshot:
    """`field` gives the values of each of `names` on `where`. `signs` are those of a whole run."""

    where: Result | Space
    names: tuple[str, ...]
    field: Callable[[str], Floats]
    model: str
    when: str
    signs: Mapping[str, bool]


def snapshot(source: "Result | Simulation", index: int = -1) -> Snapshot:
    if isinstance(source, Result):
        source.field(source.names[0], index)  # This names a frame that does not exist.
        (when,) = time_labels([source.times[index]], start_date_of(source))
        return Snapshot(
            source,
            source.names,
            lambda name: source.field(name, index),
            source.model,
            when,
            signs_of(source),
        )
    # A stored result is drawn without the solver.
    from spimex_fem.simulation import Simulation, trajectory_of

    if not isinstance(source, Simulation):
        raise InputError(f"expected a result or a simulation, not {type(source).__name__}.")
    if index != -1:
        raise InputError("a simulation has only its present fields, so give no frame's number.")
    start_date = trajectory_of(source).start_date
    (when,) = time_labels([source.time], start_date.isoformat() if start_date else None)
    return Snapshot(
        source.space, tuple(source.model.names), source.field, source.model.name, when, {}
    )


def require_result(source: object, function: str) -> None:
    if not isinstance(source, Result):
        raise InputError(
            f"{function} needs the history of a run, which a {type(source).__name__} does not "
            "keep. Pass the result that sf.run or sf.load returns."
        )
