"""Which regions border on which: a table of pairs, or FleXScan's .mtr or .mt0."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from pathlib import Path

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher, loose
from streamscan.base.geography.regions import Regions
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.satscan import sheets
from streamscan.readers.files.tables.opening import read_sheet
from streamscan.readers.files.text import Source, suffix
from streamscan.readers.messages.values import MISSING

_Pairs = Iterator[tuple[int, str, str]]


def read_borders(
    path: Source, regions: Regions, unplaced: Collection[str], options: ReadOptions, notes: list[str]
) -> list[tuple[str, str]]:
    """Pairs of ids of the map. `unplaced` regions are in the map's file but were left off it."""
    reader = {".mtr": _lists, ".mt0": _matrix}.get(suffix(path), _table)
    matcher = RegionMatcher(regions)
    skipped = {loose(region) for region in unplaced}
    borders = []
    for line, *pair in reader(path, options, notes):
        one, other = found = [matcher.match(text) for text in pair]
        if one and other:
            borders.append((one, other))
        elif not (one and pair[1] in MISSING):  # An island may be listed with no neighbour.
            for text, region in zip(pair, found, strict=True):
                if region is None and loose(text) not in skipped and (text not in MISSING or text is pair[0]):
                    raise InputError(f"region {text[:40]!r} is not on the map", path, line)
    for note in matcher.notes():
        notes.append(f"{Path(path).name}: {note}")
    return borders


def _table(path: Source, options: ReadOptions, notes: list[str]) -> _Pairs:
    needs = (("region", "id", "from", "region1"), ("neighbor", "to", "region2"))
    sheet = read_sheet(path, needs, options, notes)
    return zip(sheet.lines, *(sheet.texts(sheet.need(*roles)) for roles in needs), strict=True)


def _lists(path: Source, options: ReadOptions, notes: list[str]) -> _Pairs:
    for line, (region, *neighbours) in sheets.read_rows(path, options, notes):
        for neighbour in neighbours or [""]:
            yield line, region, neighbour


def _matrix(path: Source, options: ReadOptions, notes: list[str]) -> _Pairs:
    """Columns are in the order of the rows."""
    rows = sheets.read_rows(path, options, notes)
    for line, (region, *marks) in rows:
        marks = list("".join(marks))
        if len(marks) != len(rows) or not set(marks) <= {"0", "1", "2"}:
            raise InputError(
                f"must be a region and {len(rows)} values of 0, 1 or 2, one for each row", path, line
            )
        yield line, region, ""
        yield from (
            (line, region, other[1][0]) for other, mark in zip(rows, marks, strict=True) if mark == "1"
        )
