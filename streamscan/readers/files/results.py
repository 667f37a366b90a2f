"""Writes clusters and alarms for spreadsheets and for map software."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from streamscan.base.errors import InputError
from streamscan.base.geography.placing import DEGREES, reprojected
from streamscan.base.geography.regions import Regions
from streamscan.readers.files.text import safe_cell

Result = Mapping[str, Any]

_ALARM = ("id", "cluster_id", "monitor", "period", "status", "provisional", "page", "summary")
_CLUSTER = (
    *("regions", "names", "start", "end", "observed", "expected"),
    *("relative_risk", "score", "p_value", "recurrence_days", "direction", "tier"),
)


def write_file(path: Path, content: bytes) -> None:
    with _writing(path):
        path.write_bytes(content)


def write_csv(path: Path, rows: Sequence[Result], columns: Sequence[str]) -> None:
    """For a spreadsheet, which will run no cell as a formula. Without the mark, Excel garbles accents."""
    write_file(path, _as_csv(rows, columns).encode("utf-8-sig"))


@contextmanager
def json_lines(path: Path) -> Iterator[Callable[[Result], None]]:
    """Gives a function that writes a line at once, so that the file can be read while it grows."""
    with _writing(path):
        file = path.open("wb")

    def write(result: Result) -> None:
        with _writing(path):
            file.write(orjson.dumps(result, option=orjson.OPT_APPEND_NEWLINE))
            file.flush()

    try:
        yield write
    finally:
        with _writing(path):
            file.close()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None


def write_results(
    results: Sequence[Result], regions: Regions, table: Path | None, geojson: Path | None
) -> None:
    if table:
        rows = [flat(result) for result in results]
        write_csv(table, rows, columns_of(rows))
    if geojson:
        write_file(geojson, orjson.dumps(to_geojson(results, regions)))


def flat(result: Result) -> dict[str, Any]:
    row = {name: result[name] for name in (*_ALARM, *_CLUSTER) if name in result}
    if result.get("place") == "facility":
        row |= {"place": "facility", "homes": result.get("homes", [])}
    row |= {f"member_{field}": value for field, value in result.get("member", {}).items()}
    for stream, counts in result["streams"].items():
        row |= {f"{name}_{stream}": value for name, value in counts.items()}
    return row


def columns_of(rows: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row)) or list(_CLUSTER)


def _as_csv(rows: Sequence[Result], columns: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(safe_cell, columns))
    for row in rows:
        cells = (";".join(value) if isinstance(value, list) else value for value in map(row.get, columns))
        writer.writerow(safe_cell(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()


def to_geojson(results: Sequence[Result], regions: Regions) -> dict[str, Any]:
    """In degrees, as GeoJSON must be, unless the map has x and y in no known projection."""
    from shapely.geometry import mapping

    features = [
        {"type": "Feature", "properties": flat(result), "geometry": mapping(outline_of(result, regions))}
        for result in results
    ]
    return {"type": "FeatureCollection", "features": features}


def outline_of(result: Result, regions: Regions) -> Any:
    """Of its regions, or their points on a map without polygons. For facilities, of the patients' main homes."""
    from shapely import make_valid, transform, union_all
    from shapely.geometry import MultiPoint, shape

    zone = regions.positions(
        result.get("homes", ()) if result.get("place") == "facility" else result["regions"]
    )
    shapes = [found for i in zone if regions.shapes and (found := regions.shapes[i])]
    if len(shapes) == len(zone):
        outline = union_all([make_valid(shape(each)) for each in shapes])
    else:
        outline = MultiPoint(regions.coordinates[zone, :: -1 if regions.geographic else 1])
    if (crs := regions.crs) and not regions.geographic:
        return transform(outline, lambda points: reprojected(points, crs, DEGREES))
    return outline
