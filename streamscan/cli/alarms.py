"""`streamscan alarms`: the alarm topic."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import orjson
import typer

from streamscan.cli.flags import AsJson, ConfigFile
from streamscan.cli.output import note, print_alarms, say
from streamscan.config import load_config

if TYPE_CHECKING:
    from streamscan.oncall.verdicts import Verdicts
    from streamscan.service.log.interface import Client


def alarms(
    config: ConfigFile,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Keep waiting for new alarms.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the alarms that the workers have published, each once, and then their verdicts. Drills are left out."""
    from streamscan.service.log import connect

    settings = load_config(config)
    place = {monitor.name: i for i, monitor in enumerate(settings.monitor)}

    def as_in_a_replay(alarm: dict[str, Any]) -> tuple[int, int]:
        return settings.calendar.period_of(alarm["period"]), place.get(alarm["monitor"], len(place))

    with connect(settings) as client:
        records = client.read(client.topics.alarms, follow)
        if follow:
            print_alarms(_distinct(records), as_json)
        elif found := list(_distinct(records)):
            print_alarms(sorted(found, key=as_in_a_replay), as_json)
            if not as_json:
                _print_verdicts(client, found)
        elif not as_json:
            note("No alarms.")


def _print_verdicts(client: Client, alarms: list[dict[str, Any]]) -> None:
    """A subscriber may not be allowed to read them."""
    from streamscan.base.waiting import REAL_TIME
    from streamscan.service.drill.progress import Drills
    from streamscan.service.journal import Journal

    topic, journal = client.topics.progress, Journal("", Drills(REAL_TIME))
    if topic not in (existing := client.existing()) or existing[topic].denies("READ"):
        return
    for record in client.read(topic):
        journal.read(record)
    for line in verdict_lines(alarms, journal.verdicts):
        say(line)


def verdict_lines(alarms: list[dict[str, Any]], verdicts: Verdicts) -> Iterator[str]:
    """For each outbreak that has one, the verdict that the page shows, and its last summary."""
    from streamscan.oncall.notify.messages import Published
    from streamscan.oncall.outbreaks import Mergers

    published = [Published.model_validate(alarm) for alarm in alarms]
    mergers = Mergers(published)
    for outbreak_id, alarm in {alarm.outbreak_id: alarm for alarm in published}.items():
        if verdict := verdicts.standing(*mergers.with_merged(outbreak_id)):
            said = f" ({verdict.note})" if verdict.note else ""
            yield f"{verdict.state.capitalize()} by {verdict.by}{said}: {alarm.summary}"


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
