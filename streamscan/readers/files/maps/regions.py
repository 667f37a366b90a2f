"""Regions from GeoJSON, a Shapefile, a GeoPackage, TopoJSON, a table, SaTScan's .geo or FleXScan's .coo."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from streamscan.base.errors import InputError
from streamscan.base.geography.placing import DEGREES, reprojected
from streamscan.base.geography.regions import Regions
from streamscan.readers.files.maps import gis
from streamscan.readers.files.maps.adjacency import read_borders
from streamscan.readers.files.maps.geojson import (
    MOST_REGIONS,
    Features,
    Geometry,
    parse_json,
    read_features,
    too_many,
)
from streamscan.readers.files.maps.ids import ROLES, id_column
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.satscan import sheets
from streamscan.readers.files.tables.numbers import amounts, numbers
from streamscan.readers.files.tables.opening import is_typed, read_sheet
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import Notes, Source, decode, read_bytes, some, suffix

LONGEST_ID = 256

_NEEDS = (ROLES, ("latitude", "y"), ("longitude", "x"))

Point = tuple[float, float] | None


class _Places(NamedTuple):
    """A map's rows with their positions, before ids and populations are read."""

    sheet: Sheet
    points: list[Point]
    geographic: bool
    shapes: list[Geometry] | None = None
    areas: list[Any] | None = None
    crs: str | None = None


def read_regions(
    path: Source,
    adjacency: Source | None = None,
    *,
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
    in_the_cases: Collection[str] = (),
) -> Regions:
    """A map. What was matched, assumed or left out is added to `notes`, or else logged.

    A region at latitude 0, longitude 0 or without coordinates stands for unknown locations, and is left out.
    `in_the_cases` are regions that the cases name, which settle which property holds the ids.
    """
    options, notes = options or ReadOptions(), Notes() if notes is None else notes
    with gis.unpacked(path, options) as file:
        sheet, points, geographic, shapes, areas, crs = _places(file, path, options, notes)
    if len(sheet.rows) > MOST_REGIONS:
        raise too_many(len(sheet.rows), path)
    column = id_column(sheet, in_the_cases)
    ids = _ids(sheet, column)
    placed = [point is not None and not (geographic and point == (0, 0)) for point in points]
    rows = _distinct_rows(sheet, ids, points, placed)
    left_out = sorted(set(ids) - {ids[row] for row in rows})
    if not rows:
        raise InputError("holds no region with a location", path)
    if left_out:
        sheet.note(f"left off the map, as they lie at 0, 0 or have no coordinates: {some(left_out)}")
    name = sheet.find("name")
    names = sheet.values(name) if name is not None else ids
    regions = Regions.build(
        [ids[row] for row in rows],
        [points[row] or (0, 0) for row in rows],
        geographic=geographic,
        names=[str(names[row]) for row in rows],
        population=_population(sheet, ids, rows),
        shapes=[shapes[row] for row in rows] if shapes else None,
    )
    regions = replace(regions, crs=crs, id_name=sheet.header[column])
    if adjacency is not None:
        return regions.with_borders(read_borders(adjacency, regions, left_out, options, notes))
    if areas:
        from streamscan.base.geography.polygons import borders

        drawn = [row for row in rows if areas[row] is not None]
        pairs = borders([areas[row] for row in drawn])
        return regions.with_borders((ids[drawn[i]], ids[drawn[j]]) for i, j in pairs)
    return regions


def _places(file: Source, path: Source, options: ReadOptions, notes: list[str]) -> _Places:
    """`file` is where the map lies, and `path` what the user calls it."""
    if gis.is_gis_file(file):
        return _feature_places(_in_degrees(gis.read_gis_file(file, path, options, notes)))
    data = read_bytes(file)
    if suffix(path) in (".geo", ".coo"):
        return _peer_places(path, data, options, notes)
    if not is_typed(data):
        text = decode(data, path, options.encoding, notes)
        if re.match(r"\s*(\{|\[\s*[{\]])", text) or suffix(path) in (".json", ".geojson", ".topojson"):
            document = parse_json(text, path)
            if isinstance(document, dict) and document.get("type") == "Topology":
                return _feature_places(_in_degrees(gis.read_topology(document, text, path, options, notes)))
            return _feature_places(read_features(document, text, path, options, notes))
        if (lines := text.count("\n")) > 2 * MOST_REGIONS:
            raise too_many(lines - 1, path)
        data = text.encode()
    sheet = read_sheet(path, _NEEDS, options, notes, data)
    degrees = sheet.find("latitude") is not None and sheet.find("longitude") is not None
    if degrees and not (options.coordinates == "xy" and sheet.find("x") is not None):
        return _Places(sheet, _points(sheet, "latitude", "longitude", geographic=True), True)
    if options.coordinates == "latlon":
        return _Places(sheet, _points(sheet, "y", "x", geographic=True), True)
    points = _points(sheet, "x", "y", geographic=False)
    if options.coordinates is None and _look_like_degrees([point for point in points if point]):
        sheet.warn(
            "x and y look like degrees, but were read as a plane, so distances and a radius are not in km; "
            "--coordinates latlon reads them as longitude and latitude"
        )
    return _Places(sheet, points, False)


def _look_like_degrees(points: list[tuple[float, float]]) -> bool:
    """They have fractions, and lie close together far from the origin."""
    if not points or not all(_on_earth(y, x) or _on_earth(x, y) for x, y in points):
        return False
    axes = list(zip(*points, strict=True))
    is_far = any(min(map(abs, axis)) > max(5, (max(axis) - min(axis)) / 2) for axis in axes)
    return is_far and any(value % 1 for axis in axes for value in axis)


def _in_degrees(features: Features) -> Features:
    """So that distances are in km, whatever the file's units."""
    import shapely

    from streamscan.base.geography.polygons import outline

    sheet, shapes, crs = features
    if crs is None or sheet.options.coordinates == "xy":
        return features
    try:
        drawn = shapely.transform(
            [each and outline(each) for each in shapes], lambda xy: reprojected(xy, crs, DEGREES)
        )
    except (RuntimeError, ValueError):
        sheet.note("its projection is not known, so its coordinates were read as they are")
        return Features(sheet, shapes, None)
    return Features(sheet, [shapely.geometry.mapping(each) if each else None for each in drawn], crs)


def _points(sheet: Sheet, first: str, second: str, *, geographic: bool) -> list[Point]:
    columns = sheet.need(first), sheet.need(second)
    pairs = zip(*(numbers(sheet, c, "degrees" if geographic else "real") for c in columns), strict=True)
    points: list[Point] = []
    for row, (one, other) in enumerate(pairs):
        if one is None or other is None:
            if one != other:
                raise sheet.error(row, f"{first if one is None else second} is blank")
            points.append(None)
        elif geographic and not _on_earth(one, other):
            cause = f"latitude {one:g}, longitude {other:g} is not on Earth; are they swapped, or x and y?"
            raise sheet.error(row, cause)
        elif max(abs(one), abs(other)) > 1e15:
            raise sheet.error(row, "a coordinate is far too large")
        else:
            points.append((one, other))
    return points


def _on_earth(latitude: float, longitude: float) -> bool:
    return abs(latitude) <= 90 and -180.001 <= longitude <= 360


def _peer_places(path: Source, data: bytes, options: ReadOptions, notes: list[str]) -> _Places:
    rows = sheets.read_rows(path, options, notes, data)
    sheet = sheets.as_sheet(path, rows, ["region", "x", "y"], options, notes)
    if len(sheet.header) > 3:
        raise sheet.error(0, "has more than a region and two coordinates; an id cannot hold a space")
    kind = options.coordinates
    if kind is None:
        large = any(re.match(r"-?(\d{4}|[4-9]\d\d|.*e)", cell) for row in sheet.rows for cell in row[1:])
        points = [] if large else list(zip(*(numbers(sheet, c, "degrees") for c in (1, 2)), strict=True))
        kind = "latlon" if points and all(_on_earth(a or 0, b or 0) for a, b in points) else "xy"
        if kind == "latlon" and all((value or 0) % 1 == 0 for point in points for value in point):
            cause = "whole numbers could be degrees or x and y; settle it with --coordinates latlon or xy"
            raise sheet.error(0, cause)
        meaning = "latitude and longitude" if kind == "latlon" else "x and y"
        sheet.note(f"coordinates were read as {meaning}; --coordinates latlon or xy says which they are")
    return _Places(sheet, _points(sheet, "x", "y", geographic=kind == "latlon"), kind == "latlon")


def _feature_places(features: Features) -> _Places:
    from streamscan.base.geography.polygons import centroid, outline

    sheet, shapes, crs = features
    outlines = []
    for row, geometry in enumerate(shapes):
        try:
            found = outline(geometry) if geometry else None
        except ValueError as error:
            raise sheet.error(row, f"feature {row + 1} has a geometry that cannot be read: {error}") from None
        outlines.append(None if found is None or found.is_empty else found)
    corners = [corner for each in outlines if each for corner in (each.bounds[:2], each.bounds[2:])]
    geographic = all(_on_earth(y, x) for x, y in corners)
    if sheet.options.coordinates == "xy":
        geographic = False
    elif not geographic:
        if sheet.options.coordinates or all(abs(value) <= 360 for corner in corners for value in corner):
            cause = (
                "coordinates are not longitude and latitude, in that order; for x and y use --coordinates xy"
            )
            raise InputError(cause, sheet.path)
        sheet.note("coordinates are not degrees, so they were read as x and y")
    centres = [centroid(each, geographic=geographic) if each else None for each in outlines]
    points: list[Point] = [(c[1], c[0]) if c and geographic else c for c in centres]
    if geographic and sheet.find("latitude") is not None and sheet.find("longitude") is not None:
        stated = _points(sheet, "latitude", "longitude", geographic=True)
        points = [
            own if own and own != (0, 0) else derived for own, derived in zip(stated, points, strict=True)
        ]
    areas = [each if each and each.area > 0 else None for each in outlines]
    if not any(areas):
        return _Places(sheet, points, geographic, crs=_known(crs))
    drawn = [shape if area else None for shape, area in zip(shapes, areas, strict=True)]
    return _Places(sheet, points, geographic, drawn, areas, _known(crs))


def _known(crs: str | None) -> str | None:
    """A projection, and not degrees or a name that PROJ does not know."""
    if crs is None or crs.endswith(("CRS84", ":4326")):
        return None
    from pyproj import CRS

    try:
        return crs if CRS(crs).is_projected else None
    except RuntimeError:
        return None


def _ids(sheet: Sheet, column: int) -> list[str]:
    ids = [str(text) for text in sheet.texts(column)]
    if all(re.fullmatch(r"\d+[.,]0", text) for text in ids):
        ids = [text[:-2] for text in ids]
    for row, region in enumerate(ids):
        if not 0 < len(region) <= LONGEST_ID:
            raise sheet.error(
                row, f"the region's id is {f'over {LONGEST_ID} characters' if region else 'blank'}"
            )
    return ids


def _distinct_rows(sheet: Sheet, ids: list[str], points: list[Point], placed: list[bool]) -> list[int]:
    first: dict[str, int] = {}
    for row, region in enumerate(ids):
        earlier = first.setdefault(region, row) if placed[row] else row
        if (sheet.rows[earlier], points[earlier]) != (sheet.rows[row], points[row]):
            raise sheet.error(
                row, f"region {region!r} is also on line {sheet.lines[earlier]}; give each once"
            )
    return list(first.values())


def _population(sheet: Sheet, ids: list[str], rows: list[int]) -> list[float] | None:
    column = sheet.find("population")
    if column is None:
        return None
    people = amounts(sheet, column, "whole")
    blank = [ids[row] for row in rows if people[row] is None]
    if len(blank) == len(rows):
        return None
    if blank:
        sheet.note(f"a blank population was read as 0 for {some(blank)}")
    return [people[row] or 0 for row in rows]
