"""Makes a flag of each field of a settings model, so that a setting is declared once."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from streamscan.base.errors import InputError
from streamscan.config.environment import leaves
from streamscan.config.mistakes import validated

Command = Callable[..., None]
Model = TypeVar("Model", bound=BaseModel)

ConfigFile = Annotated[
    Path, typer.Option("--config", "-c", envvar="STREAMSCAN_CONFIG", help="The configuration file (TOML).")
]
CaseFiles = Annotated[
    Path,
    typer.Argument(
        metavar="CASES", help="A table of cases, or a file or folder of JSON, HL7 or FHIR messages."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Cores to scan on. Default: all.")]

Period = Annotated[str | None, typer.Option(help="hour, day, week, month or year. Default: by the dates.")]
WeekStart = Annotated[
    str | None,
    typer.Option(metavar="DAY", help="The first day of a week. Default: by the dates, else monday."),
]
MAP_HELP = "The map: GeoJSON, a Shapefile, a GeoPackage, TopoJSON, or a table of coordinates."

_WITH_COMMAS = frozenset({"where"})
"""Flags whose values may hold one."""
_PANELS = {"settings": "Monitor settings", "options": "Reading files"}
_PARITY_PANEL = "To match SaTScan and other tools"
PARITY = frozenset(
    {
        *("max_share", "same_point", "distance", "network", "earth_radius", "grid_size", "level"),
        *("ellipse_shapes", "ellipse_angles", "shape_penalty", "restrict"),
        *("min_duration", "aggregate", "min_risk", "secondary"),
        *("adjust_time", "trend_percent", "adjust_space", "denominator", "unplaced", "family", "holidays"),
        *("report_share", "report_radius", "blend_weekdays"),
        *("null_total", "null_scores", "satscan_output", "scaled"),
    }
)
"""Settings and flags that serve only to repeat another program's analysis."""


def with_flags(**models: type[BaseModel]) -> Callable[[Command], Command]:
    """Replace each named parameter of a command by its model's flags. The command gets the model.

    A parameter that is annotated as a dict gets the flags that were given, as they are.
    A list is a repeated flag or has commas.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        parameters = [each for each in signature.parameters.values() if each.name not in models]
        for group, model in models.items():
            parameters += [
                _flag(name, field, _PANELS.get(group)) for name, field in model.model_fields.items()
            ]
        if "settings" in models:
            parity = [_in_parity_panel(each) for each in parameters if each.name in PARITY]
            parameters = [each for each in parameters if each.name not in PARITY] + parity

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            for group, model in models.items():
                flags = {name: arguments.pop(name) for name in model.model_fields}
                given = {
                    name: value if name in _WITH_COMMAS else _split(value)
                    for name, value in flags.items()
                    if value not in (None, [], ())
                }
                is_whole = signature.parameters[group].annotation is model
                arguments[group] = validated(model, given) if is_whole else given
            command(**arguments)

        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def is_parameter_file(path: Path) -> bool:
    return path.suffix.lower() == ".prm"


def refuse_beside_parameters(flags: Mapping[str, object]) -> None:
    """Those that are set."""
    for name in (name for name, value in flags.items() if value):
        raise InputError(
            f"--{name.replace('_', '-')} cannot be given with a parameter file, which settles that"
        )


def _in_parity_panel(parameter: inspect.Parameter) -> inspect.Parameter:
    kind, option = get_args(parameter.annotation)
    option = copy.copy(option)
    option.rich_help_panel = _PARITY_PANEL
    return parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[kind, option])


def _split(value: Any) -> Any:
    if isinstance(value, list):
        return [part.strip() for each in value for part in each.split(",") if part.strip()]
    return value


def _flag(name: str, field: FieldInfo, panel: str | None) -> inspect.Parameter:
    kinds = list(leaves(field.annotation))
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    listed = any(get_origin(kind) is tuple for kind in kinds)
    kind: Any = bool | None if bool in kinds else list[str] | None if listed else str | None
    numeric = "INTEGER" if int in kinds else "NUMBER" if float in kinds else "TEXT"
    described = [field.description, f"One of {', '.join(map(str, choices))}." if choices else None]
    if field.default not in (None, (), False) or (field.default == 0 and bool not in kinds):
        default = ",".join(f"{each:g}" for each in field.default) if listed else field.default
        described.append(f"Default: {default}.")
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=" ".join(filter(None, described)),
        metavar=None if bool in kinds else "LIST" if listed else numeric,
        show_default=False,
        rich_help_panel=panel,
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )
