"""What a caller needs of a file, and what the file has on offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch

from spimex_fem.geo.input_keys import Missing
from spimex_fem.geo.tables.table import find_column, has_column


@dataclass(frozen=True)
class Wanted:
    """`layer` names one table of a file, or several by a pattern. Without it, those are taken
    that have the `columns`, and shapes of this `dimension`. `unite` takes all of them.

    Of a large table only `columns` are read, and those of `optional` that it has, unless
    `every_column` is set. `axes` names its coordinates. Otherwise x and y are sought first if
    `projected`, and a column of polygons first if `needs_areas`.
    `fingerprints` asks for those of the rows.
    """

    layer: str | None = None
    columns: Sequence[str] = ()
    optional: Sequence[str] = ()
    every_column: bool = False
    dimension: int | None = None
    needs_areas: bool = False
    unite: bool = False
    axes: tuple[str, str] | None = None
    projected: bool = False
    missing: Missing = ()
    fingerprints: bool = False

    def names(self, *labels: str) -> bool:
        """Whether `layer` allows a table that goes by these names."""
        return self.layer is None or any(
            label == self.layer or fnmatch(label, self.layer) for label in labels
        )

    def is_in(self, header: Sequence[str]) -> bool:
        return all(has_column(header, name) for name in self.columns)

    def places(self, header: Sequence[str]) -> list[int]:
        """Of the columns to read."""
        names = [*self.columns, *(name for name in self.optional if has_column(header, name))]
        places = [find_column(header, name) for name in names]
        if self.every_column:
            places = [header.index(name) for name in header if name] + places
        return list(dict.fromkeys(places))


@dataclass(frozen=True)
class Offer[T]:
    """One table of a file, which is read in full only if it is chosen.

    `dimension` is the greatest of its shapes. Offers of one `family` are parts of one data set.
    """

    label: str
    name: str
    header: Sequence[str]
    dimension: int
    family: object
    read: Callable[[], T]
