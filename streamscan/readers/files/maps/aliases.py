"""A crosswalk from other ids, such as ZIP codes, to the regions of the map."""

from __future__ import annotations

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher
from streamscan.base.geography.regions import Regions
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.columns import candidates
from streamscan.readers.files.tables.opening import read_sheet
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import Notes, Source, some


def read_aliases(
    path: Source, regions: Regions, *, options: ReadOptions | None = None, notes: list[str] | None = None
) -> dict[str, str]:
    """Each alias with the id of its region."""
    sheet = read_sheet(path, [("region",)], options or ReadOptions(), Notes() if notes is None else notes)
    matcher = RegionMatcher(regions)
    target = sheet.region_column(matcher)
    aliases: dict[str, str] = {}
    unknown: dict[str, None] = {}
    for row, (alias, text) in enumerate(
        zip(sheet.values(_alias_column(sheet, target)), sheet.texts(target), strict=True)
    ):
        region = matcher.match(text)
        if region is None:
            unknown[repr(text)] = None
        elif alias in regions.position and alias != region:
            raise sheet.error(
                row, f"{alias!r} is itself a region of the map, so it cannot stand for {region!r}"
            )
        elif alias and aliases.setdefault(alias, region) != region:
            raise sheet.error(row, f"{alias!r} stands for both {aliases[alias]!r} and {region!r}; keep one")
    if unknown and not aliases:
        raise InputError(f"none of its regions is on the map: {some(unknown)}", path)
    if unknown:
        sheet.note(f"aliases of regions that are not on the map were left out: {some(unknown)}")
    for note in matcher.notes():
        sheet.note(note)
    return aliases


def _alias_column(sheet: Sheet, target: int) -> int:
    named = [i for i, name in enumerate(sheet.header) if name and i != target]
    like_regions = [i for i in candidates(sheet.header, "region", ReadOptions()) if i != target]
    for found in (candidates(sheet.header, "alias", sheet.options), like_regions, named):
        if len(found) == 1:
            return found[0]
    return sheet.need("alias")
