"""`streamscan alarms`: the alarm topic."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import orjson
import typer

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.base.words import counted
from streamscan.cli.flags import AsJson, ConfigFile
from streamscan.cli.output import note, print_alarms, say
from streamscan.config import load_config

if TYPE_CHECKING:
    from streamscan.oncall.verdicts import Verdict, Verdicts
    from streamscan.service.log.interface import Client


def alarms(
    config: ConfigFile,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Keep waiting for new alarms.")] = False,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only those of the scans from this date on.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only those up to and with this date.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the alarms as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print the alarms that the workers have published, each once, and then their verdicts. Drills are left out."""
    from streamscan.service.log import connect

    settings = load_config(config)
    place = {monitor.name: i for i, monitor in enumerate(settings.monitor)}

    def as_in_a_replay(alarm: dict[str, Any]) -> tuple[int, int]:
        return settings.calendar.period_of(alarm["period"]), place.get(alarm["monitor"], len(place))

    if follow and (csv or until):
        raise InputError("--follow never ends, so it rules out --csv and --until")
    is_wanted = _in_range(settings.calendar, since, until)
    with connect(settings) as client:
        published = _distinct(client.read(client.topics.alarms, follow))
        if follow:
            return print_alarms((alarm for alarm in published if is_wanted(alarm)), as_json)
        every = list(published)
        found = sorted(filter(is_wanted, every), key=as_in_a_replay)
        needs_verdicts = found and (csv or not as_json)
        standing = standing_verdicts(every, _verdicts(client)) if needs_verdicts else {}
    if csv:
        _write_table(csv, found, standing)
        note(f"{counted(len(found), 'alarm')} written to {csv}.")
    if as_json:
        print_alarms(found, as_json)
    elif not csv:
        print_alarms(found)
        for line in verdict_lines(found, standing):
            say(line)
        if not found:
            note("No alarms.")


def _in_range(calendar: Calendar, since: str | None, until: str | None) -> Callable[[dict[str, Any]], bool]:
    """Whether an alarm's scan is of a period that holds any of these days."""

    def day(text: str, flag: str) -> date:
        try:
            return date.fromisoformat(text)
        except ValueError:
            raise InputError(f"{flag}: {text!r} is not a date such as 2026-03-01") from None

    first, last = day(since, "--since") if since else date.min, day(until, "--until") if until else date.max
    if first > last:
        raise InputError("--since is after --until")

    def is_wanted(alarm: dict[str, Any]) -> bool:
        period = calendar.period_of(alarm["period"])
        return calendar.first_day(period) <= last and calendar.end_label(period)[:10] >= first.isoformat()

    return is_wanted


def _write_table(path: Path, alarms: list[dict[str, Any]], standing: dict[str, Verdict]) -> None:
    """With the columns of a replay's, and then each outbreak's verdict."""
    from streamscan.readers.files.results import columns_of, flat, write_csv

    rows = []
    for alarm in alarms:
        verdict = standing.get(alarm["outbreak_id"])
        given = {f"verdict_{name}": verdict and getattr(verdict, name) for name in ("state", "by", "note")}
        rows.append(flat(alarm) | {"outbreak_id": alarm["outbreak_id"]} | given)
    write_csv(path, rows, columns_of(rows))


def _verdicts(client: Client) -> Verdicts:
    """A subscriber may not be allowed to read them."""
    from streamscan.base.waiting import REAL_TIME
    from streamscan.service.drill.progress import Drills
    from streamscan.service.journal import Journal

    topic, journal = client.topics.progress, Journal("", Drills(REAL_TIME))
    if topic in (existing := client.existing()) and not existing[topic].denies("READ"):
        for record in client.read(topic):
            journal.read(record)
    return journal.verdicts


def standing_verdicts(alarms: list[dict[str, Any]], verdicts: Verdicts) -> dict[str, Verdict]:
    """Those that the page shows, by outbreak."""
    from streamscan.oncall.notify.messages import Published
    from streamscan.oncall.outbreaks import Mergers

    mergers = Mergers(Published.model_validate(alarm) for alarm in alarms)
    outbreak_ids = {alarm["outbreak_id"] for alarm in alarms}
    return {id: verdict for id in outbreak_ids if (verdict := verdicts.standing(*mergers.with_merged(id)))}


def verdict_lines(alarms: list[dict[str, Any]], standing: dict[str, Verdict]) -> Iterator[str]:
    """For each outbreak that has a verdict, with its last summary."""
    for outbreak_id, alarm in {alarm["outbreak_id"]: alarm for alarm in alarms}.items():
        if verdict := standing.get(outbreak_id):
            said = f" ({verdict.note})" if verdict.note else ""
            yield f"{verdict.state.capitalize()} by {verdict.by}{said}: {alarm['summary']}"


def _distinct(records: Iterable[Any]) -> Iterator[dict[str, Any]]:
    """A worker that crashes while publishing leaves another to publish the same alarms again."""
    seen = set()
    for record in records:
        try:
            alarm = orjson.loads(record.value or b"")
            known = alarm["id"] in seen or "drill" in alarm
        except (ValueError, KeyError, TypeError):
            note(f"warning: offset {record.offset} of {record.topic} is not an alarm", "yellow")
            continue
        if not known:
            seen.add(alarm["id"])
            yield alarm
