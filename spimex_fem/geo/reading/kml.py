"""The attributes of KML placemarks. Only one of GDAL's two drivers reads ExtendedData, and
neither reads the table that ArcGIS and Google Earth put into a description.
"""

import contextlib
import html
import re
from html.parser import HTMLParser
from pathlib import Path

from spimex_fem.base.text import decode

_PLACEMARK = re.compile(r"(<Placemark\b[^>]*(?<!/)>)(.*?)(</Placemark>)", re.DOTALL)
_DESCRIPTION = re.compile(r"<description\s*/>|<description\b[^>]*>(.*?)</description>", re.DOTALL)
_DATA = re.compile(
    r"""<(Data|SimpleData)\s[^>]*?name=["']([^>]*?)["'][^>]*(?<!/)>(.*?)</\1>""", re.DOTALL
)


def number_placemarks(source: Path, copy: Path) -> list[dict[str, str]]:
    """Write a copy in which each description is the place of its attributes in the list."""
    data = source.read_bytes()
    text = decode(data)
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data):
        with contextlib.suppress(LookupError, UnicodeError):
            text = data.decode(declared[1].decode())
    attributes: list[dict[str, str]] = []

    def numbered(placemark: re.Match[str]) -> str:
        start, body, end = placemark.groups()
        found = _DESCRIPTION.search(body)
        description = _content(found[1] or "") if found else ""
        body = _DESCRIPTION.sub("", body)
        own = {"description": description, **_in_description(description)}
        for _, name, inner in _DATA.findall(body):
            value = re.search(r"<value>(.*?)</value>", inner, re.DOTALL)
            own[html.unescape(name)] = _content(value[1] if value else re.sub("<[^!].*", "", inner))
        attributes.append(own)
        # A driver that knows their types would read a blank or a word as 0.
        body = re.sub(r"(?s)<SimpleData\b[^>]*/>|<SimpleData\b.*?</SimpleData>", "", body)
        return f"{start}<description>{len(attributes) - 1}</description>{body}{end}"

    text = _PLACEMARK.sub(numbered, re.sub(r"^\s*<\?xml[^>]*>", "", text))
    copy.write_text(f'<?xml version="1.0" encoding="UTF-8"?>{text}', encoding="utf-8")
    return attributes


def _content(xml: str) -> str:
    pieces = re.split(r"<!\[CDATA\[(.*?)\]\]>", xml, flags=re.DOTALL)
    return "".join(text if k % 2 else html.unescape(text) for k, text in enumerate(pieces)).strip()


def _in_description(description: str) -> dict[str, str]:
    """Rows of two cells, a row of names above one of values, or lines like "POP: 100"."""
    reader = _Lines()
    reader.feed(description)
    reader.close()
    rows = [[" ".join(cell.split()) for cell in row] for row in reader.rows]
    pairs = [re.split(r"\s*[:=]\s*", row[0], maxsplit=1) for row in rows if len(row) == 1]
    cells = [row[1:] for row in rows if len(row) > 2]
    is_across = len(cells) == 2 and (len(cells[0]) > 2 or reader.headings == 2 == len(cells[0]))
    if is_across and not reader.has_row_heading:
        cells = [list(pair) for pair in zip(*cells, strict=False)]
    return {
        pair[0].rstrip(": "): pair[1] for pair in (*pairs, *cells) if len(pair) == 2 and pair[0]
    }


class _Lines(HTMLParser):
    """Each of `rows` has the text before its first cell, and then the cells, if it has any."""

    def __init__(self) -> None:
        super().__init__()
        self.rows = [[""]]
        self.headings = 0
        self.has_row_heading = False
        self._previous = ""
        self._is_code = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._is_code = tag in ("script", "style")
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self.headings += tag == "th"
            self.has_row_heading |= (self._previous, tag) == ("th", "td")
        elif tag == "tr" or (tag in ("br", "li", "p", "div") and len(self.rows[-1]) == 1):
            self.rows.append([""])
        if tag in ("tr", "td", "th"):
            self._previous = tag

    def handle_endtag(self, tag: str) -> None:
        self._is_code = False
        if tag == "tr":
            self.rows.append([""])

    def handle_data(self, data: str) -> None:
        if self._is_code:
            return
        first, *others = data.split("\n") if len(self.rows[-1]) == 1 else [data]
        self.rows[-1][-1] += first
        self.rows += [[line] for line in others]
