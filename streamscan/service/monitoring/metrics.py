"""Every metric of the worker. docs/metrics.md says how to add them up over several workers."""

from __future__ import annotations

from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from streamscan.base.waiting import REAL_TIME, Clock
from streamscan.service.listeners.feed_writer import Meters

OUTCOMES = ("counted", "duplicate", "ignored", "waiting", "refused", "too_late")
KINDS = ("close", "provisional")
SCAN_STATUSES = ("ok", "waiting", "failed")
ALARM_STATUSES = ("new", "ongoing", "ended")

_SCAN_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900)
_DELAY_SECONDS = (1, 2.5, 5, 15, 30, 60, 120, 330, 600, 960, 1800, 3700, 7300, 22000, 87000, 260000)


class Metrics:
    """One worker's metrics. No label holds anything about a visit."""

    def __init__(
        self, monitors: Iterable[str] = (), feeds: Iterable[str] = (), clock: Clock = REAL_TIME
    ) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter, gauge, histogram = self.counter, self.gauge, self.histogram

        self.received = counter("events_received", "Messages that this worker took from a feed.", "topic")
        self.events = counter("events", "The same messages, by what became of them.", "outcome")
        self.refusals = counter("refusals", "Refused messages, by reason.", "reason")
        self.ignored = counter("ignored", "Messages that are not meant to count, by reason.", "reason")
        self.miscounts = counter("batch_miscounts", "HL7 batches that their trailer contradicts.", "topic")
        self.expired = counter("feed_records_expired", "Records that Kafka deleted before intake.", "topic")
        self.lag = gauge("consumer_lag", "Records not yet taken in (feeds) or read (cases, scans).", "topic")
        self.visits_held = gauge("visits_held", "Visits, and parts of visits, in this worker's memory.")
        self.shards_held = gauge("shards_held", "Shards of the case log whose visits this worker holds.")
        self.shard_lag = gauge("shard_lag", "Records of the case log that scans do not see yet.", "shard")
        self.listeners = Meters(
            counter(
                "deliveries", "MLLP messages, posts and files, by their answer.", "feed", "way", "outcome"
            ),
            gauge("mllp_connections", "Connections that are open.", "feed"),
        )

        self.scan_duration = histogram(
            "scan_duration_seconds", "Time that a scan took.", _SCAN_SECONDS, "monitor", "kind"
        )
        self.publication_delay = histogram(
            "publication_delay_seconds",
            "From the end of a period until its scan and alarms were published, grace included.",
            _DELAY_SECONDS,
            "monitor",
        )
        self.last_close = gauge("last_close_seconds", "Time that the last closing scan took.", "monitor")
        self.case_to_alarm = gauge(
            "case_to_alarm_seconds", "The longest that a new case waited for the last page.", "monitor"
        )
        self.scans = counter("scans", "Scans that this worker ran.", "monitor", "kind", "status")
        self.over_budget = counter("scans_over_budget", "Scans cut short by their time budget.", "monitor")
        self.late = counter("scans_late", "Periods that were closed late.", "monitor")
        self.last_scan_age = gauge("last_scan_age_seconds", "Since a period was last closed.", "monitor")
        self.overdue = gauge("scan_overdue_seconds", "How long a due period has waited, or 0.", "monitor")
        self.history_lost = gauge("history_lost", "1 if scans are refused for lost history.", "monitor")

        self.alarms = counter("alarms", "Alarms that this worker published.", "monitor", "status")
        self.unpublished_alarms = gauge("unpublished_alarms", "Alarms that are not on their topic yet.")
        self.active_clusters = gauge(
            "active_clusters", "Clusters that alarmed and have not ended.", "monitor"
        )
        self.watched_clusters = gauge("watched_clusters", "Clusters on the watch list.", "monitor")
        self.verdicts = gauge("verdicts", "Outbreaks, by their latest verdict.", "monitor", "state")
        self.confirmed_share = gauge("confirmed_share", "Of the outbreaks confirmed or dismissed.", "monitor")
        self.time_to_acknowledge = gauge(
            "time_to_acknowledge_seconds", "The median, from a page to its first verdict.", "monitor"
        )
        self.facilities = gauge("facilities", "Facilities, by the state of their feed.", "state")
        self.facility_trouble = gauge(
            "facility_trouble", "1 for each facility whose feed is not in order.", "facility", "state"
        )
        self.stream_trouble = gauge(
            "stream_trouble", "1 for each watched stream that is not in order.", "stream", "state"
        )
        self.reports_complete = gauge(
            "reports_complete_ratio",
            "The share of the last scanned period's cases that should be in.",
            "monitor",
        )
        self.facility_visits = gauge("facility_visits", "Visits of the last seven days.", "facility")
        self.completeness = gauge(
            "facility_completeness", "The share of those with a field.", "facility", "field"
        )
        self.unplaced = gauge(
            "facility_visits_without_region", "Those that no message has placed.", "facility"
        )
        self.feed_delay = gauge("facility_delay_seconds", "Their median time to a first message.", "facility")
        self.regions = gauge("regions", "Regions, by the state of their reporting.", "state")

        self.notifications = counter(
            "notifications",
            "Attempts to notify a receiver: sent, failed or set_aside.",
            "receiver",
            "outcome",
        )
        self.notification_backlog = gauge(
            "notification_backlog", "Messages that wait for a receiver.", "receiver"
        )

        self.drills = counter("drills", "Scheduled drills that this worker ran.", "outcome")
        self.drill_overdue = gauge(
            "drill_overdue_seconds", "How long a drill has been due without passing, or 0."
        )

        self.faults = gauge(
            "faults", "What the assessment of health finds wrong.", "part", "name", "severity"
        )
        gauge("clock_seconds", "This worker's clock, since 1970.").set_function(clock.now)
        self.checkpoint_failures = counter("checkpoint_failures", "Checkpoints that could not be written.")
        self.kafka_errors = counter("kafka_errors", "Failed calls to the log. They are tried again.", "task")
        self.ready = gauge("ready", "1 if /readyz says yes.")
        self.leader = gauge("leader", "1 on the worker that schedules scans and publishes alarms.")

        self._start_at_zero(monitors, feeds)

    def counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="streamscan", registry=self.registry)

    def gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, namespace="streamscan", registry=self.registry)

    def histogram(self, name: str, meaning: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
        return Histogram(name, meaning, labels, "streamscan", registry=self.registry, buckets=buckets)

    def _start_at_zero(self, monitors: Iterable[str], feeds: Iterable[str]) -> None:
        """Prometheus sees no increase in a series that first appears at 1."""
        for topic in feeds:
            self.received.labels(topic)
            self.expired.labels(topic)
            self.miscounts.labels(topic)
        for outcome in ("passed", "failed"):
            self.drills.labels(outcome)
        for outcome in OUTCOMES:
            self.events.labels(outcome)
        for monitor in monitors:
            for metric in (self.publication_delay, self.over_budget, self.late, self.history_lost):
                metric.labels(monitor)
            for status in ALARM_STATUSES:
                self.alarms.labels(monitor, status)
            for kind in KINDS:
                self.scan_duration.labels(monitor, kind)
                for status in SCAN_STATUSES:
                    self.scans.labels(monitor, kind, status)
