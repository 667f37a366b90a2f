"""The `streamscan` command."""

from __future__ import annotations

import io
import logging
import sys
from typing import Annotated

import typer

from streamscan import __version__
from streamscan.cli import (
    alarms,
    check,
    classify,
    dead_letters,
    demo,
    drill,
    evaluate,
    init,
    linelist,
    notify,
    replay,
    run,
    scan,
    send,
    simulate,
)
from streamscan.cli.compile import compile_kernels
from streamscan.cli.output import note
from streamscan.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(init.init)
app.command()(scan.scan)
app.command()(replay.replay)
app.command()(classify.classify)
app.command()(run.run)
app.command()(send.send)
app.command()(alarms.alarms)
app.command()(notify.notify)
app.command()(drill.drill)
app.command()(check.check)
app.command()(evaluate.evaluate)
app.command()(linelist.linelist)
app.command()(dead_letters.dead_letters)
app.command()(simulate.simulate)
app.command("compile")(compile_kernels)


def _version(asked: bool) -> None:
    if asked:
        print(f"streamscan {__version__}")
        raise typer.Exit


@app.callback()
def _streamscan(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Real-time outbreak detection with space-time scan statistics."""


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A terminal's encoding may lack a letter of a name.
            stream.reconfigure(errors="replace")
    if logging.lastResort:  # what the readers assumed of a file, in commands that set up no log
        logging.lastResort.setFormatter(logging.Formatter("note: %(message)s"))
    try:
        app(arguments, prog_name="streamscan")
    except InputError as error:
        note(f"error: {error}", "red")
        sys.exit(2)
