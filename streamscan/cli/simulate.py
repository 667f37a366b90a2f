"""`streamscan simulate`: a simulated live feed, for trying out a deployment."""

from __future__ import annotations

import signal
import time
from typing import Annotated

import typer

from streamscan.base.errors import InputError
from streamscan.base.words import places
from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import note
from streamscan.config import load_config, open_site

_PREFIX = "simulated"


def simulate(
    config: ConfigFile,
    visits: Annotated[int, typer.Option(min=1, max=1_000_000, help="Visits a day.")] = 10_000,
    outbreak_in: Annotated[
        int, typer.Option(min=-86_400, help="Seconds until the outbreak begins; negative if it has begun.")
    ] = 60,
    history_only: Annotated[bool, typer.Option("--history-only", help="Send the history and exit.")] = False,
) -> None:
    """Send simulated visits in Ohio: the history that the monitors need, then live, with an outbreak."""
    from streamscan.demo.feed import MAP
    from streamscan.demo.live_feed import LiveFeed
    from streamscan.readers.messages.writing import to_event
    from streamscan.service.log import connect

    site = open_site(load_config(config))
    settings, lookback = site.config, site.engine().retention.lookback_seconds()
    if not settings.kafka.prefix.startswith(_PREFIX):
        raise InputError(
            f'simulated visits would be counted with real ones: use a kafka.prefix that starts with "{_PREFIX}"',
            config,
        )
    now = int(time.time())
    feed = LiveFeed(visits, now + outbreak_in)
    if not set(feed.regions.ids) <= set(site.regions.ids):
        raise InputError(f"the simulated visits are in Ohio's counties: set regions.file to {MAP}", config)

    with connect(settings) as client:
        client.create_missing(lookback)

        def send(start: int, end: int) -> None:
            for case in feed.visits(start, end):
                client.send(client.topics.events, to_event(case, settings.calendar))
            client.flush()

        calendar = settings.calendar
        first = calendar.start(calendar.period_at(now - lookback))
        send(first, now)
        note(f"Sent {(now - first) / 86_400:.0f} days of simulated history. {feed.silent} has fallen silent.")
        if history_only:
            return
        names = places([feed.regions.names[i] for i in feed.regions.positions(feed.outbreak)])
        note(f"At {calendar.local(feed.onset):%H:%M %Z} a respiratory outbreak begins in {names}.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # A container's first process ignores it.
        while True:
            time.sleep(1)
            sent, now = now, max(now, int(time.time()))
            send(sent, now)
