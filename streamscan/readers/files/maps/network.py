"""The links of a network: a table of pairs with their lengths, or SaTScan's .nwk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher
from streamscan.base.geography.regions import Link, Regions
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.satscan import sheets
from streamscan.readers.files.tables.numbers import amounts
from streamscan.readers.files.tables.opening import read_sheet
from streamscan.readers.files.tables.rows import Row
from streamscan.readers.files.text import Source, suffix


def read_network(path: Source, regions: Regions, options: ReadOptions, notes: list[str]) -> Regions:
    """The map with its network."""
    rows = sheets.read_rows(path, options, notes) if suffix(path) == ".nwk" else _table(path, options, notes)
    return replace(regions, network=links_of(rows, regions, RegionMatcher(regions).match, path))


def links_of(
    rows: Iterable[Row], regions: Regions, match: Callable[[str], str | None], path: Source
) -> tuple[Link, ...]:
    """A row has two regions and the length between them. Without one it is a straight line. One region is an island."""
    links = []
    for line, cells in rows:
        if len(cells) > 3:
            raise InputError(f"has {len(cells)} values, not two regions and a length", path, line)
        ends = []
        for text in cells[:2]:
            if (region := match(text)) is None:
                raise InputError(f"region {text[:40]!r} is not on the map", path, line)
            ends.append(regions.position[region])
        if len(ends) == 2:
            links.append(Link(ends[0], ends[1], _length(cells[2], path, line) if len(cells) == 3 else None))
    return tuple(links)


def _length(text: str, path: Source, line: int) -> float:
    try:
        length = float(text)
    except ValueError:
        length = math.nan
    if not 0 <= length < 1e100:
        raise InputError(f"the length {text[:40]!r} must be a number, and not negative", path, line)
    return length


def _table(path: Source, options: ReadOptions, notes: list[str]) -> Iterable[Row]:
    needs = (("region", "id", "from", "region1"), ("neighbor", "to", "region2"))
    sheet = read_sheet(path, needs, options, notes)
    ones, others = (sheet.texts(sheet.need(*roles)) for roles in needs)
    if (column := sheet.find("distance", "length")) is None:
        sheet.note("has no column of distances, so its links are straight lines")
    lengths = [None] * len(ones) if column is None else amounts(sheet, column, "real")
    for line, one, other, length in zip(sheet.lines, ones, others, lengths, strict=True):
        yield line, [one, other, *([] if length is None else [repr(length)])] if other else [one]
