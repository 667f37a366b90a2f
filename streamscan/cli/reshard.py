"""`streamscan reshard`: another number of shards for a case log that has cases."""

from __future__ import annotations

from streamscan.base.errors import InputError
from streamscan.base.words import counted
from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import say
from streamscan.config import load_config, open_site


def reshard(config: ConfigFile) -> None:
    """Divide the case log as `kafka.shards` and `kafka.shard_groups` now say. Stop the workers first."""
    from streamscan.service.commands.resharding import Resharding
    from streamscan.service.log.kafka.admin import administer
    from streamscan.service.log.kafka.client import open_cluster

    site = open_site(load_config(config))
    if site.config.log:
        raise InputError("an embedded log has one shard: run `streamscan copy-to-kafka` first", config)
    if "shards" not in site.config.kafka.model_fields_set:
        raise InputError("set kafka.shards to the number that the case log should have", config)
    lookback = site.engine().retention.lookback_seconds()
    with open_cluster(site.config) as client, administer(site.config, lookback) as admin:
        resharding = Resharding(site, client, admin)
        if not resharding.is_needed:
            return say(f"The case log has its {counted(resharding.old.shards, 'shard')} already.")
        say(f"Dividing the case log, which has {counted(resharding.old.shards, 'shard')}, anew.")
        messages = resharding.run()
    for shard, number in enumerate(messages):
        say(f"shard {shard}: {counted(number, 'message')}")
    say(f"The case log now has {counted(len(messages), 'shard')}. Start the workers.")
