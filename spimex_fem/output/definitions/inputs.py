"""The definition of a parameter, an initial value or a boundary's, and whether two are the same.

It is a `formula` with the `names` that it reads, or a Control's `switches` and `periods`. An array
has `moments`, and a function without a formula has those of its `samples` over a `span` of time.
"""

import bisect
import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.base.errors import InputError
from spimex_fem.base.expressions import Expression
from spimex_fem.base.parallel import Comm, reduced
from spimex_fem.output.definitions.function_text import function_text
from spimex_fem.output.definitions.same_formula import same_formula, same_number
from spimex_fem.space.discretisation import Discretisation
from spimex_fem.space.perturbations import hashed
from spimex_fem.space.quantity import Quantity

type Definition = dict[str, Any]

# The number of times at which a function without a formula is sampled: f(t), and f(x, t).
_SAMPLES, _SAMPLES_IN_SPACE = 1024, 64
# As shares of an array's largest value: what round-off may add to any value, and the size down to
# which a change counts relative to the value itself.
_NOISE, _SMALLEST = 1e-14, 1e-12
# The share by which all values may differ, as they do when an iteration has run on other ranks.
_TOLERANCE = 1e-10


def define_text(text: str) -> Definition:
    # The order of keywords decides what the operands of noise() and bumps() mean.
    keywords = re.findall(r"(\w+)\s*=(?!=)", text)
    return {"formula": text, "names": [*sorted(Expression(text).names - set("xyzt")), *keywords]}


def define_fixed(space: Discretisation, given: Any, values: Callable[[], Any]) -> Definition:
    """Of what was given for one time, and has these `values` at the nodes."""
    return _formula(space, given, "x") or {"moments": _moments(space.comm, space.ids, values())}


def define(
    space: Discretisation, given: Any, quantity: Quantity, span: Sequence[float], where: Any = True
) -> Definition:
    """`quantity` was made of what was `given`, and counts at the nodes in the mask `where`."""

    def masked(values: Floats) -> Floats:
        return np.where(where, values, 0.0) if np.ndim(values) else values

    def at(time: float) -> Floats:
        return masked(where_defined(quantity, time))

    if control := quantity.control:
        rows = [masked(space.local(row)) if row.ndim else row for row in control.values]
        periods = [_moments(space.comm, space.ids, row) for row in rows]
        return {"switches": control.switches, "periods": periods}
    if quantity.expression:
        return define_text(quantity.expression.text)
    if not quantity.varies_in_time:
        return define_fixed(space, given, lambda: at(span[0]))
    is_uniform = np.ndim(at(span[0])) == 0
    if formula := _formula(space, given, "t" if is_uniform else "xt"):
        return formula
    numbers = np.arange(_SAMPLES if is_uniform else _SAMPLES_IN_SPACE)
    # One in each of equal intervals, at random, so that no period and no round number is met.
    times = span[0] + (span[1] - span[0]) * (numbers + hashed(numbers)) / len(numbers)
    weights = hashed(space.ids, 1)
    samples = [v if np.ndim(v) == 0 else space.mean(v * weights) for v in map(at, times.tolist())]
    return {"samples": _moments(MPI.COMM_SELF, numbers, np.array(samples)), "span": list(span)}


def same_input(a: Definition, b: Definition) -> bool | None:
    """None if their definitions cannot tell, so that their values must."""
    if "formula" in a and "formula" in b:
        if same_formula(a["formula"], b["formula"]):
            return True
        # A name may stand for the other's number. Values show that, unless they depend on fields.
        has_values = not (a.get("reads_fields") or b.get("reads_fields"))
        return None if has_values and a["names"] != b["names"] else False
    if "switches" in a and "switches" in b:
        return _same_control(a, b)
    if "moments" in a and "moments" in b:
        return _same_moments(a["moments"], b["moments"])
    if "samples" in a and "samples" in b and a["span"] == b["span"]:
        return None if _same_moments(a["samples"], b["samples"]) else False
    return None


def where_defined(quantity: Quantity, time: float) -> Any:
    """A value that was set in mid-run need not have been defined before."""
    try:
        return np.nan_to_num(quantity.at_nodes(time), posinf=0, neginf=0)
    except InputError:
        return 0.0


def _formula(space: Discretisation, given: Any, arguments: str) -> Definition | None:
    text = None
    if isinstance(given, Real | str):
        text = given if isinstance(given, str) else repr(float(given))
    elif callable(given) and not hasattr(given, "function_space"):
        text = space.comm.bcast(function_text(given, arguments))
    return define_text(text) if text else None


def _same_control(a: Definition, b: Definition) -> bool:
    """A switch to the value that already holds changes nothing."""

    def period(control: Definition, time: float) -> list[float]:
        switches = control["switches"]
        place = bisect.bisect_right(switches, time)
        place += place < len(switches) and same_number(switches[place], time)
        return control["periods"][place]

    times = [*a["switches"], *b["switches"]]
    pairs = [(a["periods"][0], b["periods"][0]), *((period(a, t), period(b, t)) for t in times)]
    return all(_same_moments(*pair) for pair in pairs)


def _moments(comm: Comm, ids: Ints, values: Any) -> list[float]:
    """One number for uniform values. Others have their largest size, two random moments of their
    logarithms, in which small values count as much as large ones, and those moments' round-off.
    """
    if np.ndim(values) == 0:
        return [float(values)]
    values = np.nan_to_num(values, posinf=0, neginf=0)
    high, low = reduced(comm, [v.max(initial=-np.inf) for v in (values, -values)], MPI.MAX) * [
        1,
        -1,
    ]
    if high == low:
        return [float(high)]
    size = float(max(high, -low))
    logarithms = np.arcsinh(values / size / _SMALLEST)
    noise = _NOISE / np.hypot(values / size, _SMALLEST)
    sums = [*(logarithms @ hashed(ids, seed) for seed in (1, 2)), noise.sum(), len(ids)]
    *totals, count = reduced(comm, sums).tolist()
    return [size, *(total / count for total in totals)]


def _same_moments(a: list[float], b: list[float]) -> bool:
    if len(a) != len(b) or abs(a[0] - b[0]) > _TOLERANCE * abs(a[0]):
        return False
    return all(abs(x - y) <= _TOLERANCE + a[-1] for x, y in zip(a[1:3], b[1:3], strict=True))
