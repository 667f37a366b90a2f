"""Shapefiles, GeoPackages and TopoJSON, which GDAL reads, as a table of properties and geometries."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamscan.base.errors import InputError
from streamscan.readers.files.maps.geojson import MOST_REGIONS, Features, as_cell, too_many
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import ZIP, InMemory, Source, check_size, some, unzipping

_SHAPEFILE, _SQLITE = b"\x00\x00\x27\x0a", b"SQLite format 3"
_BESIDE_A_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_MAPS = (".shp", ".gpkg", ".geojson", ".topojson", ".json")
_MOST_POINTS = 50_000_000


def start_of(path: Source) -> bytes:
    """Empty for a pipe, which would lose what is read of it."""
    if isinstance(path, InMemory) or not os.path.isfile(path):
        return b""
    try:
        with open(path, "rb") as file:
            return file.read(16)
    except OSError:
        return b""


def is_gis_file(path: Source) -> bool:
    """Only these reach GDAL: some of its other formats can point to any file or server."""
    return start_of(path).startswith((_SHAPEFILE, _SQLITE))


@contextmanager
def unpacked(path: Source, options: ReadOptions) -> Iterator[Source]:
    """The map in a zip archive, or beside a Shapefile's other files, or else the file itself."""
    if isinstance(path, InMemory) or not Path(path).is_file():
        yield path
    elif not start_of(path).startswith(ZIP):
        shapefile = Path(path).with_suffix(".shp")
        yield shapefile if Path(path).suffix.lower() in _BESIDE_A_SHAPEFILE and shapefile.exists() else path
    else:
        with tempfile.TemporaryDirectory() as folder:
            try:
                yield _extract(path, Path(folder), options.layer) or path
            except InputError as error:
                raise InputError(error.cause, path, error.line) from None


def _extract(path: Source, folder: Path, layer: str | None) -> Path | None:
    with unzipping(Path(path), path) as (archive, members):
        names = [Path(member.filename) for member in members]
        maps = next(
            filter(None, ([name for name in names if name.suffix.lower() == kind] for kind in _MAPS)), []
        )
        if not maps:
            return None
        chosen = maps[0] if len(maps) == 1 else maps[_chosen([name.stem for name in maps], layer, path)]
        for member, name in zip(members, names, strict=True):
            if name == chosen or (
                name.with_suffix("") == chosen.with_suffix("") and name.suffix.lower() in _BESIDE_A_SHAPEFILE
            ):
                with archive.open(member) as packed, open(folder / f"map{name.suffix.lower()}", "wb") as file:
                    shutil.copyfileobj(packed, file)
        return folder / f"map{chosen.suffix.lower()}"


def _chosen(layers: list[str], wanted: str | None, path: Source) -> int:
    folded = [layer.casefold() for layer in layers]
    if wanted is None or wanted.casefold() not in folded:
        raise InputError(f"holds the layers {some(map(repr, layers))}; pick one with --layer", path)
    return folded.index(wanted.casefold())


def read_topology(
    document: dict[str, Any], text: str, path: Source, options: ReadOptions, notes: list[str]
) -> Features:
    """A few arcs that are used over and over could unfold into more points than memory holds."""
    try:
        lengths = [len(arc) for arc in document["arcs"]]
        layers = [layer.get("geometries", [layer]) for layer in document["objects"].values()]
        points = sum(_points_in(each.get("arcs", []), lengths) for layer in layers for each in layer)
    except (LookupError, TypeError, AttributeError, RecursionError):
        raise InputError("is TopoJSON whose objects or arcs cannot be read", path) from None
    if points > _MOST_POINTS:
        raise InputError(f"unfolds to more than the limit of {_MOST_POINTS:,} points", path)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "map.topojson")
        copy.write_text(text, encoding="utf-8")
        return read_layer(f"TopoJSON:{copy}", path, options, notes)


def _points_in(arcs: Any, lengths: list[int]) -> int:
    if isinstance(arcs, int):
        return lengths[arcs if arcs >= 0 else ~arcs]
    return sum(_points_in(each, lengths) for each in arcs)


def read_gis_file(file: Source, path: Source, options: ReadOptions, notes: list[str]) -> Features:
    """`file` is where it lies, and `path` what the user calls it."""
    file = Path(file).absolute()
    own = [
        each
        for each in file.parent.iterdir()
        if each.stem == file.stem and each.suffix.lower() in _BESIDE_A_SHAPEFILE
    ]
    check_size(sum(each.stat().st_size for each in {file, *own}), path)
    missing = sorted({".shx", ".dbf"} - {each.suffix.lower() for each in own})
    if missing and start_of(file).startswith(_SHAPEFILE):
        raise InputError(f"is a Shapefile that lacks its {' and '.join(missing)} file", path)
    return read_layer(str(file), path, options, notes)


def read_layer(source: str, path: Source, options: ReadOptions, notes: list[str]) -> Features:
    import pyogrio
    import shapely
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [name for name, geometry in pyogrio.list_layers(source) if geometry]
            if not layers:
                raise InputError("holds no layer with geometries", path)
            layer = layers[0 if len(layers) == 1 else _chosen(layers, options.layer, path)]
            if (count := pyogrio.read_info(source, layer)["features"]) > MOST_REGIONS:
                raise too_many(count, path)
            encoding = options.encoding if source.lower().endswith(".shp") else None
            about, _, shapes, columns = pyogrio.raw.read(
                source, layer, encoding, force_2d=True, max_features=MOST_REGIONS + 1
            )
            geometries = [
                each and shapely.geometry.mapping(each) for each in shapely.from_wkb(shapes, on_invalid="fix")
            ]
    except UnicodeError:
        raise InputError(
            "has names that are not in the encoding that it declares; name it with --encoding", path
        ) from None
    except (DataSourceError, DataLayerError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"cannot be read as a map: {str(error).replace(source, Path(path).name)[:200]}", path
        ) from None
    if not geometries:
        raise InputError("holds no regions", path)
    cells = [[as_cell(value) for value in column.tolist()] for column in columns]
    rows = [[column[row] for column in cells] for row in range(len(geometries))]
    sheet = Sheet(path, list(about["fields"]), rows, list(range(1, len(rows) + 1)), options, notes)
    return Features(sheet, [each or None for each in geometries], about["crs"])
