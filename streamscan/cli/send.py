"""`streamscan send`: a file to the feed topics."""

from __future__ import annotations

from collections import Counter
from itertools import islice
from typing import Annotated

import typer

from streamscan.base.errors import InputError
from streamscan.cli.flags import CaseFiles, ConfigFile, with_flags
from streamscan.cli.inputs import read_site_cases, site_from
from streamscan.cli.output import note, progress
from streamscan.readers.files.options import ReadOptions

_STEP = 20_000


@with_flags(options=ReadOptions)
def send(
    cases: CaseFiles,
    config: ConfigFile,
    replay: Annotated[
        bool,
        typer.Option("--replay", help='Go period by period and wait for the scans. Needs clock = "manual".'),
    ] = False,
    *,
    options: ReadOptions,
) -> None:
    """Push a file to the log. Sending it again counts nothing twice."""
    from streamscan.readers.files.packed import PackedFile
    from streamscan.service.commands.sending import by_period, conduct, send_messages
    from streamscan.service.log import connect

    site = site_from(config, options)
    if replay and site.config.clock != "manual":
        raise InputError(
            '--replay closes the periods itself: set clock = "manual", for the workers too', config
        )
    site, file = read_site_cases(site, cases, None if replay else PackedFile(parser=site.parser))
    with connect(site.config) as client:
        sizes = Counter(
            () if replay else (client.topics.of_feed(message.feed) for message in file.messages())
        )
        # An account that may only write to its feed is not asked to create the other topics.
        if replay or sizes.keys() - client.existing().keys():
            client.create_missing(site.engine().retention.lookback_seconds())
        if not replay:
            unsent = file.messages()
            for _ in progress(range(0, sizes.total(), _STEP), "Sending"):
                send_messages(client, islice(unsent, _STEP))
            note(f"Sent {sizes.total():,} records.")
            return
        periods = by_period(file, site.config)
        with conduct(client, site) as conductor:
            conductor.on_long_wait = lambda what: note(
                f"Still waiting for {what}. Is a worker running and ready?"
            )
            for period, messages in progress(periods, "Replaying"):
                send_messages(client, messages)
                conductor.close(period)
            conductor.finish()
        note(f"Sent {file.messages_read:,} records, and {len(periods):,} periods are closed.")
