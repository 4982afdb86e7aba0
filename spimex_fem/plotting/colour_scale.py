"""The range of values that a picture's colours span, and its colour bar."""

import contextlib
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize

from spimex_fem.base.errors import InputError
from spimex_fem.output.result import Result

type Limits = tuple[float, float]

COLOURS, SIGNED_COLOURS = "viridis", "RdBu_r"
# A field is of either sign if its smaller side passes this share of the larger.
SIGNED_SHARE = 0.01
_ROUND_OFF = 1e-9


def colour_limits(values: Any) -> Limits:
    """The range of the finite values, widened where it would show nothing but round-off."""
    # Matplotlib's own arithmetic would overflow, or underflow, near the limits of a float.
    finite = np.asarray(values, dtype=float)[np.isfinite(values)].clip(-1e300, 1e300)
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if size < 1e-280:
        return 0.0, 1.0
    return (low, high) if high - low > _ROUND_OFF * size else (low - size / 100, high + size / 100)


def range_over_frames(result: Result, name: str) -> Limits:
    """One colour scale for all of a field's frames."""
    frames = (result.field(name, index) for index in range(len(result.times)))
    return colour_limits([(values.min(), values.max()) for values in frames])


def has_either_sign(limits: Limits) -> bool:
    low, high = limits
    return min(-low, high) > SIGNED_SHARE * max(-low, high)


def signs_of(result: Result) -> dict[str, bool]:
    """Whether each field is of either sign over the whole run, as far as the series tells."""
    with contextlib.suppress(InputError, KeyError):  # Frames can be drawn without it.
        ranges = {k: (result.series[f"{k}.min"], result.series[f"{k}.max"]) for k in result.names}
        return {name: has_either_sign(colour_limits(ends)) for name, ends in ranges.items()}
    return {}


def palette(limits: Limits, signed: bool | None = None) -> Colormap:
    """The colours between the limits. Those of a `signed` field are blue and red, and zero white.

    Unless that is known, the limits decide.
    """
    if not (has_either_sign(limits) if signed is None else signed):
        return colormaps[COLOURS]
    shares = np.linspace(*limits, 256) / np.abs(limits).max()
    return ListedColormap(colormaps[SIGNED_COLOURS]((1 + shares) / 2))


def add_colour_bar(axes: Axes, label: str, limits: Limits, colours: Colormap) -> None:
    """As an inset, the bar keeps the height of a panel that is drawn to scale."""
    scale = ScalarMappable(Normalize(*limits), colours)
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes((1.03, 0, 0.045, 1)))
    bar.set_label(label, parse_math=False)
