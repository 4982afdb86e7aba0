"""The districts by which a report lists its findings."""

from dataclasses import dataclass

from scipy import sparse

from spimex_fem.base.arrays import Floats
from spimex_fem.inference.plans.areas import Areas
from spimex_fem.plotting.explorer.content import Districts


@dataclass(frozen=True)
class Census:
    """`cover` @ nodal values integrates them over each of the `districts`, whose shares of the
    city are `area_shares` and `people_shares`. `source` says how the people were counted.

    `areas` has those districts that hold a node.
    """

    districts: Districts
    cover: sparse.csr_array
    area_shares: Floats
    areas: Areas
    people_shares: Floats | None = None
    source: str | None = None
