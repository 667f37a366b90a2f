"""`streamscan check --feed`: how well a hospital's messages would count."""

from __future__ import annotations

import time
from pathlib import Path

from streamscan.analysis.remarks import of_reading, quality_of
from streamscan.base.words import counted, duration
from streamscan.cases.quality import Quality
from streamscan.cli.output import note, print_json, print_table, say, tell
from streamscan.config import Site
from streamscan.readers.files import read_cases
from streamscan.readers.messages.reading import Ignored

_SHARES = ["Region", "Complaint", "Diagnosis", "Age"]


def check_feed(site: Site, path: Path, feed_name: str | None, as_json: bool) -> None:
    """A hospital that is being taken on sends test messages, so here they count."""
    options = site.config.files.model_copy(update={"feed": feed_name} if feed_name else {})
    file = read_cases(path, site.parser, now=time.time(), options=options)
    if tests := file.ignored[Ignored("test_message")]:
        note(
            f"warning: {counted(tests, 'message')} marked as a test: judged here, but a worker would ignore them",
            "yellow",
        )
        file = read_cases(
            path, site.parser, now=time.time(), options=options.model_copy(update={"test_messages": True})
        )
    for remark in of_reading(file, path):
        tell(remark)
    facilities = quality_of(site, file)
    if as_json:
        for each in facilities:
            print_json(each.to_dict())
        return
    ignored, refused = file.ignored.total(), len(file.refused)
    total = counted(file.messages_read + ignored + refused, "message")
    say(f"{total}: {file.messages_read:,} read, {ignored:,} ignored, {refused:,} refused")
    figures = ["Visits", *_SHARES, "Delay"]
    print_table(["Facility", *figures], map(_cells, facilities), figures)
    for each in facilities:
        for count, what in (
            (each.without_region, f"{counted(each.without_region, 'visit')} without a region"),
            (each.off_map, f"{counted(each.off_map, 'visit')} from outside the map"),
            (each.undated, f"{counted(each.undated, 'update')} without a time of the visit"),
            (each.moved, f"{counted(each.moved, 'visit')} with the id of an earlier day's visit"),
        ):
            if count:
                say(f"{_name(each)}: {what}", "yellow")


def _name(quality: Quality) -> str:
    return quality.facility or "(not named)"


def _cells(quality: Quality) -> list[str]:
    shares = [f"{share:.0%}" for share in quality.shares().values()]
    delay = "" if quality.delay_seconds is None else duration(quality.delay_seconds)
    return [_name(quality), f"{quality.visits:,}", *shares, delay]
