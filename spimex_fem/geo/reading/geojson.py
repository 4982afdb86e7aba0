"""What GDAL does not do for JSON: read other encodings, and say when it skips a feature."""

import json
import re
from pathlib import Path
from typing import Any

from spimex_fem.base.errors import InputError
from spimex_fem.base.text import decode
from spimex_fem.geo.reading import local_files

SEQUENCES = (".geojsonl", ".geojsons", ".ndjson", ".jsonl")
# Before a value, this keeps it text. It is a character for private use.
GUARD = "\ue000"
_ISO = r'(\d{4}-\d\d-\d\d(T[\d:.]+(Z|[-+][\d:]+)?)?|\d\d:\d\d:\d\d)"'
_BEFORE_A_DATE = re.compile(rf'"\s*:\s*"(?!{_ISO})(?= *[-+]?\d+(\\?/|[-:]))')


def with_dates_guarded(text: str) -> str:
    """GDAL takes any date or time for ISO's: 14/03/16 lies in 2014, and 10:00:00 PM is 10:00."""
    return _BEFORE_A_DATE.sub(rf"\g<0>{GUARD}", text)


def load_json(path: Path) -> dict[str, Any] | None:
    """The document without any link to a CRS, which GDAL would follow. None if it is not JSON."""
    is_json = decode(local_files.head(path)).lstrip().startswith("{")
    if not (is_json or path.suffix.lower().endswith("json")):
        return None
    try:
        document = json.loads(decode(path.read_bytes()), strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "Correct it, or download the file again."
        ) from None
    except (RecursionError, ValueError):
        document = None
    if not isinstance(document, dict):
        raise InputError('this JSON is not a map. GeoJSON starts {"type": "FeatureCollection", ...')
    crs = document.get("crs")
    if not isinstance(crs, dict) or str(crs.get("type")).lower() not in ("name", "epsg", "ogc"):
        document.pop("crs", None)
    return document


def check_all_read(document: dict[str, Any], has_shape: list[bool]) -> None:
    """Refuse a collection of which GDAL skipped a feature, or could not read a geometry."""
    features = document.get("features")
    if document.get("type") != "FeatureCollection" or not isinstance(features, list):
        return
    for number, feature in enumerate(features, start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise InputError(f'feature {number} lacks "type": "Feature". Correct it.')
    for number, (feature, was_read) in enumerate(zip(features, has_shape, strict=False), start=1):
        geometry = feature.get("geometry")
        if was_read or not isinstance(geometry, dict):
            continue
        # A geometry without any digit has no coordinates, so nothing of it was lost.
        if any(map(str.isdigit, str(geometry))):
            raise InputError(
                f"the geometry of feature {number} is not GeoJSON: {json.dumps(geometry)[:80]}... "
                "Check its type and brackets, and that its coordinates have no quotes."
            )


def share_sent(document: dict[str, Any], sent: int) -> float:
    """Of the features that a web feature service says that it found."""
    matched = str(document.get("numberMatched", document.get("totalFeatures")))
    return sent / int(matched) if matched.isdecimal() and int(matched) > sent else 1


def ids(document: dict[str, Any]) -> list[str | None]:
    """Those of a collection's features. GDAL makes a column of them only if they are text."""
    features = document.get("features") if document.get("type") == "FeatureCollection" else None
    numbers = [each.get("id") for each in features] if isinstance(features, list) else []
    return [None if number is None else str(number) for number in numbers]


def has_next_page(document: dict[str, Any]) -> bool:
    """Whether ArcGIS or a feature service says that it has more features than it sent."""
    properties = document.get("properties")
    if any(
        isinstance(holder, dict) and str(holder.get("exceededTransferLimit")).lower() == "true"
        for holder in (document, properties)
    ):
        return True
    # All the pages of a standard service but the last link to a next.
    links = document.get("links")
    return isinstance(links, list) and any(
        isinstance(link, dict) and link.get("rel") == "next" for link in links
    )
