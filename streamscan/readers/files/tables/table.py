"""The one reader of tables: finds the separator, the header and the rows that hold data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.columns import bare, candidates
from streamscan.readers.files.tables.rows import Row, delimited, is_workbook, sheets
from streamscan.readers.files.text import WARNING, Source, decode, read_bytes, some
from streamscan.readers.messages.values import MISSING

Needs = Sequence[Sequence[str]]
"""For each column that a table must have, the roles that would do."""

_HEADER_WITHIN = 100
_ODD_SHARE = 0.2
_STRAY_MATCHES = 0.25
"""Numbers of another kind may be ids by chance, but not for this share of the regions that names match."""
_NEVER_DATA = re.compile(r"((grand )?totals?|sum|summe|gesamt):?$|(sources?|quelle)\s*:", re.IGNORECASE)
_FOOTER = re.compile(
    r"(notes?|stand)\s*:|(generated|exported|created) |\(?\d+ (rows|records)|[-=*_]{3}",
    re.IGNORECASE,
)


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
            raise _no_column(roles[0], self.header, self.path, self.header_line)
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
        self.odd.setdefault(row, cause)

    def check_odd_rows(self) -> None:
        """Where many are odd, it is the column or an option that is wrong."""
        if self.odd and len(self.odd) > _ODD_SHARE * len(self.rows):
            row = min(self.odd)
            raise self.error(row, self.odd[row])

    def note_rows(self, rows: Sequence[int], text: str) -> None:
        if lines := list(dict.fromkeys(self.lines[row] for row in rows)):
            self.note(f"{text}, on line {some(map(str, lines))}")

    def with_rows(self, header: list[str], rows: list[list[str]], lines: list[int]) -> Sheet:
        return replace(self, header=header, rows=rows, lines=lines)

    def cells(self, column: int) -> list[str]:
        return list(map(itemgetter(column), self.rows))

    def texts(self, column: int) -> list[str]:
        """Cells without the marks that keep a spreadsheet from turning 01001 into a number."""
        cells = self.cells(column)
        guarded = {cell: _unguarded(cell) for cell in set(cells) if cell[:1] in ("=", "'")}
        return list(map(guarded.get, cells, cells)) if guarded else cells

    def values(self, column: int) -> list[str]:
        """As `texts`, with NA and its like as blanks."""
        texts = self.texts(column)
        return texts if MISSING.isdisjoint(texts) else ["" if text in MISSING else text for text in texts]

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


def _no_column(role: str, header: Sequence[str], path: Source, line: int | None) -> InputError:
    seen = some((repr(name[:40]) for name in header if name), 12)
    return InputError(f"no {role} column among {seen}; name it with --column {role}=NAME", path, line)


def read_sheet(
    path: Source, needs: Needs, options: ReadOptions, notes: list[str], data: bytes | None = None
) -> Sheet:
    data = read_bytes(path) if data is None else data
    if is_workbook(data):
        choices = sheets(data, path, options.sheet)
        name, (line, header) = _best_header(choices, needs, options, path, only_one=True)
        rows: Iterable[Row] = (row for row in choices[name] if row[0] > line)
        return _tidy(Sheet(path, header, [], [], options, notes, "", line), rows, quoted=False)
    lines = decode(data, path, options.encoding, notes).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    separators = options.separator or (declared[1] if declared else ",;\t| ")
    starts = {separator: _first_rows(lines, separator, path) for separator in separators}
    separator, (line, header) = _best_header(starts, needs, options, path, only_one=False)
    sheet = Sheet(path, header, [], [], options, notes, separator, line)
    quoted = lines[line - 1].startswith('"')
    return _tidy(sheet, delimited(lines, separator, path, line), quoted=quoted)


def _first_rows(lines: list[str], separator: str, path: Source) -> list[Row]:
    """Each line by itself, as a title may hold a stray quote."""
    rows: list[Row] = []
    for number, line in enumerate(lines[:_HEADER_WITHIN], 1):
        try:
            rows += [(number, cells) for _, cells in delimited([line], separator, path)]
        except InputError:
            continue
    return rows


def _best_header(
    choices: dict[str, list[Row]], needs: Needs, options: ReadOptions, path: Source, *, only_one: bool
) -> tuple[str, Row]:
    """The separator or sheet, and its row, that names every column needed."""
    complete: dict[str, Row] = {}
    nearest: tuple[int, int, Row, str] | None = None
    for choice, rows in choices.items():
        rows = rows[:_HEADER_WITHIN]
        for i, (line, cells) in enumerate(rows):
            lacking = [roles[0] for roles in needs if not any(candidates(cells, r, options) for r in roles)]
            if not lacking and _heads(cells, rows[i + 1 : i + 2], options, needs):
                complete[choice] = line, cells
                break
            width = len(cells) if i == 0 and choice != " " else 0
            if lacking and (nearest is None or (len(lacking), -width) < nearest[:2]):
                nearest = len(lacking), -width, (line, cells), lacking[0]
        if complete and not only_one:
            break
    if len(complete) > 1:
        raise InputError(f"the sheets {some(map(repr, complete))} all fit; pick one with --sheet", path)
    if complete:
        return next(iter(complete.items()))
    if nearest is None:
        raise InputError("is empty", path)
    raise _no_column(nearest[3], nearest[2][1], path, nearest[2][0])


def _heads(cells: list[str], following: list[Row], options: ReadOptions, needs: Needs) -> bool:
    """Not if the next row is a header too, as under the title "Cases by zip, date, count"."""
    return not any(
        row != cells and all(any(candidates(row, role, options) for role in roles) for roles in needs)
        for _, row in following
    )


def _tidy(sheet: Sheet, found: Iterable[Row], *, quoted: bool) -> Sheet:
    rows = [row for row in found if row[1] != sheet.header]
    rows = [row for row in rows if row[1][0][:1] not in "#-" or not _is_remark(row[1], len(sheet.header))]
    while rows and _is_footer(rows[-1][1], len(sheet.header)):
        sheet.note(f"line {rows.pop()[0]} was taken for a footer and left out")
    if len(rows) > 1 and _is_units(rows[0][1]) and not _is_units(rows[1][1]):
        sheet.note(f"line {rows.pop(0)[0]} was taken for a row of units and left out")
    width = len(sheet.header)
    if rows and all(len(cells) == width + 1 and cells[0].isdecimal() for _, cells in rows):
        names = [cells[0] for _, cells in rows]
        numbered = names == [str(i + 1) for i in range(len(rows))]
        if any(cells[-1] for _, cells in rows) and (quoted or numbered):  # R's row names have no header.
            sheet.header.insert(0, "")
            width += 1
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
