"""Which of a map's columns or properties holds the ids."""

from __future__ import annotations

import re
from collections.abc import Collection

from streamscan.base.geography.matching import loose
from streamscan.readers.files.tables.columns import bare, candidates
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import some

ROLES = ("region", "id", "name")

_LIKE_AN_ID = re.compile(r"^(geoid|zcta|fips|nuts|ags|gid|iso|pcode)|(code|cd|id)$")
_ROW_NUMBERS = ("id", "fid", "objectid", "ogcfid", "index", "cartodbid", "")
_MEASURES = re.compile(r"^(shape|aland|awater|intpt|pop|lat|lon|[xy]$)")


def id_column(sheet: Sheet, in_the_cases: Collection[str]) -> int:
    """The likeliest whose values all differ, unless another fits more of the regions that the cases name."""
    if wanted := sheet.options.region_id:
        named = [i for i, name in enumerate(sheet.header) if bare(name) == bare(wanted)]
        if not named:
            raise sheet.error(
                0, f"has no property {wanted!r} for --region-id, only {some(map(repr, sheet.header), 20)}"
            )
        return named[0]
    usual = [i for role in ROLES for i in candidates(sheet.header, role, sheet.options)]
    if usual and bare(sheet.header[usual[0]]) in map(bare, sheet.options.named("region")):
        return usual[0]
    names = candidates(sheet.header, "name", sheet.options)
    others = [i for i, name in enumerate(sheet.header) if i not in usual and not _MEASURES.match(bare(name))]
    others.sort(
        key=lambda i: (bare(sheet.header[i]) in _ROW_NUMBERS, not _LIKE_AN_ID.search(bare(sheet.header[i])))
    )
    distinct_rows = len(set(map(tuple, sheet.rows)))
    unique = [i for i in dict.fromkeys((*usual, *others)) if len(set(sheet.texts(i)) - {""}) >= distinct_rows]
    if not unique or (usual and usual[0] not in unique and _has_a_slip(sheet, usual[0])):
        return sheet.need(*ROLES)

    wanted_cells = {loose(cell) for cell in in_the_cases}

    def fit(*columns: int) -> int:
        return len(wanted_cells & {loose(cell) for column in columns for cell in sheet.texts(column)})

    likeliest, fittest = unique[0], max(unique, key=fit)
    chosen = fittest if fit(fittest) > fit(likeliest, *names[:1]) else likeliest
    if usual[:1] != [chosen]:
        sheet.note(f"the regions' ids were read from {sheet.header[chosen]!r}; --region-id picks another")
    return chosen


def _has_a_slip(sheet: Sheet, column: int) -> bool:
    """Ids with a repeat or a blank among them are a mistake to mend. A few values for many regions are no ids."""
    return len(set(sheet.texts(column))) > len(sheet.rows) / 2 or len(sheet.rows) <= 2
