"""Rows for a year beside those for its months, or for a month or a week beside those for its days."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools
from streamscan.base.words import as_typed
from streamscan.readers.files.tables.columns import columns_named
from streamscan.readers.files.tables.count_table import CountTable, joined, keys_of, numbered
from streamscan.readers.files.tables.repeats import UnclearRepeats
from streamscan.readers.files.tables.table import Sheet

_UNITS = {365: "year", 28: "month", 7: "week"}
_NEAR = 0.8
"""A sum is at least this share of its parts. They may have been revised since, and a week may lie in two years."""


def leave_out_sums(table: CountTable, kept: Bools, sheet: Sheet) -> None:
    """Raises `UnclearRepeats` unless the rows of longer periods are the sums of the others."""
    name, spans = table.time.name, np.unique(table.span[kept]).tolist()
    if (
        len(spans) < 2
        or not table.time.values
        or any(columns_named([name], each) for each in sheet.options.add_up or ())
    ):
        return
    days = np.array([value[:10] or "NaT" for value in table.time.values], "datetime64[D]")
    for span in spans[:0:-1]:
        is_long, unit = table.span[kept] == span, _UNITS[span]
        first = days[table.time.codes[kept][is_long][0]]
        periods = (
            (days - first).astype(np.int64) // 7 if unit == "week" else days.astype(f"M8[{unit[0].upper()}]")
        )
        within = np.unique(periods, return_inverse=True)[1][table.time.codes[kept]]
        groups, counts = numbered(joined(keys_of([table.place], kept), within)), table.count[kept].clip(min=0)
        sums, parts = (np.bincount(groups, counts * chosen) for chosen in (is_long, ~is_long))
        has_parts = np.bincount(groups, ~is_long) > 0
        are_sums = ((sums >= _NEAR * parts) & (has_parts | (sums == 0)))[groups[is_long]]
        rows = np.flatnonzero(kept)[is_long]
        if not are_sums.all():
            raise UnclearRepeats(
                f"{name!r} gives a whole {unit} here and shorter periods elsewhere, and this is not their sum. "
                f"To leave such rows out, say --where {as_typed(f'{name}!=')}VALUE. "
                f"To count them on their first day, say --add-up {as_typed(name)}",
                sheet.path,
                int(table.lines[rows[~are_sums][0]]),
            )
        kept[rows] = False
        sheet.note_lines(table.lines[rows], f"the sum for a whole {unit} was left out beside its parts")
