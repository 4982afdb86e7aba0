"""Arrays as short text. assets/unpack.js reads it."""

import base64
import json
import math
import zlib
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats

_POSITION_STEPS = 2**24
_DIGITS_OF_A_CONSTANT = 6
_MOST_DIGITS = 10


def as_json(data: Any) -> str:
    """Without "<", no text in it can end the script element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")


def pack_integers(numbers: Any) -> str:
    """Differences of neighbours, with the sign in the lowest bit, compressed byte by byte."""
    steps = np.diff(np.asarray(numbers, dtype=np.int64).ravel(), prepend=0)
    unsigned = np.where(steps < 0, -2 * steps - 1, 2 * steps).astype("<u4")
    planes = unsigned.view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


def pack_positions(coordinates: Floats) -> dict[str, Any]:
    """One coordinate of many points, to 10⁻⁷ of its range."""
    low = float(coordinates.min())
    step = float(np.ptp(coordinates)) / _POSITION_STEPS or 1.0
    return {"low": low, "step": step, "codes": pack_integers(np.rint((coordinates - low) / step))}


def pack_values(values: Floats, digits: int) -> dict[str, Any]:
    """Values rounded to the decimal place that leaves `digits` digits of their range.

    A value is (base + code)·10^place, so the page knows which digits are true.
    The code 0 stands for a value that is not finite.
    """
    is_finite = np.isfinite(values)
    finite = values[is_finite] if is_finite.any() else np.zeros(1)
    place = decimal_place(float(finite.min()), float(finite.max()), digits)
    units = np.rint(finite / 10.0**place)
    base = int(units.min()) - 1
    codes = np.zeros(len(values))
    codes[is_finite] = units - base
    return {
        "place": place,
        "base": base,
        "top": int(units.max()) - base,
        "codes": pack_integers(codes),
    }


def decimal_place(low: float, high: float, digits: int) -> int:
    """The power of ten to round to, so that `digits` digits of the range are left."""
    size, half_range = max(abs(low), abs(high)), high / 2 - low / 2
    if size == 0:
        return 0
    leading = math.floor(math.log10(size)) + 1
    if half_range <= size * 1e-14:
        return max(leading - _DIGITS_OF_A_CONSTANT, -300)
    of_range = math.floor(math.log10(half_range) + math.log10(2) + 1e-12) + 1 - digits
    return max(of_range, leading - _MOST_DIGITS, -300)
