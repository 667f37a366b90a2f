"""Reads the TOML file."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from streamscan.base.errors import InputError
from streamscan.config.environment import override
from streamscan.config.mistakes import cause, line_of
from streamscan.config.model import Config
from streamscan.readers.files.text import read_text

_TYPESET = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'", "\xa0": " "}
)


def load_config(path: str | Path, environment: Mapping[str, str] = os.environ) -> Config:
    path = Path(path)
    text = re.sub(r"\r\n?", "\n", read_text(path))
    settings = _parse(text, path)
    variables = override(settings, Config, environment)
    try:
        config = Config.model_validate(settings, context={"base": path.parent})
        config.check_routine()
        return config
    except ValidationError as invalid:
        mistakes = []
        for error in sorted(invalid.errors(), key=lambda error: error["type"] == "missing"):
            location, why = error["loc"], cause(error, Config)
            key = ".".join(step for step in location if isinstance(step, str))
            if location in variables:
                mistakes.append(InputError(f"the environment variable {variables[location]}: {why}"))
            else:
                joint = " " if why.startswith(("is ", "should ")) else ": "
                mistakes.append(
                    InputError(joint.join(filter(None, [key, why])), path, line_of(text, location))
                )
    first, *others = mistakes
    raise InputError("\n".join([first.cause, *map(str, others[:9])]), first.file, first.line)


def _parse(text: str, path: Path) -> dict[str, Any]:
    """A file that does not parse is tried again without the quotes and spaces of a word processor."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        try:
            return tomllib.loads(text.translate(_TYPESET))
        except tomllib.TOMLDecodeError:
            what, _, where = str(error).partition(" (at ")
            line = int(found[1]) if (found := re.search(r"line (\d+)", where)) else text.count("\n") + 1
            hint = ""
            if "\\" in text.split("\n")[line - 1]:
                hint = "; write a path or a pattern with backslashes in 'single quotes'"
            elif what == "Invalid value":
                hint = '; text needs "quotes", a number a decimal point, and true and false small letters'
            raise InputError(
                f"this is not valid TOML: {what[0].lower()}{what[1:]}{hint}", path, line
            ) from None
