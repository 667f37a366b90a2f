"""A table's column of counts, with its suppressed cells and corrections."""

from __future__ import annotations

import re
from collections import defaultdict

from streamscan.readers.files.tables.numbers import numbers
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import some

NOT_KNOWN = "NA"

Count = int | str | None
"""None for a blank. What that means shows only in the whole table."""

_SUPPRESSED = re.compile(
    r"(?:<=?|\u2264|less than|under) ?\d+\*?|\d+ ?(?:-|\u2013|to) ?\d+"
    r"|[-*\u2013\u2014\u2020\u2026.#~^]+|[xsc]|\[[xsc]\]"
    r"|suppr?(?:essed)?|masked|redacted|withheld",
    re.IGNORECASE,
)


def read_counts(sheet: Sheet, column: int) -> list[Count]:
    """A cell that gives no count is not known. That is not 0: a scan allows for it, as for an outage."""
    cells, name = sheet.values(column), sheet.header[column]
    hidden = {cell for cell in set(cells) if _SUPPRESSED.fullmatch(cell)}
    shown = ["" if cell in hidden else cell for cell in cells] if hidden else cells
    amounts = numbers(sheet, column, "whole", shown)
    stand_in = sheet.options.suppressed
    fate = "not known; --suppressed N takes a number for them" if stand_in is None else stand_in
    of_hidden = f"suppressed counts ({some(map(repr, sorted(hidden)), 3)}) were taken as {fate}"
    whole = {
        each: int(min(each, 2**62))
        for each in set(amounts)
        if each is not None and each >= 0 and each.is_integer()
    }
    counts: list[Count] = list(map(whole.get, amounts))  # type: ignore[arg-type]
    rows_by_note: dict[str, list[int]] = defaultdict(list)
    texts = sheet.texts(column)
    for row in (row for row, count in enumerate(counts) if count is None):
        cell, text, amount = cells[row], texts[row], amounts[row]
        count: Count = NOT_KNOWN
        if cell in hidden:
            count = NOT_KNOWN if stand_in is None else stand_in
            rows_by_note[of_hidden].append(row)
        elif amount is not None and amount < 0:
            rows_by_note[
                f"a negative count such as {cell!r} corrects earlier ones, and was taken as not known"
            ].append(row)
        elif amount is not None:
            sheet.reject(row, f"{name} {cell!r} is not a whole number")
        elif not text:
            count = None
        elif not cell:
            rows_by_note["the count is missing"].append(row)
        counts[row] = count
    for note, rows in list(rows_by_note.items())[:10]:
        sheet.note_rows(rows, note)
    return counts
