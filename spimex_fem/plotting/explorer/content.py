"""What a map shows: named nodal arrays, and charts over the same time. No result is needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from spimex_fem.base.arrays import Floats
from spimex_fem.geo.geometry.shapes import Shapes
from spimex_fem.plotting.charts import Chart
from spimex_fem.space.grid import Grid
from spimex_fem.space.mesh_data import MeshData

# An array (frames, nodes), or a function from a frame's number to its nodal values.
type Frames = Floats | Sequence[Floats] | Callable[[int], Floats]


@dataclass(frozen=True)
class Districts:
    """Named polygons in the mesh's coordinates, and sentences on how they were read."""

    names: Sequence[str]
    shapes: Shapes
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Map:
    """`fields` have a frame at each of `times`, and `layers` do not change.

    Nodal values are in stored order. With a `start_date`, in ISO form, times are days since then.
    `labels` name the frames in place of their times. With `by_district`, arrays have one value for
    each of the districts, and not for each node. `signs` says whether an array is drawn as one of
    either sign, where its values are not to decide.
    """

    where: Grid | MeshData
    times: Floats | Sequence[float] = ()
    fields: Mapping[str, Frames] = field(default_factory=dict)
    layers: Mapping[str, Floats] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    districts: Districts | None = None
    start_date: str | None = None
    labels: Sequence[str] = ()
    by_district: bool = False
    signs: Mapping[str, bool] = field(default_factory=dict)

    def frame(self, name: str, index: int) -> Floats:
        frames = self.fields[name]
        return frames(index) if callable(frames) else frames[index]
