"""`streamscan demo`: a simulated outbreak through the real engine, with no broker."""

from __future__ import annotations

from typing import Annotated

import typer

from streamscan.alarms.wording import places
from streamscan.cli.output import err, print_alarms, say


def demo(
    no_web: Annotated[bool, typer.Option("--no-web", help="Print the alarms and exit.")] = False,
) -> None:
    """Watch a simulated outbreak become an alarm. Needs no broker."""
    from streamscan.engine.engine import Engine
    from streamscan.engine.replay import replay
    from streamscan.evaluation.feed import HISTORY_DAYS, LIVE_DAYS, demo_feed

    feed = demo_feed()
    engine = Engine(feed.settings, feed.regions)
    names = [feed.regions.names[i] for i in feed.regions.positions(feed.outbreak)]
    say(
        f"Simulated emergency visits in the {len(feed.regions)} counties of Ohio (map: US Census Bureau, us-atlas)."
    )
    say(
        f"{HISTORY_DAYS} days of history are loaded; then {len(feed.live):,} visits arrive over {LIVE_DAYS} days."
    )
    say(f"On {engine.calendar.label(feed.outbreak_start)} a respiratory outbreak begins in {places(names)}.")
    say("")
    with err.status("Compiling the scan kernels (only the first run does)"):
        engine.warm_up()
    engine.add(feed.history)
    for record in replay(engine, feed.live):
        print_alarms(alarm.to_dict() for alarm in record.alarms)
