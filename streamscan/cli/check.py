"""`streamscan check`: whether a worker could run with a configuration."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamscan.base.errors import InputError
from streamscan.cli.flags import ConfigFile
from streamscan.cli.output import note, say
from streamscan.cli.watching import promise
from streamscan.config import Config, Site, load_config, open_site
from streamscan.engine.monitors.presets import FEWEST_REGIONS

if TYPE_CHECKING:
    from streamscan.service.commands.lookup import CaseNames


def check(
    config: ConfigFile,
    offline: Annotated[
        bool,
        typer.Option("--offline", help="Leave out the log, the broker's secrets, certificates and folders."),
    ] = False,
    feed: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Instead, judge a hospital's sample messages, by facility. Needs no broker."
        ),
    ] = None,
    feed_name: Annotated[
        str | None, typer.Option(help="With --feed: the name of the feed whose settings apply.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="With --feed: a line of JSON for each facility.")
    ] = False,
) -> None:
    """Validate the settings, the map and the log or broker, and say what to mend. Changes nothing."""
    from streamscan.service.log.layouts import layouts

    site = open_site(load_config(config))
    if feed:
        from streamscan.cli.check_feed import check_feed

        return check_feed(site, feed, feed_name, as_json)
    if as_json or feed_name:
        raise InputError("--json and --feed-name need --feed")
    settings, regions, lookback = site.config, site.regions, site.engine().retention.lookback_seconds()
    layouts(settings, lookback)
    monitors = ", ".join(monitor.name for monitor in settings.monitor)
    say(f"ok  settings: each {settings.period} in {settings.timezone}, scanned by {monitors}")
    say(f"ok  promise: {promise(settings)}")
    islands = sum(not neighbours for neighbours in regions.adjacency or ())
    if settings.regions:
        say(f"ok  map: {len(regions):,} regions" + (f", {islands:,} with no neighbour" if islands else ""))
    _check_receivers(site)
    _check_listeners(settings, offline)
    for tip in _tips(settings, len(regions)):
        say(f"tip {tip}")
    if settings.mask_below > 1 and settings.web.explorer:
        say(
            "tip the page's explorer lets its readers work out hidden counts: web.explorer = false turns it off"
        )
    if offline:
        return _warn(_unknown_names(site, named=None))
    _check_certificates(settings)
    if not _is_writable(settings.state_dir):
        where = settings.state_dir.absolute()
        note(f"warning: cannot write to {where}, so every start will read the whole case log", "yellow")
    if settings.log:
        _check_file(settings, settings.log)
    else:
        _check_broker(settings, lookback)
    _warn(_unknown_names(site, _names_in_log(site)))


def _names_in_log(site: Site) -> CaseNames | None:
    """None if it has no cases, or the settings name nothing that only cases can bear out."""
    from streamscan.service.commands.lookup import CaseNames, names_in_cases
    from streamscan.service.log import connect

    def is_enough(names: CaseNames) -> bool:
        return not any(_unknown_names(site, names))

    config = site.config
    if is_enough(CaseNames()) or (config.log and not config.log.exists()):
        return None
    with connect(config) as client:
        return names_in_cases(client, is_enough)


def _unknown_names(site: Site, named: CaseNames | None) -> Iterator[str]:
    """`named` is what the cases have named, if any cases have been read."""
    from streamscan.engine.coverage.notices import nearest_stream, unknown_stream
    from streamscan.oncall.notify.scope_checks import unknown_places, unknown_streams

    known = {*site.parser.rules.streams, *(named.streams if named else ())}
    for receiver in site.config.notify:
        yield from unknown_places(receiver, site.regions, named.facilities if named else None)
        if known or named:
            yield from unknown_streams(receiver, known | set(site.config.watched_streams))
    yield from _unknown_in_exclusions(site, known, named)
    for stream in (stream for stream in site.config.watched_streams if stream not in known):
        if named and stream in site.config.rare_streams:
            yield f"no case has had the stream {stream!r} yet, so see that senders spell it so"
        elif named:
            yield unknown_stream(stream, known)
        elif known:
            yield f"no rule defines the stream {stream!r}, so cases must name it{nearest_stream(stream, known)}"


def _unknown_in_exclusions(site: Site, streams: set[str], named: CaseNames | None) -> Iterator[str]:
    from streamscan.engine.coverage.notices import nearest_stream
    from streamscan.oncall.notify.scope_checks import known_facilities, unmatched

    facilities = known_facilities(site.regions, named.facilities if named else ())
    for exclusion in site.config.exclude:
        for name in exclusion.regions:
            if name not in site.regions.position and name not in facilities:
                yield f"exclude names {name!r}, which is neither on the map nor a known facility"
        for stream in unmatched(exclusion.streams, streams) if streams or named else ():
            yield f"exclude names the stream {stream!r}, which is not known yet{nearest_stream(stream, streams)}"


def _check_receivers(site: Site) -> None:
    from streamscan.oncall.notify.scope_checks import check_regions, coverage_warnings

    check_regions(site.config, site.regions)
    _warn(coverage_warnings(site.config, site.regions))


def _warn(warnings: Iterator[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}", "yellow")


def _is_writable(folder: Path) -> bool:
    """Or can be created."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _check_listeners(config: Config, offline: bool) -> None:
    from streamscan.service.listeners.all_listeners import shared_ids
    from streamscan.service.listeners.feed_tls import FeedTls
    from streamscan.service.listeners.posts import check_tokens

    check_tokens(config)
    if warning := shared_ids(config):
        note(f"warning: {warning}", "yellow")
    for feed in (feed for feed in config.feed if feed.listens):
        if not offline:
            FeedTls.load(feed)
            if feed.folder and not _is_writable(feed.folder):
                raise InputError(f"feed {feed.name} could not move files out of this folder", feed.folder)
        ways = {
            f"MLLP on {feed.mllp}" + (" with TLS" if feed.cert_file else ""): feed.mllp,
            f"POST {config.web.url}/api/feeds/{feed.name}": feed.http,
            f"files in {feed.folder}": feed.folder,
        }
        say(f"ok  feed {feed.name}: {', '.join(way for way, is_on in ways.items() if is_on)}")


def _check_certificates(config: Config) -> None:
    from streamscan.service.certificates import expiry_faults, lockouts, of_all

    validities, now = of_all(config), time.time()
    if fatal := [why for _, why in lockouts(validities, now) if why]:
        raise InputError("\n".join(fatal))
    _warn(fault.text for fault in expiry_faults(validities, now))


def _check_file(config: Config, path: Path) -> None:
    from streamscan.service.log.embedded import file, upkeep
    from streamscan.service.log.embedded.store import Store

    if not _is_writable(path.resolve().parent):
        raise InputError("this user cannot write to the log's folder", path)
    if not path.exists():
        return say(f"ok  log: `streamscan run` will create {path}")
    with file.for_a_command(path), closing(Store.of(config, path)) as store:
        if damage := upkeep.damage(store):
            raise InputError(f"is damaged ({damage}); restore a backup", path)
    size, free = path.stat().st_size / 1e6, shutil.disk_usage(path.resolve().parent).free / 1e6
    use = "a worker is running" if file.holders(path) else "no worker is running"
    say(f"ok  log: {path} is sound, {size:,.1f} MB with {free:,.0f} MB free; {use}")


def _tips(config: Config, regions: int) -> Iterator[str]:
    """What the monitors of `init` would add to these."""
    if config.period in ("month", "year") or regions < FEWEST_REGIONS:
        return
    tested = [monitor for monitor in config.monitor if not monitor.any_case]
    local = [monitor for monitor in tested if monitor.zones != "all" and monitor.direction == "high"]
    if deaf := [monitor.name for monitor in local if monitor.learned and not monitor.follows_window]:
        yield (
            f"{', '.join(deaf)}: while the whole map rises or falls, this baseline misses most local outbreaks. "
            'baseline = "share" finds them, and a wave then needs a monitor of its own. '
            "`streamscan init -o new.toml` writes both, and `streamscan evaluate` compares them with yours"
        )
    if local and not any(monitor.watch or monitor.preset for monitor in local):
        yield "watch = 10 would list weaker clusters on the page and in the daily message, and wake nobody"


def _check_broker(config: Config, lookback_seconds: float) -> None:
    from streamscan.service.commands.lookup import layout_of
    from streamscan.service.log import connect
    from streamscan.service.log.kafka.access import security
    from streamscan.service.log.kafka.admin import administer
    from streamscan.service.shards.finding import check_layout, unlike_wanted

    with connect(config) as client, administer(config, lookback_seconds) as admin:
        say(f"ok  broker: {config.kafka.bootstrap}, {security(config.kafka)['security_protocol']}")
        missing, risks = admin.create_missing(rehearse=True), list(admin.risks())
        for weakness in admin.weaknesses():
            note(f"warning: {weakness}", "yellow")
        if not {client.topics.cases, client.topics.progress}.intersection(missing) and not risks:
            check_layout(layout := layout_of(client, config), config)
            if warning := unlike_wanted(layout, config):
                note(f"warning: {warning}", "yellow")
    if risks:
        raise InputError("\n".join(["topics that exist need mending:", *risks]))
    say(
        f"ok  topics: `streamscan run` will create {', '.join(missing)}"
        if missing
        else "ok  topics: all exist"
    )
