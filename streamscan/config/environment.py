"""Overrides from the environment: `STREAMSCAN_KAFKA__BOOTSTRAP` is `bootstrap` of `[kafka]`.

pydantic-settings cannot read these names: it replaces a list of tables whole where we change one key of one monitor,
and it knows neither `_FILE` nor a single underscore between the parts.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, SecretStr

from streamscan.base.errors import InputError

PREFIX = "STREAMSCAN_"

Location = tuple[str | int, ...]


def leaves(annotation: Any) -> Iterator[Any]:
    """The plain types within a union, list or annotated type."""
    yield annotation
    for argument in get_args(annotation):
        yield from leaves(argument)


def tables(annotation: Any) -> list[type[BaseModel]]:
    return [each for each in leaves(annotation) if isinstance(each, type) and issubclass(each, BaseModel)]


def _resolve(words: str, model: type[BaseModel]) -> tuple[Location, bool] | None:
    """The key that a variable's name spells, and whether its value names a file that holds a secret."""
    if words in model.model_fields and not tables(model.model_fields[words].annotation):
        return (words,), False
    for name, field in model.model_fields.items():
        if words == f"{name}_file" and SecretStr in leaves(field.annotation):
            return (name,), True
        if not words.startswith(f"{name}_"):
            continue
        rest = words.removeprefix(name).lstrip("_")
        number, _, after = rest.partition("_")
        here: Location = (name, int(number)) if number.isdecimal() else (name,)
        for table in tables(field.annotation):
            if found := _resolve(after.lstrip("_") if number.isdecimal() else rest, table):
                return here + found[0], found[1]
    return None


def override(
    settings: dict[str, Any], model: type[BaseModel], environment: Mapping[str, str]
) -> dict[Location, str]:
    """Write the variables into `settings`, and say which variable gave each key.

    Kubernetes sets variables such as STREAMSCAN_PORT for a service of that name, so an unknown one is an error
    only if its double underscore shows that it was meant for us.
    """
    given = {}
    for variable, value in sorted(environment.items()):
        if not variable.startswith(PREFIX) or not value or value.startswith("tcp://"):
            continue
        if (found := _resolve(variable.removeprefix(PREFIX).lower(), model)) is None:
            if "__" in variable:
                raise InputError(f"the environment variable {variable} names no setting")
            continue
        location, from_file = found
        try:
            table: Any = settings
            for step in location[:-1]:
                table = table[step] if isinstance(step, int) else table.setdefault(step, {})
            table[location[-1]] = Path(value).read_text("utf-8-sig").strip() if from_file else value
        except OSError as error:
            raise InputError(f"{variable}: {error.strerror}", value) from None
        except UnicodeDecodeError:
            raise InputError(f"{variable}: the file is not UTF-8", value) from None
        except (LookupError, TypeError, AttributeError):
            raise InputError(f"the environment variable {variable} names no table of the file") from None
        given[location] = variable
    return given
