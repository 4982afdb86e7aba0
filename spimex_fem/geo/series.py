"""A time series from a table: read once on rank 0, and given to every rank."""

from collections.abc import Sequence

from spimex_fem.base.curves import Curve, Tabulated
from spimex_fem.base.errors import InputError, about, one_of
from spimex_fem.base.notices import warn
from spimex_fem.base.parallel import Comm, on_root, world
from spimex_fem.geo.input_keys import Files, Layer, Missing, Selection, shown


class Series(Tabulated):
    """The column `value` of a table as a function of its column `time`.

    Times are numbers, or dates that count in days from the run's start date. `between` two rows
    the series is "linear", or does "hold" the earlier value. The other keys are those of a `Layer`.
    Put it into `space.series` to name it in expressions, or give it as a parameter.
    """

    def __init__(
        self,
        file: Files,
        time: str | Sequence[str],
        value: str,
        between: str = "linear",
        *,
        select: Selection | None = None,
        missing: Missing = (),
        date_format: str | None = None,
        weeks: str | None = None,
        layer: str | None = None,
        comm: Comm | None = None,
    ) -> None:
        one_of("value of between", between, ("linear", "hold"))
        if not (time and isinstance(time, str | Sequence) and value):
            raise InputError('time and value must name columns, as in time = "date".')
        keys = Layer(
            file,
            value=value,
            layer=layer,
            select=select,
            missing=missing,
            date=time,
            date_format=date_format,
            weeks=weeks,
        )

        def read() -> Curve:
            from spimex_fem.geo.series_rows import read_curve  # Only rank 0 loads the readers.

            with about(shown(file)):
                return read_curve(keys, holds=between == "hold")

        comm = comm or world()
        curve = on_root(comm, read)
        for note in curve.notes:
            if note.startswith("warning: "):
                warn(comm, f"{curve.source}: {note.removeprefix('warning: ')}.")
        super().__init__(curve)
