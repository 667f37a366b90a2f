"""A GeoJSON map, as a table of its features' properties and their geometries."""

from __future__ import annotations

import json
import re
from typing import Any, NamedTuple

from streamscan.base.errors import InputError
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.rows import Number
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import Source
from streamscan.readers.messages.paths import follow

Geometry = dict[str, Any] | None


MOST_REGIONS = 200_000


class Features(NamedTuple):
    """A map's properties and geometries, as its file has them."""

    sheet: Sheet
    shapes: list[Geometry]
    crs: str | None


def too_many(regions: int, path: Source) -> InputError:
    return InputError(f"has {regions:,} regions, and the limit is {MOST_REGIONS:,}", path)


def parse_json(text: str, path: Source) -> Any:
    if (features := text.count('"geometry"')) > MOST_REGIONS:  # before they take any memory
        raise too_many(features, path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not JSON: {error.msg.lower()} at column {error.colno}", path, error.lineno
        ) from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply or holds an enormous number", path) from None


def read_features(document: Any, text: str, path: Source, options: ReadOptions, notes: list[str]) -> Features:
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(f, dict) and "geometry" in f for f in features):
        raise InputError("is not a GeoJSON FeatureCollection whose features each have a geometry", path)
    if not features:
        raise InputError("holds no regions", path)
    properties = [_properties(feature) for feature in features]
    header = list(dict.fromkeys(name for each in properties for name in each))
    rows = [[as_cell(each.get(name)) for name in header] for each in properties]
    sheet = Sheet(path, header, rows, _lines(text, len(features)), options, notes)
    crs = follow(document, "crs.properties.name") if isinstance(document, dict) else None
    return Features(
        sheet, [feature["geometry"] or None for feature in features], crs if isinstance(crs, str) else None
    )


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    given = feature.get("properties")
    own = {"id": feature["id"]} if feature.get("id") is not None else {}
    return own | (given if isinstance(given, dict) else {})


def as_cell(value: Any) -> str:
    if isinstance(value, float) and value == value:
        return str(int(value)) if value.is_integer() else Number(repr(value))
    return "" if value is None or value != value else str(value).strip().encode(errors="replace").decode()


def _lines(text: str, features: int) -> list[int]:
    lines, line, position = [], 1, 0
    for found in re.finditer(r'"geometry"\s*:', text):
        line += text.count("\n", position, found.start())
        position = found.start()
        lines.append(line)
    return lines if len(lines) == features else [1] * features
