"""Reads a parameter file, and keeps track of which of its options have been heeded."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

from streamscan.base.errors import InputError
from streamscan.readers.files.satscan.paths import places_of
from streamscan.readers.files.text import read_text

Choice = TypeVar("Choice")

_YES, _NO = ("y", "yes", "1", "true"), ("n", "no", "0", "false")


class Option(NamedTuple):
    """One line of a parameter file."""

    name: str
    value: str
    line: int


class Parameters:
    """The options of one file, by name in any letter case. One that is missing or blank has SaTScan's default."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self.path, self.notes = path, notes
        self._options: dict[str, Option] = {}
        self._asked: set[str] = set()
        for number, line in enumerate(read_text(path).splitlines(), 1):
            if (line := line.strip()) and line[0] not in ";#[":
                self._add(line, number)
        if not self.text("CaseFile"):
            raise InputError("is no parameter file of SaTScan: it names no CaseFile", path)

    def _add(self, line: str, number: int) -> None:
        name, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            raise InputError(
                "must be NAME=VALUE; SaTScan can save an older file in that form", self.path, number
            )
        earlier = self._options.setdefault(name.lower(), Option(name, value, number))
        if earlier.value != value:
            raise InputError(
                f"{name[:60]} is also set on line {earlier.line}, to another value", self.path, number
            )

    def names(self) -> list[str]:
        return [option.name for option in self._options.values()]

    def unheeded(self) -> list[Option]:
        """The options that nothing has asked for."""
        return [option for key, option in self._options.items() if key not in self._asked]

    def error(self, name: str, cause: str) -> InputError:
        option = self._options.get(name.lower())
        if option is None:
            return InputError(f"{name}: {cause}", self.path)
        return InputError(f"{option.name[:60]}={option.value[:60]}: {cause}", self.path, option.line)

    def text(self, name: str) -> str:
        self._asked.add(name.lower())
        option = self._options.get(name.lower())
        return option.value if option else ""

    def is_on(self, name: str, default: bool = False) -> bool:
        if (value := self.text(name).lower()) and value not in _YES + _NO:
            raise self.error(name, "must be y or n")
        return value in _YES if value else default

    def number(self, name: str, default: float, least: float = 0, most: float = 1e15) -> float:
        try:
            value = float(self.text(name) or default)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            bounds = f"of at least {least:g}" if most == 1e15 else f"from {least:g} to {most:g}"
            raise self.error(name, f"must be a number {bounds}")
        return value

    def whole(self, name: str, default: int, least: int = 0, most: float = 1e15) -> int:
        if (value := self.number(name, default, least, most)) % 1:
            raise self.error(name, "must be a whole number")
        return int(value)

    def choice(self, name: str, default: int, choices: Mapping[int, Choice], takes: str) -> Choice:
        """`takes` says in words which choices there are."""
        if (code := self.whole(name, default)) not in choices:
            raise self.error(name, f"streamscan lacks this; it takes {takes}")
        return choices[code]

    def file(self, name: str) -> Path:
        """Relative to the parameter file. One that is not where it was, as on a Windows drive, is sought nearby."""
        if not (text := self.text(name).strip('"')):
            raise self.error(name, "this analysis needs that file")
        home = self.path.parent
        if (found := next((each for each in places_of(text, home) if not each.is_dir()), None)) is None:
            raise self.error(
                name, "there is no such file; put it beside the parameter file, or mend the path"
            )
        if found != home / text.replace("\\", "/"):
            self.notes.append(f"{name}: {text} is not there, so {found} was read")
        return found

    def data_sets(self) -> list[str]:
        """What follows the names of each data set's options: nothing for the first, then 2, 3 and so on."""
        further = (re.fullmatch(r"casefile(\d+)", key) for key, each in self._options.items() if each.value)
        return ["", *sorted((found[1] for found in further if found), key=int)]
