"""A table of cases with a row for each case or count, whatever its shape: whole, or in small parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress

from streamscan.base.errors import InputError
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.choosing import RowChoice
from streamscan.readers.files.tables.columns import PLACED, candidates, dated_columns
from streamscan.readers.files.tables.moments import DATED
from streamscan.readers.files.tables.opening import DATES_OF_CASES, TableFile, open_table
from streamscan.readers.files.tables.table import Sheet, SoFar
from streamscan.readers.files.tables.wide import from_dates_as_columns, from_regions_as_columns
from streamscan.readers.files.text import Source
from streamscan.readers.messages.parser import Parser

NEEDS = (PLACED, DATES_OF_CASES)

Parts = Callable[[], Iterator[Sheet]]
"""Goes through a table, anew each time."""

_CELLS_AT_ONCE = 200_000
_SAMPLED_VALUES = 1000
_SAMPLED_CHARACTERS = 10
"""Of a time, its date."""


def case_sheet(path: Source, data: bytes, parser: Parser, options: ReadOptions, notes: list[str]) -> Sheet:
    return next(case_parts(path, data, parser, options, notes, in_parts=False)())


def case_parts(
    path: Source,
    data: bytes | None,
    parser: Parser,
    options: ReadOptions,
    notes: list[str],
    *,
    in_parts: bool,
) -> Parts:
    """Each of several parts begins with the same sample of the table, so that all are read by the same evidence."""
    table, reshape = _opened(path, data, parser, options, notes)
    size = max(_CELLS_AT_ONCE // len(table.head.header), 1) if in_parts else None
    choice = RowChoice(options)

    def parts() -> Iterator[Sheet]:
        return (choice.of(reshape(part)) for part in table.parts(size))

    sample, rows, is_alone = _sample_of(parts())
    choice.check(sample)

    def after_the_sample() -> Iterator[Sheet]:
        so_far = SoFar(rows)
        if is_alone:
            yield replace(sample, so_far=so_far)
            return
        for part in parts():
            whole = part.with_rows(part.header, sample.rows + part.rows, sample.lines + part.lines)
            yield replace(whole, borrowed=len(sample.rows), so_far=so_far)

    return after_the_sample


def _opened(
    path: Source, data: bytes | None, parser: Parser, options: ReadOptions, notes: list[str]
) -> tuple[TableFile, Callable[[Sheet], Sheet]]:
    """Its regions may also be in a column that is named as on the map, or be its columns."""
    try:
        return open_table(path, NEEDS[1:] if parser.regions.catch_all else NEEDS, options, notes, data), _long
    except InputError:
        if parser.regions.id_name and not options.named("region"):
            column = (*(options.column or ()), f"region={parser.regions.id_name}")
            with suppress(InputError):
                return open_table(
                    path, NEEDS, options.model_copy(update={"column": column}), notes, data
                ), _long
        with suppress(InputError):
            table = open_table(path, NEEDS[1:], options, notes, data)
            if from_regions_as_columns(table.head, parser.matcher):
                return table, lambda part: _long(from_regions_as_columns(part, parser.matcher) or part)
        raise


def _long(sheet: Sheet) -> Sheet:
    has_no_counts = len(dated_columns(sheet.header)) > 2 and not candidates(
        sheet.header, "count", sheet.options
    )
    return from_dates_as_columns(sheet) if has_no_counts or sheet.find(*DATED) is None else sheet


def _sample_of(parts: Iterator[Sheet]) -> tuple[Sheet, int, bool]:
    """The rows that first show a value; the number of all; and whether there is one part, which is then given whole."""
    first = next(parts)
    if (second := next(parts, None)) is None:
        return first, len(first.rows), True
    sample, rows = first.with_rows(first.header, [], []), 0
    seen: list[set[str]] = [set() for _ in first.header]
    for part in (each for several in ([first, second], parts) for each in several):
        is_new = [False] * len(part.rows)
        for column, known in enumerate(seen):
            if len(known) < _SAMPLED_VALUES:
                starts = {row[column][:_SAMPLED_CHARACTERS]: at for at, row in enumerate(part.rows)}
                for start in [each for each in starts if each not in known][: _SAMPLED_VALUES - len(known)]:
                    known.add(start)
                    is_new[starts[start]] = True
        sample.rows += compress(part.rows, is_new)
        sample.lines += compress(part.lines, is_new)
        rows += len(part.rows)
    return sample, rows, False
