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

        self.received = counter(
            "events_received", "Messages taken from a feed. Each message of a batch counts.", "topic"
        )
        self.events = counter(
            "events",
            "Messages by outcome: counted, duplicate, ignored, waiting, too_late or refused.",
            "outcome",
        )
        self.refusals = counter("refusals", "Refused messages, by reason.", "reason")
        self.ignored = counter(
            "ignored", "Messages that are not meant to count: no_visit or test_message.", "reason"
        )
        self.miscounts = counter("batch_miscounts", "HL7 batches that their trailer contradicts.", "topic")
        self.expired = counter(
            "feed_records_expired", "Records that Kafka deleted from a feed before intake.", "topic"
        )
        self.lag = gauge(
            "consumer_lag",
            "Records that no worker has taken in (feeds), or that this one has not read (other topics).",
            "topic",
        )
        self.visits_held = gauge("visits_held", "Visits, and parts of visits, in this worker's memory.")
        self.shards_held = gauge("shards_held", "Shards of the case log whose visits this worker holds.")
        self.shard_lag = gauge("shard_lag", "Records of the case log that scans do not see yet.", "shard")
        self.listeners = Meters(
            counter(
                "deliveries",
                "Deliveries by mllp, http or folder: accepted, refused, retry, or denied to a sender not let in.",
                "feed",
                "way",
                "outcome",
            ),
            gauge("mllp_connections", "Open MLLP connections.", "feed"),
        )

        self.scan_duration = histogram(
            "scan_duration_seconds",
            "Time that a scan took. Its kind is close or provisional.",
            _SCAN_SECONDS,
            "monitor",
            "kind",
        )
        self.publication_delay = histogram(
            "publication_delay_seconds",
            "From the end of a period until its scan and alarms were published, grace included.",
            _DELAY_SECONDS,
            "monitor",
        )
        self.last_close = gauge("last_close_seconds", "Time that the last closing scan took.", "monitor")
        self.case_to_alarm = gauge(
            "case_to_alarm_seconds",
            "How long the last page came after the first case that no earlier scan had seen.",
            "monitor",
        )
        self.scans = counter(
            "scans",
            "Scans, close or provisional, by status: ok, waiting (for history) or failed.",
            "monitor",
            "kind",
            "status",
        )
        self.over_budget = counter(
            "scans_over_budget", "Scans that failed or drew fewer replicates for lack of time.", "monitor"
        )
        self.late = counter("scans_late", "Periods closed over 15 minutes after they were due.", "monitor")
        self.last_scan_age = gauge(
            "last_scan_age_seconds",
            "Time since a period was last closed, or else since the worker started.",
            "monitor",
        )
        self.overdue = gauge(
            "scan_overdue_seconds", "How long a due period has gone unscanned, or 0.", "monitor"
        )
        self.history_lost = gauge("history_lost", "1 if scans are refused for lost history.", "monitor")

        self.alarms = counter(
            "alarms",
            "Alarms published as new (any that pages), ongoing or ended, without the watch list.",
            "monitor",
            "status",
        )
        self.unpublished_alarms = gauge(
            "unpublished_alarms", "Alarms that are raised but not on their topic yet."
        )
        self.active_clusters = gauge(
            "active_clusters", "Clusters that alarmed and have not ended.", "monitor"
        )
        self.watched_clusters = gauge("watched_clusters", "Clusters on the watch list.", "monitor")
        self.verdicts = gauge(
            "verdicts",
            "Outbreaks by latest verdict: acknowledged, confirmed or dismissed.",
            "monitor",
            "state",
        )
        self.confirmed_share = gauge(
            "confirmed_share",
            "The share confirmed, of outbreaks confirmed or dismissed. NaN without any.",
            "monitor",
        )
        self.time_to_acknowledge = gauge(
            "time_to_acknowledge_seconds",
            "Median time from a page to its first verdict. NaN without any.",
            "monitor",
        )
        self.facilities = gauge(
            "facilities", "Facilities at the last close: ok, silent, low, backlog or joining.", "state"
        )
        self.facility_trouble = gauge(
            "facility_trouble", "1 for each facility that is not ok.", "facility", "state"
        )
        self.stream_trouble = gauge(
            "stream_trouble", "1 for each watched stream that is not ok.", "stream", "state"
        )
        self.reports_complete = gauge(
            "reports_complete_ratio",
            "With delays, the share of the last period's cases that should be in. Not for families.",
            "monitor",
        )
        self.facility_visits = gauge(
            "facility_visits", "Visits of the last seven days, for the 1,000 largest facilities.", "facility"
        )
        self.completeness = gauge(
            "facility_completeness",
            "The share of seven days' visits with a region, complaint, diagnosis or age.",
            "facility",
            "field",
        )
        self.unplaced = gauge(
            "facility_visits_without_region",
            "Visits of the last seven days that no message has placed.",
            "facility",
        )
        self.feed_delay = gauge(
            "facility_delay_seconds",
            "Median time from a visit to its first message, over seven days.",
            "facility",
        )
        self.regions = gauge(
            "regions", "Regions at the last close: ok, silent, low, backlog or joining.", "state"
        )

        self.notifications = counter(
            "notifications",
            "Attempts to notify a receiver: sent, failed (to be tried again) or set_aside (for good).",
            "receiver",
            "outcome",
        )
        self.notification_backlog = gauge(
            "notification_backlog",
            "Messages that wait for a receiver, pages held for a group included.",
            "receiver",
        )

        self.drills = counter("drills", "Scheduled drills that passed or failed.", "outcome")
        self.drill_overdue = gauge(
            "drill_overdue_seconds", "How long a drill has been due without passing, or 0."
        )

        self.faults = gauge(
            "faults",
            "Standing faults, by severity: blind, open or past. The name is a monitor, topic or receiver.",
            "part",
            "name",
            "severity",
        )
        gauge("clock_seconds", "This worker's clock, in seconds since 1970.").set_function(clock.now)
        self.checkpoint_failures = counter("checkpoint_failures", "Checkpoints that could not be written.")
        self.kafka_errors = counter(
            "kafka_errors", "Failed calls to Kafka or the embedded log, which are tried again.", "task"
        )
        self.ready = gauge("ready", "1 if /readyz answers 200.")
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
