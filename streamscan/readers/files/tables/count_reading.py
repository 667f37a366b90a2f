"""What a table's counts mean, which shows only in the table as a whole."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Bools
from streamscan.readers.files.tables.columns import candidates
from streamscan.readers.files.tables.count_table import BLANK, CountTable, how_many, keys_of, numbered
from streamscan.readers.files.tables.counts import NOT_KNOWN, Count
from streamscan.readers.files.tables.long_periods import leave_out_sums
from streamscan.readers.files.tables.repeats import Repeats, UnclearRepeats
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.tables.totals import Increases, Totals
from streamscan.readers.files.text import WARNING

_SMALL = 3
"""A table with so small a count would have zeros too, if it wrote them."""
_FEWEST_CELLS = 4


@dataclass(frozen=True)
class CountReading:
    """How to take each row."""

    is_left_out: Bools
    blank: Count
    """What a blank stands for."""
    increases: Increases | None = None


def read_as_a_whole(
    table: CountTable, sheet: Sheet, streams: Collection[str], *, has_ids: bool
) -> CountReading:
    """`sheet` has the header, and takes the notes. `streams` are those that the configuration names."""
    column, said, kept = sheet.need("count"), sheet.options.cumulative, table.is_placed
    are_running = bool(
        said or (said is None and column in candidates(sheet.header, "running_total", sheet.options))
    )
    blank = NOT_KNOWN if are_running else _meaning_of_a_blank(table, has_ids=has_ids)
    if len(blanks := table.lines[table.count == BLANK]):
        meaning = {None: "one case", 0: "0, since the table writes no zeros", NOT_KNOWN: "not known"}[blank]
        sheet.note_lines(
            blanks, f"a blank count was taken as {meaning}", "" if blank is None and has_ids else WARNING
        )

    are_versions = has_ids and sheet.find("updated") is not None
    if sheet.header_line is not None and not are_versions:  # SaTScan adds up the rows of its files.
        _leave_out_repeats(table, kept, sheet, streams, blank, are_running=are_running, has_ids=has_ids)

    increases = None
    if are_running:
        name = sheet.header[column]
        sheet.note(f"{name!r} was read as running totals, so its first date only gives where they start")
        increases = Totals(table, kept).new_cases(sheet)
    elif said is None and Totals(table, kept).never_fall():
        sheet.warn("the counts never fall, and look like running totals; if they are, say --cumulative")
    return CountReading(table.is_placed & ~kept, blank, increases)


def _leave_out_repeats(
    table: CountTable,
    kept: Bools,
    sheet: Sheet,
    streams: Collection[str],
    blank: Count,
    *,
    are_running: bool,
    has_ids: bool,
) -> None:
    counts, repeats = table.count[kept], Repeats(table, kept, sheet, streams)
    has_single_blanks = blank is None and bool((counts == BLANK).any())
    are_mostly_single = np.mean(counts == 1) > (0.5 if has_ids else 0.9) if len(counts) else True
    if has_single_blanks or (
        are_mostly_single and (has_ids or (counts == 1).all() or repeats.are_like_visits())
    ):
        return None if has_ids else repeats.settle_single_cases()
    try:
        leave_out_sums(table, kept, sheet)
        repeats.settle(are_running_totals=are_running, has_ids=has_ids)
    except UnclearRepeats as doubt:
        if not has_ids:
            raise
        sheet.warn(f"each id was taken for cases of its own, although {doubt.cause}")


def _meaning_of_a_blank(table: CountTable, *, has_ids: bool) -> Count:
    """In a list of visits it is one case. A table of counts has a row for a period without cases too."""
    count = table.count
    if not (count == BLANK).any():
        return None
    is_mostly_single = 2 * np.count_nonzero((count == 1) | (count == BLANK)) >= len(count)
    if is_mostly_single and (has_ids or not ((count == 0).any() or _is_a_grid(table))):
        return None
    least = count[count >= 0].min(initial=_SMALL + 1) if (count >= 0).any() else 1
    return 0 if 0 < least <= _SMALL else NOT_KNOWN


def _is_a_grid(table: CountTable) -> bool:
    """Whether no two rows are alike, and they are weekly, or most places have as many for most periods."""
    rows = table.is_placed
    sizes = np.bincount(numbered(keys_of([table.place, table.time], rows)))
    cells = how_many(table.place.codes[rows]) * how_many(table.time.codes[rows])
    is_even = len(sizes) >= max(cells / 2, _FEWEST_CELLS) and np.bincount(sizes).max() >= 0.8 * len(sizes)
    days = np.unique(np.array([time[:10] for time in table.time.values if time], "datetime64[D]"))
    if not is_even and not (len(days) >= _FEWEST_CELLS and (np.diff(days).astype(int) % 7 == 0).all()):
        return False
    if any(
        time[13:19] not in ("", ":00:00") for time in table.time.values
    ):  # No period begins within an hour.
        return False
    return how_many(keys_of([table.place, table.time, *table.others], rows)) == np.count_nonzero(rows)
