"""Leaves out of a table what is no data: remarks, repeated headers, a row of units and a footer."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

from streamscan.base.errors import InputError
from streamscan.readers.files.tables.rows import Row
from streamscan.readers.files.tables.table import Sheet

_LONGEST_FOOTER = 200
_NEVER_DATA = re.compile(r"((grand )?totals?|sum|summe|gesamt):?$|(sources?|quelle)\s*:", re.IGNORECASE)
_FOOTER = re.compile(
    r"(notes?|stand)\s*:|(generated|exported|created) |\(?\d+ (rows|records)|[-=*_]{3}",
    re.IGNORECASE,
)


def tidied(head: Sheet, found: Iterator[Row], rows_each: int | None, *, is_quoted: bool) -> Iterator[Sheet]:
    """The table in parts of about so many rows, or whole."""
    header, width = head.header, len(head.header)
    data = (
        row
        for row in found
        if row[1] != header and (row[1][0][:1] not in "#-" or not _is_remark(row[1], width))
    )
    rows, is_first = list(islice(data, rows_each and rows_each + _LONGEST_FOOTER)), True
    while True:
        if following := list(islice(data, rows_each)):
            rows, following = rows[:-_LONGEST_FOOTER], rows[-_LONGEST_FOOTER:] + following
        else:
            while rows and _is_footer(rows[-1][1], width):
                head.note(f"line {rows.pop()[0]} was taken for a footer and left out")
        if is_first:
            if len(rows) > 1 and _is_units(rows[0][1]) and not _is_units(rows[1][1]):
                head.note(f"line {rows.pop(0)[0]} was taken for a row of units and left out")
            head.header = ["", *header] if _have_row_names(rows, width, is_quoted) else list(header)
        yield _filled(head, rows)
        if not following:
            return
        rows, is_first = following, False


def _have_row_names(rows: list[Row], width: int, is_quoted: bool) -> bool:
    """R gives them no header."""
    if not (rows and all(len(cells) == width + 1 and cells[0].isdecimal() for _, cells in rows)):
        return False
    are_numbered = [cells[0] for _, cells in rows] == [str(i + 1) for i in range(len(rows))]
    return any(cells[-1] for _, cells in rows) and (is_quoted or are_numbered)


def _filled(head: Sheet, rows: list[Row]) -> Sheet:
    sheet, width = head.with_rows(head.header, [], []), len(head.header)
    for line, cells in rows:
        if len(cells) != width:
            if any(cells[width:]):
                cause = f"has {len(cells)} cells, but the header has {width}"
                hint = (
                    f"; put quotes around a value that holds {sheet.separator!r}" if sheet.separator else ""
                )
                raise InputError(cause + hint, sheet.path, line)
            cells = cells[:width] + [""] * (width - len(cells))
        sheet.rows.append(cells)
        sheet.lines.append(line)
    return sheet


def _is_remark(cells: list[str], width: int) -> bool:
    """A full row that starts with # is data: an id, or a fracture in a complaint."""
    first = cells[0]
    if first[:1] == "#":
        return not any(cells[1:]) or (
            first.partition(" ")[0] == "#" and (first == "#" or len(cells) != width)
        )
    return first[:2] == "--" and not "".join(cells).strip("-+ ")


def _is_units(cells: list[str]) -> bool:
    return cells[0][:1] in ("", "-", "(", "[") and not re.search(r"\d", "".join(cells))


def _is_footer(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    sentence = (
        len(filled) == 1 < width and len(filled[0].split()) > 3 and not re.search(r"[,;\t|]\S", filled[0])
    )
    return sentence or bool(
        _NEVER_DATA.match(filled[0]) or (len(filled) < width and _FOOTER.match(filled[0]))
    )
