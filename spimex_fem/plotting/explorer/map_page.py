"""A page that can hold maps among its text, tables and figures, and keeps itself small."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.plotting.colour_scale import COLOURS, SIGNED_COLOURS, SIGNED_SHARE
from spimex_fem.plotting.explorer.chart_data import chart_data
from spimex_fem.plotting.explorer.content import Map
from spimex_fem.plotting.explorer.frames import fitted
from spimex_fem.plotting.explorer.geography import degree_lattice, district_data
from spimex_fem.plotting.explorer.packing import as_json, pack_integers, pack_positions
from spimex_fem.plotting.explorer.sheet import sheet_of
from spimex_fem.plotting.field import is_strip
from spimex_fem.plotting.figures import encoded
from spimex_fem.plotting.map_style import boundary_edges
from spimex_fem.plotting.page import Page, asset, table_cell
from spimex_fem.space.mesh_data import MeshData

_PAGE_BYTES = 14_500_000
_FIGURE_BYTES = 600_000
_SCRIPTS = (
    "unpack",
    "numbers",
    "viewport",
    "surface",
    "curve",
    "districts",
    "choropleth",
    "charts",
    "explorer",
)


class MapPage(Page):
    """Maps are packed on saving, when it is known how much room the other parts leave."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self._maps: dict[int, Map] = {}

    def finding(self, text: str) -> None:
        """A paragraph that stands out."""
        self._parts.append(f"<p class=marked>{escape(text)}</p>")

    def map(self, content: Map) -> None:
        if not (content.fields or content.layers):
            raise InputError("a map needs a field or a layer to show.")
        if content.fields and not len(content.times):
            raise InputError("a map's fields need the times of their frames.")
        self._maps[len(self._parts)] = content
        self._parts.append("")

    def shaded_table(
        self, header: Sequence[str], rows: Sequence[Sequence[object]], shades: Floats
    ) -> None:
        """`shades`, from 0 to 1, colour the cells of all columns but the first."""
        cells = (map(table_cell, row, [0, *own]) for row, own in zip(rows, shades, strict=True))
        self._table(header, [f"<tr>{''.join(row)}</tr>" for row in cells], "shaded")

    def figure(self, figure: Figure | Path, caption: str) -> None:
        if isinstance(figure, Figure):
            self.figures([figure], caption)
        else:
            super().figure(figure, caption)

    def figures(self, figures: Sequence[Figure], caption: str) -> None:
        """Panels that flow with the page's width. Large PNGs become JPEGs, smaller if need be."""
        contents, most, remark = [], _FIGURE_BYTES // len(figures), ""
        for figure in figures:
            content, dpi = encoded(figure), figure.dpi
            while len(content) > most:
                content = encoded(figure, "jpeg", dpi)
                dpi *= min(0.9, (most / len(content)) ** 0.5)
                remark = " The picture is compressed, to keep this file small."
            contents.append(content)
        self._pictures(contents, list(map(self._width, figures, contents)), caption + remark)

    def _body(self) -> list[str]:
        if not self._maps:
            return self._parts
        script = "\n".join(asset(f"{name}.js") for name in _SCRIPTS)
        # A module has a scope of its own, and runs once the whole page is there.
        parts = [
            *self._parts,
            f"<style>{asset('explorer.css')}</style>",
            f'<script type="module">\n{script}</script>',
        ]
        room = _PAGE_BYTES - sum(len(part.encode()) for part in parts)
        for done, (place, content) in enumerate(self._maps.items()):
            data = as_json(_map_data(content, room // (len(self._maps) - done)))
            parts[place] = asset("explorer.html").replace("{data}", data)
            room -= len(parts[place])
        return parts


def _map_data(content: Map, room: int) -> dict[str, Any]:
    sheet = sheet_of(content.where)
    extents, notes = np.ptp(sheet.points, axis=0), list(sheet.notes)
    crs = content.where.crs if isinstance(content.where, MeshData) else None
    data, chart_notes = chart_data(content)
    data |= {
        "axes": sheet.axes,
        "plane": "" if sheet.slice_level is None else f", in the plane z = {sheet.slice_level:.4g}",
        "points": [pack_positions(axis) for axis in sheet.points.T],
        "corners": [pack_integers(corner) for corner in sheet.cells.T],
        "colours": {"plain": _colours(COLOURS), "signed": _colours(SIGNED_COLOURS)},
        "signs": dict(content.signs),
        "signedShare": SIGNED_SHARE,
        "byDistrict": content.by_district,
    }
    if len(extents) == 2:
        edges = boundary_edges(sheet.cells) if sheet.has_outline else np.empty((0, 2))
        data["boundary"] = [pack_integers(end) for end in edges.T]
        if crs:
            data["degrees"] = degree_lattice(sheet.points, crs)
        elif is_strip(*extents):
            data["isStretched"] = True
            notes.append("The domain is a narrow strip, so it is not drawn to scale.")
    if content.districts:
        data["districts"], district_notes = district_data(content.districts, extents.max())
        notes += district_notes
    values, value_notes = fitted(content, sheet, room - len(as_json(data)))
    return {**data, **values, "notes": [*value_notes, *chart_notes, *notes]}


def _colours(name: str) -> list[int]:
    """Red, green, blue and opacity of 256 colours."""
    return colormaps[name](np.linspace(0, 1, 256), bytes=True).ravel().tolist()
