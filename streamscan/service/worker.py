"""The worker: puts the services together, starts them in order, and stops them in reverse."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from aiohttp import web
from mode import Service

from streamscan.base.waiting import REAL_TIME, Clock, in_thread
from streamscan.config import Config, Site
from streamscan.engine.warm_up import warm_up
from streamscan.oncall.health.faults import Assessment, Fault, not_running
from streamscan.readers.messages.streams.rules import rule_digests
from streamscan.service import certificates
from streamscan.service.context import WorkerContext
from streamscan.service.counting.follower import Follower
from streamscan.service.counting.probe import Probe
from streamscan.service.counting.replica import Replica
from streamscan.service.delivery.outbox import Outbox
from streamscan.service.delivery.receivers import Receivers
from streamscan.service.delivery.web_page import access_by, worker_pages
from streamscan.service.intake.intake import Intake
from streamscan.service.journal import ACCEPTED_LOSS, IN_FORCE, PARTS_FROM, AcceptedLoss, PartsFrom
from streamscan.service.listeners.all_listeners import Listeners
from streamscan.service.log import connection
from streamscan.service.log.interface import Sharing
from streamscan.service.log.records import Outgoing, Record
from streamscan.service.log.survey import Existing
from streamscan.service.log.topics import MAX_RECORD_BYTES, Topics, feeds
from streamscan.service.monitoring.gauges import Gauges, set_faults
from streamscan.service.monitoring.health import HealthCheck
from streamscan.service.monitoring.http import HttpServer
from streamscan.service.monitoring.log_watch import LogWatch
from streamscan.service.monitoring.metrics import Metrics
from streamscan.service.monitoring.topic_watch import TopicWatch
from streamscan.service.notes import NoteWriter
from streamscan.service.publisher import Publisher
from streamscan.service.scanning.requests import Request, request_partitions
from streamscan.service.scanning.scanner import Scanner
from streamscan.service.scanning.scheduler import Scheduler
from streamscan.service.scanning.trimming import Trimmer
from streamscan.service.shards.finding import find_layout
from streamscan.service.shards.follower import ShardedFollower
from streamscan.service.shards.holder import ShardHolder
from streamscan.service.shards.layout import ShardLayout
from streamscan.service.shards.questions import Questions
from streamscan.service.shards.replica import ShardedReplica

log = logging.getLogger(__name__)


class Worker(Service):
    """Routes are added in `_routes`, services in `_duties`."""

    def __init__(self, site: Site, accept_lost_history: bool = False, clock: Clock = REAL_TIME) -> None:
        super().__init__()
        self.clock = clock
        self.site, self.config, self._accept_lost_history = site, site.config, accept_lost_history
        self.topics, self.feeds = Topics(self.config.kafka.prefix), feeds(self.config)
        self.metrics = Metrics([monitor.name for monitor in self.config.monitor], self.feeds, clock)
        self.connection = connection(self.config, clock)
        self.publisher = Publisher(self.connection, clock)
        self._notes = NoteWriter(self.topics, self.publisher, self.metrics, clock)
        self.listeners = Listeners(
            site, self.publisher.publish, self._notes.report, self.metrics.listeners, clock
        )
        self._pages = worker_pages(self.config.web, lambda: self.follower, self.assess, self.publisher, clock)
        self._broker_certificates = certificates.of_broker(self.config)
        self.witnesses: list[Callable[[], Iterable[Fault]]] = [self.listeners.faults]
        self._receivers: Receivers | None = None
        self._holder: ShardHolder | None = None
        self.follower: Follower | None = None
        """Its `replica.engine` is up to date once `follower.loaded`."""
        self._health: HealthCheck | None = None
        self._gauges: Gauges | None = None
        self._scanners: dict[str, Scanner] = {}
        self._starting: str | None = f"connecting to {self.connection.name}"

    def _routes(self) -> web.Application:
        """What is served beside health and metrics, from the first moment on."""
        application = self._pages.application()
        application.add_routes(self.listeners.routes())
        return application

    def _duties(self, context: WorkerContext, partitions: dict[str, int]) -> list[Service]:
        """What runs once the logs are read and the kernels are compiled."""
        for name, partition in partitions.items():
            self._scanners[name] = Scanner(name, partition, context, self._group.assigned)
        duties: list[Service] = [Outbox(context), *self._scanners.values(), Trimmer(context)]
        if self.config.clock == "wall":
            duties.append(Scheduler(context, partitions))
        self._receivers = Receivers(context, self.assess)
        return [*duties, self._receivers]

    async def take_over(self, config: Config) -> None:
        """Other receivers, tokens and certificates, once it has started. After an `InputError` nothing has changed."""
        assert self._receivers
        receivers = Receivers(replace(self._context, config=config), self.assess)
        await self.listeners.take_over(config)
        self._pages.access = access_by(config.web)
        old, self._receivers = self._receivers, receivers
        await old.hand_over(receivers)
        self.add_future(self._remove_when_finished(old))
        await self.add_runtime_dependency(receivers)

    async def _remove_when_finished(self, receivers: Receivers) -> None:
        await receivers.finished()
        if not self.should_stop:
            self.beacon.discard(receivers)  # `remove_dependency` leaves it there.
            await self.remove_dependency(receivers)

    def _faults(self) -> Iterator[Fault]:
        for witness in self.witnesses:
            yield from witness()
        yield from certificates.expiry_faults(self._broker_certificates, self.clock.now())
        if self._receivers:
            yield from self._receivers.faults()

    async def on_start(self) -> None:
        """A worker joins the consumer groups last, so that it takes no work before it can do it."""
        start = self.add_runtime_dependency
        await start(
            HttpServer(self.config, self._routes(), self.trouble, self.scrape, self.listeners.connections)
        )
        await start(self.listeners)
        engine = self.site.engine()
        compiling = asyncio.create_task(in_thread(lambda: warm_up(engine.monitors.values())))
        existing, layout = await self._find_topics(engine.retention.lookback_seconds())
        sharing = Sharing(layout.shards, self._claims) if layout.shards > 1 else None
        self._group = self.connection.group(self._pass_on, sharing)
        self.listeners.open()

        self._starting = "reading the case log"
        log_watch = LogWatch(self.config, self.connection, self.metrics, self.clock)
        probe = Probe(self.connection, log_watch, self.clock)
        self.follower = follower = self._new_follower(layout, existing[self.topics.scans].id, probe)
        replica = follower.replica
        self._context = context = WorkerContext(
            self.config,
            self.connection,
            self.metrics,
            log_watch,
            follower,
            self.publisher,
            self._notes,
            self._leads,
            self.clock,
        )
        self._health = health = HealthCheck(context)
        health.witnesses.append(self._faults)
        self._gauges = Gauges(context, probe, health)
        of_shards = self._of_shards(context, health)
        service: Service
        for service in (log_watch, self._notes, health, self._gauges, follower, TopicWatch(context)):
            await start(service)
        for service in of_shards:
            await start(service)
        self._starting = "writing to the progress topic"
        if self._accept_lost_history and replica.position.gap:
            await self._accept_loss(follower, replica.position.gap)
        if not replica.progress_offset and any(
            state.sequence > 1 for state in replica.engine.records.states().values()
        ):
            lost = "past alarms are published again, and open outbreaks may page again"
            await context.notes.report(
                "log", self.topics.progress, f"the topic {self.topics.progress} was lost: {lost}"
            )
        await self._record_in_force(follower)
        if replica.journal.parts_from is None:
            note = PartsFrom(log=replica.position.log, offset=replica.position.offset)
            await context.notes.write(PARTS_FROM, note.to_json())

        intake = Intake(self.listeners.handover, context)
        replica.on_cases = intake.tally
        await start(intake)

        self._starting = "compiling the kernels"
        await compiling

        self._starting = "joining the other workers"
        partitions = request_partitions(engine.monitors, existing[self.topics.scan_requests].partitions)
        for service in (*self._duties(context, partitions), self._group.service):
            await start(service)
        self._starting = None
        log.info("ready", extra={"monitors": list(partitions), "feeds": list(self.feeds)})

    def _new_follower(self, layout: ShardLayout, scan_log: str, probe: Probe) -> Follower:
        if layout.shards == 1:
            whole = Replica(self.site.engine, layout, scan_log, self.clock)
            return Follower(self.config, self.connection, whole, probe, self.metrics, self.clock)
        sharded = ShardedReplica(self.site.engine, layout, scan_log, self.clock)
        return ShardedFollower(self.config, self.connection, sharded, probe, self.metrics, self.clock)

    def _of_shards(self, context: WorkerContext, health: HealthCheck) -> list[Service]:
        """The services of a worker that shares the visits with others."""
        if not isinstance(follower := context.follower, ShardedFollower):
            return []
        self._holder = ShardHolder(context, follower.replica, self._group)
        follower.replica.holders = questions = Questions(context, follower.replica, self._holder)
        health.witnesses.append(follower.faults)
        return [self._holder, questions]

    def _claims(self) -> list[int]:
        return self._holder.claims() if self._holder else []

    async def _find_topics(self, lookback_seconds: float) -> tuple[dict[str, Existing], ShardLayout]:
        """Waits for a broker that is not up yet. Wrong credentials end the wait."""
        while True:
            try:
                existing = await self.connection.prepare(lookback_seconds)
                return existing, await find_layout(self.connection, self.config, existing[self.topics.cases])
            except OSError as error:
                self._starting = str(error)
                log.warning(f"waiting for {self.connection.name}", extra={"error": str(error)})
                await asyncio.sleep(2)

    def _leads(self) -> bool:
        return self._group.assigned(0) and not self.should_stop

    async def _accept_loss(self, follower: Follower, gap: str) -> None:
        note = Outgoing(self.topics.progress, ACCEPTED_LOSS, AcceptedLoss(gap=gap).to_json(), 0)
        await follower.insist(lambda: self.publisher.publish(note))
        log.warning("scanning although the case log has lost history")

    async def _record_in_force(self, follower: Follower) -> None:
        """Before intake begins, so that every case taken in by this map and these rules comes later in the log."""
        replica = follower.replica
        in_force = replica.journal.in_force.changed_to(
            self.site.regions.ids,
            rule_digests(self.config),
            replica.streams_with_cases,
            replica.position.newest,
        )
        if in_force == replica.journal.in_force:
            return
        if len(record := in_force.to_json()) > MAX_RECORD_BYTES:
            log.warning("the map is too large to record; new regions and rules will show in the counts alone")
            return
        note = Outgoing(self.topics.progress, IN_FORCE, record, 0)
        offset = await follower.insist(lambda: self.publisher.publish(note))
        await replica.changes.until(lambda: replica.progress_offset > offset)

    def _pass_on(self, record: Record) -> None:
        try:
            request = Request.from_json(record.value or b"")
            if request.monitor not in self._scanners:
                raise ValueError(f"this worker has no monitor {request.monitor[:100]!r}")
            period = self.config.calendar.period_of(request.period)
            self._scanners[request.monitor].request(period, record.partition)
        except (ValueError, OverflowError) as error:
            log.warning("ignored a scan request", extra={"offset": record.offset, "error": str(error)})

    def assess(self) -> Assessment:
        """The one answer behind /readyz, the banner, the daily message and the metrics."""
        if self.should_stop:
            return not_running("shutting down")
        if self._health is None or self.follower is None or not self.follower.loaded:
            return not_running(self._starting or "starting")
        health = self._health.assess()
        return not_running(health.trouble or self._starting) if self._starting else health

    def trouble(self) -> str | None:
        return self.assess().trouble

    def scrape(self) -> Metrics:
        set_faults(self.metrics, self.assess())
        if self._gauges:
            self._gauges.set()
        return self.metrics

    async def on_stop(self) -> None:
        """The checkpoint comes first, in case leaving the groups takes longer than the operator waits."""
        if self.follower:
            await self.follower.save()
        if self._holder:
            await self._holder.save()

    async def on_shutdown(self) -> None:
        await self.connection.close()
