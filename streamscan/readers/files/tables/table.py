"""A table as text, and the ways to find and read its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.columns import bare, candidates
from streamscan.readers.files.text import WARNING, Source, some
from streamscan.readers.messages.values import MISSING

_ODD_SHARE = 0.2
_STRAY_MATCHES = 0.25
"""Numbers of another kind may be ids by chance, but not for this share of the regions that names match."""
_LINES_NAMED = 8


@dataclass
class SoFar:
    """What the earlier parts of a table have shown."""

    rows: int | None = None
    """Of the whole table, if it comes in parts."""
    odd_rows: int = 0
    spellings: dict[tuple[str, str], str] = field(default_factory=dict)
    """The one that was chosen, by field and `spelling`."""
    row_notes: dict[str, tuple[int, list[int], int]] = field(default_factory=dict)
    """For each text: its place among the notes, its first lines, and the number of all."""


@dataclass
class Sheet:
    """A table as text. Each row has a cell for each name in `header`."""

    path: Source
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    options: ReadOptions
    notes: list[str]
    separator: str = ""
    header_line: int | None = None
    odd: dict[int, str] | None = field(default=None, repr=False)
    """What is wrong with each row that has an odd cell. None where one such cell is an error."""
    borrowed: int = 0
    """So many first rows are a sample of the whole table, by which all its parts are read alike. They do not count."""
    so_far: SoFar = field(default_factory=SoFar, repr=False)
    _texts: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    def find(self, *roles: str) -> int | None:
        """The column of the first of these roles that the table has."""
        for role in roles:
            if found := candidates(self.header, role, self.options):
                return self._one_of(found, role)
            if role not in ("region", "date", "period") and (named := self.options.named(role)):
                self.note(f"no column is called {named[0]!r}, which --column gives for {role}")
        return None

    def _one_of(self, found: list[int], role: str) -> int:
        exact = [i for i in found if self.header[i] in (role, *self.options.named(role))]
        first, *twins = exact or [i for i in found if bare(self.header[i]) == bare(self.header[found[0]])]
        name = self.header[first]
        if any(self.cells(i) != self.cells(first) for i in twins):
            cause = f"two columns are called {name!r}; rename one, or pick it with --column {role}=NAME"
            raise InputError(cause, self.path, self.header_line)
        if len(found) > len(twins) + 1 and bare(name) != role and role in ("date", "count", "population"):
            self.note(f"the {role} was read from {name!r}; --column {role}=NAME picks another column")
        return first

    def need(self, *roles: str) -> int:
        column = self.find(*roles)
        if column is None:
            raise no_column(roles[0], self.header, self.path, self.header_line)
        return column

    def region_column(self, matcher: RegionMatcher) -> int:
        """Of several columns that could hold regions, such as ZIP code and county, the one that fits the map.

        An id beats a name, since other places have the same names.
        """
        first = self.need("region")
        found = candidates(self.header, "region", self.options)
        if len(found) == 1:
            return first
        cells = {i: set(self.texts(i)) for i in found}
        by_id = {i: sum(map(matcher.is_id, cells[i])) for i in found}
        by_name = {i: sum(map(matcher.is_name, cells[i])) for i in found}
        has_ids = max(by_id.values()) > _STRAY_MATCHES * max(by_name.values())
        fits = by_id if has_ids else by_name
        is_plain = fits[first] and bare(self.header[first]) == "region"
        best = first if is_plain else max(found, key=fits.__getitem__)
        if bare(self.header[best]) != "region":
            self.note(f"regions were read from {self.header[best]!r}; --column region=NAME picks another")
        return best

    def reject(self, row: int, cause: str) -> None:
        if self.odd is None:
            raise self.error(row, cause)
        if row >= self.borrowed:
            self.odd.setdefault(row, cause)

    def check_odd_rows(self) -> None:
        """Where many are odd, it is the column or an option that is wrong."""
        if self.odd and self.so_far.odd_rows + len(self.odd) > _ODD_SHARE * (
            self.so_far.rows or len(self.rows)
        ):
            row = min(self.odd)
            raise self.error(row, self.odd[row])

    def note_rows(self, rows: Sequence[int], text: str) -> None:
        self.note_lines([self.lines[row] for row in rows if row >= self.borrowed], text)

    def note_lines(self, lines: Sequence[int] | NDArray[Any], text: str, lead: str = "") -> None:
        """One note for all parts of the table."""
        if not len(lines := np.sort(lines)):
            return
        lines = lines[np.append(True, lines[1:] != lines[:-1])]  # np.unique would take 40 bytes for each.
        place, first, count = self.so_far.row_notes.get(text, (len(self.notes), [], 0))
        first, count = [*first, *lines[:_LINES_NAMED].tolist()][:_LINES_NAMED], count + len(lines)
        self.so_far.row_notes[text] = place, first, count
        more = f" and {count - len(first):,} more" if count > len(first) else ""
        note = f"{lead}{Path(self.path).name}: {text}, on line {', '.join(map(str, first))}{more}"
        if place < len(self.notes):
            self.notes[place] = note
        else:
            self.notes.append(note)

    def with_rows(self, header: list[str], rows: list[list[str]], lines: list[int]) -> Sheet:
        return replace(self, header=header, rows=rows, lines=lines)

    def cells(self, column: int) -> list[str]:
        return list(map(itemgetter(column), self.rows))

    def texts(self, column: int) -> list[str]:
        """Cells without the marks that keep a spreadsheet from turning 01001 into a number. Do not change them."""
        if column not in self._texts:
            cells = self.cells(column)
            guarded = {cell: _unguarded(cell) for cell in set(cells) if cell[:1] in ("=", "'")}
            self._texts[column] = list(map(guarded.get, cells, cells)) if guarded else cells
        return self._texts[column]

    def values(self, column: int) -> list[str]:
        """As `texts`, with NA and its like as blanks."""
        texts = self.texts(column)
        return texts if MISSING.isdisjoint(texts) else ["" if text in MISSING else text for text in texts]

    def words(self, column: int) -> list[str]:
        """As `values`, and plain text even where the file has typed or labelled them."""
        values = self.values(column)
        return values if self.separator else list(map(str, values))

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, self.path, self.lines[row])

    def warn(self, text: str) -> None:
        """A note on something that may make the result wrong."""
        self.note(text, WARNING)

    def note(self, text: str, lead: str = "") -> None:
        note = f"{lead}{Path(self.path).name}: {text}"
        if note not in self.notes:
            self.notes.append(note)


def _unguarded(cell: str) -> str:
    found = re.fullmatch(r'="(.*)"|\'(.*)\'|\'([\d=+\-@].*)', cell)
    return found[found.lastindex or 0] if found else cell


def no_column(role: str, header: Sequence[str], path: Source, line: int | None) -> InputError:
    seen = some((repr(name[:40]) for name in header if name), 12)
    return InputError(f"no {role} column among {seen}; name it with --column {role}=NAME", path, line)
