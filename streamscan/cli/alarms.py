"""`streamscan alarms`: the alarm topic."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import orjson
import typer

from streamscan.cli.flags import AsJson, ConfigFile
from streamscan.cli.output import note, print_alarms
from streamscan.config import load_config


def alarms(
    config: ConfigFile,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Keep waiting for new alarms.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the alarms that the workers have published, each once, and none of a drill."""
    from streamscan.log import connect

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
        elif not as_json:
            note("No alarms.")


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
