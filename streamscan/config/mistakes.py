"""Words pydantic's findings for someone who wrote a file or a flag."""

from __future__ import annotations

import re
from collections import Counter
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from streamscan.base.errors import InputError
from streamscan.config.environment import Location, tables

_HEADER = re.compile(r"\s*(\[\[?)\s*([^\]\[=,]+?)\s*\]\]?\s*(#.*)?$")
_KEY = re.compile(r"""\s*([\w\-."' ]+?)\s*=""")


Model = TypeVar("Model", bound=BaseModel)


def cause(error: ErrorDetails, model: type[BaseModel]) -> str:
    if error["type"] == "missing":
        return "is missing"
    if error["type"] != "extra_forbidden":
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
        return message[0].lower() + message[1:]
    *path, key = error["loc"]
    here = [model]
    for step in path:
        inner = [
            table.model_fields[step] for table in here if isinstance(step, str) and step in table.model_fields
        ]
        here = [table for field in inner for table in tables(field.annotation)] or here
    if path and key in model.model_fields:
        return "is not a key of this table: move it above the first [table]"
    close = get_close_matches(str(key).lower(), [name for table in here for name in table.model_fields], 1)
    return "is not a known key" + (f"; did you mean {close[0]}?" if close else "")


def line_of(text: str, location: Location) -> int | None:
    """The line of a key in a TOML text, or else of the nearest table or key that holds it."""
    lines: dict[Location, int] = {}
    table: Location = ()
    repeats: Counter[Location] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            parent, *below = _parts(header[2])
            table = (parent, repeats[parent,] - 1, *below) if below and repeats[parent,] else (parent, *below)
            lines.setdefault(table, number)
            if header[1] == "[[":
                repeats[table] += 1
                table += (repeats[table] - 1,)
            lines.setdefault(table, number)
        elif key := _KEY.match(line):
            lines.setdefault(table + _parts(key[1]), number)
    return next((lines[location[:n]] for n in range(len(location), 0, -1) if location[:n] in lines), None)


def _parts(dotted: str) -> tuple[str, ...]:
    return tuple(part.strip(" \"'") for part in dotted.split("."))


def validated(model: type[Model], flags: dict[str, Any]) -> Model:
    """The model, or an error that names the flag."""
    try:
        return model.model_validate(flags)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        flag = f"--{str(error['loc'][0]).replace('_', '-')}: " if error["loc"] else ""
        raise InputError(flag + cause(error, model)) from None
