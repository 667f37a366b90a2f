# Alerts about the service itself. Outbreak alarms do not pass through Prometheus.
# The Helm chart uses this file too, and puts its own job in place of job="streamscan".
groups:
  - name: streamscan
    rules:
      - alert: StreamscanDown
        expr: absent(streamscan_ready{job="streamscan"}) or max by (job) (streamscan_ready{job="streamscan"}) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No worker is ready.
          runbook: docs/faults.md#streamscandown

      - alert: StreamscanWorkerDown
        expr: max by (job, instance) (up{job="streamscan"} == 0 or streamscan_ready{job="streamscan"} == 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The worker {{ $labels.instance }} is down or not ready."
          runbook: docs/faults.md#streamscanworkerdown

      - alert: StreamscanAlarmsBlocked
        expr: max by (job) (streamscan_faults{job="streamscan", part="alarms"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Alarms cannot be published.
          runbook: docs/faults.md#streamscanalarmsblocked

      - alert: StreamscanClockWrong
        expr: |
          max by (job, instance) (
            abs(streamscan_clock_seconds{job="streamscan"} - timestamp(streamscan_clock_seconds{job="streamscan"}))
          ) > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The clock of the worker {{ $labels.instance }} is more than five minutes off."
          runbook: docs/faults.md#streamscanclockwrong

      - alert: StreamscanScanOverdue
        expr: max by (job, monitor) (streamscan_scan_overdue_seconds{job="streamscan"}) > 900
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A scan of {{ $labels.monitor }} is more than 15 minutes overdue."
          runbook: docs/faults.md#streamscanscanoverdue

      - alert: StreamscanScanFailed
        expr: |
          sum by (job, monitor) (increase(streamscan_scans_total{job="streamscan", kind="close", status="failed"}[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} closed a period without a result."
          runbook: docs/faults.md#streamscanscanfailed

      - alert: StreamscanScansSlow
        expr: |
          histogram_quantile(0.95,
            sum by (job, monitor, kind, le) (rate(streamscan_scan_duration_seconds_bucket{job="streamscan"}[1h]))
          ) > 120
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Scans of {{ $labels.monitor }} take more than two minutes."
          runbook: docs/faults.md#streamscanscansslow

      - alert: StreamscanHistoryLost
        expr: max by (job, monitor) (streamscan_history_lost{job="streamscan"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A worker refuses to scan {{ $labels.monitor }}, as the case log has lost history."
          runbook: docs/faults.md#streamscanhistorylost

      - alert: StreamscanLag
        expr: max by (job, topic) (streamscan_consumer_lag{job="streamscan"}) > 10000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 10,000 records wait in {{ $labels.topic }}."
          runbook: docs/faults.md#streamscanlag

      - alert: StreamscanShardFault
        expr: max by (job, name) (streamscan_faults{job="streamscan", part="shard", severity!="past"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The counts of shard {{ $labels.name }} are late or in doubt. The page says why."
          runbook: docs/faults.md#streamscanshardfault

      - alert: StreamscanShardLag
        expr: min by (job, shard) (streamscan_shard_lag{job="streamscan"}) > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 1,000 records wait in shard {{ $labels.shard }}."
          runbook: docs/faults.md#streamscanshardlag

      - alert: StreamscanVisitsUneven
        expr: |
          max by (job) (streamscan_visits_held{job="streamscan"}) > 1000000
          and
          max by (job) (streamscan_visits_held{job="streamscan"})
            > 3 * min by (job) (streamscan_visits_held{job="streamscan"} and streamscan_shards_held{job="streamscan"} > 0)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: One worker holds over three times as many visits as another.
          runbook: docs/faults.md#streamscanvisitsuneven

      - alert: StreamscanTooLate
        expr: sum by (job) (increase(streamscan_events_total{job="streamscan", outcome="too_late"}[1h])) > 20
        labels: {severity: warning}
        annotations:
          summary: Messages come for visits that the workers no longer hold.
          runbook: docs/faults.md#streamscantoolate

      - alert: StreamscanRefusals
        expr: |
          sum by (job) (increase(streamscan_events_total{job="streamscan", outcome="refused"}[15m])) > 20
          and
          sum by (job) (increase(streamscan_events_total{job="streamscan", outcome="refused"}[15m]))
            > 0.05 * sum by (job) (increase(streamscan_events_total{job="streamscan"}[15m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: More than one message in twenty is refused.
          runbook: docs/faults.md#streamscanrefusals

      # A topic that has been unused all week is no feed, unless all of them are.
      - alert: StreamscanFeedSilent
        expr: |
          sum by (job, topic) (increase(streamscan_events_received_total{job="streamscan"}[1h])) == 0
          and (
            sum by (job, topic) (increase(streamscan_events_received_total{job="streamscan"}[7d])) > 0
            or
            sum by (job, topic) (streamscan_events_received_total{job="streamscan"})
              and on (job) sum by (job) (increase(streamscan_events_received_total{job="streamscan"}[7d])) == 0
          )
        for: 1h
        labels: {severity: critical}
        annotations:
          summary: "Nothing has come from {{ $labels.topic }} for two hours."
          runbook: docs/faults.md#streamscanfeedsilent

      - alert: StreamscanFeedBroken
        expr: max by (job, name) (streamscan_faults{job="streamscan", part="feed", severity!="past"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The topic or folder of {{ $labels.name }} cannot be used."
          runbook: docs/faults.md#streamscanfeedbroken

      - alert: StreamscanRecordsLost
        expr: max by (job, name) (streamscan_faults{job="streamscan", part="feed", severity="past"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Messages of {{ $labels.name }} were not taken in. The page says why."
          runbook: docs/faults.md#streamscanrecordslost

      - alert: StreamscanFacilitySilent
        expr: max by (job, facility) (streamscan_facility_trouble{job="streamscan", state=~"silent|low"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.facility }} sends few visits or none."
          runbook: docs/faults.md#streamscanfacilitysilent

      - alert: StreamscanRegionSilent
        expr: max by (job) (streamscan_regions{job="streamscan", state=~"silent|low"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Few visits or none come from a region. The page names it.
          runbook: docs/faults.md#streamscanregionsilent

      - alert: StreamscanStreamSilent
        expr: max by (job, name) (streamscan_faults{job="streamscan", part="stream"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The stream {{ $labels.name }} gets few cases or none, while others come."
          runbook: docs/faults.md#streamscanstreamsilent

      - alert: StreamscanNotificationsStuck
        expr: max without (instance, pod) (streamscan_notification_backlog{job="streamscan"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Notifications have not been delivered for 10 minutes.
          runbook: docs/faults.md#streamscannotificationsstuck

      - alert: StreamscanNotificationSetAside
        expr: max by (job, name) (streamscan_faults{job="streamscan", part="receiver", severity="past"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "The receiver {{ $labels.name }} refused a message for good."
          runbook: docs/faults.md#streamscannotificationsetaside

      - alert: StreamscanDrillMissed
        expr: min by (job) (streamscan_drill_overdue_seconds{job="streamscan"}) > 1800
        labels: {severity: critical}
        annotations:
          summary: No drill has passed in time.
          runbook: docs/faults.md#streamscandrillmissed

      - alert: StreamscanFault
        expr: max by (job, part) (streamscan_faults{job="streamscan", part=~"clock|log|group"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The workers report a fault of the {{ $labels.part }}. The page says what."
          runbook: docs/faults.md#streamscanfault

      - alert: StreamscanCheckpointFailing
        expr: sum by (job, instance) (increase(streamscan_checkpoint_failures_total{job="streamscan"}[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The worker {{ $labels.instance }} cannot write its checkpoint."
          runbook: docs/faults.md#streamscancheckpointfailing
