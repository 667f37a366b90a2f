"""A column such as `disease`, which gives the streams only if the user says so.

To take it unasked would change the ids of rows that were sent before, and what rules and episodes count.
"""

from __future__ import annotations

from collections.abc import Collection

from streamscan.base.words import as_typed
from streamscan.readers.files.tables.columns import bare, candidates, columns_called
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.messages.values import split_streams

MOST_STREAMS = 1000
_DISEASE_COLUMNS = (
    "disease disease_name diseases pathogen pathogen_name condition condition_name organism organism_name"
    " illness infection krankheit erkrankung erreger meldekategorie maladie enfermedad"
)
_DISEASE_NAMES = [bare(name) for name in _DISEASE_COLUMNS.split()]
"""The likeliest first."""


def names_a_disease(column: str) -> bool:
    return bare(column) in _DISEASE_NAMES


def stream_column(sheet: Sheet) -> str | None:
    """The name to give as `stream=NAME`, if the table has no column of streams but one that could be."""
    if sheet.options.named("stream") or candidates(sheet.header, "stream", sheet.options):
        return None
    claimed = {bare(pair.partition("=")[2]) for pair in sheet.options.column or ()}
    unclaimed = [name for name in _DISEASE_NAMES if name not in claimed]
    for column in columns_called(sheet.header, unclaimed):
        names = {name for cell in set(sheet.values(column)) for name in split_streams(cell)}
        if 0 < len(names) <= MOST_STREAMS:
            return sheet.header[column]
    return None


def note_diseases(sheet: Sheet, used: Collection[int | None], *, has_ids: bool) -> None:
    """Says so if such a column is ignored, or if a name in it is taken for several."""
    name = stream_column(sheet)
    if name and sheet.header.index(name) not in used:
        pair = as_typed(f"stream={name}")
        caution = "" if has_ids else " (rows that were sent without it would count again)"
        sheet.note(
            f"the column {name!r} is ignored; to take it for the streams, say --column {pair}{caution}"
        )
    for column in candidates(sheet.header, "stream", sheet.options)[:1]:
        if column in columns_called(sheet.header, _DISEASE_NAMES):
            cells = sheet.values(column)
            joined = {cell for cell in set(cells) if len(split_streams(cell)) > 1}
            sheet.note_rows(
                [row for row, cell in enumerate(cells) if cell in joined],
                f"; or | in {sheet.header[column]!r} was read as joining several streams",
            )
