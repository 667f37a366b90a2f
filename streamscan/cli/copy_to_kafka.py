"""`streamscan copy-to-kafka`: from one machine to several."""

from __future__ import annotations

from contextlib import closing

from streamscan.base.errors import InputError
from streamscan.base.words import counted
from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import say
from streamscan.config import load_config, open_site


def copy_to_kafka(config: ConfigFile) -> None:
    """Copy the embedded log to the brokers of the `kafka` table, open alarms included. Stop the worker first."""
    from streamscan.service.commands.moving import Move
    from streamscan.service.log.embedded import file
    from streamscan.service.log.embedded.store import Store
    from streamscan.service.log.kafka.client import open_cluster

    site = open_site(load_config(config))
    settings = site.config
    if settings.log is None:
        raise InputError("names no embedded log. Keep the line `log = ...` until the copy is made", config)
    with (
        file.for_a_command(settings.log),
        closing(Store(settings.log, settings.kafka.prefix)) as source,
        closing(file.lock(settings.log, "", "Stop it first, so that nothing arrives after the copy")),
        open_cluster(settings) as target,
    ):
        copied = Move(settings, source, target).run(site.engine().retention.lookback_seconds())
    for topic, records in copied.items():
        say(f"{topic}: {counted(records, 'record')}")
    say(
        f"Copied to {settings.kafka.bootstrap}. Now remove the line `log = ...` from {config}, and start the workers."
    )
