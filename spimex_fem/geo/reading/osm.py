"""OpenStreetMap: XML in the order that GDAL needs, further tags, and which area is the city."""

import itertools
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.errors import InputError
from spimex_fem.geo.tables.table import Table, some

BOUNDARY_NOTE = "took the administrative boundary"
_ORDER = ("node", "way", "relation")


def in_order(source: Path, copy: Path) -> Path:
    """The file, or a copy with nodes, ways and relations in turn, each once and by number.

    Overpass writes them in any order, or puts the coordinates into the ways and relations.
    """
    try:
        if _is_in_order(source):
            return source
        root = ElementTree.parse(source).getroot()
        elements = [e for e in root if e.tag in _ORDER and not _is_deleted(e)]
        elements += _spelt_out(elements) + _centres(elements)
        # Of an element that comes twice, the one with the tags comes last, and stays.
        by_key = {_key(element): element for element in sorted(elements, key=len)}
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"it is not valid OSM XML ({error}). Download it again.") from None
    _require_whole(root, elements)
    # An editor numbers new elements below zero, which GDAL does not take.
    numbers = {key: str(key[1]) for key in by_key}
    spare = itertools.count(max((number for _, number in by_key), default=0).__abs__() + 1)
    numbers |= {key: str(next(spare)) for key in by_key if key[1] <= 0}
    for key, element in by_key.items():
        element.set("id", numbers[key])
        for child in element.iterfind("*[@ref]"):
            target = (_ORDER.index(child.get("type", "node")), int(child.attrib["ref"]))
            child.set("ref", numbers.get(target, child.attrib["ref"]))
    root[:] = sorted(by_key.values(), key=_key)
    ElementTree.ElementTree(root).write(copy, encoding="utf-8", xml_declaration=True)
    return copy


def further_tags(cells: list[str | None], names: list[str]) -> dict[str, list[str | None]]:
    """Columns for tags that GDAL has packed into `other_tags`."""
    tags = [dict(re.findall(r'"([^"]*)"=>"((?:[^"\\]|\\.)*)"', cell or "")) for cell in cells]
    return {name: [row.get(name) for row in tags] for name in names}


def city_among(areas: Table, notes: list[str]) -> NDArray[np.bool_]:
    """Which areas are the city. An extract has its forests and buildings too."""
    is_osm = areas.has("osm_way_id") and areas.has("boundary")
    chosen = np.array(areas.text("boundary")) == "administrative" if is_osm else np.zeros(0, bool)
    if len(areas) == 1 or not chosen.any():
        return np.ones(len(areas), dtype=bool)
    boundaries = areas.take(chosen)
    names, levels = (boundaries.text(name).to_pylist() for name in ("name", "admin_level"))
    if len(set(levels)) > 1:
        listed = [f"{name} ({level})" for level, name in sorted(zip(levels, names, strict=True))]
        raise InputError(
            f"it holds boundaries of several values of admin_level: {some(listed, 12)}. "
            f'Choose with select, like select = {{ name = "{names[0]}" }}.'
        )
    if not chosen.all():
        notes.append(f"{BOUNDARY_NOTE} of {some(names)}, and left out {(~chosen).sum():,} areas")
    return chosen


def _key(element: ElementTree.Element) -> tuple[int, int]:
    return _ORDER.index(element.tag), int(element.attrib["id"])


def _is_deleted(element: ElementTree.Element) -> bool:
    """An editor keeps these in its file until they are uploaded."""
    return element.get("action") == "delete" or element.get("visible") == "false"


def _centres(elements: list[ElementTree.Element]) -> list[ElementTree.Element]:
    """A node for each way or relation that `out center` gives as a point."""
    nodes: list[ElementTree.Element] = []
    for element in elements:
        if (centre := element.find("center")) is not None:
            number = str(-2 * 10**15 - len(nodes))
            nodes.append(ElementTree.Element("node", centre.attrib, id=number))
            nodes[-1].extend(element.iterfind("tag"))
    return nodes


def _require_whole(root: ElementTree.Element, elements: list[ElementTree.Element]) -> None:
    """GDAL reads past the server's complaint, and drops a way whose nodes are absent."""
    if "error" in (remark := " ".join(root.findtext("remark", "").split())):
        raise InputError(
            f"the server stopped early: {remark[:200]!r}. "
            "Download it again, with a longer timeout or for a smaller area."
        )
    nodes = {element.get("id") for element in elements if element.tag == "node"}
    ways = [e for e in elements if e.tag == "way" and e.find("center") is None]
    if ways and not any(nd.get("ref") in nodes for way in ways for nd in way.iterfind("nd")):
        raise InputError(
            'its ways have no positions. Download it again with "out geom;" or "out center;".'
        )


def _is_in_order(source: Path) -> bool:
    last, has_bare_nodes = (0, 0), False
    with source.open("rb") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag == "nd" and ("lat" in element.attrib or not has_bare_nodes):
                return False
            if element.tag in ("remark", "center") or _is_deleted(element):
                return False
            has_bare_nodes |= element.tag == "node" and not len(element)
            if element.tag in _ORDER:
                if _key(element) <= last or _key(element)[1] <= 0:
                    return False
                last = _key(element)
                element.clear()
    return True


def _spelt_out(elements: list[ElementTree.Element]) -> list[ElementTree.Element]:
    """The ways and nodes that `out geom` gives only inside what uses them."""
    members = (member for element in elements for member in element.iterfind("member[nd]"))
    ways = []
    for member in members:
        ways.append(ElementTree.Element("way", id=member.attrib["ref"]))
        ways[-1][:], member[:] = list(member), []
    nodes: dict[tuple[str, str], ElementTree.Element] = {}
    for point in (nd for way in (*elements, *ways) for nd in way.iterfind("nd[@lat]")):
        place = point.attrib.pop("lat"), point.attrib.pop("lon")
        new = {"id": str(-(10**15) - len(nodes)), "lat": place[0], "lon": place[1]}
        point.set("ref", nodes.setdefault(place, ElementTree.Element("node", new)).attrib["id"])
    return [*ways, *nodes.values()]
