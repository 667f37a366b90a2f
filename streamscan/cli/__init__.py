"""The `streamscan` command."""

from __future__ import annotations

import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

import streamscan
from streamscan.base.errors import InputError
from streamscan.cli.output import note

_COMMANDS = (
    *("demo", "init", "scan", "replay", "classify", "run", "send", "alarms", "notify", "drill", "check"),
    *("evaluate", "verdict", "linelist", "dead-letters", "backup", "copy-to-kafka", "reshard"),
    *("simulate", "compile"),
)
"""Each is the function of that name in the module of that name."""
_YOUNG_OBJECTS = 500_000
"""Python collects after 700. Loading libraries and reading tables make many objects and next to no garbage."""
_QUICK_START = {"OPENBLAS_NUM_THREADS": "1", "PYDANTIC_DISABLE_PLUGINS": "__all__"}
"""Spares starting threads that nothing uses, and a search of every installed package for plugins."""


def _version(asked: bool) -> None:
    if asked:
        print(f"streamscan {streamscan.__version__}")
        raise typer.Exit


def _streamscan(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Real-time outbreak detection with space-time scan statistics."""


def _app(arguments: list[str]) -> typer.Typer:
    """Only the command that is called is loaded."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_streamscan)
    for command in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        name = command.replace("-", "_")
        app.command(command)(getattr(import_module(f"{__name__}.{name}"), name))
    return app


def _run(arguments: list[str] | None) -> None:
    _app(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="streamscan")


# CPython keeps frames in chunks of 16 kB, and maps and unmaps one for every call that crosses a chunk's end.
# A hot loop that happens to sit there adds a fifth to a start. So large a frame gets a chunk with room for all.
_run.__code__ = _run.__code__.replace(co_stacksize=2**16)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A terminal's encoding may lack a letter of a name.
            stream.reconfigure(errors="replace")
    if logging.lastResort:  # what the readers assumed of a file, in commands that set up no log
        logging.lastResort.setFormatter(logging.Formatter("note: %(message)s"))
    owns_process = arguments is None
    if owns_process:
        gc.set_threshold(_YOUNG_OBJECTS)
        for name, value in _QUICK_START.items():
            os.environ.setdefault(name, value)
    try:
        _run(arguments)
    except InputError as error:
        note(f"error: {error}", "red")
        sys.exit(2)
    finally:
        if owns_process:
            gc.freeze()  # spares the collections at exit
