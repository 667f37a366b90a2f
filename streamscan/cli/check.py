"""`streamscan check`: whether a worker could run with a configuration."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import note, say
from streamscan.config import Config, load_config, open_site
from streamscan.errors import InputError
from streamscan.monitors.recommended import FEWEST_REGIONS


def check(
    config: ConfigFile,
    offline: Annotated[
        bool, typer.Option("--offline", help="Leave out the broker, its secrets and state_dir.")
    ] = False,
    feed: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Instead, judge a hospital's sample messages, by facility. Needs no broker."
        ),
    ] = None,
    feed_name: Annotated[
        str | None, typer.Option(help="With --feed: the [[feed]] whose settings apply.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="With --feed: a line of JSON for each facility.")
    ] = False,
) -> None:
    """Validate the settings, the map and the broker, and say what to mend. Changes nothing."""
    from streamscan.service.admin import layouts

    site = open_site(load_config(config))
    if feed:
        from streamscan.cli.check_feed import check_feed

        return check_feed(site, feed, feed_name, as_json)
    if as_json or feed_name:
        raise InputError("--json and --feed-name need --feed")
    settings, regions, lookback = site.config, site.regions, site.engine().lookback_seconds()
    layouts(settings, lookback)
    monitors = ", ".join(monitor.name for monitor in settings.monitor)
    say(f"ok  settings: each {settings.period} in {settings.timezone}, scanned by {monitors}")
    islands = sum(not neighbours for neighbours in regions.adjacency or ())
    say(f"ok  map: {len(regions):,} regions" + (f", {islands:,} with no neighbour" if islands else ""))
    for tip in _tips(settings, len(regions)):
        say(f"tip {tip}")
    if offline:
        return
    folder = next(
        path
        for path in (settings.state_dir.absolute(), *settings.state_dir.absolute().parents)
        if path.exists()
    )
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        note(f"warning: cannot write to {folder}, so every start will read the whole case log", "yellow")
    _check_broker(settings, lookback)


def _tips(config: Config, regions: int) -> Iterator[str]:
    """What the monitors of `init` would add to these."""
    if config.period in ("month", "year") or regions < FEWEST_REGIONS:
        return
    local = [monitor for monitor in config.monitor if monitor.zones != "all" and monitor.direction == "high"]
    if deaf := [monitor.name for monitor in local if monitor.learned and not monitor.follows_window]:
        yield (
            f"{', '.join(deaf)}: while the whole map rises or falls, this baseline misses most local outbreaks. "
            'baseline = "share" with scaled = true finds them, and a wave then needs a monitor of its own. '
            "`streamscan init -o new.toml` writes both, and `streamscan evaluate` compares them with yours"
        )
    if local and not any(monitor.watch for monitor in local):
        yield "watch = 10 would list weaker clusters on the page and in the daily message, and wake nobody"


def _check_broker(config: Config, lookback_seconds: float) -> None:
    from streamscan.service.access import security
    from streamscan.service.admin import administer
    from streamscan.service.client import connect

    with connect(config.kafka), administer(config, lookback_seconds) as admin:
        say(f"ok  broker: {config.kafka.bootstrap}, {security(config.kafka)['security_protocol']}")
        missing, risks = admin.create_missing(rehearse=True), list(admin.risks())
        for weakness in admin.weaknesses():
            note(f"warning: {weakness}", "yellow")
    if risks:
        raise InputError("\n".join(["topics that exist need mending:", *risks]))
    say(
        f"ok  topics: `streamscan run` will create {', '.join(missing)}"
        if missing
        else "ok  topics: all exist"
    )
