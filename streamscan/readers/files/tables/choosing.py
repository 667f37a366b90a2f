"""`--where`: the rows of a table that are read."""

from __future__ import annotations

from collections import defaultdict
from itertools import compress, islice

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import loose
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.columns import columns_named
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import some

_REMEMBERED = 1000


class RowChoice:
    """A row must have one of the values that are wanted of each column, and none that is ruled out.

    Values match as ids do: without regard to case, spacing and leading zeros.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._values: dict[tuple[str, bool], dict[str, str]] = defaultdict(dict)
        """By a column's name and whether they are wanted: each as it is matched, and as it was given."""
        for condition in options.where or ():
            name, _, value = condition.partition("=")
            self._values[name.removesuffix("!").strip(), not name.endswith("!")][loose(value)] = value.strip()
        self._met: set[tuple[str, str]] = set()
        self._seen: dict[str, dict[str, None]] = defaultdict(dict)

    def of(self, sheet: Sheet) -> Sheet:
        if not self._values:
            return sheet
        is_chosen = [True] * len(sheet.rows)
        for (name, are_wanted), values in self._values.items():
            cells = sheet.values(_column(sheet, "--where", name))
            keys = {cell: loose(cell) for cell in dict.fromkeys(cells)}
            self._met |= {(name, key) for key in keys.values() if key in values}
            self._seen[name] |= dict.fromkeys(islice(keys, max(_REMEMBERED - len(self._seen[name]), 0)))
            is_chosen = [
                so and (keys[cell] in values) == are_wanted for so, cell in zip(is_chosen, cells, strict=True)
            ]
        rows, lines = list(compress(sheet.rows, is_chosen)), list(compress(sheet.lines, is_chosen))
        return sheet.with_rows(sheet.header, rows, lines)

    def check(self, sheet: Sheet) -> None:
        """After all parts. A file of one day may well lack a value, so that is no error."""
        for (name, _), values in self._values.items():
            for key in (
                values.keys() - {key for of, key in self._met if of == name} if self._seen[name] else ()
            ):
                seen = some((repr(cell[:40]) for cell in self._seen[name]), 10)
                sheet.warn(f"--where names {values[key]!r}, which no row has in {name!r}; there are {seen}")


def _column(sheet: Sheet, flag: str, name: str) -> int:
    if not (found := columns_named(sheet.header, name)):
        seen = some((repr(each[:40]) for each in sheet.header if each), 20)
        raise InputError(
            f"{flag} names the column {name!r}, which is not among {seen}", sheet.path, sheet.header_line
        )
    return found[0]
