"""`streamscan classify`: which stream rules match a message, and why."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamscan.base.errors import InputError, Refusal
from streamscan.cli.flags import AsJson, with_flags
from streamscan.cli.output import note, print_json, say
from streamscan.config import load_config
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.messages.settings import IntakeSettings
from streamscan.readers.messages.values import field_key, scalar

if TYPE_CHECKING:
    from streamscan.readers.messages.parser import Parser
    from streamscan.readers.messages.reading import Event, Read

_FILE_NAME = re.compile(r"\S+\.[A-Za-z]\w{1,5}|[./~]\S*")


@with_flags(options=ReadOptions)
def classify(
    message: Annotated[
        str, typer.Argument(help="A chief complaint, a file or folder of messages, or - for standard input.")
    ] = "",
    *,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", envvar="STREAMSCAN_CONFIG", help="Default: the starter rules."),
    ] = None,
    field: Annotated[
        list[str] | None, typer.Option(help="Another field of a typed complaint: age=3, diagnoses=J10.1.")
    ] = None,
    as_json: AsJson = False,
    options: ReadOptions,
) -> None:
    """Show which stream rules match a message, and why."""
    from streamscan.base.geography.regions import Regions
    from streamscan.base.periods import Calendar
    from streamscan.readers.files.text import printable
    from streamscan.readers.messages.parser import Parser

    settings, calendar = IntakeSettings(), Calendar()
    if config is not None:
        settings = loaded = load_config(config)
        calendar = loaded.calendar
        options = loaded.files.model_copy(update=options.model_dump(exclude_unset=True))
    if not settings.stream and not settings.starter_streams:
        where = "no configuration is given" if config is None else f"{config} has no stream rules"
        note(f"note: {where}, so these are the starter rules, which are not clinically validated")
        settings = settings.model_copy(update={"starter_streams": True})
    parser = Parser(settings, Regions.build([], []), calendar)
    for doubt in parser.rules.doubts:
        note(f"warning: {printable(doubt)}", "yellow")
    for place, event in _events(message, field or [], parser, options):
        report = place | _report(event, parser)
        if as_json:
            print_json(report)
        else:
            _print(report)


def _events(
    message: str, fields: list[str], parser: Parser, options: ReadOptions
) -> Iterator[tuple[dict[str, Any], Read]]:
    from streamscan.readers.files.cases import files_at
    from streamscan.readers.files.previews import read_events
    from streamscan.readers.files.text import read_bytes

    if message == "-" or not (message or fields or sys.stdin.isatty()):
        contents: Any = [("standard input", sys.stdin.buffer.read())]
    elif message and (os.path.exists(message) or _FILE_NAME.fullmatch(message)):
        contents = ((str(path), read_bytes(path)) for path in files_at(message))
    elif message or fields:
        typed: Event = {"complaint": [message.encode(errors="replace").decode()]}
        for pair in fields:
            name, equals, value = pair.encode(errors="replace").decode().partition("=")
            if not equals:
                raise InputError(f"--field {pair!r} must be a name, = and a value, such as age=3")
            typed.setdefault(field_key(name), []).append(value)
        yield {}, typed
        return
    else:
        raise InputError('give a complaint or a file: streamscan classify "fever and cough"')
    for path, data in contents:
        for line, event in read_events(path, data, parser, options):
            yield {"file": path, "line": line}, event


def _report(event: Read, parser: Parser) -> dict[str, Any]:
    from streamscan.readers.messages.reading import Ignored
    from streamscan.readers.messages.streams.explain import explain
    from streamscan.readers.messages.values import texts_of

    if isinstance(event, Ignored):
        return {"ignored": event.reason}
    try:
        if isinstance(event, Refusal):
            raise event
        assert isinstance(event, dict)
        verdicts = explain(parser.rules, event)
        limit = parser.settings.limits.text_length
        shown = dict.fromkeys(("time", "region", *parser.rules.fields, "streams"))
        fields = {
            name: texts_of(event[name], name, limit)
            for name in shown
            if scalar(event.get(name)) not in (None, ())
        }
    except Refusal as refusal:
        return {"refused": refusal.reason, "detail": refusal.detail}
    streams = {verdict.stream for verdict in verdicts if verdict.matched} | set(fields.get("streams", ()))
    return {
        "fields": fields,
        "streams": sorted(streams),
        "rules": [verdict._asdict() for verdict in verdicts],
    }


def _print(report: dict[str, Any]) -> None:
    place = f"{report['file']}, line {report['line']}: " if "file" in report else ""
    if "ignored" in report:
        say(f"{place}ignored, {report['ignored']}", "dim")
        return
    if "refused" in report:
        say(f"{place}refused, {report['refused']}: {report['detail']}", "yellow")
        return
    say(place + (", ".join(report["streams"]) or "no stream"), "bold")
    for name, values in report["fields"].items():
        say(f"  {name}: {'; '.join(values)}", "dim")
    for verdict in report["rules"]:
        outcome = "matches" if verdict["matched"] else "does not match"
        why = "; ".join(verdict["why"])
        say(
            f"  {verdict['stream']}, rule {verdict['rule']}, {outcome}: {why}",
            "green" if verdict["matched"] else None,
        )
