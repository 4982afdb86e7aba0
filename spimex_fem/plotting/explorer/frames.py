"""As many frames, with as many digits, as fit into the room that a page has left."""

import functools
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.plotting.clock import time_labels
from spimex_fem.plotting.explorer.chart_data import readings
from spimex_fem.plotting.explorer.content import Map
from spimex_fem.plotting.explorer.packing import as_json, decimal_place, pack_values
from spimex_fem.plotting.explorer.sheet import Sheet
from spimex_fem.space.grid import Grid

# Digits are given up first, then frames, and last of all whole fields.
_DIGITS = (5, 4, 3)
_MOST_FRAMES = 1000
_FRAMES_FOR_AN_ESTIMATE = 3


def fitted(content: Map, sheet: Sheet, room: int) -> tuple[dict[str, Any], list[str]]:
    """The frames and layers in `room` bytes, and sentences on what that has cost."""
    packer, total = _Packer(content, sheet), len(content.times)
    fields, layers = list(content.fields), list(content.layers)
    count = min(total, _MOST_FRAMES)
    trial = _spread(total, min(total, _FRAMES_FOR_AN_ESTIMATE))

    def frames_that_fit(indices: list[int], digits: int) -> float:
        left = room - len(as_json([packer.layer(name, digits) for name in layers]))
        if not indices:
            return 0 if left >= 0 else -1
        return left * len(indices) / len(as_json(packer.frames(indices, fields, digits)))

    digits = next((d for d in _DIGITS if frames_that_fit(trial, d) >= count), _DIGITS[-1])
    indices = trial
    while True:
        count = max(min(count, int(frames_that_fit(indices, digits))), min(total, 1))
        indices = _spread(total, count)
        if frames_that_fit(indices, digits) >= count:
            break
        if count <= 1:
            if len(fields) + len(layers) == 1:
                break
            (layers or fields).pop()
    data = {
        "fields": fields,
        "frames": packer.frames(indices, fields, digits),
        "layers": [packer.layer(name, digits) for name in layers],
    }
    between = "" if content.by_district else ", and interpolated between nodes"
    notes = [
        f"Values are rounded to {digits} digits of their range in each frame{between}. "
        "The last digit shown can be off by one."
    ]
    if count < total:
        which = "evenly spread" if count > 1 else "the last"
        notes.append(f"To keep this file small, it holds {count:,} of {total:,} frames, {which}.")
    if left_out := [*list(content.fields)[len(fields) :], *list(content.layers)[len(layers) :]]:
        notes.append(f"There was no room on the map for {', '.join(left_out)}.")
    return data, notes


def _spread(total: int, count: int) -> list[int]:
    """The last frame is always among them, and the first if there are two."""
    return np.linspace(total - 1, 0, count).round().astype(int)[::-1].tolist()


class _Packer:
    """Packs each array once, however many choices of frames are tried."""

    def __init__(self, content: Map, sheet: Sheet) -> None:
        self._content, self._sheet = content, sheet
        self._labels = content.labels or time_labels(content.times, content.start_date)
        self._field = functools.cache(self._pack_field)
        self.layer = functools.cache(self._pack_layer)

    def frames(self, indices: list[int], fields: list[str], digits: int) -> list[dict[str, Any]]:
        times, charts = self._content.times, self._content.charts
        return [
            {
                "time": float(times[index]),
                "label": self._labels[index],
                "fields": [self._field(name, index, digits) for name in fields],
                "readings": [readings(chart, times[index]) for chart in charts],
            }
            for index in indices
        ]

    def _pack_field(self, name: str, index: int, digits: int) -> dict[str, Any]:
        return self._pack(name, self._content.frame(name, index), digits)

    def _pack_layer(self, name: str, digits: int) -> dict[str, Any]:
        return {"name": name, **self._pack(name, self._content.layers[name], digits)}

    def _pack(self, name: str, values: Floats, digits: int) -> dict[str, Any]:
        content, sampling = self._content, self._sheet.sampling
        districts = content.districts if content.by_district else None
        count = len(districts.names) if districts else sampling.shape[1]
        if np.shape(values) != (count,):
            raise InputError(f"{name}: expected {count} values, not the shape {np.shape(values)}.")
        values = np.asarray(values, dtype=float)
        packed = pack_values(values if districts else sampling @ values, digits)
        if not len(finite := values[np.isfinite(values)]):
            return packed
        # Of the whole domain, of which the map may show a part.
        low, high = float(finite.min()), float(finite.max())
        extremes = {"lowest": self._where(values, low), "highest": self._where(values, high)}
        return packed | {"extremes": {**extremes, "place": decimal_place(low, high, digits)}}

    def _where(self, values: Floats, value: float) -> dict[str, Any]:
        """The first of the `count` places that have this value."""
        places, where = np.flatnonzero(values == value), self._content.where
        first, extreme = int(places[0]), {"value": value, "count": len(places)}
        if self._content.by_district:
            return extreme | {"district": first}
        if isinstance(where, Grid):
            return extreme | {"point": where.unknown_points(np.array([first]))[0].tolist()}
        return extreme | {"point": where.vertices[(where.unknowns == first).argmax()].tolist()}
